"""The changes of mode and the alarms of a run."""

from collections.abc import Iterable
from dataclasses import dataclass

from bridge.protocol.status import Alarm, Status


@dataclass(frozen=True)
class Event:
    """A change of a meter's mode, or an alarm raised or cleared."""

    t: float
    kind: str
    """`mode`, `alarm` or `cleared`."""
    name: str
    detail: str
    ramp: str = ""
    """On a corridor, the id of the ramp that it concerns, if any."""


class EventLog:
    """Reduces what a controller says each period to its changes."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._modes: dict[str, str] = {}
        self._alarms: dict[tuple[str, str], str] = {}

    def add(self, status: Status) -> None:
        for meter in status.meters:
            self.add_mode(status.t, meter.ramp, meter.mode, meter.reason)
        self.add_alarms(status.t, status.alarms)

    def add_mode(self, t: float, ramp: str, mode: str, reason: str) -> None:
        if mode != self._modes.get(ramp):
            self._modes[ramp] = mode
            self.events.append(Event(t, "mode", mode, reason, ramp))

    def add_alarms(self, t: float, standing: Iterable[Alarm]) -> None:
        """`standing` is every alarm that holds now."""
        alarms = {(alarm.name, alarm.subject): alarm.detail for alarm in standing}
        for (name, subject), detail in alarms.items():
            if (name, subject) not in self._alarms:
                text = f"{subject}: {detail}" if subject else detail
                self.events.append(Event(t, "alarm", name, text, self._ramp_in(subject)))
        for name, subject in self._alarms:
            if (name, subject) not in alarms:
                self.events.append(Event(t, "cleared", name, subject, self._ramp_in(subject)))
        self._alarms = alarms

    def _ramp_in(self, subject: str) -> str:
        first = subject.partition(" ")[0]
        return first if first in self._modes else ""
