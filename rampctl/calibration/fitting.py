"""Decides what the data can determine, and fits that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from bridge.errors import InputError
from bridge.units import KM_H, VEH_H, VEH_KM
from rampctl.calibration.journeys import Journeys, find_journeys, lone_samples
from rampctl.calibration.regression import LEAST, MOST, Anchor, Parameters, Regression, miss, regress
from rampctl.calibration.traffic import Mask, Traffic
from rampctl.calibration.waves import Waves, measure_waves

Basis = Literal["fitted", "measured", "pinned", "assumed", "uncertain"]

ASSUMED = {"gamma": 1.0, "relaxation_time": 60.0}
LANE_CAPACITY = 2000 * VEH_H
# Shares of the variance left unexplained. Real roads leave a fifth or more.
_EXACT, _CLOSE = 0.01, 0.1
# The largest relative standard error at which a parameter counts as determined.
_DETERMINED = {"free_speed": 0.15, "jam_density": 0.15, "gamma": 0.15, "relaxation_time": 0.4}
# γ is the diagram's curvature, which shows only over a range of densities.
_CURVED_RANGE = 0.08
_LAG_ERROR = 0.1
_AGREES = 0.05
_REGIME_SPAN = 300.0
# No freeway flows freely below this.
_SLOW = 40 * KM_H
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
    notes: list[str] = field(default_factory=list)


def fit_traffic(traffic: Traffic, pinned: Mapping[str, float], lanes: int | None = None) -> Fit:
    """`pinned` holds those of `Parameters` that are given."""
    guess = _first_guess(traffic, pinned)
    journeys = find_journeys(traffic)
    dynamics = _fit_dynamics(journeys, guess, pinned)
    exact = dynamics is not None and dynamics.unexplained < _EXACT
    threshold = dynamics.values.critical_speed if dynamics and exact else _critical_speed(traffic)
    congested = traffic.known & (traffic.running_mean(traffic.speed, _REGIME_SPAN) < threshold)
    if congested.sum() < _LEAST_SAMPLES or congested.sum(axis=0).max() * traffic.step < 30:
        congested[:] = False
    density = float(traffic.density[congested].mean()) if congested.any() else None
    fit = Fit(guess, dict.fromkeys(Parameters._fields, "assumed"), {}, congested, density, None)
    fit.waves = measure_waves(traffic, congested)
    if dynamics and (exact or (fit.waves and dynamics.unexplained < _CLOSE)):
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
        raise InputError(
            f"the traffic never changes from {density.mean() / VEH_KM:.4g} veh/km at "
            f"{speed.mean() / KM_H:.3g} km/h, and one point fits any diagram; use data with waves"
        )
    guess = Parameters(2 * float(speed.mean()), 2 * float(density.mean()), **ASSUMED)
    return Parameters(*np.clip(guess, LEAST, MOST).tolist())._replace(**pinned)


def _critical_speed(traffic: Traffic) -> float:
    """Half the free speed of a straight line through the scatter, drawn so that noise cannot flatten it."""
    density, speed = traffic.density[traffic.known], traffic.speed[traffic.known]
    falling = np.mean((density - density.mean()) * speed) < -0.3 * density.std() * speed.std()
    free_speed = speed.mean() + falling * speed.std() / density.std() * density.mean()
    return max(float(free_speed) / 2, _SLOW)


def _fit_dynamics(journeys: Journeys, guess: Parameters, pinned: Mapping[str, float]) -> Regression | None:
    """All four at once, which holds only for data that obeys the model. γ leaves 1 only on evidence."""
    if len(journeys.t) < _LEAST_SAMPLES:
        return None
    free = set(Parameters._fields) - set(pinned)
    plain = regress(journeys, guess, free - {"gamma"})
    low, high = np.percentile(journeys.density, [1, 99])
    if "gamma" not in free or high - low < _CURVED_RANGE * high or plain.unexplained > 2 * _CLOSE:
        return plain
    curved = regress(journeys, plain.values, free)
    error, distance = curved.errors["gamma"], abs(math.log(curved.values.gamma))
    if error < _DETERMINED["gamma"] and distance > 2 * error:
        return curved
    if error < _DETERMINED["gamma"]:
        plain.errors["gamma"] = error
    return plain


def _follow_dynamics(fit: Fit, journeys: Journeys, dynamics: Regression) -> None:
    """The wave speed is a mean of the fit's and the lag's, each weighted by its precision."""
    fit.values, fit.errors = dynamics.values, dict(dynamics.errors)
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
    agreed = own + gap * doubt / (doubt + (_LAG_ERROR * fit.waves.speed) ** 2)
    free = [name for name in ("free_speed", "jam_density") if name in dynamics.errors]
    if agreed > 0 and len(free) == 2:
        fit.values = regress(journeys, fit.values, free, Anchor(fit.density, agreed)).values
    if abs(agreed / fit.waves.speed - 1) > 2 * _LAG_ERROR:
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
    light = traffic.known & ~fit.congested & (traffic.density < 0.5 * density)
    saw_light = light.sum() >= _LEAST_SAMPLES and np.median(traffic.speed[light]) > 1.5 * _SLOW
    if fit.waves:
        anchor = Anchor(density, fit.waves.speed, float(traffic.flow[fit.congested].mean()) / density)
        attempts: list[tuple[Parameters, set[str]]] = [(guess, free)]
        if "gamma" not in pinned and len(free) == 2 and saw_light:
            measured = guess._replace(free_speed=float(np.median(traffic.speed[light])))
            attempts.insert(0, (measured, {"jam_density", "gamma"}))
        elif "gamma" not in pinned and len(free) < 2:
            attempts.append((guess, free | {"gamma"}))
        for start, names in attempts:
            values = regress(samples, start, names, anchor).values
            if np.abs(miss(values, anchor)).max() < _AGREES:
                fit.values = values
                fit.basis |= {"free_speed": "measured", **dict.fromkeys(names, "fitted")}
                return
        fit.notes.append(
            f"with the pinned values no diagram has the measured wave speed ({fit.waves.speed:.3g} m/s) "
            "at the operating point, so the controller's timing would be wrong; leave them free"
        )
    else:
        fit.notes.append(
            "no wave could be followed from one place to the next, so the wave speed rests on the scatter "
            "alone; that needs two places in the same queue, and readings a minute apart or less"
        )
    plain = regress(samples, guess, free)
    fit.values, fit.errors = plain.values, dict(plain.errors)
    for name, error in plain.errors.items():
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
