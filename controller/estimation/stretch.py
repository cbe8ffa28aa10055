"""The road from one working station to the next: the vehicles on it, and the queue that may start in it."""

import math
from dataclasses import dataclass

from controller.estimation.bottleneck import Bottleneck
from controller.estimation.cells import Cells
from controller.estimation.station_traffic import StationTraffic, smoothing

# The count of vehicles in less vehicles out is drawn towards the stations' densities over these times. It is
# trusted longest where a queue can stand between the stations, unseen by either.
_FREE_PULL, _QUEUED_PULL, _HIDDEN_PULL = 45.0, 90.0, 300.0
_SHARE_MEMORY = 1500.0
# A share that has been learnt counts as this many vehicles, and one that is only usual as that many.
_LEARNT_SHARE_VEHICLES, _USUAL_SHARE_VEHICLES = 500.0, 50.0
_USUAL_THROUGH_SHARE = 0.9
_EXCESS_MEMORY = 1800.0


@dataclass(slots=True)
class RampTraffic:
    """An on-ramp, in veh/s."""

    position: float
    demand: float
    flow: float = 0.0
    """On to the mainline, over the last interval."""
    counted: bool = False


class Link:
    """From one of the site's stations to the next, working or not.

    What is learnt of the road is kept here.
    """

    def __init__(
        self, station: StationTraffic, end: float, ramps: list[RampTraffic], exits: list[float], cells: Cells
    ) -> None:
        start = station.position
        self.station, self.end, self.ramps = station, end, ramps
        self.cells = range(cells.face(start), min(cells.face(end), cells.count))
        # The head of a queue is put past the link's junctions, so that the next station counts its discharge.
        faces = [cells.face((start + end) / 2), self.cells.start + 1, *map(cells.face, exits)]
        head = max(faces + [cells.face(ramp.position) + 1 for ramp in ramps])
        self.bottleneck = Bottleneck(station.name, min(head, cells.count) * cells.length)
        self.through = _USUAL_THROUGH_SHARE ** len(exits)
        self._weight = _USUAL_SHARE_VEHICLES if exits else _LEARNT_SHARE_VEHICLES
        # Without an exit, a miscount between the stations is put half way.
        exits = exits or [(start + end) / 2]
        self.exit_cells = [max(cells.face(place) - 1, 0) for place in exits]

        def passed(after: float, position: float) -> float:
            return sum(after < place <= position for place in exits) / len(exits)

        self._terms = [
            (passed(-math.inf, x), [(ramp, passed(ramp.position, x)) for ramp in ramps if ramp.position <= x])
            for x in (*cells.centres[self.cells].tolist(), end)
        ]

    def adopt(self, through: float) -> None:
        self.through, self._weight = through, _LEARNT_SHARE_VEHICLES

    def flows(self, entering: float) -> list[float]:
        """In each of its cells and then at its end, in steady traffic. The exits share `through` equally."""
        through, flows = self.through, []
        for exits, ramps in self._terms:
            flow = entering * through**exits
            for ramp, later_exits in ramps:
                flow += ramp.flow * through**later_exits
            flows.append(flow)
        return flows

    def learn_from_counts(self, error: float, span: float) -> None:
        """What the next station counts beyond expectation is an uncounted ramp's, or else corrects
        the share.
        """
        entering = self.station.flow
        if uncounted := [ramp for ramp in self.ramps if not ramp.counted]:
            for ramp in uncounted:
                ramp.demand = max(
                    ramp.demand + (ramp.flow + error / len(uncounted) - ramp.demand) * smoothing(span, 300.0),
                    0.0,
                )
            return
        self._weight = max(self._weight * (1 - min(span / _SHARE_MEMORY, 1.0)), 1.0) + entering * span
        self.through = min(max(self.through + error * span / self._weight, 0.05), 1.5)


