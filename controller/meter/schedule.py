"""The time of day at one meter: whether it may run, its pretimed and fallback plans, and its flush."""

import math

from bridge.protocol.status import MeterStatus
from bridge.site.schedule_windows import Schedule, Stretch, Window
from controller.meter.decision import Decision
from controller.meter.metered_ramp import MeteredRamp

PRETIMED = "pretimed"
"""The mode of a window's own rate. Unlike an operator's, it is raised to keep the queue's limits."""
_AT_ALL_TIMES = Window.model_construct()
_OUTSIDE = Decision(None, "dark", "outside the scheduled hours")


class ScheduledMeter:
    """Stands between the law and the meter. An operator's order goes before both."""

    def __init__(self, meter: MeteredRamp, schedule: Schedule | None) -> None:
        self._meter = meter
        self._schedule = schedule
        self._stretch = Stretch(math.inf, -math.inf, None)
        self._falling_back_since = math.inf
        self._lit = self._planned = False
        """The last command was a rate; and it was not the law's."""
        self._flushing_since = math.inf

    def send(self, now: float, law: Decision, blind: bool, order: Decision | None) -> None:
        """`blind` is the law's own flag, once the first readings are overdue."""
        meter = self._meter
        decision = self._plan(now, law, blind)
        if decision.rate is not None or not self._lit or (decision is law and not self._planned):
            self._flushing_since = math.inf
        else:
            self._flushing_since = min(self._flushing_since, now)
            if not meter.is_flushed(now - self._flushing_since):
                decision = Decision(meter.ramp.max_rate, "flushing", f"emptying the ramp: {decision.reason}")
        meter.send(now, order or decision)
        self._lit, self._planned = meter.last.rate is not None, decision is not law
        meter.overridden |= self._planned

    def adopt(self, t: float, status: MeterStatus) -> None:
        """Call it after the meter's own `adopt`."""
        self._lit = bool(status.in_flight_veh_h) and status.in_flight_veh_h[-1] is not None
        self._planned = status.law_mode is not None and status.lock is None
        if self._planned and not self._lit and status.law_mode == "fallback" and self._window(t):
            self._falling_back_since = -math.inf

    def _plan(self, now: float, law: Decision, blind: bool) -> Decision:
        window = self._window(now)
        if window is None or window.rate is not None or not (blind or law.mode == "fallback"):
            self._falling_back_since = math.inf
            if window is None:
                return _OUTSIDE
            return (
                law if window.rate is None else Decision(window.rate, PRETIMED, f"the plan for {window.name}")
            )
        if window.fallback_rate is not None:
            self._falling_back_since = math.inf
            rate = None if window.fallback_rate == "dark" else window.fallback_rate
            mode = "dark" if rate is None else "fallback"
            return Decision(
                rate, mode, f"the fallback plan for {window.name}, as the law cannot follow the road"
            )
        self._falling_back_since = min(self._falling_back_since, now)
        if now - self._falling_back_since < self._meter.control.longest_fallback:
            return law
        return Decision(None, "dark", "the law has been unable to follow the road for too long")

    def _window(self, now: float) -> Window | None:
        """That which holds when a command sent now lands."""
        if self._schedule is None or (t := self._schedule.unix_time(now + self._meter.delay)) is None:
            return _AT_ALL_TIMES
        if not self._stretch.start <= t < self._stretch.end:
            self._stretch = self._schedule.stretch_at(t, self._meter.ramp)
        return self._stretch.window
