"""The ramp's queue, from its two counting detectors."""

import math
from array import array
from bisect import bisect_right

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.drops import Drops
from bridge.protocol.messages import RampReading
from bridge.protocol.status import Alarm, MeterStatus
from bridge.site.control import Control
from bridge.site.layout import RampSettings
from controller.alarms import alarm
from controller.meter.history import History
from controller.sensing.road_view import SILENT_AFTER

_STORAGE_SHARE = 0.75
# Above this occupancy the queue stands on its detector, which then misses the vehicles behind it.
_QUEUE_ON_DETECTOR = 25.0
# Fewer greens than this share are used only when the queue has run out.
_GREENS_USED = 0.6
# A vehicle counted this recently may still be driving up to the signal.
_RAMP_TRAVEL = 60.0
_GUESS_MARGIN = 1.1
_SMOOTHING = 30.0
_KNOT_SPACING = 5.0
_DEMAND_WINDOW = 120.0
ARRIVALS_KEPT = 1800.0
# A count is not believed beyond this many veh/s in each lane, and this many vehicles more.
_MOST_FLOW, _BUNCH = 2.0, 10.0


class QueueEstimator:
    """The queue is cumulative arrivals less passages, both as of the latest reading."""

    def __init__(self, ramp: RampSettings, control: Control, history: History, drops: Drops) -> None:
        self._ramp = ramp
        self._control = control
        self._history = history
        self._drops = drops
        self._times = array("d")
        self._arrivals = array("d")
        self.passed = 0.0
        self.interval = 0.0
        self.heard = self._taken_over = -math.inf
        self._occupancy = 0.0
        self._unused_greens = 0.0
        self.backed_up = False
        self._limited = ramp.storage is not None or ramp.max_wait is not None
        self.known = False
        self.last_arrivals: float | None = None
        self.last_passages: float | None = None
        self.demand = ramp.nominal_rate
        self.length = 0.0
        """Vehicles; it means something only while `known`."""

    def adopt(self, t: float, status: MeterStatus) -> None:
        """Takes the other controller's queue, as though it had arrived evenly since its head did."""
        if status.queue_veh is None:
            return
        self.known, self.length = True, status.queue_veh
        self.heard = self._taken_over = t
        wait = max(status.wait_s or 0.0, _KNOT_SPACING)
        self._times = array("d", [t - wait, t])
        self._arrivals = array("d", [0.0, self.length])
        if self.length >= 1:
            self.demand = self.length / wait

    def add(self, reading: RampReading, now: float) -> None:
        if reading.t <= self._taken_over:
            return
        if self._times and reading.t <= self._times[-1]:
            self._drops.add("duplicate" if reading.t in self._times else "late", f"ramp: t = {reading.t}")
            return
        if now - reading.t > self._control.max_age:
            self._drops.add("late", f"ramp: t = {reading.t}")
            return
        if reading.arrived_veh is None:
            return
        if not self._is_possible(reading):
            self._drops.add("malformed", f"ramp: t = {reading.t}: more vehicles than the ramp can carry")
            return
        start = reading.t - reading.interval_s
        if now - self.heard > ARRIVALS_KEPT:
            self._times, self._arrivals, self.passed = array("d", [start]), array("d", [0.0]), 0.0
        elif start > self._times[-1] + 0.1 * reading.interval_s:
            self._count(start, self._guessed_demand * (start - self._times[-1]), None)
        allowed = self._count(reading.t, reading.arrived_veh, reading.passed_veh)
        self._correct_drift(reading, allowed)
        self.last_arrivals = reading.arrived_veh / reading.interval_s
        self.last_passages = None if reading.passed_veh is None else reading.passed_veh / reading.interval_s
        self.known, self.heard, self.interval = True, now, max(reading.interval_s, _KNOT_SPACING)
        self.length = max(self._arrivals[-1] - self.passed, 0.0)
        since = max(reading.t - max(_DEMAND_WINDOW, reading.interval_s), self._times[0])
        arrived = self._arrivals[-1] - float(np.interp(since, self._times, self._arrivals))
        self.demand = arrived / max(reading.t - since, 1.0)

    def _is_possible(self, reading: RampReading) -> bool:
        span = reading.interval_s
        if self._times and self._times[-1] > self._taken_over:
            span = min(span, reading.t - self._times[-1])
        most = _BUNCH + span * max(_MOST_FLOW * self._ramp.lanes, 2 * self._ramp.max_rate)
        return max(reading.arrived_veh or 0.0, reading.passed_veh or 0.0) <= most

    def _count(self, t: float, arrived: float, passed: float | None) -> float:
        """Adds an interval, and returns how many vehicles the meter let go in it."""
        times, arrivals = self._times, self._arrivals
        allowed = float(self._history.allowed(np.array([times[-1], t]))[1])
        total = arrivals[-1] + arrived
        self.passed = min(self.passed + (allowed if passed is None else passed), total)
        if len(times) > 1 and times[-1] - times[-2] < _KNOT_SPACING:
            del times[-1], arrivals[-1]
        times.append(t)
        arrivals.append(total)
        while len(times) > 2 and times[1] < t - max(ARRIVALS_KEPT, self._ramp.max_wait or 0.0):
            del times[0], arrivals[0]
        return allowed

    def _correct_drift(self, reading: RampReading, allowed: float) -> None:
        """Miscounts add up for ever, so the two ends of the ramp pin the queue when they can."""
        weight = -math.expm1(-reading.interval_s / _SMOOTHING)
        if reading.queue_occupancy_pct is not None:
            self._occupancy += weight * (reading.queue_occupancy_pct - self._occupancy)
        unused = 0.0 if reading.passed_veh is None else _GREENS_USED * allowed - reading.passed_veh
        self._unused_greens = (1 - weight) * self._unused_greens + unused
        self.backed_up = reading.queue_occupancy_pct is not None and self._occupancy > _QUEUE_ON_DETECTOR
        length = self._arrivals[-1] - self.passed
        if self.backed_up:
            self.passed -= max(_STORAGE_SHARE * (self._ramp.storage or 0) - length, 0.0)
        elif self._unused_greens > 1:
            on_their_way = float(
                self._arrivals[-1] - self.arrived_by(np.array([reading.t - _RAMP_TRAVEL]))[0]
            )
            self.passed += weight * max(length - on_their_way, 0.0)

    @property
    def _guessed_demand(self) -> float:
        """For a gap in the counts. It errs high, since a vehicle that is not counted waits unseen."""
        return _GUESS_MARGIN * self.demand

    def update(self, now: float) -> None:
        if self.known and now - self.heard > SILENT_AFTER * max(self.interval, self._control.period, 10.0):
            self.known = False
            self.last_arrivals = self.last_passages = None

    def wait(self) -> float:
        """Of the vehicle at the head of the queue, at the latest reading."""
        if self.length < 0.5:
            return 0.0
        return self._times[-1] - float(np.interp(self.passed + 1e-6, self._arrivals, self._times))

    def flow_of(self, rate: float | None) -> float:
        """What the ramp will really release at a rate, or when dark."""
        if not self.known:
            return self._ramp.nominal_rate if rate is None else rate
        rate = self._ramp.max_rate if rate is None else rate
        if self.backed_up:
            return rate
        return min(rate, self.demand + self.length / (self._control.delay + _SMOOTHING))

    @property
    def counted_until(self) -> float | None:
        """The end of the latest reading's interval."""
        return self._times[-1] if self._times else None

    def arrived_at(self, t: float) -> float:
        """Cumulative arrivals; beyond the latest reading, as expected."""
        times, arrivals = self._times, self._arrivals
        if t >= times[-1]:
            return arrivals[-1] + (self.demand if self.known else self._guessed_demand) * (t - times[-1])
        n = bisect_right(times, t) - 1
        if n < 0:
            return arrivals[0]
        return (arrivals[n + 1] - arrivals[n]) / (times[n + 1] - times[n]) * (t - times[n]) + arrivals[n]

    def arrived_by(self, times: Floats) -> Floats:
        demand = self.demand if self.known else self._guessed_demand
        expected = demand * np.maximum(times - self._times[-1], 0.0)
        return np.asarray(np.interp(times, self._times, self._arrivals) + expected)

    def alarms(self, now: float, started: float) -> list[Alarm]:
        if self._limited and not self.known and now - started > 2 * self._control.max_age:
            return [alarm("ramp-silent")]
        return []