class Stretch:
    """One link, or several where stations have failed. The last stretch has no station at its end."""

    def __init__(self, links: list[Link], beyond: StationTraffic | None) -> None:
        self.links, self.station, self.beyond = links, links[0].station, beyond
        self.length = links[-1].end - self.station.position
        self.bottleneck = next(
            (link.bottleneck for link in links if link.bottleneck.known), links[-1].bottleneck
        )
        self.excess = 0.0
        """Vehicles beyond those that its flow would put there without a queue."""
        self._vehicles: float | None = None
        self._excess_square = 9.0
        self._slow_for = 0
        self._expected_outflow = 0.0
        self._held: float | None = None
        self._gained = 0.0
        """Vehicles, over the last interval and by the stations' densities. They have not left by an exit."""

    def fill(self, vehicles: list[float], paces: list[float], cell_length: float, span: float) -> None:
        """Its cells get the vehicles that its flows put there, and those before its bottleneck the excess."""
        flow, unqueued = self.station.flow, 0.0
        for link in self.links:
            *flows, flow = link.flows(flow)
            for cell, each in zip(link.cells, flows, strict=True):
                vehicles[cell] = each * paces[cell]
                unqueued += vehicles[cell]
        self._expected_outflow = flow
        start, stop = self.links[0].cells.start, self.links[-1].cells.stop
        self._count(unqueued * self.length / ((stop - start) * cell_length), span)
        self._watch(span)
        if self.bottleneck.jammed:
            stop = min(max(round(self.bottleneck.position / cell_length), start + 1), stop)
        each = self.excess / (stop - start)
        for cell in range(start, stop):
            vehicles[cell] = max(vehicles[cell] + each, 0.0)

    def _count(self, unqueued: float, span: float) -> None:
        """`unqueued` is the number of vehicles that its present flows would put on it."""
        station, beyond = self.station, self.beyond
        if not station.slow:
            most = max(beyond.density * self.length, unqueued) if beyond and beyond.slow else unqueued
            measured = (unqueued + most) / 2
        elif beyond is not None and beyond.slow:
            measured = (station.density + beyond.density) / 2 * self.length
        else:
            before = min(self.bottleneck.position - station.position, self.length)
            past_the_head = unqueued / self.length if beyond is None else beyond.density
            measured = station.density * before + past_the_head * (self.length - before)
        if self._vehicles is None or beyond is None:
            self._vehicles = measured
        else:
            if station.slow and beyond.slow:
                pull = _QUEUED_PULL
            else:
                pull = _HIDDEN_PULL if station.slow or beyond.slow or self.bottleneck.known else _FREE_PULL
            vehicles = self._vehicles + (self._expected_outflow - beyond.flow) * span
            self._vehicles = max(vehicles + (measured - vehicles) * smoothing(span, pull), 0.5 * unqueued)
        self.excess = self._vehicles - unqueued
        held = (station.density + (beyond or station).density) / 2 * self.length
        self._gained, self._held = (0.0 if self._held is None else held - self._held), held

    def _watch(self, span: float) -> None:
        """Decides whether a queue has its head here, and lets the bottleneck learn."""
        station, beyond, bottleneck = self.station, self.beyond, self.bottleneck
        self._slow_for = self._slow_for + 1 if station.slow else 0
        if beyond is not None and beyond.slow:
            bottleneck.is_covered()
            return
        outflow = self._expected_outflow if beyond is None else beyond.flow
        if self._has_a_queue(outflow):
            bottleneck.discharges(outflow, measurable=station.slow or beyond is not None)
            return
        bottleneck.flows_freely(outflow, span, filling=self.excess > 2 + math.sqrt(self._excess_square))
        self._excess_square += (self.excess**2 - self._excess_square) * smoothing(span, _EXCESS_MEMORY)
        if beyond is not None and len(self.links) == 1 and not station.slow:
            self.links[0].learn_from_counts(outflow + self._gained / span - self._expected_outflow, span)

    def _has_a_queue(self, outflow: float) -> bool:
        station, bottleneck = self.station, self.bottleneck
        if station.slow and (
            bottleneck.known or bottleneck.jammed or station.very_slow or self._slow_for > 1
        ):
            return True
        # A short queue may stand between the stations: vehicles pile up while the outflow is the discharge.
        if bottleneck.jammed:
            return (
                self.excess > 3 + 2 * math.sqrt(self._excess_square) and outflow < 1.08 * bottleneck.discharge
            )
        return (
            bottleneck.known
            and self.excess > 4 + 3.5 * math.sqrt(self._excess_square)
            and outflow < 1.08 * bottleneck.discharge
        )
