"""Decides whether one loop, a lane's or a whole station's, can be believed."""

import math
from collections import deque
from typing import NamedTuple

from bridge.site.control import HealthSettings

_FULL = 99.0
# So many vehicles must pass elsewhere, unseen by a loop, before it is called dead ahead of `dead_after`.
_MISSED_VEHICLES = 40.0
# A real loop's occupancy goes up and down from reading to reading; this many turns show that it should.
_TURNS = 3
_TURN_SIZE = 0.005
_FROZEN_READINGS = 5
LEAST_CHATTER = 5.0
# Traffic does not go from this many vehicles a reading to none by chance; so many such readings are doubted.
_BUSY_COUNT = 8.0
_DOUBTED_READINGS = 5


class NeighbourReadings(NamedTuple):
    """Running totals from other loops, which tell a failed loop from an empty or a steady road."""

    vehicles: float
    turns: int


class LoopHealth:
    """`fault` is dead, stuck-on, chattering, frozen or None."""

    def __init__(self, settings: HealthSettings, chatter_flow: float) -> None:
        self._settings = settings
        self._chatter_flow = chatter_flow
        self._value: tuple[float | None, float | None] | None = None
        self._repeats = 0
        self._fell_quiet = False
        self._since = -math.inf
        self._neighbours_then = NeighbourReadings(0.0, 0)
        self._rising: bool | None = None
        self._turned: deque[bool] = deque(maxlen=8)
        self._faulty_at = -math.inf
        self.turns = 0
        self.fault: str | None = None

    def judge(
        self,
        t: float,
        interval: float,
        count: float | None,
        occupancy: float | None,
        others: NeighbourReadings,
    ) -> bool:
        """Takes the loop's next reading (the count is of one lane), and says whether to use it."""
        stuck = _is_stuck(count, occupancy)
        value = (None, _FULL) if stuck else (count, occupancy)
        if value == self._value:
            self._repeats += 1
        else:
            self._note_change(occupancy)
            count_before = self._value[0] if self._value else None
            self._fell_quiet = not any(value) and (count_before or 0.0) >= _BUSY_COUNT
            self._value, self._repeats, self._since, self._neighbours_then = value, 1, t - interval, others
        fault = self._find(t - self._since, interval, count, stuck, others)
        if fault:
            self.fault, self._faulty_at = fault, t
        elif stuck and self.fault:
            self._faulty_at = t
        elif self._repeats == 1 and any(value) and t - self._faulty_at >= self._settings.recover_after:
            # Only a fresh reading with a vehicle in it shows that the loop works again.
            self.fault = None
        # A loop that has just stuck looks like a jam, and one that has just died like an empty road, so
        # neither is believed while the verdict is open.
        return (
            self.fault is None and not stuck and not (self._fell_quiet and self._repeats <= _DOUBTED_READINGS)
        )

    def believes_late(self, interval: float, count: float | None, occupancy: float | None) -> bool:
        """For a reading that a newer one has overtaken, and which can only be judged by itself."""
        doubted = self._fell_quiet and not (count or occupancy)
        return not (self.fault or doubted or _is_stuck(count, occupancy) or self._chatters(interval, count))

    def _chatters(self, interval: float, count: float | None) -> bool:
        return count is not None and count >= max(self._chatter_flow * interval, LEAST_CHATTER)

    def _note_change(self, occupancy: float | None) -> None:
        before = self._value[1] if self._value else None
        turned = False
        if occupancy is not None and before is not None and abs(occupancy - before) > _TURN_SIZE * before:
            turned = self._rising is (occupancy < before)
            self._rising = occupancy > before
        self._turned.append(turned)
        self.turns += turned

    def _find(
        self, unchanged: float, interval: float, count: float | None, stuck: bool, others: NeighbourReadings
    ) -> str | None:
        settings = self._settings
        if stuck:
            return "stuck-on" if unchanged >= settings.stuck_after else None
        if self._chatters(interval, count):
            return "chattering"
        if self._value is None or not any(self._value):
            missed = others.vehicles - self._neighbours_then.vehicles
            dead = unchanged >= settings.dead_after or (missed >= _MISSED_VEHICLES and self._repeats >= 3)
            return "dead" if dead else None
        lively = sum(self._turned) >= _TURNS or others.turns - self._neighbours_then.turns >= _TURNS
        # A lane that sees one vehicle an interval repeats itself by chance.
        busy = count is None or count == 0 or count > 2
        if lively and busy and unchanged >= settings.frozen_after and self._repeats >= _FROZEN_READINGS:
            return "frozen"
        return None


def _is_stuck(count: float | None, occupancy: float | None) -> bool:
    return occupancy is not None and occupancy >= _FULL and not count
