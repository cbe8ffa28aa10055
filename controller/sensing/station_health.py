"""Decides which of a station's loops to believe, from their readings, each other and the next stations."""

import math
from collections.abc import Collection, Sequence

from bridge.site import ControllerSite
from bridge.site.layout import Detector
from bridge.units import VEH_H
from controller.sensing.flow_balance import FlowBalance
from controller.sensing.health import CHATTER_FLOW, FULL, LEAST_CHATTER, LoopHealth
from controller.sensing.neighbours import BUSY_LANE, Neighbours, StationTraffic

Lane = tuple[float | None, float | None, float | None]
"""One lane's count, occupancy (percent) and speed (km/h). A station's totals are one mean lane."""

_USUAL_TIME = 300.0
# So many vehicles must pass in the lanes beside a loop, unseen by it, before it is called dead.
_MISSED_VEHICLES = 40.0
_QUIET_WEIGHT = 0.05
_EMPTY_READINGS = 3
# A lane does not go from this many vehicles a reading to none by chance; so many such readings are doubted.
_BUSY_COUNT = 8.0
_DOUBTED_READINGS = 5
# Occupancies from here up are checked, and lower ones where a single stuck lane would give them.
_DENSE = 30.0
_NEARLY_FULL, _TRICKLE = 95.0, 400 * VEH_H
# A queue carries at least this flow a lane, times the share of time for which the loop is free.
_LEAST_QUEUE_FLOW = 1100 * VEH_H
# Below the first speed a loop's mean says little of its occupancy; above the second there is no queue.
_CREEPING_KM_H, _FLOWING_KM_H = 10.0, 50.0
# A standstill is believed for this long, with and without a station downstream to bear it out.
_LONGEST_STANDSTILL, _LONGEST_UNWITNESSED = 1800.0, 480.0
_HELD_ON = ("stuck-on", "implausible")


class _LaneLoop(LoopHealth):
    suspect_since = math.inf
    """Since when its occupancy has been too high to believe."""
    full_since = math.inf
    fell_quiet = False
    missed = 0.0


