"""The alarms that the daemon adds to the core's. docs/operations.md gives the remedies."""

import logging
import math

from bridge.protocol.status import Alarm, Status
from bridge.protocol.topics import wire_id
from controller.severities import severity_of

log = logging.getLogger(__name__)

ALARMS = {
    "clock-differs": "this machine's clock is behind the site's, which is followed instead",
    "commands-unheard": "commands or statuses do not reach the broker, or it has refused a subscription",
    "controller-fault": "the control step failed, and the site's controller was started afresh",
    "flooded": "messages come faster than the limit, and some are dropped unread",
    "journal-failed": "an order or a reload could not be written to the journal",
    "learnt-unsaved": "what was learnt of the road could not be saved",
    "order-restored": "an order was taken from the state file alone, which may have missed its release",
    "periods-missed": "some periods passed without a command",
    "reload-failed": "the site file could not be used; the earlier settings are in force",
    "rival-controller": "something that takes no lease is also sending commands to this meter",
    "standby-differs": "a standby has other settings, and would meter differently if it took over",
    "state-unread": "a saved file was damaged",
    "state-unsaved": "an operator's order could not be saved, and may not survive a restart",
}
LINGER = 60.0
"""Seconds for which a passing event keeps its alarm up, so that someone sees it."""


class AlarmBoard:
    """One site's daemon alarms, and the log of every change of mode or alarm."""

    def __init__(self, site_id: str) -> None:
        self._site_id = site_id
        self._raised: dict[str, tuple[Alarm, float]] = {}
        self._shown: set[tuple[str, str]] = set()
        self._modes: dict[str, str] = {}

    def raise_(self, name: str, cause: str = "", until: float = math.inf) -> None:
        # A sender's name or a path may hold a line break, or bytes that cannot be sent as text.
        cause = "".join(letter if letter.isprintable() else " " for letter in cause)
        detail = (f"{ALARMS[name]}: {cause}" if cause else ALARMS[name])[:400]
        self._raised[name] = Alarm(name=name, detail=detail, severity=severity_of(name)), until

    def clear(self, name: str) -> None:
        self._raised.pop(name, None)

    def show(self, name: str, cause: str | None) -> None:
        """Raises it, or clears it if there is no cause."""
        if cause is None:
            self.clear(name)
        else:
            self.raise_(name, cause)

    def add_to(self, status: Status, now: float) -> Status:
        if ours := [alarm for alarm, until in self._raised.values() if now < until]:
            status = status.model_copy(update={"alarms": status.alarms + ours})
        self._log_changes(status)
        return status

    def _log_changes(self, status: Status) -> None:
        for meter in status.meters:
            if meter.mode != self._modes.get(meter.ramp):
                self._modes[meter.ramp] = meter.mode
                log.info("%s: mode %s (%r)", wire_id(self._site_id, meter.ramp), meter.mode, meter.reason)
        alarms = {(alarm.name, alarm.subject): alarm.detail for alarm in status.alarms}
        for key in sorted(alarms.keys() - self._shown):
            log.warning("%s: alarm %s: %s", self._site_id, " ".join(key).strip(), alarms[key])
        for key in sorted(self._shown - alarms.keys()):
            log.info("%s: cleared %s", self._site_id, " ".join(key).strip())
        self._shown = set(alarms)
