"""Where queues have their heads, and which of those places are bottlenecks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, median_filter, uniform_filter1d

from bridge.arrays import Floats, Mask
from rampctl.measurements.breakdown import Breakdown, estimate_breakdown, with_each_others_evidence
from rampctl.measurements.grids import runs
from rampctl.measurements.screening import Screened

# A head that stands for less than this is a passing wave, and does not make a bottleneck.
_LEAST_DURATION = 900.0
# A bottleneck has such a head, and breaks down, on this share of the days, and on two of four or more.
_RECURRING = 0.2
# A queue that passes less than this share of the place's highest flows stands behind an incident.
_INCIDENT_FLOW = 0.75


class Jam(NamedTuple):
    """A queue at a bottleneck on one day, from period `start` up to period `end`."""

    day: int
    start: int
    end: int
    is_breakdown: bool
    """It began in free flow, and not inside another queue or before the data."""


@dataclass(frozen=True)
class Bottleneck:
    """A place between station `gap` and the next at which queues form day after day."""

    gap: int
    jams: list[Jam]
    is_head: Mask
    """[day, period]: it has a queue behind it, none beyond it, and no incident."""
    discharge: float
    """The mean flow at the next station in those periods."""
    breakdown: Breakdown

    @property
    def breakdown_days(self) -> int:
        return len({each.day for each in self.jams if each.is_breakdown})


@dataclass(frozen=True)
class Queues:
    """The queues of some screened days. Masks are [day, period, station]."""

    screened: Screened

    @property
    def is_congested(self) -> Mask:
        return self.screened.is_congested

    @cached_property
    def is_head(self) -> Mask:
        """A congested station whose downstream neighbour is not, or that is the last."""
        return self.is_congested & ~np.pad(self.is_congested[..., 1:], ((0, 0), (0, 0), (0, 1)))

    @cached_property
    def bottlenecks(self) -> list[Bottleneck]:
        """The main one first: where most congestion ends, weighted by the days on which it starts there."""
        alone = list(filter(None, map(self._bottleneck, range(self.is_head.shape[-1] - 1))))
        pooled = with_each_others_evidence([each.breakdown for each in alone])
        found = [replace(each, breakdown=own) for each, own in zip(alone, pooled, strict=True)]
        falls = _falls(self.is_congested.mean(axis=(0, 1)))
        return sorted(found, key=lambda each: -falls[each.gap] * (1 + each.breakdown_days))

    @property
    def incidents(self) -> list[tuple[int, int, int, int]]:
        """The day, the gap, the first period and the end of each lasting head that passed little."""
        return sorted(
            (day, gap, start, end)
            for gap in range(self.is_head.shape[-1] - 1)
            for day, start, end in runs(self.is_head[..., gap] & self._passes_little(gap))
            if (end - start) * self.screened.days.period >= _LEAST_DURATION
        )

    def _passes_little(self, gap: int) -> Mask:
        flow = self.screened.days.flow[..., gap + 1]
        highest = np.percentile(uniform_filter1d(flow, 3, axis=1), 98)
        return np.asarray(median_filter(flow, (1, 3), mode="nearest") < _INCIDENT_FLOW * highest)

    def _bottleneck(self, gap: int) -> Bottleneck | None:
        days = self.screened.days
        flow, count = days.flow[..., gap + 1], len(days.names)
        is_head = self.is_head[..., gap] & ~self._passes_little(gap)
        lasting = {
            day
            for day, start, end in runs(_bridged(is_head))
            if (end - start) * days.period >= _LEAST_DURATION
        }
        is_free = ~self.is_congested[..., gap] & ~self.is_congested[..., gap + 1]
        jams = []
        for day, first, last in runs(_bridged(self.is_congested[..., gap])):
            if (heads := first + np.flatnonzero(is_head[day, first:last])).size:
                start, end = int(heads[0]), int(heads[-1]) + 1
                jams.append(Jam(day, start, end, start >= 2 and bool(is_free[day, start - 2 : start].all())))
                is_free[day, first:last] = False
        # A head that only ever appears inside other queues is a wave of theirs.
        own = {each.day for each in jams if each.is_breakdown or each.start < 2}
        if min(len(lasting), len(own)) < max(math.ceil(_RECURRING * count), 2 if count >= 4 else 1):
            return None
        # The first and last periods of a queue are partly free flow.
        inner = is_head & np.roll(is_head, 1, axis=1) & np.roll(is_head, -1, axis=1)
        discharge = float(flow[inner if inner.any() else is_head].mean())
        breakdowns = [each[:3] for each in jams if each.is_breakdown]
        breakdown = estimate_breakdown(flow, is_free, breakdowns, days.period)
        return Bottleneck(gap, jams, is_head, discharge, breakdown)


def _bridged(marks: Mask) -> Mask:
    """[day, period], without breaks of one period."""
    return np.asarray(marks | binary_closing(marks, np.ones((1, 2), bool)))


def _falls(congested: Floats) -> Floats:
    """For each gap, how much congestion ends there. `congested` is each station's share of congested periods.

    A wave inside a queue has a head at every station that it passes, but leaves those shares level. A real
    head lowers them, often over a few stations in a row. Such a fall counts whole at its first large step.
    """
    steps = -np.diff(congested)
    falls = steps.copy()
    for _, first, last in runs(steps[None] > 0):
        fall = steps[first:last]
        falls[first + int((fall >= fall.max() / 2).argmax())] = fall.sum()
    return np.asarray(falls)
