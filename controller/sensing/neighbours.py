"""Checks a station against those around it. Vehicles are conserved, but for the ramps and exits between."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bridge.site import ControllerSite
from bridge.site.layout import Detector
from bridge.units import VEH_H
from controller.sensing.health import LoopHealth

BUSY_LANE = 600 * VEH_H
"""Below this flow a lane can be empty by chance."""
_REACH = 3
# A station at a ramp's own position is upstream of it, however the two were rounded.
_SLACK = 0.5
_LEAST_STAYING = 0.7
# The most that on-ramps bring, as a share of the usual flow past them.
_MOST_FROM_RAMPS = 0.5
# So many vehicles must have passed a station unseen before it is called dead.
_MISSED_VEHICLES = 30.0
# Light traffic has long gaps, as behind a signal or a rolling roadblock.
_LONGEST_GAP = 420.0
_QUIET_WEIGHT = 0.05
# Behind a closure, a queue has reached the next station upstream in this long.
_QUEUE_ARRIVES = 480.0
_UNWITNESSED = 300.0
_STOPPED_SHARE = 0.1


class StationTraffic:
    """What a station's loops showed last, leaving out those that have failed. Its neighbours read this."""

    def __init__(self) -> None:
        self.valid_until = -math.inf
        self.flow = 0.0
        self.usual_flow = 0.0
        """The mean of the last few minutes."""
        self.believed = False
        self.queued = False
        """Vehicles move over it at more than the critical occupancy, or are believed to stand on it."""
        self.busy = False
        self.loop: LoopHealth | None = None
        self.vehicles = self.seconds = 0.0
        """Running totals of what it has counted, and for how long."""

    @property
    def is_noisy(self) -> bool:
        return self.loop is not None and self.loop.repeats == 1 and self.loop.was_noisy


class Link(NamedTuple):
    """Another station, and the road between the two."""

    traffic: StationTraffic
    distance: float
    room: float
    """Vehicles at a standstill."""
    most_joining: float
    """The on-ramps' maximum rates together."""
    staying: float
    """The least share of traffic that passes the exits."""
    junctions: int


def link_between(site: ControllerSite, one: Detector, other: Detector, traffic: StationTraffic) -> Link:
    start, end = sorted((one.position, other.position))
    ramps = [ramp for ramp in site.ramps if start <= ramp.position + _SLACK < end]
    exits = sum(start <= each.position + _SLACK < end for each in site.exits)
    room = (end - start) * site.road.diagram_at((start + end) / 2).jam_density
    joining = sum(ramp.max_rate for ramp in ramps)
    return Link(traffic, end - start, room, joining, _LEAST_STAYING**exits, len(ramps) + exits)


