"""Which of `[[plant.events]]` are in force at each time."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable

from bridge.site.events import EventKind, PlantEvent


def instant(t: float) -> float:
    """To the nanosecond, so that sums which should meet, such as 0.1 + 0.2 and 3 x 0.1, do."""
    return t if t % 1 == 0 else round(t, 9)


class Events:
    """Of two that overlap, the one that started later wins."""

    def __init__(self, events: Iterable[PlantEvent]) -> None:
        self.latest_first = sorted(events, key=lambda event: event.at, reverse=True)
        times = [instant(time) for event in self.latest_first for time in (event.at, event.end)]
        self.changes = sorted({*times, math.inf})
        """When one starts or ends."""

    def those(self, matter: Callable[[PlantEvent], bool]) -> "Events":
        return Events(filter(matter, self.latest_first))

    def of_ramp(self, ramp_id: str) -> "Events":
        """Without those that name another ramp."""
        return self.those(lambda event: event.concerns(ramp_id))

    def next_change(self, t: float) -> float:
        return self.changes[bisect_right(self.changes, t)]

    def event(self, kind: EventKind, t: float) -> PlantEvent | None:
        for event in self.latest_first:
            if event.kind == kind and event.at <= t < event.end:
                return event
        return None

    def value(self, kind: EventKind, t: float, usual: float) -> float:
        event = self.event(kind, t)
        return usual if event is None else event.value

    def spoiling(self, t: float) -> list[PlantEvent]:
        """A fault spoils the readings whose interval ends after its start, and no later than its end."""
        return [event for event in self.latest_first if event.at < t <= event.end]
