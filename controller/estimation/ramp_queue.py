"""A ramp's queue: its loops' counts, corrected by their occupancies and by the use of the greens."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Collection

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.drops import Drops
from bridge.protocol.messages import RampReading
from bridge.protocol.status import Alarm, MeterStatus, RampLoopsStatus
from bridge.site.control import Control
from bridge.site.layout import RampSettings
from bridge.units import VEH_H
from controller.alarms import alarm
from controller.estimation.miscount import Miscount
from controller.estimation.queue_bounds import QueueBounds
from controller.meter.history import History
from controller.sensing.green_use import SMOOTHING, GreenUse
from controller.sensing.ramp_loops import COVERED, RampLoops
from controller.sensing.road_view import SILENT_AFTER

ARRIVALS_KEPT = 1800.0
_KNOT_SPACING = 5.0
_DEMAND_WINDOW = 120.0
# A vehicle counted this recently may still be driving up to the signal.
_RAMP_TRAVEL = 60.0
# No loop sees the vehicles that wait just before the stop line: those that leave in the next seconds.
_AT_THE_SIGNAL = 20.0
# A count is not believed beyond this many veh/s in each lane, and this many vehicles more.
_MOST_FLOW, _BUNCH = 2.0, 10.0
# Loops that miscount are drawn to the occupancies' estimate with this time constant.
_PULL_TIME = 120.0
# Counts that have been exact are doubted once they have stood well above that estimate for this long.
_LONGEST_EXCESS = 180.0
_ALARMING_RATIO, _ALARMING_WAIT = 1.3, 900.0
# Guesses of demand err high, since a vehicle that is not counted waits unseen. They grow 3% a minute.
_GUESS_MARGIN, _GUESS_GROWTH = 1.1, 0.03 / 60
# After a short silence the demand is taken to be this many times the fallback rate, or the last if higher.
_PLANNED_MARGIN, _SHORT_SILENCE, _LONGEST_PEAK = 1.25, 600.0, 7200.0


class QueueEstimator:
    """The queue is cumulative arrivals less passages, both as of the latest reading.

    The counts stand as they are until the other signs contradict them, so exact loops give the exact queue.
    """

    def __init__(self, ramp: RampSettings, control: Control, history: History, drops: Drops) -> None:
        self._ramp = ramp
        self._control = control
        self._history = history
        self._drops = drops
        self._greens = GreenUse()
        self._loops = RampLoops(ramp, control.health, self._greens)
        self._bounds = QueueBounds(ramp.storage)
        self._miscount = Miscount()
        self._most_flow = max(_MOST_FLOW * ramp.lanes, 2 * ramp.max_rate)
        self._planned_demand = min(_PLANNED_MARGIN * ramp.own_rate, ramp.max_rate)
        self._kept_for = max(ARRIVALS_KEPT, ramp.max_wait or 0.0)
        self._limited = ramp.storage is not None or ramp.max_wait is not None
        self._times = array("d")
        self._arrivals = array("d")
        self._guess: float | None = None
        """The demand that is assumed while the entrance loop is not counting."""
        self._has_been_empty = False
        self._excess_lasted = 0.0
        self.passed = 0.0
        self.interval = 0.0
        self.heard = self._taken_over = -math.inf
        self.backed_up = False
        self.known = False
        self.demand = ramp.nominal_rate
        self.length = 0.0
        """Vehicles; it means something only while `known`."""
        self.last_arrivals: float | None = None
        self.last_passages: float | None = None
        """In veh/s over the latest reading; None unless a loop that is believed counted them."""

    def adopt(self, t: float, status: MeterStatus) -> None:
        """Takes the other controller's queue, as though it had arrived evenly since its head did."""
        theirs = status.ramp_loops
        if theirs is not None:
            self._loops.adopt(t, theirs.faults)
            self._miscount.adopt(theirs.count_ratio, theirs.miscounts)
        if status.queue_veh is None:
            return
        self.known, self.length = True, status.queue_veh
        self.heard = self._taken_over = t
        self.interval = max(self._control.period, _KNOT_SPACING)
        wait = max(status.wait_s or 0.0, _KNOT_SPACING)
        self._times = array("d", [t - wait, t])
        self._arrivals = array("d", [0.0, self.length])
        if theirs is not None and theirs.demand_veh_h is not None:
            self.demand = theirs.demand_veh_h * VEH_H
        elif self.length >= 1:
            self.demand = self.length / wait

    def status(self) -> RampLoopsStatus | None:
        if not self._times:
            return None
        return RampLoopsStatus(
            faults=self._loops.faults,
            count_ratio=self._miscount.ratio,
            miscounts=self._miscount.is_found,
            demand_veh_h=min(self.demand / VEH_H, 100_000.0),
        )

    def set_out_of_use(self, loops: Collection[str]) -> None:
        """All of `RAMP_LOOPS` that operators have taken out."""
        self._loops.out_of_use = loops

    def add(self, reading: RampReading, now: float) -> None:
        t, interval, times, loops = reading.t, reading.interval_s, self._times, self._loops
        if t <= self._taken_over:
            return
        if times and t <= times[-1]:
            self._drops.add("duplicate" if t in times else "late", f"ramp: t = {t}")
            return
        if now - t > self._control.max_age:
            self._drops.add("late", f"ramp: t = {t}")
            return
        start, is_first = t - interval, now - self.heard > ARRIVALS_KEPT
        follows_a_gap = not is_first and start > times[-1] + 0.1 * interval
        allowed = self._history.allowed_between(start if is_first or follows_a_gap else times[-1], t)
        is_possible = self._is_possible(reading)
        loops.judge(reading, allowed, self.length, self.demand if times else 0.0)
        if not is_possible:
            self._drops.add("malformed", f"ramp: t = {t}: more vehicles than the ramp can carry")
            return
        arrived, passed = loops.arrived, loops.passed
        if arrived is None and passed is None and loops.middle_occupancy is loops.entrance_occupancy is None:
            return
        if is_first:
            self._times, self._arrivals, self.passed = array("d", [start]), array("d", [0.0]), 0.0
            self._has_been_empty = False
        elif follows_a_gap:
            self._bridge(start)
        self._take(reading, allowed)
        if is_first and self.length > _BUNCH:
            self._miscount.expect_error(self.length)  # A first count may hold a backlog.
        self.known, self.heard, self.interval = True, now, max(interval, _KNOT_SPACING)
        self.last_arrivals = None if arrived is None else arrived * self._miscount.ratio / interval
        self.last_passages = None if passed is None else passed / interval
        if self._guess is None:
            since = max(t - max(_DEMAND_WINDOW, interval), self._times[0])
            self.demand = (self._arrivals[-1] - self.arrived_at(since)) / max(t - since, 1.0)
        else:
            self.demand = self._guess

    def _is_possible(self, reading: RampReading) -> bool:
        """A loop that is known to chatter is left out anyway, and need not take the others with it."""
        arrived, passed = reading.arrived_veh or 0.0, reading.passed_veh or 0.0
        span = reading.interval_s
        if self._times and self._times[-1] > self._taken_over:
            span = min(span, reading.t - self._times[-1])
        most = _BUNCH + span * self._most_flow
        if arrived <= most and passed <= most:
            return True
        faults = self._loops.faults
        return (arrived <= most or "entrance" in faults) and (passed <= most or "passage" in faults)

    def _bridge(self, until: float) -> None:
        """Fills a gap in the readings with the demand that was guessed, and the greens."""
        last = self._times[-1]
        arrived = self._guessed_demand * (until - last) + self._added_in_silence(until - last)
        self._count(until, arrived, float(self._history.allowed(np.array([last, until]))[1]))
        self._miscount.expect_error(arrived)

    def _take(self, reading: RampReading, allowed: float) -> None:
        loops, bounds, greens, interval = self._loops, self._bounds, self._greens, reading.interval_s
        weight = -math.expm1(-interval / SMOOTHING)
        bounds.update(loops, weight)
        self.backed_up = bounds.backed_up
        # Greens go unused too when the mainline cannot take what the meter lets go.
        is_held = loops.passage_is_suspect or (loops.passage_occupancy or 0.0) > COVERED
        is_dark = self._history.is_dark(reading.t - interval) or self._history.is_dark(reading.t)
        greens.add(interval, 1 - weight, allowed, None if is_held else loops.passed, is_dark)
        passed = (allowed if loops.passed is None else loops.passed) + loops.unseen_passages
        if loops.arrived is None:
            arrived = self._guess_arrivals(interval) + loops.unseen_arrivals
            if loops.passed is None and bounds.likely is not None:
                passed = min(passed, arrived)  # With no count at all, only the occupancies may shorten it.
        else:
            arrived, self._guess = loops.arrived * self._miscount.ratio, None
        before = self._arrivals[-1] - self.passed
        shortfall = self._count(reading.t, arrived, passed)
        correction = self._correction(reading, before, weight)
        self.passed -= correction
        self.length = min(max(self._arrivals[-1] - self.passed, 0.0), bounds.capacity)
        if loops.arrived is None or loops.passed is None or loops.passage_is_suspect or bounds.backed_up:
            self._miscount.expect_error(self.length + _BUNCH)
        elif self._has_been_empty:
            self._miscount.add(loops.arrived, shortfall + correction, greens.are_irregular)
        else:
            # Vehicles that were already waiting at the first reading look like arrivals that were missed.
            self._has_been_empty = greens.are_spare or greens.are_irregular
            self._miscount.add(loops.arrived, min(correction, 0.0), is_random=True)

    def _guess_arrivals(self, interval: float) -> float:
        """The guess grows, and the rate with it, until spare greens show what the demand really is."""
        ramp, greens = self._ramp, self._greens
        if self._loops.passed is None:
            guess = self._guess or max(self._guessed_demand, self._planned_demand)
        elif greens.are_spare:
            guess = _GUESS_MARGIN * greens.flow
        else:
            guess = self._guess or _GUESS_MARGIN * max(self.demand, self._loops.demand_before_silence)
            guess += _GUESS_GROWTH * max(guess, ramp.nominal_rate) * interval
        self._guess = min(guess, ramp.max_rate)
        return self._guess * interval

    def _count(self, t: float, arrived: float, passed: float) -> float:
        """Adds an interval, and returns how many more were counted out than had been counted in."""
        times, arrivals = self._times, self._arrivals
        total, out = arrivals[-1] + arrived, self.passed + passed
        self.passed = min(out, total)
        if len(times) > 1 and times[-1] - times[-2] < _KNOT_SPACING:
            del times[-1], arrivals[-1]
        times.append(t)
        arrivals.append(total)
        while len(times) > 2 and times[1] < t - self._kept_for:
            del times[0], arrivals[0]
        return out - self.passed

    def _correction(self, reading: RampReading, before: float, weight: float) -> float:
        """Vehicles to add to the counted queue, which was `before` at the start of the reading."""
        bounds, greens, miscount = self._bounds, self._greens, self._miscount
        length = self._arrivals[-1] - self.passed
        # An occupancy is a mean over the interval, so either end of the interval may bear it out.
        if length < bounds.least and before < bounds.least:
            return bounds.least - length
        if length > bounds.most and before > bounds.most:
            return bounds.most - length
        is_guess = self._guess is not None
        is_free = greens.are_irregular or greens.are_spare
        if not (is_free or greens.ran_out or self._loops.passed is None) or bounds.backed_up:
            self._excess_lasted = 0.0
            return 0.0
        if length < 1 and not miscount.is_found:
            return 0.0
        on_their_way = self._arrivals[-1] - self.arrived_at(reading.t - _RAMP_TRAVEL)
        has_run_out = (greens.ran_out or (is_guess and greens.are_spare)) and not bounds.is_covered
        if has_run_out and (length > on_their_way or not miscount.is_found):
            return -weight * max(length - on_their_way, 0.0)
        if not is_free and bounds.likely is None:
            return 0.0
        at_the_signal = _AT_THE_SIGNAL * greens.flow
        likely = on_their_way if bounds.likely is None else bounds.likely + at_the_signal
        is_excess = is_free and length > likely + _BUNCH and not bounds.is_covered
        self._excess_lasted = self._excess_lasted + reading.interval_s if is_excess else 0.0
        if not (miscount.is_found or self._excess_lasted >= _LONGEST_EXCESS or (is_guess and not is_free)):
            return 0.0
        if greens.are_spare and not (greens.are_irregular or bounds.is_covered):
            likely = min(likely, length, at_the_signal)
        return (length - likely) * math.expm1(-reading.interval_s / _PULL_TIME)

    @property
    def _guessed_demand(self) -> float:
        """For a gap in the readings."""
        return _GUESS_MARGIN * self.demand

    def _added_in_silence(self, lasted: float) -> float:
        """The last demand says ever less, and a low one must not hold the ramp through a peak."""
        return max(self._planned_demand - self._guessed_demand, 0.0) * max(lasted - _SHORT_SILENCE, 0.0)

    def update(self, now: float) -> None:
        silence = now - self.heard
        if self.known and silence > SILENT_AFTER * max(self.interval, self._control.period, 10.0):
            self.known = self.backed_up = False
            self.last_arrivals = self.last_passages = None
        if silence > ARRIVALS_KEPT and self._times:
            self.demand = max(self._planned_demand, self.demand if silence < _LONGEST_PEAK else 0.0)

    def wait(self) -> float:
        """Of the vehicle at the head of the queue, at the latest reading."""
        if self.length < 0.5:
            return 0.0
        return self._times[-1] - _interpolate(self.passed + 1e-6, self._arrivals, self._times)

    def flow_of(self, rate: float | None) -> float:
        """What the ramp will really release at a rate, or when dark."""
        if not self.known:
            return self._ramp.nominal_rate if rate is None else rate
        rate = self._ramp.max_rate if rate is None else rate
        if self.backed_up:
            return rate
        return min(rate, self.demand + self.length / (self._control.delay + SMOOTHING))

    @property
    def counts_nobody(self) -> bool:
        """For two minutes or more. An empty ramp looks just like one whose loops have all died."""
        is_empty = self.known and self.demand == 0 and self.length < 1
        return is_empty and self._times[-1] - self._times[0] >= _DEMAND_WINDOW

    @property
    def counted_until(self) -> float | None:
        """The end of the latest reading's interval."""
        return self._times[-1] if self._times else None

    def arrived_at(self, t: float) -> float:
        """Cumulative arrivals; beyond the latest reading, as expected."""
        ahead = t - self._times[-1]
        if ahead < 0:
            return _interpolate(t, self._times, self._arrivals)
        if self.known:
            return self._arrivals[-1] + self.demand * ahead
        return self._arrivals[-1] + self._guessed_demand * ahead + self._added_in_silence(ahead)

    def arrived_by(self, times: Floats) -> Floats:
        """`arrived_at` for many times."""
        return np.array([self.arrived_at(t) for t in times.tolist()])

    def alarms(self, now: float, started: float, interval: float = 0.0) -> list[Alarm]:
        """The first reading may take as long as `interval`, that of the road's slowest station."""
        loops, ratio = self._loops, self._miscount.ratio
        faults = loops.faults | dict.fromkeys(sorted(loops.out_of_use), "out-of-use")
        found = [alarm(f"detector-{fault}", f"{name} loop") for name, fault in faults.items()]
        if not faults and not 1 / _ALARMING_RATIO < ratio < _ALARMING_RATIO:
            found.append(alarm("ramp-miscounting"))
        if self.known and self._ramp.max_wait is None and self.wait() > _ALARMING_WAIT:
            found.append(alarm("ramp-held"))
        is_counted = self.known and (
            loops.has_counted_arrivals or "entrance" in faults or self._guess is None
        )
        patience = max(interval, self._control.max_age) + self._control.max_age
        if self._limited and not is_counted and now - started > patience:
            found.append(alarm("ramp-silent"))
        return found


def _interpolate(x: float, xs: "array[float]", ys: "array[float]") -> float:
    n = bisect_right(xs, x) - 1
    if n < 0 or n == len(xs) - 1:
        return ys[max(n, 0)]
    return (ys[n + 1] - ys[n]) / (xs[n + 1] - xs[n]) * (x - xs[n]) + ys[n]
