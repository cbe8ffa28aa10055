"""The upstream wave speed, measured with no model: how much later a change of speed shows upstream."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import correlate, find_peaks

from bridge.arrays import Floats
from rampctl.calibration.traffic import Mask, Traffic

# Changes slower than this are the rush hour coming and going, which happens everywhere at once.
_TREND_SPAN = 600.0
_CANDIDATES = np.geomspace(0.5, 100.0, 1500)
_LEAST_CORRELATION = 0.15
_LEAST_OVERLAP = 8
# In a field, places this far apart show a lag of several samples before the wave has changed its shape.
_FIELD_SPACING = 200.0


class Waves(NamedTuple):
    speed: float
    correlation: float


def measure_waves(traffic: Traffic, congested: Mask) -> Waves | None:
    """The speed that best lines up the congested samples at different places. None if no wave stands out."""
    speed = np.where(congested, traffic.speed, np.nan)
    swing = speed - traffic.running_mean(speed, _TREND_SPAN)
    x = traffic.x
    if len(x) < 2:
        return None
    apart = int(np.clip(_FIELD_SPACING // np.median(np.diff(x)), 1, len(x) // 2))
    curves, overlaps = [], []
    for up in range(len(x) - apart):
        down = up + apart
        overlap = int(np.isfinite(swing[:, up] + swing[:, down]).sum())
        if overlap >= _LEAST_OVERLAP:
            lags = (x[down] - x[up]) / _CANDIDATES / traffic.step
            curves.append(_correlation(swing[:, up], swing[:, down], lags))
            overlaps.append(overlap)
    if not curves:
        return None
    curve = np.average(curves, axis=0, weights=overlaps)
    # Chance alone gives correlations of about 1 / sqrt(samples).
    peaks, _ = find_peaks(curve, height=max(_LEAST_CORRELATION, 3 / np.sqrt(sum(overlaps))))
    if not peaks.size:
        return None
    # Waves that repeat line up again a whole period later, so the shortest lag that is nearly best wins.
    best = peaks[curve[peaks] >= 0.8 * curve[peaks].max()][-1]
    return Waves(float(_CANDIDATES[best]), float(min(curve[best], 1.0)))


def _correlation(later: Floats, earlier: Floats, lags: Floats) -> Floats:
    """At lags that need not be whole samples. Interpolating the series instead would favour half lags."""
    later, earlier = np.nan_to_num(later), np.nan_to_num(earlier)
    scale = np.sqrt((later @ later) * (earlier @ earlier))
    if scale == 0:
        return np.zeros_like(lags)
    whole = np.arange(1 - len(later), len(later))
    near = (whole >= -4) & (whole <= lags.max() + 4)
    spline = CubicSpline(whole[near], correlate(later, earlier)[near] / scale, extrapolate=False)
    return np.asarray(np.nan_to_num(spline(lags)))
