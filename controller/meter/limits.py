"""The least rate that keeps a ramp's wait and storage limits."""

import math

import numpy as np

from bridge.site.control import Control
from bridge.site.layout import RampSettings
from controller.estimation.ramp_queue import ARRIVALS_KEPT, QueueEstimator
from controller.meter.history import History

# An excess over the storage limit is worked off in this long, so that one vehicle does not jolt the rate.
_DRAIN_TIME = 60.0
_PLAN_POINTS = 24
_STEP = 30.0
_FORECAST_WINDOW = 360.0
# Arrivals are counted at the entrance, so a queue that covers it hides how many more are coming.
_BACKED_UP_MARGIN = 1.3
# A ramp with neither limit is still not expected to hold more than this much of its demand.
_USUAL_WAIT = 600.0


class QueueLimits:
    """Carries the queue forward through the commands in flight, and then finds the rate that it needs.

    That is a steady rate, which does not stir up waves; or with `fills_storage` the rate for this period
    alone, which lets a law use all of the ramp's room at once.
    """

    def __init__(self, ramp: RampSettings, control: Control, queue: QueueEstimator, history: History) -> None:
        self._ramp = ramp
        self._control = control
        self._queue = queue
        self._history = history
        storage = math.inf if ramp.storage is None else ramp.storage
        # A ramp that is quite full covers its entrance loop.
        self._storage = min(ramp.usable_storage * storage, storage - 0.25)
        self.any = ramp.storage is not None or ramp.max_wait is not None
        self.fills_storage = False
        self.overloaded = False
        """Even the maximum rate could not keep the limits, when they were last worked out."""

    def room(self, demand: float) -> float:
        """How many vehicles a law can hold here."""
        if self._ramp.max_wait is None and self._ramp.storage is not None:
            return self._storage
        return min(self._storage, demand * self._wait(self._ramp.max_wait or _USUAL_WAIT))

    def least_rate(self, now: float, delay: float) -> float:
        """For a command that is sent now."""
        ramp, queue = self._ramp, self._queue
        landing = now + (delay if self._control.compensate or self.fills_storage else 0.0)
        if queue.counted_until is None:
            return 0.0
        if queue.counts_nobody:
            # If that is true a low rate gains nothing, and if not it holds vehicles unseen.
            return ramp.own_rate
        if landing - queue.heard > ARRIVALS_KEPT + self._control.delay:
            return queue.demand
        find = self._for_this_period if self.fills_storage else self._steady
        least = find(queue.counted_until, landing)
        self.overloaded = least > ramp.max_rate and (queue.backed_up or queue.demand > ramp.max_rate)
        if queue.backed_up:
            return max(least, _BACKED_UP_MARGIN * queue.demand) if self.fills_storage else ramp.max_rate
        return least

    def _wait(self, max_wait: float) -> float:
        """Vehicles may have come at any moment of a reading's interval."""
        return max(max_wait - max(self._queue.interval, _STEP / 2), max_wait / 2)

    def _steady(self, counted_until: float, landing: float) -> float:
        ramp, queue = self._ramp, self._queue
        times = np.linspace(counted_until, max(landing, counted_until), _PLAN_POINTS)
        allowed = self._history.allowed(times)
        # Greens that find the queue empty are wasted.
        passed = allowed[-1] + min(queue.passed, (queue.arrived_by(times) - allowed).min())
        least = 0.0
        if ramp.max_wait is not None:
            wait = max(ramp.max_wait - queue.interval - self._control.period, ramp.max_wait / 2)
            ahead = np.linspace(min(queue.interval / 2, wait), wait, _PLAN_POINTS)
            least = float(((queue.arrived_by(landing + ahead - wait) - passed) / ahead).max())
        length = queue.arrived_at(landing + _DRAIN_TIME) - passed
        return max(least, float(length - self._storage) / _DRAIN_TIME)

    def _for_this_period(self, counted_until: float, landing: float) -> float:
        ramp, queue = self._ramp, self._queue
        counted = queue.arrived_at(counted_until)
        # What has been released cannot be taken back, so a jumpy forecast would waste storage.
        usual = (counted - queue.arrived_at(counted_until - _FORECAST_WINDOW)) / _FORECAST_WINDOW
        demand = max(usual, queue.demand - 2 * math.sqrt(usual / _FORECAST_WINDOW))

        def arrived_at(t: float) -> float:
            return (
                counted + demand * (t - counted_until)
                if queue.known and t > counted_until
                else queue.arrived_at(t)
            )

        passed, t = queue.passed, counted_until
        while t < landing:
            start, t = t, min(t + _STEP, landing)
            passed = min(passed + self._history.allowed_between(start, t), arrived_at(t))
        hold = max(self._control.period, _STEP / 2)
        due = arrived_at(landing + hold) - self._storage
        if ramp.max_wait is not None:
            wait = self._wait(ramp.max_wait)
            # Later commands are counted on for no more than the maximum rate, and less a margin.
            for later in range(min(math.ceil(wait / _STEP), _PLAN_POINTS)):
                due = max(
                    due,
                    arrived_at(landing + hold + later * _STEP - wait) - 0.9 * ramp.max_rate * later * _STEP,
                )
        return max(due - passed, 0.0) / hold
