"""Whether a site follows a bench's ticks or makes its own from Unix time."""

import math
from typing import Literal

ClockOption = Literal["auto", "ticks", "unix"]

LIVE_WITHIN = 180.0
"""A message stamped this near to Unix time comes from the field. A bench counts from zero."""
_TICK_FOLLOWS_WITHIN = 0.5
_PERIODS_OF_SILENCE = 3


class TimeSource:
    """Under `auto` nothing is assumed, so a bench whose plant has not started gets no commands.

    A tick chooses ticks. A live message that no tick follows chooses Unix time. While live devices are
    heard, ticks are refused, so that a bench or a replay cannot take over the clock of a real road.
    """

    def __init__(self, option: ClockOption) -> None:
        self._option = option
        self.chosen: ClockOption = option
        """`auto` until there is evidence."""
        self._unix_from = math.inf
        self._device_heard_at = -math.inf

    def hear_device(self, age: float, period: float, now: float) -> None:
        """A sensor's or meter's message, stamped `age` seconds before Unix time."""
        if self._option == "auto" and abs(age) < LIVE_WITHIN:
            self._device_heard_at = now
            silence = _PERIODS_OF_SILENCE * period if self.chosen == "ticks" else 0.0
            self._unix_from = min(self._unix_from, now + _TICK_FOLLOWS_WITHIN + silence)

    def hear_unix_controller(self, age: float, now: float) -> None:
        """The status of a controller that ran this site on Unix time `age` seconds ago."""
        if self.chosen == "auto" and abs(age) < LIVE_WITHIN:
            self._unix_from = min(self._unix_from, now + _TICK_FOLLOWS_WITHIN)

    def accept_tick(self, now: float) -> bool:
        if self._option == "unix" or (self.chosen == "unix" and now - self._device_heard_at < LIVE_WITHIN):
            return False
        self.chosen, self._unix_from = "ticks", math.inf
        return True

    def is_unix(self, now: float) -> bool:
        if now >= self._unix_from:
            self.chosen = "unix"
        return self.chosen == "unix"
