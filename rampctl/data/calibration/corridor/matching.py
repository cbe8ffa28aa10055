"""Adjusts demand until the model's queues hold as many vehicles as the measured ones.

A queue is the sum of a small difference between two large flows, so counts that are 2% off can double or
empty it, and a bottleneck's discharge is not constant as the model's is. Capacities are never adjusted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from bridge.arrays import Floats
from rampctl.data.calibration.corridor.demand import Demand, interpolation
from rampctl.data.calibration.corridor.model import Model
from rampctl.data.calibration.corridor.replay import Replay
from rampctl.data.calibration.traffic import Mask

MOST_ADJUSTMENT = 0.12
_GAIN = 0.7
# Demand changed by 1% must put this many percent more of the vehicle-hours in their right place.
_COST_OF_ADJUSTING = 0.4
_LEADS = (0.0, -120.0, 120.0, 240.0, 360.0, 540.0)
_SMOOTHING = 600.0
_CATCHING_UP = 3600.0
_AROUND_A_QUEUE = 1200.0
_SLOWED = 0.8


class Match(NamedTuple):
    """Demand and its replay."""

    demand: Demand
    factors: Floats
    """By which the measured inflows were multiplied."""
    replay: Replay
    misfit: Floats
    """For each day: the share of vehicle-hours in the wrong place or time, plus the cost of adjusting."""


def zone_lengths(x: Floats, length: float) -> Floats:
    """The road that each station stands for: half way to its neighbours."""
    return np.diff(np.concatenate([[0.0], (x[1:] + x[:-1]) / 2, [length]]))


@dataclass(frozen=True)
class Matcher:
    """Matches one model to its days."""

    model: Model
    measured: Demand
    seen: Mask

    def evaluate(self, factors: Floats, capacities: Sequence[float] | None = None) -> Match:
        demand = self.measured.scaled(factors)
        replay = self.model.replay(demand, self._leads, capacities)
        changes = np.sqrt(np.average((factors - 1) ** 2, (1, 2), self.measured.inflows + 1e-12))
        return Match(demand, factors, replay, self._misplaced(replay) + _COST_OF_ADJUSTING * changes)

    def _misplaced(self, replay: Replay) -> Floats:
        density = self.model.flows.days.density
        wrong = (np.abs(replay.density - density) * self.seen) @ self._zones + replay.waiting
        return np.asarray(wrong.sum(axis=1) / np.maximum((density @ self._zones).sum(axis=1), 1e-9))

    @cached_property
    def _leads(self) -> Floats:
        """Periods are too coarse to time a breakdown, and a minute's error leaves a queue of its own."""
        tried = np.outer(_LEADS, np.ones(len(self.seen)))
        if not any(each.drops for each in self.model.bottlenecks):
            return np.zeros(len(self.seen))
        misfits = [self._misplaced(self.model.replay(self.measured, leads)) for leads in tried]
        return np.asarray(np.take(_LEADS, np.argmin(misfits, axis=0)))

    def match(
        self, rounds: int, capacities: Sequence[float] | None = None, start: Floats | None = None
    ) -> Match:
        """The best that each day reached in so many rounds."""
        latest = self.evaluate(np.ones_like(self.measured.inflows) if start is None else start, capacities)
        if not self.model.heads:
            return latest
        factors, misfit = latest.factors, latest.misfit
        for _ in range(rounds):
            tried = np.clip(
                latest.factors + _GAIN * self._correction(latest.replay),
                1 - MOST_ADJUSTMENT,
                1 + MOST_ADJUSTMENT,
            )
            latest = self.evaluate(tried, capacities)
            factors = np.where((latest.misfit < misfit)[:, None, None], tried, factors)
            misfit = np.minimum(latest.misfit, misfit)
        return self.evaluate(factors, capacities)

    @cached_property
    def _zones(self) -> Floats:
        return zone_lengths(self.model.flows.days.x, self.model.length)

    def _queued(self, flow: Floats, density: Floats) -> Floats:
        """Vehicles in each station's zone beyond those that its flow needs at the free speed."""
        needed = flow / self.model.sections.free_speed
        return np.asarray(np.where(needed < _SLOWED * density, density - needed, 0.0) * self._zones)

    def _correction(self, replay: Replay) -> Floats:
        """A queue that grows too slowly asks for more of every inflow that reaches it unhindered."""
        model, days = self.model, self.model.flows.days
        simulated = self._queued(replay.flow, replay.density)
        simulated[..., 0] += replay.waiting
        lacking = self._queued(days.flow, days.density) - simulated
        positions = np.array([0.0, *(each.position for each in model.flows.ramps)])
        between = interpolation(days.times, self.measured.knots)
        inflows = between @ self.measured.inflows
        correction, reaches = np.zeros_like(inflows), np.ones(inflows.shape, bool)
        first, reach = 0, 2 * round(_AROUND_A_QUEUE / days.period) + 1
        for head in model.heads:
            zones = slice(first, head.gap + 1)
            # A slow patch with no bottleneck behind it is nothing that more demand could make.
            is_near = maximum_filter1d(head.active | (simulated[..., zones].sum(axis=-1) > 0), reach, axis=1)
            error = lacking[..., zones].sum(axis=-1) * is_near
            # Vehicles added now show in the next period, and those that lack are made up for gradually.
            coming = np.append(error[:, 1:], error[:, -1:], axis=1)
            wanted = (coming - error) / days.period + coming / _CATCHING_UP
            wanted = gaussian_filter1d(wanted, _SMOOTHING / days.period, axis=1, mode="nearest")
            feeds = reaches & (positions < head.position)
            total = np.maximum((inflows * feeds).sum(axis=-1), 0.5 * days.flow[..., head.gap].mean())
            correction += feeds * (wanted / total)[..., None]
            reaches &= ~(head.active[..., None] & (positions < head.position))
            first = head.gap + 1
        return np.asarray(between.T @ correction / between.sum(axis=0)[:, None])
