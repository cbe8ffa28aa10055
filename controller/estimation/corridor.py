"""Estimates the whole corridor from its stations and ramp loops, and learns its bottlenecks as it goes."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from bridge.protocol.learnt import MAX_BOTTLENECKS, Learnt, LearntStation
from bridge.site import ControllerSite
from bridge.units import VEH_H
from controller.estimation.bottleneck import Bottleneck
from controller.estimation.cells import Cells, CellState, QueueHead
from controller.estimation.ramp_queue import QueueEstimator
from controller.estimation.station_traffic import StationTraffic, smoothing
from controller.estimation.stretch import Link, RampTraffic, Stretch
from controller.meter.history import History
from controller.sensing.road_view import Observation, RoadView

_SHORTEST_INTERVAL = 20.0
_PROFILE_SPACING = 500.0
_DEMAND_SMOOTHING = 200.0
_INFLOW_SMOOTHING = 240.0
# Rain slows every station. A queue that slows every station further than this is not taken for rain.
_WORST_WEATHER = 0.8
_SAME_PLACE = 50.0
_NOTE_EVERY = 600.0


class CorridorEstimator:
    """`state` is renewed about once a reading, and is as of the end of that reading's interval."""

    def __init__(
        self,
        site: ControllerSite,
        view: RoadView,
        ramps: Sequence[tuple[QueueEstimator, History]],
        learnt: Learnt | None,
    ) -> None:
        self.cells = cells = Cells(site)
        self.state: CellState | None = None
        self.seeing = False
        """Some station works."""
        self._view, self._ramp_sensors = view, ramps
        self._from_profile = not site.detectors
        self._interval = max(median([each.interval for each in site.detectors] or [30.0]), _SHORTEST_INTERVAL)
        self._ramps = [RampTraffic(ramp.position, ramp.nominal_rate) for ramp in site.ramps]
        self._ramp_sums = [[0.0, 0.0, 0.0] for _ in self._ramps]
        self._ramp_readings = [0 for _ in self._ramps]
        self._links = _links(site, cells, self._ramps)
        self._working: list[Link] = []
        self._stretches: list[Stretch] = []
        self._often_blocked: list[Bottleneck] = []
        self._inflow = self._inflow_twice = 0.0
        self._t = -math.inf
        self.learnt = learnt
        """As of the last breakdown or a few minutes ago, since it is put in every status."""
        self._noted_at, self._noted_changes = math.inf, 0
        if learnt is not None:
            self._adopt(learnt)

    @property
    def bottlenecks(self) -> list[Bottleneck]:
        """Those that are known or jammed, upstream first."""
        return [link.bottleneck for link in self._links if link.bottleneck.known or link.bottleneck.jammed]

    def last_blockage_before(self, bottleneck: Bottleneck) -> float:
        """The nearest place upstream that incidents often block; 0 if there is none."""
        places = (each for each in self._often_blocked if each.position < bottleneck.position)
        return max((each.position for each in places if each.is_blocked_as_often_as(bottleneck)), default=0.0)

    def update(self, now: float) -> None:
        """Call it once a period."""
        readings, working, newest = self._readings(now), [], -math.inf
        for link in self._links:
            seen = readings.get(link.station.name)
            if seen is not None and seen.flow is not None and seen.density is not None:
                link.station.add(seen)
                working.append(link)
                newest = max(newest, seen.t)
        for (queue, _), sums in zip(self._ramp_sensors, self._ramp_sums, strict=True):
            if queue.last_arrivals is not None and queue.last_passages is not None:
                sums[0] += 1
                sums[1] += queue.last_arrivals
                sums[2] += queue.last_passages
        self.seeing = bool(working)
        span = newest - self._t
        if not working or span < 0.8 * self._interval:
            return
        afresh = span > 3.5 * self._interval
        if afresh or working != self._working:
            self._join(working)
        self._t, span = newest, self._interval if afresh else span
        self._judge_stations(span)
        self._follow_ramps(span)
        self._follow_inflow(span, afresh)
        self.state = self._estimate(span)
        self._often_blocked = [link.bottleneck for link in self._links if link.bottleneck.is_often_blocked]
        self._note_what_was_learnt()

    def _readings(self, now: float) -> dict[str, Observation]:
        if not self._from_profile:
            return self._view.observations(now)
        stations = (link.station for link in self._links)
        return {
            each.name: seen for each in stations if (seen := self._view.first_working((), each.position, now))
        }

    def _join(self, working: list[Link]) -> None:
        """A stretch whose two stations still work keeps its count."""
        kept = {(each.station, each.beyond): each for each in self._stretches if working != self._working}
        starts = [self._links.index(link) for link in working]
        self._working, self._stretches = working, []
        for start, stop in pairwise([*starts, len(self._links)]):
            beyond = self._links[stop].station if stop < len(self._links) else None
            self._stretches.append(
                kept.get((self._links[start].station, beyond)) or Stretch(self._links[start:stop], beyond)
            )
        watched = {stretch.bottleneck for stretch in self._stretches}
        for link in self._links:
            if link.bottleneck not in watched:
                link.bottleneck.is_covered()

    def _judge_stations(self, span: float) -> None:
        stations = [link.station for link in self._working]
        for station in stations:
            station.close_interval(span)
        shares = sorted(station.speed / station.usual_speed for station in stations)
        weather = min(max(shares[3 * len(shares) // 4], _WORST_WEATHER), 1.0)
        for stretch in self._stretches:
            stretch.station.judge(weather, stretch.beyond.speed if stretch.beyond else None, span)

    def _follow_ramps(self, span: float) -> None:
        for index, (ramp, (queue, history)) in enumerate(zip(self._ramps, self._ramp_sensors, strict=True)):
            periods, arrivals, passages = self._ramp_sums[index]
            self._ramp_sums[index] = [0.0, 0.0, 0.0]
            ramp.counted = periods > 0
            if ramp.counted:
                self._ramp_readings[index] += 1
                weight = max(smoothing(span, _DEMAND_SMOOTHING), 1 / self._ramp_readings[index])
                ramp.demand += (arrivals / periods - ramp.demand) * weight
                ramp.flow = passages / periods
            else:
                ramp.demand = queue.demand if queue.known else ramp.demand
                ramp.flow = min(
                    history.allowed_between(self._t - span, self._t) / span,
                    ramp.demand + queue.known * queue.length / span,
                )

    def _follow_inflow(self, span: float, afresh: bool) -> None:
        """Smoothed twice, which gives a level that does not lag, and a trend (Brown's method)."""
        weight = 1.0 if afresh else smoothing(span, _INFLOW_SMOOTHING)
        self._inflow += (self._working[0].station.flow - self._inflow) * weight
        self._inflow_twice += (self._inflow - self._inflow_twice) * weight

    def _estimate(self, span: float) -> CellState:
        cells, first = self.cells, self._working[0].station
        positions = [link.station.position for link in self._working]
        speed = np.interp(cells.centres, positions, [link.station.running_speed for link in self._working])
        np.minimum(speed, cells.length / cells.step, out=speed)
        paces: list[float] = (cells.length / speed).tolist()
        vehicles = [first.density * cells.length if first.slow else first.flow * pace for pace in paces]
        through, heads = [1.0] * cells.count, []
        for stretch in self._stretches:
            stretch.fill(vehicles, paces, cells.length, span)
            if stretch.bottleneck.jammed:
                heads.append(QueueHead(cells.face(stretch.bottleneck.position), stretch.bottleneck.discharge))
        for link in self._links:
            for cell in link.exit_cells:
                through[cell] *= link.through ** (1 / len(link.exit_cells))
        top_flows = np.interp(cells.centres, positions, [link.station.top_flow for link in self._working])
        lag = self._inflow - self._inflow_twice
        return CellState(
            t=self._t,
            vehicles=np.array(vehicles),
            speed=speed,
            # A road that has carried more than its file says is believed.
            capacity=np.maximum(cells.capacity, top_flows),
            through=np.array(through),
            inflow=max(self._inflow + lag, 0.0),
            inflow_trend=lag / _INFLOW_SMOOTHING,
            ramp_demands=[ramp.demand for ramp in self._ramps],
            ramp_queues=[queue.length if queue.known else 0.0 for queue, _ in self._ramp_sensors],
            heads=heads,
        )

    def _note_what_was_learnt(self) -> None:
        changes = sum(link.bottleneck.changes for link in self._links)
        self._noted_at = min(self._noted_at, self._t)
        if changes == self._noted_changes and self._t - self._noted_at < _NOTE_EVERY:
            return
        self._noted_at, self._noted_changes = self._t, changes
        stations = [
            LearntStation(
                id=link.station.name,
                position_m=round(link.station.position, 1),
                through_share=round(link.through, 4),
                **link.station.learnt(),
                **link.bottleneck.carried(),
            )
            for link in self._links
            if link.station.top_flow > VEH_H
        ]
        known = [each.learnt() for each in self.bottlenecks if each.known]
        self.learnt = Learnt(stations=stations, bottlenecks=known[-MAX_BOTTLENECKS:])

    def _adopt(self, learnt: Learnt) -> None:
        """What concerns a station that has since been moved or removed is left out."""
        stations = {each.id: each for each in learnt.stations}
        bottlenecks = {each.after: each for each in learnt.bottlenecks}
        for link in self._links:
            known = stations.get(link.station.name)
            if known is not None and abs(known.position_m - link.station.position) < _SAME_PLACE:
                link.station.adopt(known)
                link.adopt(known.through_share)
                link.bottleneck.adopt(known, bottlenecks.get(known.id))


def _links(site: ControllerSite, cells: Cells, ramps: list[RampTraffic]) -> list[Link]:
    """Of stations that share a cell, the first is used. A profile is read at evenly spaced places."""
    road = site.road
    places = sorted((each.position, each.id) for each in site.detectors)
    if not places:
        count = max(round(road.length / _PROFILE_SPACING), 3)
        places = [(road.length * (n + 0.5) / count, f"profile-{n + 1}") for n in range(count)]
    places = sorted({cells.face(position): (position, name) for position, name in reversed(places)}.values())
    critical_speed = (
        None if road.given_capacity or not road.given_jam_density else road.capacity / road.critical_density
    )
    links = []
    for (start, name), (end, _) in pairwise([*places, (cells.count * cells.length, "")]):
        own = [ramp for ramp in ramps if start <= ramp.position < end]
        exits = [each.position for each in site.exits if start <= each.position < end]
        links.append(
            Link(StationTraffic(name, start, road.diagram_at(start), critical_speed), end, own, exits, cells)
        )
    return links
