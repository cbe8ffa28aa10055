"""The upstream wave speed, measured with no model: how much later a change of speed shows upstream."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import correlate, find_peaks

from bridge.arrays import Floats, Mask
from rampctl.data.calibration.traffic import Traffic

# Changes slower than this are the rush hour coming and going, which happens everywhere at once.
_TREND_SPAN = 600.0
_CANDIDATES = np.geomspace(0.5, 100.0, 1500)
_LEAST_CORRELATION = 0.15
_CONVINCING = 0.45
_LEAST_OVERLAP = 8
# In a field, places this far apart show a lag of several samples before the wave has changed its shape.
_FIELD_SPACING = 200.0


class Waves(NamedTuple):
    speed: float
    correlation: float

    @property
    def error(self) -> float:
        """Relative, and rough: reflections and relaxation shift even a clear peak by a tenth."""
        return 0.1 * max(0.5 / self.correlation, 1.0) ** 2


def measure_waves(traffic: Traffic, congested: Mask) -> Waves | None:
    """The speed that best lines up the congested samples at different places. None if no wave stands out."""
    speed = np.where(congested, traffic.speed, np.nan)
    # Lone gaps would roughen the correlation more than a broad peak stands out.
    speed[1:-1] = np.where(np.isnan(speed[1:-1]), (speed[:-2] + speed[2:]) / 2, speed[1:-1])
    swing = speed - traffic.running_mean(speed, _TREND_SPAN)
    x = traffic.x
    if len(x) < 2:
        return None
    apart = int(np.clip(_FIELD_SPACING // np.median(np.diff(x)), 1, len(x) // 2))
    curves, overlaps, independent = [], [], 0.0
    for up in range(len(x) - apart):
        down = up + apart
        overlap = int(np.isfinite(swing[:, up] + swing[:, down]).sum())
        if overlap >= _LEAST_OVERLAP:
            lags = (x[down] - x[up]) / _CANDIDATES / traffic.step
            seen = lags * traffic.step < _TREND_SPAN / 2
            curves.append(seen * _correlation(swing[:, up], swing[:, down], lags))
            overlaps.append(overlap)
            independent += overlap / _persistence(swing[:, up], swing[:, down])
    if not curves:
        return None
    curve = np.average(curves, axis=0, weights=overlaps)
    # Chance alone gives correlations of about 1 / sqrt(independent samples).
    peaks, _ = find_peaks(curve, height=max(_LEAST_CORRELATION, min(3 / np.sqrt(independent), _CONVINCING)))
    # The cut at the longest lag is not a peak.
    peaks = peaks[curve[peaks - 1] != 0]
    # A lag of less than one sample is as likely to be something that the places have in common.
    resolved = _CANDIDATES[peaks] * traffic.step < np.median(x[apart:] - x[:-apart])
    peaks = peaks[resolved | (curve[peaks] > _CONVINCING)]
    if not peaks.size:
        return None
    # Waves that repeat line up again a whole period later, so the shortest lag that is nearly best wins.
    high = curve >= 0.8 * curve[peaks].max()
    hills = np.cumsum(~high)
    peaks = peaks[high[peaks]]
    peaks = peaks[hills[peaks] == hills[peaks[-1]]]
    best = peaks[curve[peaks].argmax()]
    return Waves(float(_CANDIDATES[best]), float(min(curve[best], 1.0)))


def _persistence(*series: Floats) -> float:
    """How many samples are worth one independent sample, by Bartlett's formula."""
    product = np.ones(2 * len(series[0]) - 1)
    for each in map(np.nan_to_num, series):
        product *= correlate(each, each) / (each @ each + 1e-30)
    return max(float(product.sum()), 1.0)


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