class Neighbours:
    """One station's, nearest first on each side."""

    def __init__(
        self, site: ControllerSite, row: Sequence[tuple[Detector, StationTraffic]], index: int
    ) -> None:
        """`row` is every station, upstream first."""
        detector, self._own = row[index]
        self._free_speed = site.road.diagram_at(detector.position).free_speed
        self._upstream = [link_between(site, detector, *each) for each in row[:index][::-1][:_REACH]]
        self._downstream = [link_between(site, detector, *each) for each in row[index + 1 :][:_REACH]]
        self._usual_flow = 0.0
        self._was_busy = False
        self._came = self._left = 0.0
        self._flows_before: list[tuple[float, float]] = []

    def witnesses(self, t: float) -> list[Link]:
        """The nearest believed station on each side; at an end of the row, the nearest two."""
        up, down = (
            [link for link in side if link.traffic.valid_until >= t and link.traffic.believed]
            for side in (self._upstream, self._downstream)
        )
        return [up[0], down[0]] if up and down else (up or down)[:2]

    def is_between(self, links: Sequence[Link]) -> bool:
        return links[0] in self._upstream and links[-1] in self._downstream

    def mark(self) -> None:
        """The station's readings have just begun to look wrong. Notes what traffic was like until then."""
        self._usual_flow, self._was_busy = self._own.usual_flow, self._own.busy
        self._came = self._left = 0.0
        self._flows_before = [(link.traffic.usual_flow, link.traffic.flow) for link in self._downstream]

    def _joining(self, index: int) -> float:
        usual = self._flows_before[index][0] or math.inf
        return min(self._downstream[index].most_joining, _MOST_FROM_RAMPS * usual)

    def see_a_queue(self, t: float) -> bool:
        nearest = (_first(self._upstream, t), _first(self._downstream, t))
        return any(link is not None and link.traffic.queued for link in nearest)

    def support_a_blockage(self, t: float, flow: float) -> bool:
        """Whether a queue could stand here and pass only `flow`: there was traffic, and no more leaves."""
        if not (self._was_busy or self.see_a_queue(t)):
            return False
        for index, link in enumerate(self._downstream):
            if link.traffic.valid_until >= t:
                return link.traffic.flow <= 1.25 * flow + self._joining(index) + BUSY_LANE / 4
        return True

    def carry_more(self, t: float, flow: float) -> bool:
        """Whether the road on both sides flows freely, with more traffic than `flow` could account for."""
        up, down = _first(self._upstream, t), _first(self._downstream, t)
        if down is None or self.see_a_queue(t):
            return False
        least = down.traffic.flow - down.most_joining
        return flow < 0.8 * (least if up is None else min(least, up.traffic.flow * up.staying))

    def has_downstream(self, t: float) -> bool:
        return _first(self._downstream, t) is not None

    def doubt_an_empty_road(self, t: float) -> bool:
        """Heavy traffic does not end from one reading to the next, unless it has stopped upstream."""
        if not self._was_busy:
            return False
        up = _first(self._upstream, t)
        return up is None or not up.traffic.believed or up.traffic.flow > _STOPPED_SHARE * self._usual_flow

    def refute_an_empty_road(self, t: float, interval: float, empty_for: float) -> bool:
        """Takes one more empty reading, and says whether vehicles must have passed unseen."""
        missed = 0.0
        up = next((link for link in self._upstream if _flows(link, t)), None)
        if up is not None and up.traffic.queued and up.traffic.flow < self._usual_flow / 2:
            self._came = 0.0  # What it counted has stopped between the two.
        elif up is not None:
            self._came += self._weight(up.traffic) * up.traffic.flow * up.staying * interval
            # On a road that began empty, the first vehicles may still be on their way.
            waited = empty_for / _QUEUE_ARRIVES if self._usual_flow else 0.0
            missed = self._came - up.room * max(1 - waited, 0.0)
        for index, down in enumerate(self._downstream):
            if _flows(down, t):
                self._left += (
                    self._weight(down.traffic) * (down.traffic.flow - self._joining(index)) * interval
                )
                on_their_way = 2 * self._flows_before[index][1] * down.distance / self._free_speed
                missed = max(missed, self._left - (down.room if down.traffic.queued else on_their_way))
                break
        if self._was_busy:
            is_alone = up is None and empty_for >= _UNWITNESSED and self.doubt_an_empty_road(t)
            return is_alone or missed >= _MISSED_VEHICLES
        expected = self._usual_flow * empty_for if self._usual_flow else missed / 4
        return empty_for >= _LONGEST_GAP and min(missed, expected) >= _MISSED_VEHICLES

    def _weight(self, other: StationTraffic) -> float:
        """Light traffic at a station that seldom agreed with this one says little."""
        return 1.0 if other.busy or other.flow <= 3 * self._usual_flow else _QUIET_WEIGHT

    def are_noisy(self, t: float) -> bool:
        """Whether the stations that carry the same traffic all vary as real loops do."""
        alike = [link.traffic for link in self.witnesses(t) if not link.most_joining]
        return bool(alike) and all(each.is_noisy and each.queued <= self._own.queued for each in alike)


def _first(side: Sequence[Link], t: float) -> Link | None:
    for link in side:
        if link.traffic.valid_until >= t:
            return link
    return None


def _flows(link: Link, t: float) -> bool:
    return link.traffic.valid_until >= t and link.traffic.believed and link.traffic.flow > 0
