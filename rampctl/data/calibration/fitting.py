"""Decides what the data can determine, and fits that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bridge.arrays import Mask
from bridge.errors import InputError
from bridge.units import DENSITY, KM_H, SPEED, VEH_H, VEH_KM
from rampctl.data.calibration.journeys import Journeys, find_journeys, lone_samples
from rampctl.data.calibration.regression import LEAST, MOST, Anchor, Parameters, Regression, miss, regress
from rampctl.data.calibration.traffic import Traffic
from rampctl.data.calibration.waves import Waves, measure_waves
from rampctl.measurements.congestion import LIGHT_DENSITY

Basis = Literal["fitted", "measured", "pinned", "assumed", "uncertain"]

ASSUMED = {"gamma": 1.0, "relaxation_time": 60.0}
LANE_CAPACITY = 2000 * VEH_H
# Shares of the variance left unexplained. Real roads leave a fifth or more.
_EXACT, _THIN, _CLOSE = 0.01, 0.03, 0.1
# The largest relative standard error at which a parameter counts as determined.
_DETERMINED = {"free_speed": 0.15, "jam_density": 0.15, "gamma": 0.15, "relaxation_time": 0.4}
_VAGUE = 0.3
# γ is the diagram's curvature. Over this relative range of densities, it is as small as a grid's own errors.
_FLAT_RANGE = 0.014
_AGREES = 0.05
_REGIME_SPAN = 300.0
# No freeway flows freely below this.
_SLOW = 40 * KM_H
_FAST = 1.4
_LEAST_SAMPLES = 10


@dataclass
class Fit:
    values: Parameters
    basis: dict[str, Basis]
    """Where each parameter comes from."""
    errors: dict[str, float]
    """Relative standard errors, where there are any."""
    congested: Mask
    density: float | None
    """The operating point: the mean density in congestion. None if the data never congests."""
    waves: Waves | None
    obeys_model: bool = False
    notes: list[str] = field(default_factory=list)


def fit_traffic(traffic: Traffic, pinned: Mapping[str, float], lanes: int | None = None) -> Fit:
    """`pinned` holds those of `Parameters` that are given."""
    guess = _first_guess(traffic, pinned)
    journeys = find_journeys(traffic)
    dynamics = _fit_dynamics(journeys, guess, pinned)
    exact = dynamics is not None and dynamics.unexplained < _EXACT
    close = dynamics is not None and dynamics.unexplained < _CLOSE
    threshold = max(
        dynamics.values.critical_speed if dynamics and close else 0.0,
        0.0 if exact else _critical_speed(traffic),
    )
    congested = traffic.known & (traffic.running_mean(traffic.speed, _REGIME_SPAN) < threshold)
    if not exact:
        # At night one slow lorry makes an interval's mean speed.
        congested &= traffic.running_mean(traffic.density, _REGIME_SPAN) > (lanes or 1) * LIGHT_DENSITY
    if congested.sum() < _LEAST_SAMPLES or congested.sum(axis=0).max() * traffic.step < 30:
        congested[:] = False
    density = float(traffic.density[congested].mean()) if congested.any() else None
    if density is not None:
        _check_pins(pinned, density, float(traffic.flow[congested].mean()) / density)
    fit = Fit(guess, dict.fromkeys(Parameters._fields, "assumed"), {}, congested, density, None)
    # The tail of a queue moves upstream too, but it is a shock and not the wave that is wanted.
    fast = (traffic.speed > _FAST * threshold).astype(float)
    near_fast = traffic.running_mean(fast, max(4 * traffic.step, 60.0)) > 1e-6
    fit.waves = measure_waves(traffic, congested & ~near_fast)
    if dynamics and (exact or (close and fit.waves)):
        _follow_dynamics(fit, journeys, dynamics)
    elif density is None:
        _assume_congestion(fit, traffic, pinned, lanes)
    else:
        _fit_landmarks(fit, traffic, density, pinned)
        _fit_relaxation(fit, journeys, threshold, pinned)
    fit.basis |= dict.fromkeys(pinned, "pinned")
    return fit


def _first_guess(traffic: Traffic, pinned: Mapping[str, float]) -> Parameters:
    known = traffic.known
    if known.sum() < _LEAST_SAMPLES or known.any(axis=1).sum() < 3:
        raise InputError(
            f"only {known.sum()} samples at {known.any(axis=1).sum()} times have both a density and a speed; "
            f"calibration needs at least {_LEAST_SAMPLES} at 3 times, and some minutes to be of use"
        )
    density, speed = traffic.density[known], traffic.speed[known]
    if density.std() < 1e-4 * density.mean():
        never = "never congests and never changes" if speed.mean() > 2 * _SLOW else "never changes"
        raise InputError(
            f"the traffic {never} from {density.mean() / VEH_KM:.4g} veh/km at {speed.mean() / KM_H:.3g} "
            "km/h, and one point fits any diagram; use data with waves"
        )
    guess = Parameters(2 * float(speed.mean()), 2 * float(density.mean()), **ASSUMED)
    return Parameters(*np.clip(guess, LEAST, MOST).tolist())._replace(**pinned)


def _check_pins(pinned: Mapping[str, float], density: float, speed: float) -> None:
    for key, least, dimension in (("jam_density", density, DENSITY), ("free_speed", speed, SPEED)):
        if pinned.get(key, math.inf) <= least:
            raise InputError(
                f"--set road.{key}: {dimension.show(pinned[key])} is not above the mean in congestion, "
                f"{dimension.show(least)}; raise it (densities are over all lanes), or leave it to be fitted"
            )


def _critical_speed(traffic: Traffic) -> float:
    """Half the free speed of a straight line through the scatter, drawn so that noise cannot flatten it."""
    density, speed = traffic.density[traffic.known], traffic.speed[traffic.known]
    falling = np.mean((density - density.mean()) * speed) < -0.3 * density.std() * speed.std()
    free_speed = speed.mean() + falling * speed.std() / density.std() * density.mean()
    return max(float(free_speed) / 2, _SLOW)


def _fit_dynamics(journeys: Journeys, guess: Parameters, pinned: Mapping[str, float]) -> Regression | None:
    """All four at once, which holds only for data that obeys the model. γ leaves 1 only on evidence."""
    free = set(Parameters._fields) - set(pinned)
    if len(journeys.t) < 2 * len(Parameters._fields):
        return None
    plain = regress(journeys, guess, free - {"gamma"})
    # With the free speed or the jam density pinned, the slope gives γ; otherwise only the curvature.
    by_slope = not {"free_speed", "jam_density"} <= free
    if "gamma" not in free or (plain.unexplained > 2 * _CLOSE and not by_slope):
        return plain
    curved = regress(journeys, plain.values._replace(relaxation_time=guess.relaxation_time), free)
    low, high = np.percentile([journeys.density, journeys.earlier_density], [0.5, 99.5])
    flatness = 0.0 if by_slope else (_FLAT_RANGE * high / (high - low + 1e-12)) ** 2
    error = math.hypot(curved.errors["gamma"], flatness)
    if error < _VAGUE and abs(math.log(curved.values.gamma)) > 2 * error:
        curved.errors["gamma"] = error
        return curved
    if error < _DETERMINED["gamma"]:
        plain.errors["gamma"] = error
    return plain


def _follow_dynamics(fit: Fit, journeys: Journeys, dynamics: Regression) -> None:
    """The wave speed is a mean of the fit's and the lag's, each weighted by its precision."""
    fit.obeys_model, fit.values, fit.errors = True, dynamics.values, dict(dynamics.errors)
    for name, error in dynamics.errors.items():
        fit.basis[name] = "fitted" if error < _DETERMINED[name] else "uncertain"
    if fit.basis["relaxation_time"] == "uncertain":
        fit.values = fit.values._replace(relaxation_time=ASSUMED["relaxation_time"])
        fit.basis["relaxation_time"] = "assumed"
    if fit.waves is None or fit.density is None:
        return
    own = dynamics.values.wave_speed(fit.density)
    gap = fit.waves.speed - own
    doubt = dynamics.wave_speed_error**2 + 9 * dynamics.unexplained * gap**2
    agreed = own + gap * doubt / (doubt + (fit.waves.error * fit.waves.speed) ** 2)
    free = [name for name in ("free_speed", "jam_density") if name in dynamics.errors]
    if agreed > 0 and len(free) == 2:
        fit.values = regress(journeys, fit.values, free, Anchor(fit.density, agreed)).values
    if abs(agreed / fit.waves.speed - 1) > 2 * fit.waves.error:
        fit.notes.append(
            "the data follows the model so closely that the fit gives the wave speed better than the lag, "
            "which reflections and relaxation distort"
        )


def _assume_congestion(fit: Fit, traffic: Traffic, pinned: Mapping[str, float], lanes: int | None) -> None:
    known = traffic.known
    free_speed = pinned.get("free_speed") or float(np.median(traffic.speed[known]))
    busiest = float(np.nanmax(traffic.running_mean(traffic.flow, _REGIME_SPAN)))
    capacity, gamma = max((lanes or 1) * LANE_CAPACITY, 1.1 * busiest), fit.values.gamma
    jam_density = capacity / free_speed * (1 + gamma) ** (1 + 1 / gamma) / gamma
    fit.values = fit.values._replace(**{"free_speed": free_speed, "jam_density": jam_density, **pinned})
    fit.basis["free_speed"] = "measured"


def _fit_landmarks(fit: Fit, traffic: Traffic, density: float, pinned: Mapping[str, float]) -> None:
    """No three parameters fit a real scatter everywhere, so they go where the controller needs them.

    That is the operating point, the wave speed there and, if any was seen, the speed of light traffic.
    """
    samples, guess = lone_samples(traffic), fit.values
    free = {"free_speed", "jam_density"} - set(pinned)
    light = traffic.speed[traffic.known & ~fit.congested & (traffic.density < 0.5 * density)]
    saw_light = light.size >= _LEAST_SAMPLES and np.median(light) > 1.5 * _SLOW
    scatter = regress(samples, guess, free)
    # Each attempt frees as many parameters as there are landmarks to meet.
    attempts: list[tuple[Parameters, set[str]]] = []
    shape = {"gamma"} - set(pinned) if fit.waves else set()
    if saw_light and len(free) == 2 and (shape if fit.waves else scatter.unexplained > _THIN):
        attempts.append((guess._replace(free_speed=float(np.median(light))), {"jam_density", *shape}))
    if fit.waves:
        attempts += [(guess, free), (guess, free | shape)]
    else:
        fit.notes.append(
            "no wave could be followed from one place to the next, so the wave speed rests on the diagram's "
            "shape alone; that needs two places in the same queue, and readings a minute apart or less"
        )
    speed = float(traffic.flow[fit.congested].mean()) / density
    anchor = Anchor(density, fit.waves.speed if fit.waves else None, speed)
    for start, names in attempts:
        values = regress(samples, start, names, anchor).values
        if np.abs(miss(values, anchor)).max() < _AGREES:
            fit.values = values
            fit.basis |= {"free_speed": "measured", **dict.fromkeys(names, "fitted")}
            return
    if fit.waves:
        fit.notes.append(
            f"no diagram {'with the pinned values ' if pinned else ''}has the measured wave speed "
            f"({fit.waves.speed:.3g} m/s) at the operating point, so the controller's timing would be wrong"
        )
    fit.values, fit.errors = scatter.values, dict(scatter.errors)
    for name, error in scatter.errors.items():
        fit.basis[name] = "fitted" if error < _DETERMINED[name] and (saw_light or fit.waves) else "uncertain"


def _fit_relaxation(fit: Fit, journeys: Journeys, threshold: float, pinned: Mapping[str, float]) -> None:
    slow = np.maximum(journeys.speed, journeys.earlier_speed) < threshold
    if "relaxation_time" in pinned or slow.sum() < _LEAST_SAMPLES:
        return
    journeys = Journeys(*(column[slow] for column in journeys))
    result = regress(journeys, fit.values, {"relaxation_time"})
    error, duration = result.errors["relaxation_time"], float(np.median(journeys.duration))
    # Far longer than a journey, it cannot be told from a difference between the detectors.
    if error < _DETERMINED["relaxation_time"] and result.values.relaxation_time < 3 * duration:
        fit.values = result.values
        fit.basis["relaxation_time"], fit.errors["relaxation_time"] = "fitted", error
