"""Follows the meter's reports: corrects the history, feeds the delay tracker, and notices disobedience."""

import math
from collections import OrderedDict
from collections.abc import Callable

from bridge.protocol.drops import Drops
from bridge.protocol.messages import MeterReport
from bridge.protocol.status import Alarm
from bridge.site.control import Control
from bridge.units import VEH_H
from controller.alarms import alarm
from controller.meter.delay import DelayTracker
from controller.meter.history import History

# A meter that times its red in tenths of a second cannot hit a rate exactly.
_RATE_TOLERANCE = 0.05
_STRIKES = 3
_PATIENCE = 60.0
_REMEMBERED = 64


class MeterWatch:
    """One meter's reports."""

    def __init__(
        self,
        control: Control,
        history: History,
        tracker: DelayTracker,
        flow_of: Callable[[float | None], float],
        drops: Drops,
    ) -> None:
        self._control = control
        self._history = history
        self._tracker = tracker
        self._flow_of = flow_of
        self._drops = drops
        self._latest: MeterReport | None = None
        self._latest_order = (-math.inf, -math.inf)
        self._heard = self._newest_t = -math.inf
        self._reported: OrderedDict[tuple[str, float, float | None], None] = OrderedDict()
        self._strikes = 0
        self.on_its_own = False
        """The meter has said that it runs its own plan, and no command has landed since."""

    @property
    def applied_veh_h(self) -> float | None:
        return self._latest.rate_veh_h if self._latest else None

    def add(self, report: MeterReport, now: float) -> None:
        sent = report.command_t
        if sent is not None and sent > report.t + self._control.period:
            self._drops.add("malformed", f"meter: applied at {report.t} a command sent later, at {sent}")
            return
        # A device that is stuck may repeat its last report, with the same time or with a new one.
        news = (report.event, report.t if sent is None else sent, report.rate_veh_h)
        if news in self._reported:
            self._drops.add("duplicate", f"meter: t = {report.t}")
            return
        self._reported[news] = None
        if len(self._reported) > _REMEMBERED:
            self._reported.popitem(last=False)
        if report.t > self._newest_t:
            self._heard, self._newest_t = now, report.t
        received = report.t if report.received_t is None else report.received_t
        transit = 0.0 if sent is None else max(received - sent, 0.0)
        if report.event == "superseded":
            self._tracker.add_transit(transit)
        elif report.event == "expired":
            self._strikes += 1
            if sent is not None:
                self._history.discard(sent)
                self._tracker.add(transit, transit)
        else:
            self._add_change(report, transit)

    def _add_change(self, report: MeterReport, transit: float) -> None:
        sent = report.command_t if report.event == "applied" else None
        order = (report.t, math.inf if sent is None else sent)
        if order <= self._latest_order:
            self._drops.add("late", f"meter: t = {report.t}")
            return
        self._latest, self._latest_order = report, order
        rate = None if report.rate_veh_h is None else report.rate_veh_h * VEH_H
        self.on_its_own = report.event == "fallback"
        if sent is None:
            # The meter names no command, so it is taken to replace whatever was due by now.
            self._history.confirm(report.t, report.t - self._tracker.delay, rate, self._flow_of(rate), None)
            return
        known, wished = self._history.rate_sent(sent)
        if known and _same_rate(wished, rate):
            self._strikes = 0
        elif known:
            self._strikes += 1
        self._tracker.add(max(report.t - sent, 0.0), transit)
        self._history.confirm(report.t, sent, rate, self._flow_of(rate), report.previous_command_t)

    def alarms(self, now: float, started: float) -> list[Alarm]:
        control, tracker = self._control, self._tracker
        found = []
        # The first report cannot come before the first command has landed.
        expected = self._heard if self._heard >= started else started + tracker.delay
        if now - expected > max(_PATIENCE, 5 * control.period):
            found.append(alarm("meter-silent"))
        if self.on_its_own or self._strikes >= _STRIKES:
            found.append(alarm("meter-not-following"))
        slack = max(0.25 * control.delay, 2 * control.period, 5.0)
        if tracker.observed is not None and abs(tracker.observed - control.delay) > slack:
            found.append(alarm("delay-differs"))
        return found


def _same_rate(wished: float | None, applied: float | None) -> bool:
    if wished is None or applied is None:
        return wished is applied
    return abs(applied - wished) <= _RATE_TOLERANCE * wished
