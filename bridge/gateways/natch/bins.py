"""Counts a cabinet's vehicle events into intervals. No I/O and no clock."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence

from bridge.gateways.cabinet import Measured, settling_time
from bridge.gateways.loops import LoopSample, RampLoops, StationLoops
from bridge.gateways.natch.lines import DAY, EVENT_IDS, VehicleEvent
from bridge.protocol.drops import Drops

_REMEMBERED = 256
"""Events, to know a repeat by. A cabinet has at most 24 unacknowledged."""
# Both clocks are read in whole seconds, and an answer takes time to come.
_CLOCK_TOLERANCE = 2.0
_MOST_AHEAD = 30.0


class _PlaceBins:
    def __init__(self, place: StationLoops[int] | RampLoops[int], start: float) -> None:
        self.place = place
        self.totals: dict[tuple[int, int], list[float]] = defaultdict(lambda: [0, 0.0])
        """Vehicles and seconds occupied, by interval and loop."""
        self.first_open = math.ceil(start / place.interval - 1e-6)

    def skip_to(self, t: float) -> None:
        self.first_open = max(self.first_open, math.ceil(t / self.place.interval - 1e-6))
        for key in [key for key in self.totals if key[0] < self.first_open]:
            del self.totals[key]

    def close_until(self, t: float, absent: Container[int]) -> list[Measured]:
        place, interval, closed = self.place, self.place.interval, []
        while (end := (self.first_open + 1) * interval) <= t + 1e-6:
            totals = {loop: self.totals.pop((self.first_open, loop), (0, 0.0)) for loop in place.loops}
            samples = {
                loop: LoopSample(count, min(busy / interval, 1.0))
                for loop, (count, busy) in totals.items()
                if loop not in absent
            }
            if message := place.message(end, interval, samples):
                closed.append(Measured(place.site.id, message))
            self.first_open += 1
        return closed


class EventBins:
    """For one connection. An interval is given out once, and only if none of its events can be missing.

    So one that began before the connection, or that holds a gap in the events' ids or a step of the
    cabinet's clock, is left out. That also keeps what an earlier gateway counted from being counted again.
    """

    def __init__(
        self, places: Sequence[StationLoops[int] | RampLoops[int]], start: float, waits: bool, drops: Drops
    ) -> None:
        """With `waits`, an interval stays open for a while after its end, for events on their way."""
        self._bins = [_PlaceBins(place, start) for place in places]
        self._of_loop = {loop: bins for bins in self._bins for loop in bins.place.loops}
        self._waits, self._drops = waits, drops
        self._seen: dict[VehicleEvent, None] = {}
        self._last_id: int | None = None
        self._offset: float | None = None
        """The cabinet's second of the day, less the site's time."""
        self._complete_from = self._latest = self._sent_until = start

    def add(self, events: Iterable[VehicleEvent], second_of_day: int, now: float) -> None:
        """`second_of_day` is what the cabinet's clock reads at `now`, in whatever zone it keeps."""
        if self._offset is None or abs(_nearest(second_of_day - now - self._offset)) > _CLOCK_TOLERANCE:
            if self._offset is not None:
                self._lose_until(max(now, self._latest), "the cabinet's clock has stepped")
            self._offset = second_of_day - now
        for event in events:
            if event in self._seen:
                self._drops.counts["duplicate"] += 1
                continue
            self._seen[event] = None
            if len(self._seen) > _REMEMBERED:
                del self._seen[next(iter(self._seen))]
            self._count(event, now + _nearest(event.second_of_day + 0.5 - self._offset - now), now)

    def close(self, now: float, absent: Container[int] = (), is_drained: bool = True) -> list[Measured]:
        """Call it only when the cabinet has just answered, and so has had its chance to send.

        Loops that are `absent` from the cabinet read as unknown, and not as empty. Events come oldest first,
        so until the cabinet `is_drained` of them, only the time before the last to come is complete.
        """
        closed, complete = [], now if is_drained else self._sent_until
        for bins in self._bins:
            settled = now - self._waits * settling_time(bins.place.interval)
            closed += bins.close_until(min(settled, complete), absent)
        return closed

    def _count(self, event: VehicleEvent, t: float, now: float) -> None:
        last, self._last_id = self._last_id, event.id
        if last is not None and event.id != (last + 1) % EVENT_IDS:
            self._lose_until(min(t, now), f"event {event.id:04x} follows {last:04x}")
        if t <= now + _CLOCK_TOLERANCE:
            self._sent_until = max(self._sent_until, t)
        if (bins := self._of_loop.get(event.detector)) is None or t < self._complete_from:
            return
        index = math.floor(t / bins.place.interval)
        if t > now + _MOST_AHEAD:
            self._drops.add("future", f"a vehicle event {t - now:.0f} s ahead of the cabinet's own clock")
        elif index >= bins.first_open:
            totals = bins.totals[index, event.detector]
            totals[0] += 1
            totals[1] += event.duration
            self._latest = max(self._latest, t)
        elif index * bins.place.interval >= self._complete_from:
            self._drops.add("late", f"a vehicle event {now - t:.0f} s old, whose interval has been published")

    def _lose_until(self, t: float, why: str) -> None:
        self._drops.add("gap", f"{why}; the open intervals are left out")
        self._complete_from = max(self._complete_from, t)
        for bins in self._bins:
            bins.skip_to(t)


def _nearest(seconds: float) -> float:
    """The same time of day, within half a day of zero."""
    return (seconds + DAY / 2) % DAY - DAY / 2
