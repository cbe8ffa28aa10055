"""One metered ramp as the controller sees it: its commands in flight, its delay, its queue and its limits."""

import math

from bridge.protocol.drops import Drops
from bridge.protocol.status import Alarm, MeterStatus
from bridge.site import ControllerSite
from bridge.site.layout import Ramp
from bridge.units import VEH_H
from controller.alarms import alarm
from controller.estimation.ramp_queue import ARRIVALS_KEPT, QueueEstimator
from controller.meter.decision import RAISED, Decision, Ordered
from controller.meter.delay import DelayTracker
from controller.meter.history import History
from controller.meter.limits import QueueLimits
from controller.meter.monitoring import MeterWatch

# An operator's rate, and a law that is a fixed rate, are not raised for the queue.
_UNLIMITED_MODES = ("fixed", "locked")
# After a lock, the meter may go dark once the maximum rate would clear the ramp in this many seconds.
# The estimate never reaches zero, since it counts vehicles that are driving down the ramp.
_NEARLY_EMPTY = 30.0
_LONGEST_FLUSH = 3600.0
_FLUSH_WITHOUT_COUNTS = 300.0


class MeteredRamp:
    """Everything here is void once the site's clock begins again."""

    def __init__(self, site: ControllerSite, ramp: Ramp, drops: Drops, open_loop: bool) -> None:
        self.ramp = ramp
        self.tag = site.tag(ramp)
        self.control = control = site.control.at(ramp)
        self.history = History(ramp, control.delay)
        self.applied = History(ramp, control.delay) if open_loop else self.history
        """What the road has felt. A recorded road felt only what its own meter reported."""
        self.tracker = DelayTracker(control)
        self.queue = QueueEstimator(ramp, control, self.applied, drops)
        self.limits = QueueLimits(ramp, control, self.queue, self.applied)
        self.watch = MeterWatch(control, self.applied, self.tracker, self.queue.flow_of, drops)
        self.delay = control.delay
        """After which the command now being decided will land."""
        self.last = Decision(ramp.own_rate, "fallback", "not started")
        """The last command as sent, after limits and overrides."""
        self.overridden = False
        """That command is not the law's, but an operator's or the flush that follows a lock."""
        self._locked_at: float | None = None
        self._open_loop = open_loop
        self._longest_interval = max((each.interval for each in site.detectors), default=control.period)
        self._memory = 4 * (control.max_age + self._longest_interval)
        if self.limits.any:
            # Through a gap in the ramp's counts, the queue is carried forward from the last of them.
            self._memory += ARRIVALS_KEPT

    def update(self, now: float) -> None:
        """Call it once a period, after the period's messages and before the law."""
        self.delay = self.tracker.delay
        self.history.expect(self.delay)
        if self.watch.on_its_own:
            self.applied.discard_due(now)
        self.queue.update(now)

    def send(self, now: float, decision: Decision) -> None:
        """Limits the decision, and remembers the command as the meter will apply it."""
        ramp, limits = self.ramp, self.limits
        self.overridden = type(decision) is Ordered
        if self.overridden:
            self._locked_at = None if decision.rate is None else now
        elif self._holds_a_locks_queue(now) and (decision.rate is None or decision.mode == "dark"):
            self.overridden = True
            decision = Decision(ramp.max_rate, "flushing", "emptying the ramp before it goes dark")
        rate, mode, reason, _ = decision
        limits.overloaded = False
        if rate is not None:
            if not math.isfinite(rate):
                rate, mode, reason = ramp.own_rate, "fallback", "the law gave no finite rate"
            if limits.any and mode not in _UNLIMITED_MODES:
                least = limits.least_rate(now, self.delay)
                if least > max(rate, ramp.min_rate):
                    rate, reason = least, reason + RAISED
            rate = ramp.limit(rate)
        self.last = Decision(rate, mode, reason)
        self.history.add(now, rate, self.queue.flow_of(rate))
        self.history.forget(now - self.delay - self._memory)
        if self._open_loop:
            self.applied.forget(now - self._memory)

    def _holds_a_locks_queue(self, now: float) -> bool:
        """A lock is not held to the queue's limits, and going dark would release all that it left at once."""
        if self._locked_at is not None and self.is_flushed(now - self._locked_at):
            self._locked_at = None
        return self._locked_at is not None

    def is_flushed(self, flushing_for: float) -> bool:
        """Whether the meter may go dark, having been sent its maximum rate for this long."""
        queue, waited = self.queue, flushing_for - self.delay
        if not queue.known:
            return waited > _FLUSH_WITHOUT_COUNTS
        return waited > _LONGEST_FLUSH or queue.length < _NEARLY_EMPTY * self.ramp.max_rate

    def adopt(self, t: float, status: MeterStatus) -> None:
        """Carries on from what another controller knew at `t`."""
        history, tracker, flow_of = self.history, self.tracker, self.queue.flow_of
        if status.delay_measured:
            tracker.add(status.delay_s, status.delay_s)
        history.expect(tracker.delay)
        self.queue.adopt(t, status)
        rates = map(_from_veh_h, status.in_flight_veh_h)
        in_flight = sorted(zip(status.in_flight_sent_t, rates, strict=False), key=lambda pair: pair[0])
        if in_flight and in_flight[0][0] + tracker.delay <= t:
            history.resume(in_flight[0][1], flow_of(in_flight[0][1]))
        for sent, rate in in_flight:
            history.add(min(sent, t), rate, flow_of(rate))
        if status.law_mode and in_flight and in_flight[-1][1] is not None:
            self._locked_at = t
        self.last = Decision(_from_veh_h(status.rate_veh_h), status.mode, status.reason.removesuffix(RAISED))

    def alarms(self, now: float, started: float) -> list[Alarm]:
        """On a corridor, each one's subject begins with the ramp's id."""
        found = self.queue.alarms(now, started, self._longest_interval)
        if self.limits.overloaded and not found:
            found.append(alarm("ramp-overloaded"))
        if not self._open_loop:
            found += self.watch.alarms(now, started)
        if self.tag:
            return [
                each.model_copy(update={"subject": f"{self.tag} {each.subject}".strip()}) for each in found
            ]
        return found


def _from_veh_h(rate_veh_h: float | None) -> float | None:
    return None if rate_veh_h is None else rate_veh_h * VEH_H
