"""Decides which of a ramp's three loops to believe, from each other and from the meter's greens."""

import math
from collections.abc import Collection

from bridge.protocol.messages import RampReading
from bridge.site.control import HealthSettings
from bridge.site.layout import RampSettings
from bridge.units import VEH_H
from controller.sensing.green_use import GreenUse
from controller.sensing.health import FULL, LEAST_CHATTER, LoopHealth

RAMP_LOOPS = ("entrance", "middle", "passage")
COVERED = 25.0
"""Above this occupancy a queue stands on a loop."""

# No ramp lane carries more than this for long.
_MOST_FLOW = 3000 * VEH_H
_SILENT_AFTER = 120.0
# One moving vehicle can fill a reading that is shorter than this.
_ONE_VEHICLE = 10.0
# A signal upstream holds arrivals back for about this long, and a vehicle reaches the stop line in as long.
_USUAL_GAP = 60.0
# Vehicles: those expected before a silence is doubted, and those that must be missed before a verdict.
_DOUBTED, _MISSED = 12.0, 10.0
# Occupancy is often rounded to a whole percent, so lighter traffic than this may read as none.
_VISIBLE_FLOW = 200 * VEH_H
_CHANGE, _CONTRADICTED = 0.1, 90.0
_JUMP, _JUMPS, _LAST_FOURTEEN = 25.0, 7, 0x3FFF


class _RampLoop(LoopHealth):
    """It keeps the evidence against its present run of equal readings."""

    heard = -math.inf
    excess = 0.0
    """Vehicles counted beyond what the ramp can carry."""
    missed = allowed = contradicted = 0.0
    queue_then = demand_then = 0.0
    reference: tuple[float | None, float | None] = (None, None)
    """What two other signals read early in the run."""
    full_since = math.inf
    is_doubted = is_excessive = False

    def has_changed(self, index: int, value: float | None) -> bool:
        """Whether another signal has moved since this loop began to repeat itself."""
        first = self.reference[index]
        if first is None:
            self.reference = (self.reference[0], value) if index else (value, self.reference[1])
        return first is not None and value is not None and abs(value - first) > _CHANGE * first

    def is_contradicted(self, interval: float, now: bool) -> bool:
        self.contradicted = self.contradicted + interval if now else 0.0
        return self.contradicted >= _CONTRADICTED


