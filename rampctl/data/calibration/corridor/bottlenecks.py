"""Finds where queues have their heads, and tells lasting bottlenecks from incidents."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing, median_filter, uniform_filter1d

from bridge.arrays import Floats
from rampctl.data.calibration.corridor.breakdown import Breakdown, estimate_breakdown
from rampctl.data.calibration.corridor.junctions import Flows
from rampctl.data.calibration.traffic import Mask

_LEAST_DURATION = 900.0
_NEARBY = 1200.0
# An incident passes less than these shares of the bottleneck's discharge, or of the place's highest flow.
_OF_THE_DISCHARGE, _OF_THE_HIGHEST = 0.88, 0.75


class Incident(NamedTuple):
    """A loss of capacity on one day, from period `start` up to period `end`."""

    day: int
    start: int
    end: int
    capacity: float


@dataclass(frozen=True)
class Head:
    """A place at which queues end, past station `gap`. Without a `discharge`, it only had incidents."""

    gap: int
    position: float
    active: Mask
    """[day, period]: there is a queue behind it and none beyond."""
    discharge: float | None
    breakdown: Breakdown | None
    incidents: list[Incident]
    is_beyond: bool
    """The queue comes from past the last station, so its real head was not seen."""

    @property
    def drops(self) -> bool:
        """It carries more before it breaks down than after; that is assumed unless a breakdown was seen."""
        return self.breakdown is not None and (self.breakdown.drops or not self.breakdown.count)


def runs(marks: Mask) -> Iterator[tuple[int, int, int]]:
    """The day, the first period and the one past the last, of each run of marks in [day, period]."""
    for day, row in enumerate(marks):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], row, [0]]).astype(int))).tolist()
        yield from ((day, start, end) for start, end in zip(edges[::2], edges[1::2], strict=True))


def find_heads(flows: Flows, is_congested: Mask, road_end: float) -> list[Head]:
    """Those that held the longest first."""
    days = flows.days
    x, count = days.x, len(days.stations)
    beyond = np.pad(is_congested, ((0, 0), (0, 0), (0, 2)))
    # One station that reads fast inside a queue does not end it.
    second_is_near = np.append(x[2:] - x[1:-1] < _NEARBY, [False, False])
    heads = is_congested & ~beyond[..., 1:-1] & ~(beyond[..., 2:] & second_is_near)
    found = []
    while heads.any():
        gap = int(heads.sum(axis=(0, 1)).argmax())
        # A station near the head flickers between the two states, and the head with it.
        near = [
            each for each in (gap - 1, gap, gap + 1) if 0 <= each < count and abs(x[each] - x[gap]) < _NEARBY
        ]
        active = _lasting(np.asarray(heads[..., near].any(axis=-1)), days.period)
        heads[..., near] = False
        if active.any():
            found.append(_head(flows, is_congested, gap, active, road_end))
    return found


def _lasting(marks: Mask, period: float) -> Mask:
    """Without breaks of one period, and without runs too short to be more than a passing wave."""
    closed, kept = marks | binary_closing(marks, np.ones((1, 2), bool)), np.zeros_like(marks)
    for day, start, end in runs(closed):
        kept[day, start:end] = (end - start) * period >= _LEAST_DURATION
    return kept


def _place(flows: Flows, gap: int, inner: Mask, road_end: float) -> tuple[float, Floats]:
    """The head's position, and the flow there.

    It lies past the gap's ramps, and on that side of any later exit where the queue's flow is steadier.
    """
    days = flows.days
    is_last = gap + 1 == len(days.stations)
    start, end = days.x[gap], road_end if is_last else days.x[gap + 1]
    inside = [each for each in flows.junctions if start <= each.position < end]
    if is_last:
        return float(start + min([end, *(each.position for each in inside)])) / 2, days.flow[..., gap]
    start = max([start, *(each.position for each in inside if not each.is_exit)])
    exits = [each for each in inside if each.position > start]
    places = [(float(max([start, *(each.position for each in exits)]) + end) / 2, days.flow[..., gap + 1])]
    if exits:
        leaving = sum(np.asarray(each.flow) for each in exits)
        places.append((float(start + exits[0].position) / 2, days.flow[..., gap + 1] + leaving))

    def unsteadiness(flow: Floats) -> float:
        low, middle, high = np.percentile(uniform_filter1d(flow, 3, axis=1)[inner], (25, 50, 75))
        return float((high - low) / max(middle, 1e-9))

    return min(places, key=lambda place: unsteadiness(place[1]))


def _head(flows: Flows, is_congested: Mask, gap: int, active: Mask, road_end: float) -> Head:
    days = flows.days
    is_beyond = gap + 1 == len(days.stations)
    # The first and last periods of a queue are partly free flow.
    inner = active & np.roll(active, 1, axis=1) & np.roll(active, -1, axis=1)
    inner = inner if inner.any() else active
    position, flow = _place(flows, gap, inner, road_end)
    usual = float(np.median(flow[inner]))
    highest = float(np.percentile(uniform_filter1d(flow, 3, axis=1), 98))
    if usual < _OF_THE_HIGHEST * highest:
        # Incidents held it for most of the time, but it may be a bottleneck for the rest.
        rest = inner & (flow >= _OF_THE_HIGHEST * highest)
        if rest.sum() * days.period < 2 * _LEAST_DURATION:
            incidents = _incidents(flow, active, _OF_THE_HIGHEST * highest)
            return Head(gap, position, active, None, None, incidents, is_beyond)
        usual = float(np.median(flow[rest]))
    incidents = _incidents(flow, active, _OF_THE_DISCHARGE * usual)
    is_ordinary = np.ones_like(active)
    for each in incidents:
        is_ordinary[each.day, max(each.start - 1, 0) : each.end + 1] = False
    discharging = flow[inner & is_ordinary] if (inner & is_ordinary).any() else np.array([usual])
    is_free = ~active & ~is_congested[..., gap : gap + 2].any(axis=-1) & is_ordinary
    onsets = [
        (day, start)
        for day, start, _ in runs(active)
        if start >= 2 and is_free[day, start - 2] and is_ordinary[day, start : start + 2].all()
    ]
    breakdown = None if is_beyond else estimate_breakdown(flow, is_free, onsets, discharging, days.period)
    return Head(gap, position, active, float(discharging.mean()), breakdown, incidents, is_beyond)


def _incidents(flow: Floats, active: Mask, below: float) -> list[Incident]:
    found = []
    is_low = median_filter(flow, (1, 3), mode="nearest") < below
    for day, start, end in runs(active & is_low):
        # The flow past an incident falls at once; its queue takes a while to reach a station.
        start -= start > 0 and bool(flow[day, start - 1] < min(below, 0.9 * flow[day, max(start - 2, 0)]))
        capacity = float(np.median(flow[day, start:end]))
        # Its queue still stands for a while after the road has been cleared.
        end -= bool(flow[day, end - 1] > (capacity + below) / 2)
        if end - start >= 2:
            found.append(Incident(day, start, end, capacity))
    return found
