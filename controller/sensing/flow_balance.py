"""Finds a failed lane behind a station's totals, by the step that it makes in the station's count."""

import math
from collections import deque
from collections.abc import Sequence

from controller.sensing.neighbours import Link, Neighbours, StationTraffic

_STEP = 60.0
_WINDOW = 5
_STRIKES = 3
_USUAL_KEPT, _UNUSUAL = 0.95, 1.5
_LEAST_VEHICLES, _USUAL_VEHICLES = 100.0, 400.0
# A step counts once it is this much of one lane's share of the traffic.
_OF_A_LANE = 0.7
# Healthy stations drift apart by up to this share, and by this many standard deviations of a random count.
_LEAST_STEP, _DEVIATIONS = 0.19, 3.5
_A_JUNCTION = 0.05
# The share of a step within which counts must come for a verdict to end.
_AGREED = 0.75


class _Comparison:
    """The vehicles counted here and at one other station: minute by minute lately, and summed before."""

    def __init__(self) -> None:
        self.recent: deque[tuple[float, float]] = deque()
        self.own_before = self.other_before = 0.0
        self.other_totals = (0.0, 0.0)

    def add(self, own: float, other: float, learn: bool) -> None:
        self.recent.append((own, other))
        if len(self.recent) > _WINDOW:
            own, other = self.recent.popleft()
            # A minute in which a queue filled or drained the road between the two is no guide.
            ours, theirs = own * self.other_before, other * self.own_before
            is_usual = self.own_before < _USUAL_VEHICLES or max(ours, theirs) < _UNUSUAL * min(ours, theirs)
            if learn and is_usual:
                self.own_before = _USUAL_KEPT * self.own_before + own
                self.other_before = _USUAL_KEPT * self.other_before + other

    def excess(self, usual_ratio: float | None) -> tuple[float, float] | None:
        """Vehicles counted beyond those expected, and those expected. None without enough to go by."""
        if min(self.own_before, self.other_before) >= _USUAL_VEHICLES:
            usual_ratio = self.own_before / self.other_before
        if usual_ratio is None:
            return None
        own = other = 0.0
        for here, there in self.recent:
            own, other = own + here, other + there
        expected = usual_ratio * other
        return (own - expected, expected) if expected >= _LEAST_VEHICLES else None


class FlowBalance:
    """A station miscounts when its flow has moved from its usual share of both its neighbours' flows.

    A queue or a ramp changes the balance with one neighbour only. Stations that always disagree are left be.
    """

    def __init__(self, lanes: int, neighbours: Neighbours) -> None:
        self._tolerance = max(_OF_A_LANE / lanes, _LEAST_STEP)
        self._neighbours = neighbours
        self._comparisons: dict[StationTraffic, _Comparison] = {}
        self._counted = self._span = 0.0
        self._strikes = 0
        self.miscounts = False

    def add(self, t: float, interval: float, flow: float) -> None:
        self._counted += flow * interval
        self._span += interval
        if self._span >= _STEP:
            self._compare(t)
            self._counted = self._span = 0.0

    def _compare(self, t: float) -> None:
        links = self._neighbours.witnesses(t)
        between = len(links) == 2 and self._neighbours.is_between(links)
        signs = [self._sign(link, between) for link in links]
        if 0 in signs:
            self._strikes, self.miscounts = 0, False
        elif (self.miscounts or any(signs)) and self._agrees_outright(links):
            # The usual share was learnt while a lane had failed, and this step is its repair.
            self._strikes, self.miscounts = 0, False
            for comparison in self._comparisons.values():
                comparison.own_before = comparison.other_before = 0.0
        elif signs in ([1, 1], [-1, -1]):
            self._strikes += 1
            self.miscounts |= self._strikes >= _STRIKES

    def _agrees_outright(self, links: Sequence[Link]) -> bool:
        """With both neighbours, or with one that no ramp or exit sets apart."""
        agreeing = []
        for link in links:
            recent = self._comparisons[link.traffic].recent
            own, other = (sum(counts) for counts in zip(*recent, strict=True))
            if other >= _LEAST_VEHICLES and abs(own - other) <= _AGREED * self._tolerance * other:
                agreeing.append(link)
        return len(agreeing) == 2 or any(link.junctions == 0 for link in agreeing)

    def _sign(self, link: Link, between: bool) -> int | None:
        """Whether this station counts too many, too few, or as usual (0)."""
        comparison = self._comparisons.get(link.traffic)
        if comparison is None:
            comparison = self._comparisons[link.traffic] = _Comparison()
        other, (vehicles, seconds) = link.traffic, comparison.other_totals
        comparison.other_totals = (other.vehicles, other.seconds)
        # The other station may report at other times, or may not have been the nearest of late.
        is_in_step = 0 < other.seconds - seconds <= 2 * self._span
        flow = (other.vehicles - vehicles) / (other.seconds - seconds) if is_in_step else other.flow
        comparison.add(self._counted, flow * self._span, learn=not (self._strikes or self.miscounts))
        # A verdict that was taken over has no past to go by, and stands until the counts agree outright.
        found = comparison.excess(1.0 if self.miscounts else None)
        if found is None:
            return None
        excess, expected = found
        allowed = max(self._tolerance * expected, _DEVIATIONS * math.sqrt(expected))
        if not between:
            # Both neighbours are on one side, so a ramp or a growing queue would set them both off.
            allowed = max(allowed + _A_JUNCTION * link.junctions * expected, link.room / 2)
        if self.miscounts:
            allowed = _AGREED * self._tolerance * expected
        if abs(excess) <= allowed:
            return 0
        # A short dip stays in the window after it has ended, but a failed lane is still missing.
        own, theirs = comparison.recent[-1]
        latest = own - theirs * expected / sum(there for _, there in comparison.recent)
        return None if latest / excess < 0.5 / _WINDOW else 1 if excess > 0 else -1
