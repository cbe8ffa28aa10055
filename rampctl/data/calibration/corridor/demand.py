"""Demands and exit shares as straight lines between knots, for each day and for the typical one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bridge.arrays import Floats
from bridge.site.schedules import MOST_SHARE
from rampctl.data.calibration.corridor.junctions import Flows
from rampctl.data.calibration.traffic import Mask

_KNOT_STEPS = (600.0, 900.0, 1200.0, 1800.0, 3600.0, 7200.0)
# About 27 bytes each, which leaves a site file room for the rest.
_MOST_POINTS = 6000
_STIFFNESS = 0.05
_SHIFTS = np.arange(-1800.0, 1801.0, 30.0)


@dataclass(frozen=True)
class Demand:
    """Arrays are [day, knot, place]."""

    knots: Floats
    inflows: Floats
    """The inlet, then each ramp."""
    shares: Floats

    def scaled(self, factors: Floats) -> Self:
        return replace(self, inflows=self.inflows * factors)


@dataclass(frozen=True)
class Variation:
    """How days differ, as `[plant.days]` has it."""

    spread: float = 0.0
    ramp_spread: float = 0.0
    shift: float = 0.0


def interpolation(times: Floats, knots: Floats) -> Floats:
    """The matrix that takes values at `knots` to values at `times`."""
    return np.column_stack([np.interp(times, knots, column) for column in np.eye(len(knots))])


def measured_demand(flows: Flows) -> Demand:
    """The least-squares lines through the periods' flows, which keep both their total and their peak."""
    days, places = flows.days, len(flows.junctions) + 1
    fitting = (
        step
        for step in _KNOT_STEPS
        if step >= 2 * days.period and days.duration / step * places <= _MOST_POINTS
    )
    step = next(fitting, _KNOT_STEPS[-1])
    knots = np.unique(np.append(np.arange(0.0, days.duration - step / 2, step), days.duration))
    basis, bends = interpolation(days.times, knots), np.diff(np.eye(len(knots)), axis=0)
    projection = np.linalg.solve(basis.T @ basis + _STIFFNESS * bends.T @ bends, basis.T)
    inflows = projection @ np.stack([flows.inlet, *(np.asarray(each.flow) for each in flows.ramps)], axis=-1)
    shares = np.zeros((*inflows.shape[:2], len(flows.exits)))
    for index, each in enumerate(flows.exits):
        # A ratio of two noisy flows needs the gentler smoothing of a weighted mean.
        shares[..., index] = (np.asarray(each.flow) @ basis) / np.maximum(
            np.asarray(each.reaching) @ basis, 1e-9
        )
    return Demand(knots, np.maximum(inflows, 0.0), np.clip(shares, 0.0, MOST_SHARE))


def typical_day(demand: Demand, is_hidden: Mask) -> tuple[Demand, Variation]:
    """The mean day, once each has been moved in time to match it.

    Where `is_hidden`, [day, knot], a queue reached past the first station and held back what it counted. The
    other days then give the shape of the inlet's demand, and that day's other hours give its level.
    """
    count, knots = len(demand.inflows), demand.knots
    if count == 1:
        return demand, Variation()
    weights = np.where(is_hidden, 1e-3, 1.0)
    inlet = demand.inflows[..., 0]
    levels, shifts = np.ones(count), np.zeros(count)
    for _ in range(4):
        back = np.array([interpolation(knots + shift, knots) for shift in shifts])
        moved, trust = (np.einsum("dij,dj->di", back, values) for values in (inlet, weights))
        mean = (moved * trust).sum(axis=0) / (levels[:, None] * trust).sum(axis=0)
        tried = np.array([np.interp(knots - shift, knots, mean) for shift in _SHIFTS])
        fits = (inlet * weights) @ tried.T / np.maximum(weights @ tried.T**2, 1e-12)
        misses = (weights[:, None] * (inlet[:, None] - fits[..., None] * tried) ** 2).sum(axis=-1)
        # Level demand shows no shift, so one must earn its keep.
        best = (misses * (1 + (_SHIFTS / _SHIFTS[-1]) ** 2) + 1e-12 * np.abs(_SHIFTS)).argmin(axis=1)
        levels, shifts = fits[np.arange(count), best], _SHIFTS[best]
        levels, shifts = levels / max(levels.mean(), 1e-9), shifts - shifts.mean()
    back = np.array([interpolation(knots + shift, knots) for shift in shifts])
    inflows, shares = (back @ demand.inflows).mean(axis=0), (back @ demand.shares).mean(axis=0)
    moved, trust = (np.einsum("dij,dj->di", back, values) for values in (inlet, weights))
    inflows[:, 0] = (moved * trust).sum(axis=0) / (levels[:, None] * trust).sum(axis=0)
    totals = (back @ demand.inflows)[..., 1:].sum(axis=1) / np.maximum(levels[:, None], 1e-9)
    own = np.sqrt(totals.var(axis=0, ddof=1).sum() / max((totals.mean(axis=0) ** 2).sum(), 1e-12))
    variation = Variation(float(levels.std(ddof=1)), float(own), float(shifts.std(ddof=1)))
    return Demand(knots, inflows[None], shares[None]), variation
