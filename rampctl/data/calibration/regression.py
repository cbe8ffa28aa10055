"""Least squares for the diagram and the relaxation time.

In the ARZ model a vehicle's excess speed, e = v - V(ρ), fades as exp(-t / τ) along its path, exactly and in
every regime. So e at the end of each journey is compared with what should be left of e at its start.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from bridge.arrays import Floats
from rampctl.data.calibration.journeys import Journeys


class Parameters(NamedTuple):
    """Named as in `[road]`."""

    free_speed: float
    jam_density: float
    gamma: float
    relaxation_time: float

    def speed(self, density: Floats | float) -> Floats:
        """V(ρ)."""
        return np.asarray(self.free_speed * (1 - (density / self.jam_density) ** self.gamma))

    def wave_speed(self, density: float) -> float:
        """λ."""
        return float(self.gamma * self.free_speed - (1 + self.gamma) * self.speed(density))

    @property
    def critical_speed(self) -> float:
        return self.free_speed * self.gamma / (1 + self.gamma)


class Anchor(NamedTuple):
    """What the diagram must give at one density."""

    density: float
    wave_speed: float | None
    speed: float | None = None


@dataclass(frozen=True)
class Regression:
    values: Parameters
    errors: dict[str, float]
    """The relative standard error of each parameter that was free; infinite for one that ran to a bound."""
    wave_speed_error: float
    """The standard error of λ at the mean density, in m/s."""
    unexplained: float
    """The share of the variance that the model leaves."""


LEAST = Parameters(1.5, 0.02, 0.2, 1.0)
MOST = Parameters(99.0, 4.9, 8.0, 3000.0)
_ROUNDS = 4
_OUTLYING = 3.0
_BLOCKS = 10
# The share of the misfit that is taken to be bias, which no amount of data averages away.
_BIAS = 0.1
_ANCHOR_WEIGHT = 30.0


def regress(
    journeys: Journeys, guess: Parameters, free: Collection[str], anchor: Anchor | None = None
) -> Regression:
    """Fits the parameters named in `free`; the others stay as in `guess`."""
    names = [name for name in Parameters._fields if name in free]
    count = len(journeys.t)

    def parameters(logs: Floats) -> Parameters:
        return guess._replace(**dict(zip(names, np.exp(logs).tolist(), strict=True)))

    def residuals(logs: Floats, weights: Floats) -> Floats:
        values = parameters(logs)
        misfit = weights * _misfit(journeys, values) / np.sqrt(count)
        return misfit if anchor is None else np.append(misfit, _ANCHOR_WEIGHT * miss(values, anchor))

    def logs_of(values: Parameters) -> Floats:
        return np.log([getattr(values, name) for name in names])

    if not names:
        return Regression(guess, {}, 0.0, _unexplained(journeys, guess, np.ones(count)))
    bounds = logs_of(LEAST), logs_of(MOST)
    logs, weights = np.clip(logs_of(guess), bounds[0] + 0.01, bounds[1] - 0.01), np.ones(count)
    for _ in range(_ROUNDS):
        result = least_squares(residuals, logs, bounds=bounds, args=(weights,), max_nfev=40, gtol=1e-12)
        logs, misfit = result.x, _misfit(journeys, parameters(result.x))
        # Cauchy's weights: a false gap or a smeared shock must not drag the fit.
        typical = np.sqrt(np.mean((weights * misfit) ** 2)) + 1e-12
        weights = 1 / np.sqrt(1 + (misfit / (_OUTLYING * typical)) ** 2)
    values, shifts = parameters(logs), _plausible_shifts(result.jac, result.fun, journeys)
    errors = np.linalg.norm(shifts, axis=0)
    errors[np.minimum(logs - bounds[0], bounds[1] - logs) < 0.01] = np.inf
    density = float(journeys.density.mean())
    slopes = approx_fprime(logs, lambda logs: parameters(logs).wave_speed(density))
    return Regression(
        values,
        dict(zip(names, errors.tolist(), strict=True)),
        float(np.linalg.norm(shifts @ slopes)),
        _unexplained(journeys, values, weights),
    )


def miss(values: Parameters, anchor: Anchor) -> Floats:
    """The relative errors in speed and in wave speed."""
    speed, wave_speed = float(values.speed(anchor.density)), values.wave_speed(anchor.density)
    pairs = ((speed, anchor.speed), (wave_speed, anchor.wave_speed))
    return np.array([got / wanted - 1 if wanted else 0.0 for got, wanted in pairs])


def _misfit(journeys: Journeys, values: Parameters) -> Floats:
    """Scaled so that noise in the densities, which would flatten a plain fit, favours no slope and no τ."""
    equilibrium = values.speed(journeys.density)
    left = np.exp(-journeys.duration / values.relaxation_time)
    earlier_excess = journeys.earlier_speed - values.speed(journeys.earlier_density)
    scale = np.sqrt(1 + left**2) * (equilibrium.std() + 1e-9)
    return np.asarray((journeys.speed - equilibrium - left * earlier_excess) / scale)


def _unexplained(journeys: Journeys, values: Parameters, weights: Floats) -> float:
    """Judged on what changes along a journey: stations that only rise and fall together prove nothing."""
    left = np.exp(-journeys.duration / values.relaxation_time)
    measured = journeys.speed - left * journeys.earlier_speed
    expected = values.speed(journeys.density) - left * values.speed(journeys.earlier_density)
    swing = journeys.speed - journeys.speed.mean() - left * (journeys.earlier_speed - journeys.speed.mean())
    return float(np.sum((weights * (measured - expected)) ** 2) / (np.sum((weights * swing) ** 2) + 1e-30))


def _plausible_shifts(jacobian: Floats, residuals: Floats, journeys: Journeys) -> Floats:
    """Rows whose outer products sum to the covariance of the logarithms.

    Neighbouring samples share their errors, so it is a jackknife over spans of time, plus a term for bias.
    """
    # Each span holds an equal share of the action, or one short transient would decide everything unseen.
    action = np.cumsum(np.abs(journeys.speed - np.median(journeys.speed)) + 1e-12)
    blocks = np.full(len(residuals), -1)
    blocks[: len(action)] = np.minimum(action / action[-1] * _BLOCKS, _BLOCKS - 1)
    shifts = np.array(
        [np.linalg.lstsq(jacobian[blocks != each], residuals[blocks != each])[0] for each in range(_BLOCKS)]
    )
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    bias = _BIAS * (np.linalg.norm(residuals) + 1e-6) * directions / (strengths[:, None] + 1e-12)
    return np.vstack([(shifts - shifts.mean(axis=0)) * np.sqrt(1 - 1 / _BLOCKS), bias])
