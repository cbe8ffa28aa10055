"""The alarms that the daemon adds to the core's. docs/operations.md gives the remedies."""

import logging
import math

from bridge.protocol.status import Alarm, Status

log = logging.getLogger(__name__)

ALARMS = {
    "controller-fault": "the control step failed, and the site's controller was started afresh",
    "flooded": "messages come faster than the limit, and some are dropped unread",
    "periods-missed": "some periods passed without a command",
    "reload-failed": "the site file could not be used; the earlier settings are in force",
    "rival-controller": "something that takes no lease is also sending commands to this meter",
    "state-unsaved": "the operator's lock could not be saved, and may not survive a restart",
}
LINGER = 60.0
"""Seconds for which a passing event keeps its alarm up, so that someone sees it."""


class AlarmBoard:
    """One site's daemon alarms, and the log of every change of mode or alarm."""

    def __init__(self, site_id: str) -> None:
        self._site_id = site_id
        self._raised: dict[str, tuple[Alarm, float]] = {}
        self._shown: set[tuple[str, str]] = set()
        self._mode = ""

    def raise_(self, name: str, cause: str = "", until: float = math.inf) -> None:
        # A sender's name or a path may hold a line break, or bytes that cannot be sent as text.
        cause = "".join(letter if letter.isprintable() else " " for letter in cause)
        detail = (f"{ALARMS[name]}: {cause}" if cause else ALARMS[name])[:400]
        self._raised[name] = Alarm(name=name, detail=detail), until

    def clear(self, name: str) -> None:
        self._raised.pop(name, None)

    def add_to(self, status: Status, now: float) -> Status:
        if ours := [alarm for alarm, until in self._raised.values() if now < until]:
            status = status.model_copy(update={"alarms": status.alarms + ours})
        self._log_changes(status)
        return status

    def _log_changes(self, status: Status) -> None:
        if status.mode != self._mode:
            self._mode = status.mode
            log.info("%s: mode %s (%r)", self._site_id, status.mode, status.reason)
        alarms = {(alarm.name, alarm.subject): alarm.detail for alarm in status.alarms}
        for key in sorted(alarms.keys() - self._shown):
            log.warning("%s: alarm %s: %s", self._site_id, " ".join(key).strip(), alarms[key])
        for key in sorted(self._shown - alarms.keys()):
            log.info("%s: cleared %s", self._site_id, " ".join(key).strip())
        self._shown = set(alarms)