class RampLoops:
    """After `judge`, the five values of the reading are its attributes: None where they are not believed."""

    def __init__(self, ramp: RampSettings, settings: HealthSettings, greens: GreenUse) -> None:
        self._settings = settings
        self._greens = greens
        self._storage = ramp.storage or 0
        self._most_flow = max((settings.chatter_above or _MOST_FLOW) * ramp.lanes, 1.25 * ramp.max_rate)
        self._entrance, self._middle, self._passage = loops = [_RampLoop(settings) for _ in RAMP_LOOPS]
        self._loops = dict(zip(RAMP_LOOPS, loops, strict=True))
        self._jumps = 0
        self.out_of_use: Collection[str] = ()
        self.arrived: float | None = None
        self.passed: float | None = None
        self.entrance_occupancy: float | None = None
        self.middle_occupancy: float | None = None
        self.passage_occupancy: float | None = None
        self.unseen_arrivals = self.unseen_passages = 0.0
        """What a loop is thought to have missed before this reading, at which it was first disbelieved."""
        self.passage_is_suspect = False
        """It counts nothing while vehicles wait, and the verdict is open."""

    @property
    def faults(self) -> dict[str, str]:
        return {name: loop.fault for name, loop in self._loops.items() if loop.fault}

    @property
    def demand_before_silence(self) -> float:
        return self._entrance.demand_then if self._entrance.repeats > 1 else 0.0

    @property
    def has_counted_arrivals(self) -> bool:
        return self._entrance.heard > -math.inf

    def adopt(self, t: float, faults: dict[str, str]) -> None:
        for name, fault in faults.items():
            if name in self._loops and fault in ("dead", "stuck-on", "chattering", "frozen", "silent"):
                self._loops[name].adopt(t, fault)

    def judge(self, reading: RampReading, allowed: float, queue: float, demand: float) -> None:
        """`allowed` is what the meter let go in the reading's interval; the rest are the estimates before."""
        t, interval = reading.t, reading.interval_s
        arrived, passed = reading.arrived_veh, reading.passed_veh
        entrance, middle = reading.queue_occupancy_pct, reading.mid_occupancy_pct
        passage = reading.passage_occupancy_pct
        self.unseen_arrivals = self.unseen_passages = 0.0
        self.passage_is_suspect = False
        # Each loop is judged against the others as they read, so that no verdict rests on another.
        if self._note("entrance", t, interval, arrived, entrance, queue, demand):
            self._judge_entrance(reading, allowed, queue)
        if self._note("passage", t, interval, passed, passage, queue, demand):
            self._judge_passage(reading, allowed, queue)
        if middle is not None and middle != self._middle.value[1]:
            self._count_jumps(reading, queue)
        if self._note("middle", t, interval, None, middle, queue, demand):
            self._judge_middle(reading)
        self.arrived, self.entrance_occupancy = (
            (arrived, entrance) if self._uses("entrance") else (None, None)
        )
        self.passed, self.passage_occupancy = (passed, passage) if self._uses("passage") else (None, None)
        self.middle_occupancy = middle if self._uses("middle") else None

    def _uses(self, name: str) -> bool:
        loop = self._loops[name]
        return not (loop.fault or loop.is_doubted or loop.is_excessive or name in self.out_of_use)

    def _note(
        self,
        name: str,
        t: float,
        interval: float,
        count: float | None,
        occupancy: float | None,
        queue: float,
        demand: float,
    ) -> bool:
        """The checks that are alike at every loop. Says whether the reading needs a closer look."""
        loop = self._loops[name]
        if count is None and occupancy is None:
            if t - _SILENT_AFTER > loop.heard > -math.inf:
                loop.fail(t, "silent")
            return False
        is_first, loop.heard = loop.heard == -math.inf, t
        loop.note(t - interval, count, occupancy)
        if loop.fault == "silent":
            loop.fault = None
        loop.is_excessive = False
        if count is not None and (loop.excess or count > self._most_flow * interval):
            excess = count - self._most_flow * interval
            # One wild count is left out, but it takes two to fail the loop.
            loop.is_excessive = excess > LEAST_CHATTER and not is_first
            loop.excess = min(max(loop.excess + min(excess, LEAST_CHATTER), 0.0), 2 * LEAST_CHATTER)
            if loop.excess > LEAST_CHATTER:
                loop.fail(t, "chattering")
        is_full = occupancy is not None and occupancy >= FULL
        if loop.repeats > 1:
            return True
        if not (is_full and loop.is_doubted):
            loop.missed = loop.allowed = loop.contradicted = 0.0
            loop.queue_then, loop.demand_then, loop.reference = queue, demand, (None, None)
            loop.is_doubted, loop.full_since = False, t - interval
        if loop.fault and not is_full:
            loop.look_well(t)
        return is_full or not (count or occupancy)

    def _judge_entrance(self, reading: RampReading, allowed: float, queue: float) -> None:
        loop, t, interval = self._entrance, reading.t, reading.interval_s
        count, occupancy = loop.value
        passed = None if self._passage.fault else reading.passed_veh
        if occupancy is not None and occupancy >= FULL:
            # A real queue moves up over the loop as vehicles leave, and has first to fill the ramp.
            lasted = t - loop.full_since
            loop.missed += allowed if passed is None else passed
            loop.is_doubted = lasted >= _ONE_VEHICLE and (
                loop.queue_then < self._storage / 2 or loop.is_doubted
            )
            if loop.fault or (lasted >= self._settings.stuck_after and loop.missed >= 1.5 * _MISSED):
                loop.fail(t, "stuck-on")
        elif not (count or occupancy):
            self._judge_empty_entrance(reading, passed)
        elif occupancy is not None or self._greens.are_spare:
            middle = self._middle.value[1] if self._uses("middle") else None
            # Occupancy follows the arrivals only while the queue is nowhere near the loop.
            is_free = middle is not None and 0 < middle < COVERED and queue < 0.4 * self._storage
            moved = loop.has_changed(0, middle if is_free else None)
            moved |= loop.has_changed(1, passed if self._greens.ran_out else None)
            self._judge_repeats(t, loop, loop.is_contradicted(interval, moved) or loop.was_noisy)

    def _judge_empty_entrance(self, reading: RampReading, passed: float | None) -> None:
        loop, lasted = self._entrance, reading.t - self._entrance.since
        loop.missed += passed or 0.0
        if lasted >= self._settings.dead_after or (
            lasted >= 2 * _USUAL_GAP and loop.missed >= 1.2 * loop.queue_then + _MISSED
        ):
            loop.fail(reading.t, "dead")
        # Uncounted vehicles wait unseen, so the usual demand is assumed until the ramp falls still.
        others = [each for each in (self._middle, self._passage) if each.repeats and not each.fault]
        is_still = any(not any(each.value) and reading.t - each.since >= _USUAL_GAP for each in others)
        expected = loop.demand_then * lasted
        was_doubted = loop.is_doubted
        loop.is_doubted = lasted >= _USUAL_GAP and expected >= _DOUBTED and bool(others) and not is_still
        if loop.is_doubted and not (was_doubted or loop.fault) and loop.allowed == 0:
            self.unseen_arrivals = loop.allowed = loop.demand_then * (lasted - reading.interval_s)

    def _judge_passage(self, reading: RampReading, allowed: float, queue: float) -> None:
        loop, t, interval = self._passage, reading.t, reading.interval_s
        count, occupancy = loop.value
        arrived = None if self._entrance.fault else reading.arrived_veh
        was_faulty = loop.fault
        loop.allowed += allowed
        if occupancy is not None and occupancy >= FULL:
            # A mainline at a standstill looks the same, but then the ramp fills.
            fills = max(reading.queue_occupancy_pct or 0.0, reading.mid_occupancy_pct or 0.0) > COVERED
            self.passage_is_suspect = True
            if was_faulty or (t - loop.full_since >= 2 * self._settings.stuck_after and not fills):
                loop.fail(t, "stuck-on")
        elif not (count or occupancy):
            loop.missed += arrived or 0.0
            waits = min(loop.missed, loop.allowed) >= _MISSED
            self.passage_is_suspect = loop.missed > 0
            if loop.is_contradicted(interval, waits) or t - loop.since >= self._settings.dead_after:
                loop.fail(t, "dead")
        elif count is not None and occupancy is not None:
            # It may rightly repeat the greens, the arrivals at an empty ramp, or what the mainline takes.
            moved = loop.has_changed(0, allowed) | loop.has_changed(1, arrived)
            follows = abs(count - allowed) <= 0.2 * allowed or (
                count < allowed and (arrived is None or abs(count - arrived) <= 0.2 * count)
            )
            is_odd = moved and not follows and occupancy < COVERED
            self.passage_is_suspect = is_odd
            if loop.is_contradicted(interval, is_odd) and loop.has_repeated_long(t):
                loop.fail(t, "frozen")
        if loop.fault and not was_faulty and not count:
            self.unseen_passages = loop.allowed - allowed

    def _count_jumps(self, reading: RampReading, queue: float) -> None:
        """It sends no count, so false pulses show as an occupancy that leaps about."""
        before, now = self._middle.value[1], reading.mid_occupancy_pct or 0.0
        # So does the tail of a queue that ends near the loop.
        is_tail = not self._greens.are_spare and 0.25 * self._storage <= queue <= 0.75 * self._storage
        jumped = before is not None and abs(now - before) >= _JUMP and not is_tail
        self._jumps = (self._jumps << 1 | jumped) & _LAST_FOURTEEN
        if jumped and (self._jumps.bit_count() >= _JUMPS or self._middle.fault == "chattering"):
            self._middle.fail(reading.t + _CONTRADICTED, "chattering")

    def _judge_middle(self, reading: RampReading) -> None:
        loop, t, interval = self._middle, reading.t, reading.interval_s
        occupancy = loop.value[1] or 0.0
        counts = reading.arrived_veh if self._passage.fault else reading.passed_veh
        if occupancy >= FULL or not occupancy:
            lasted = t - (loop.full_since if occupancy else loop.since)
            loop.is_doubted = lasted >= _ONE_VEHICLE
            if counts and (occupancy or self._greens.flow >= _VISIBLE_FLOW):
                loop.missed += counts
            if loop.fault or (
                lasted >= 2 * self._settings.stuck_after and loop.missed >= _MISSED + 0.25 * self._storage
            ):
                loop.fail(t, "stuck-on" if occupancy else "dead")
            return
        if occupancy > COVERED:
            # Under a queue it follows the passages, which a steady rate keeps steady.
            is_odd = self._greens.ran_out or loop.has_changed(1, (self._uses("passage") and counts) or None)
        else:
            is_odd = loop.has_changed(0, (self._uses("entrance") and reading.arrived_veh) or None)
        loop.contradicted += interval if is_odd else 0.0
        # A rounded occupancy alone repeats by chance far more often than one with a count.
        if occupancy > 3 and loop.repeats >= 8 and t - loop.since >= 2 * self._settings.frozen_after:
            self._judge_repeats(t, loop, loop.contradicted >= _CONTRADICTED)

    def _judge_repeats(self, t: float, loop: _RampLoop, should_vary: bool) -> None:
        count = loop.value[0]
        # Small whole counts repeat by chance, and on many ramps a run of five is a daily event.
        is_busy = count is None or abs(count - round(count)) > 1e-6 or (count > 2.5 and loop.repeats >= 9)
        if is_busy and loop.has_repeated_long(t) and should_vary:
            loop.fail(t, "frozen")
