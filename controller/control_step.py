"""The control loop for one life of the site's clock: everything that is void once time begins again."""

import math
from collections.abc import Callable
from typing import Any

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Message, MeterReport, Profile, RampReading, Reading
from bridge.protocol.status import Alarm, Status
from bridge.site import ControllerSite
from bridge.units import VEH_H
from controller.alarms import alarm
from controller.estimation.ramp_queue import ARRIVALS_KEPT, QueueEstimator
from controller.laws import build_law
from controller.laws.backstepping.kernels import Kernels
from controller.laws.interface import RAISED, Decision, LawInputs
from controller.meter.delay import DelayTracker
from controller.meter.history import History
from controller.meter.monitoring import MeterWatch
from controller.sensing.profiles import ProfileView
from controller.sensing.road_view import RoadView, first_readings_within
from controller.sensing.stations import StationView, merge_detector

_LONGEST_DELAY = 4 * 3600.0


class ControlStep:
    def __init__(self, site: ControllerSite, kernels: Kernels | None, drops: Drops, open_loop: bool) -> None:
        control = site.control
        self._site = site
        self._drops = drops
        self.open_loop = open_loop
        self.history = History(site.ramp, control.delay)
        # A recorded road applied only what its own meter reported, never these commands.
        self._applied = History(site.ramp, control.delay) if open_loop else self.history
        self.tracker = DelayTracker(control, kernels.longest_horizon if kernels else _LONGEST_DELAY)
        self.queue = QueueEstimator(site, self._applied, drops)
        self.meter = MeterWatch(site, self._applied, self.tracker, self.queue.flow_of, drops)
        merge_detector(site)  # Refuses a name that is not a detector's, even on a site with none.
        self.view: RoadView = (
            StationView(site, kernels.model if kernels else None, self._applied, drops)
            if site.detectors
            else ProfileView(site, drops)
        )
        self._readers: dict[type[Message], Callable[[Any, float], None]] = {
            Profile: self.view.add,
            Reading: self.view.add,
            MeterReport: self.meter.add,
            RampReading: self.queue.add,
        }
        self._law = build_law(site, kernels)
        self._inputs = LawInputs(self.view, self.history, self.queue, 0.0, control.delay, site.ramp.own_rate)
        self._longest_interval = max(
            (detector.interval for detector in site.detectors), default=control.period
        )
        self._memory = 4 * (control.max_age + self._longest_interval)
        if self.queue.limited:
            # Through a gap in the ramp's counts, the queue is carried forward from the last of them.
            self._memory += ARRIVALS_KEPT
        self._inherited: Decision | None = None
        self._inherited_until = -math.inf
        self._started = math.inf
        self._blind = False
        self._has_seen = False

    def add(self, message: Message, now: float) -> None:
        reader = self._readers.get(type(message))
        if reader is None:
            self._drops.add("unexpected", f"{message.kind} is not for a controller")
        else:
            reader(message, now)

    def step(self, now: float, override: Decision | None) -> Decision:
        """Decides, limits, and remembers the command as the meter will apply it."""
        inputs, history, queue, ramp = self._inputs, self.history, self.queue, self._site.ramp
        if now < self._started:
            self._started = now
        inputs.now = now
        inputs.delay = delay = self.tracker.delay
        history.expect(delay)
        if self.meter.on_its_own:
            self._applied.discard_due(now)
        queue.update(now)
        self.view.update(now, delay)
        # The law runs under a lock too, so that it is up to date when the lock ends.
        decision = self._law.decide(inputs)
        self._blind = decision.blind
        if not decision.blind:
            self._has_seen = True
        elif self._inherited and not self._has_seen and now < self._inherited_until:
            decision = self._inherited
        rate, mode, reason, _ = override or decision
        if rate is not None:
            if not math.isfinite(rate):
                rate, mode, reason = ramp.own_rate, "fallback", "the law gave no finite rate"
            if queue.limited and mode not in ("fixed", "locked"):
                least = queue.least_rate(now + (delay if self._site.control.compensate else 0.0))
                if least > max(rate, ramp.min_rate):
                    rate, reason = least, reason + RAISED
            rate = ramp.limit(rate)
        inputs.last_rate = rate
        history.add(now, rate, queue.flow_of(rate))
        history.forget(now - delay - self._memory)
        if self.open_loop:
            self._applied.forget(now - self._memory)
        return Decision(rate, mode, reason)

    def adopt(self, status: Status) -> None:
        if status.delay_measured:
            self.tracker.add(status.delay_s, status.delay_s)
        self.history.expect(self.tracker.delay)
        self.queue.adopt(status)
        rates = map(_from_veh_h, status.in_flight_veh_h)
        in_flight = sorted(zip(status.in_flight_sent_t, rates, strict=False), key=lambda pair: pair[0])
        if in_flight and in_flight[0][0] + self.tracker.delay <= status.t:
            self.history.resume(in_flight[0][1], self.queue.flow_of(in_flight[0][1]))
        for sent, rate in in_flight:
            self.history.add(min(sent, status.t), rate, self.queue.flow_of(rate))
        self._inputs.last_rate = rate = _from_veh_h(status.rate_veh_h)
        if status.law == self._site.control.law and status.mode in ("alinea", "backstepping"):
            # Falling back just because no reading has come yet would jolt the meter.
            self._inherited = Decision(rate, status.mode, status.reason.removesuffix(RAISED))
            self._inherited_until = status.t + first_readings_within(self._site)
        self.view.adopt(status)
        self._law.adopt(status)

    def alarms(self, now: float) -> list[Alarm]:
        found = self.view.alarms(now, self._started) + self.queue.alarms(now, self._started)
        first_readings_due = self._started + self._longest_interval + self._site.control.max_age
        if self._blind and (self._has_seen or now > first_readings_due):
            found.append(alarm("blind"))
        return found if self.open_loop else found + self.meter.alarms(now, self._started)


def _from_veh_h(rate_veh_h: float | None) -> float | None:
    return None if rate_veh_h is None else rate_veh_h * VEH_H