class StationHealth:
    """The faults of one station's loops. It also keeps up the `traffic` that the neighbours read."""

    def __init__(
        self, site: ControllerSite, detector: Detector, traffic: StationTraffic, neighbours: Neighbours
    ) -> None:
        road, self._settings = site.road, site.control.health
        diagram = road.diagram_at(detector.position)
        self._lanes = site.lanes_at(detector)
        self._traffic = traffic
        self._neighbours = neighbours
        self.chatter_flow = self._settings.chatter_above or max(
            CHATTER_FLOW, 1.25 * diagram.capacity / diagram.lanes
        )
        self._length = road.effective_length
        critical = diagram.critical_density if site.is_corridor else road.critical_density
        self._critical = 100 * critical / diagram.lanes * self._length
        self._measures_speed = detector.measures_speed
        self._balance = FlowBalance(self._lanes, neighbours)
        self._dense = _DENSE
        self._empty_since = math.inf
        self._is_marked = False
        self.loops: list[_LaneLoop] = []
        self.out_of_use: Collection[int | None] = ()
        """Lanes from 1, or None for all of them."""

    def faults(self) -> list[str | None]:
        """One for each loop."""
        if self._balance.miscounts and len(self.loops) == 1:
            return [self.loops[0].fault or "miscounting"]
        return [loop.fault for loop in self.loops]

    def adopt(self, t: float, faults: Sequence[str | None]) -> None:
        self._expect(len(faults))
        for loop, fault in zip(self.loops, faults, strict=True):
            if fault == "miscounting":
                self._balance.miscounts = True
            elif fault in ("dead", "chattering", "frozen", *_HELD_ON):
                loop.adopt(t, fault)

    def _expect(self, loops: int) -> None:
        self.loops = [_LaneLoop(self._settings) for _ in range(loops)]
        self._dense = min(_DENSE, 98.0 / self._lanes) if loops == 1 else _DENSE

    def judge(self, t: float, interval: float, lanes: list[Lane], valid_until: float) -> list[Lane]:
        """Takes the station's newest reading, and returns the lanes to use."""
        if len(lanes) != len(self.loops):
            self._expect(len(lanes))
        heard: list[tuple[_LaneLoop, Lane]] = []
        is_plain, start, most = True, t - interval, max(self.chatter_flow * interval, LEAST_CHATTER)
        for number, (loop, lane) in enumerate(zip(self.loops, lanes, strict=False), 1):
            count, occupancy, _ = lane
            if (count is None and occupancy is None) or number in self.out_of_use:
                continue
            heard.append((loop, lane))
            before = loop.value[0]
            loop.note(start, count, occupancy)
            if count and occupancy and count < most and occupancy < self._dense and loop.repeats == 1:
                loop.suspect_since = loop.full_since = math.inf
                is_plain = is_plain and not loop.fault
            else:
                is_plain = False
                if loop.repeats == 1:
                    loop.fell_quiet = not (count or occupancy) and (before or 0.0) >= _BUSY_COUNT
                    loop.missed = 0.0
        if is_plain:
            self._is_marked, self._empty_since = False, math.inf
            good = working = [lane for _, lane in heard]
        else:
            good = self._weigh(t, interval, heard)
            working = [lane for loop, lane in heard if not loop.fault]
        if len(lanes) == 1 < self._lanes and good and good[0][0] is not None:
            self._balance.add(t, interval, good[0][0] * self._lanes / interval)
            if self._balance.miscounts:
                good = working = []
        self._show(interval, good or working, bool(good), valid_until)
        return good

    def judge_late(self, interval: float, lanes: list[Lane]) -> list[Lane]:
        """For a reading that a newer one has overtaken, and which can only be judged by itself."""
        most = max(self.chatter_flow * interval, LEAST_CHATTER)
        if len(lanes) != len(self.loops) or not self._traffic.believed:
            return []
        return [
            (count, occupancy, speed)
            for number, (loop, (count, occupancy, speed)) in enumerate(zip(self.loops, lanes, strict=True), 1)
            if (count is not None or occupancy is not None)
            and not (loop.fault or number in self.out_of_use or (count or 0.0) >= most)
            and not (_is_full(interval, count, occupancy) or (loop.fell_quiet and not (count or occupancy)))
        ]

    def _show(self, interval: float, lanes: list[Lane], believed: bool, valid_until: float) -> None:
        traffic = self._traffic
        counted = occupied = 0.0
        counts = 0
        for count, occupancy, _ in lanes:
            occupied += occupancy or 0.0
            if count is not None:
                counted, counts = counted + count, counts + 1
        traffic.believed = believed
        if not counts:
            traffic.valid_until = -math.inf
            return
        occupied /= len(lanes)
        flow, before = counted / counts * self._lanes / interval, traffic.flow
        traffic.valid_until, traffic.flow, traffic.loop = valid_until, flow, self.loops[0]
        traffic.queued = occupied > self._critical and (believed or (flow > 0 and occupied < _NEARLY_FULL))
        if believed:
            traffic.vehicles += flow * interval
            traffic.seconds += interval
            weight = interval / (traffic.seconds if traffic.seconds < _USUAL_TIME else _USUAL_TIME + interval)
            traffic.usual_flow += weight * (flow - traffic.usual_flow)
            # The last reading before a fault is cut short by it, so the one before counts too.
            busy = BUSY_LANE * self._lanes
            traffic.busy = traffic.queued or (traffic.usual_flow >= busy and (flow >= busy or before >= busy))

    def _weigh(self, t: float, interval: float, heard: list[tuple[_LaneLoop, Lane]]) -> list[Lane]:
        """For a reading in which some loop has failed, or is empty, dense, repeated or counts too many."""
        is_empty = not any(lane[0] or lane[1] for loop, lane in heard if not loop.fault)
        if not self._is_marked or (is_empty and self._empty_since == math.inf):
            self._neighbours.mark()
            self._is_marked = True
        self._empty_since = min(self._empty_since, t - interval) if is_empty else math.inf
        refuted = is_empty and self._neighbours.refute_an_empty_road(t, interval, t - self._empty_since)
        good = []
        for loop, lane in heard:
            count, occupancy, _ = lane
            beside = [other for each, other in heard if each is not loop and not each.fault]
            if count is not None and count >= max(self.chatter_flow * interval, LEAST_CHATTER):
                loop.fail(t, "chattering")
                continue
            if not (count or occupancy):
                believed = self._believes_empty(t, interval, loop, beside, refuted)
            else:
                believed = self._believes_occupancy(t, interval, loop, lane, beside)
                if believed and self._is_frozen(t, loop):
                    loop.fail(t, "frozen")
                elif believed and loop.fault:
                    loop.look_well(t)
            if believed and not loop.fault:
                good.append(lane)
        if good and not is_empty and all(loop.full_since == math.inf for loop, _ in heard):
            self._is_marked = False
        return good

    def _believes_empty(
        self, t: float, interval: float, loop: _LaneLoop, beside: list[Lane], refuted: bool
    ) -> bool:
        """A loop that has just died looks like an empty road, so a sudden silence is not believed at once."""
        loop.suspect_since = loop.full_since = math.inf
        if passing := sum(lane[0] or 0.0 for lane in beside) / max(len(beside), 1):
            loop.missed += passing * (1.0 if passing >= BUSY_LANE * interval else _QUIET_WEIGHT)
        # A lane that has never been seen in use may be one that few drivers choose.
        enough = _MISSED_VEHICLES * (1 if loop.has_seen_traffic else 2)
        is_dead = (refuted or loop.missed >= enough) and loop.repeats >= _EMPTY_READINGS
        if is_dead or t - loop.since >= self._settings.dead_after:
            loop.fail(t, "dead")
        if self._empty_since < t:
            return not self._neighbours.doubt_an_empty_road(t)
        return not (loop.fell_quiet and loop.repeats <= _DOUBTED_READINGS)

    def _believes_occupancy(
        self, t: float, interval: float, loop: _LaneLoop, lane: Lane, beside: list[Lane]
    ) -> bool:
        """A loop that is stuck on looks like a queue, so a queue must fit the flow, speed and neighbours."""
        count, occupancy, _ = lane
        if occupancy is None or occupancy < self._dense:
            loop.suspect_since = loop.full_since = math.inf
            return True
        is_full = _is_full(interval, count, occupancy)
        stands = is_full or count == 0
        loop.full_since = min(loop.full_since, t - interval) if stands else math.inf
        if loop.fault in _HELD_ON and (stands or loop.fault == "implausible"):
            loop.fail(t, loop.fault)
            return False
        if stands:
            fits = believed = self._fits_a_standstill(t, t - loop.full_since, beside, is_full)
        else:
            fits, believed = self._fits_a_queue(t, interval, lane, beside)
        loop.suspect_since = math.inf if fits else min(loop.suspect_since, t - interval)
        if t - loop.suspect_since >= self._settings.stuck_after * (1 if is_full else 2):
            loop.fail(t, "stuck-on" if is_full else "implausible")
        return believed

    def _fits_a_standstill(self, t: float, lasted: float, beside: list[Lane], is_full: bool) -> bool:
        neighbours = self._neighbours
        if any((lane[1] or 0.0) < self._dense for lane in beside):
            return False
        if not is_full and lasted < self._settings.stuck_after and neighbours.see_a_queue(t):
            return True
        if any((lane[0] or 0.0) > 1 for lane in beside):
            return False
        longest = _LONGEST_STANDSTILL if neighbours.has_downstream(t) else _LONGEST_UNWITNESSED
        return lasted <= longest - 2 * self._settings.stuck_after and neighbours.support_a_blockage(t, 0.0)

    def _fits_a_queue(self, t: float, interval: float, lane: Lane, beside: list[Lane]) -> tuple[bool, bool]:
        """Whether a dense reading with vehicles in it fits, and whether to use it meanwhile."""
        count, occupancy, speed = lane
        if count is None or occupancy is None:
            return True, True
        flow, neighbours = count / interval, self._neighbours
        if self._measures_speed and speed:
            explained = 100 * flow * self._length * 3.6 / speed
            fits = speed < _CREEPING_KM_H or occupancy - 1.3 * explained < 0.6 * self._dense
            return fits, fits or speed < _FLOWING_KM_H
        if any((other[1] or 0.0) > self._critical for other in beside) or neighbours.see_a_queue(t):
            return True, True
        if flow < _LEAST_QUEUE_FLOW * (1 - occupancy / 100):
            fits = not beside and neighbours.support_a_blockage(t, flow * self._lanes)
            return fits, fits
        return bool(beside) or not neighbours.carry_more(t, flow * self._lanes), True

    def _is_frozen(self, t: float, loop: _LaneLoop) -> bool:
        count = loop.value[0]
        # A lane that sees one vehicle an interval repeats itself by chance, and a standstill always does.
        if not loop.has_repeated_long(t) or loop.full_since < t or (count is not None and 0 < count <= 2):
            return False
        lanes_vary = any(other.repeats == 1 and other.was_noisy for other in self.loops)
        return loop.was_noisy or lanes_vary or self._neighbours.are_noisy(t)


def _is_full(interval: float, count: float | None, occupancy: float | None) -> bool:
    if occupancy is None or occupancy < _NEARLY_FULL:
        return False
    return occupancy >= FULL or (count or 0.0) <= _TRICKLE * interval
