"""What one loop's own readings show: how long they have looked wrong, and whether it has failed."""

import math

from bridge.site.control import HealthSettings

CHATTER_FLOW = 38 / 30
"""No real lane carries 38 vehicles in 30 s."""
LEAST_CHATTER = 5.0
FULL = 99.0
"""At this occupancy a vehicle stands on the loop, or the loop is stuck on."""
# Random values change direction at two readings in three; the waves of a road without noise at far fewer.
_LAST_TWELVE = 0xFFF
_NOISY_TURNS = 6
_TURN_SIZE = 0.005
_FROZEN_READINGS = 5


class LoopHealth:
    """A loop's fault, and the run of equal readings that it is in. Its owner weighs the evidence."""

    def __init__(self, settings: HealthSettings) -> None:
        self._settings = settings
        self.value: tuple[float | None, float | None] = (None, None)
        """The latest count and occupancy."""
        self.repeats = 0
        self.since = -math.inf
        """When the interval of the first of these equal readings began."""
        self._level = 0.0
        self._rising: bool | None = None
        self._turned = 0
        self._faulty_at = -math.inf
        self.fault: str | None = None
        """The end of an alarm's name: dead, stuck-on, chattering, frozen, implausible or silent."""

    def note(self, start: float, count: float | None, occupancy: float | None) -> None:
        """Takes the reading whose interval began at `start`."""
        if (count, occupancy) == self.value:
            self.repeats += 1
            return
        # Repeats before a change count as readings without a turn.
        turned = self._turned << min(self.repeats, 12)
        self.value, self.repeats, self.since = (count, occupancy), 1, start
        if occupancy:
            # Demand may be random where the loops are exact, but then the time a vehicle takes is smooth.
            level = occupancy / count if count and count % 1 else occupancy
            before, self._level = self._level, level
            if abs(level - before) > _TURN_SIZE * before:
                turned |= self._rising is (level < before)
                self._rising = level > before
        self._turned = turned & _LAST_TWELVE

    @property
    def has_seen_traffic(self) -> bool:
        return self._level > 0

    @property
    def was_noisy(self) -> bool:
        """Up to its latest change it went up and down as a real loop does, and so should not repeat."""
        return self._turned.bit_count() >= _NOISY_TURNS

    def has_repeated_long(self, t: float) -> bool:
        return self.repeats >= _FROZEN_READINGS and t - self.since >= self._settings.frozen_after

    def fail(self, t: float, fault: str) -> None:
        self.fault, self._faulty_at = fault, t

    def look_well(self, t: float) -> None:
        """The latest reading could be true. Only a fresh one with a vehicle in it ends a fault."""
        if self.repeats == 1 and any(self.value) and t - self._faulty_at >= self._settings.recover_after:
            self.fault = None

    def adopt(self, t: float, fault: str) -> None:
        """Takes over another controller's verdict. A frozen loop must then be seen to change."""
        self.fail(t, fault)
        self._faulty_at += self._settings.recover_after
