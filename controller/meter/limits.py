"""The least rate that keeps a ramp's wait and storage limits."""

import numpy as np

from bridge.site.control import Control
from bridge.site.layout import RampSettings
from controller.estimation.ramp_queue import ARRIVALS_KEPT, QueueEstimator
from controller.meter.history import History

# An excess over the storage limit is worked off in this long, so that one vehicle does not jolt the rate.
_DRAIN_TIME = 60.0
_PLAN_POINTS = 24


class QueueLimits:
    """Carries the queue forward through the commands in flight, and then finds the rate that it needs."""

    def __init__(self, ramp: RampSettings, control: Control, queue: QueueEstimator, history: History) -> None:
        self._ramp = ramp
        self._control = control
        self._queue = queue
        self._history = history
        self.any = ramp.storage is not None or ramp.max_wait is not None
        self.overloaded = False
        """Even the maximum rate could not keep the limits, when they were last worked out."""

    def least_rate(self, now: float, delay: float) -> float:
        """The lowest steady rate that keeps the limits, for a command that is sent now."""
        ramp, queue = self._ramp, self._queue
        landing = now + (delay if self._control.compensate else 0.0)
        if queue.counted_until is None:
            return 0.0
        if landing - queue.heard > ARRIVALS_KEPT + self._control.delay:
            return queue.demand
        times = np.linspace(queue.counted_until, max(landing, queue.counted_until), _PLAN_POINTS)
        allowed = self._history.allowed(times)
        # Greens that find the queue empty are wasted.
        passed = allowed[-1] + min(queue.passed, (queue.arrived_by(times) - allowed).min())
        least = 0.0
        if ramp.max_wait is not None:
            # Vehicles may have come at any moment of a reading's interval.
            wait = max(ramp.max_wait - queue.interval - self._control.period, ramp.max_wait / 2)
            ahead = np.linspace(min(queue.interval / 2, wait), wait, _PLAN_POINTS)
            least = float(((queue.arrived_by(landing + ahead - wait) - passed) / ahead).max())
        if ramp.storage is not None:
            length = queue.arrived_by(np.array([landing + _DRAIN_TIME]))[0] - passed
            least = max(least, float(length - ramp.usable_storage * ramp.storage) / _DRAIN_TIME)
        self.overloaded = least > ramp.max_rate and (queue.backed_up or queue.demand > ramp.max_rate)
        return ramp.max_rate if queue.backed_up else least
