"""Whether a site follows a bench's ticks or makes its own from Unix time."""

import math
from typing import Literal

from bridge.protocol.status import CLOCK_TOLERANCE

ClockOption = Literal["auto", "ticks", "unix"]

LIVE_WITHIN = 180.0
"""A message stamped this near to Unix time comes from the field. A bench counts from zero."""
_TICK_FOLLOWS_WITHIN = 0.5
_PERIODS_OF_SILENCE = 3
_DEVICES_DISAGREE_AFTER = 60.0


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
        self._device_heard_at = self._device_ahead_at = -math.inf
        self.lead = 0.0
        """Seconds by which the site's Unix time is ahead of this machine's.

        A meter takes commands in the order of their times. So a controller whose clock is slow keeps to that
        of the one before it, unless the devices say that it was the other that was wrong.
        """

    def hear_device(self, age: float, period: float, now: float) -> None:
        """A sensor's or meter's message, stamped `age` seconds before Unix time."""
        if abs(age) >= LIVE_WITHIN:
            return
        self._device_heard_at = now
        if age < -CLOCK_TOLERANCE / 2:
            self._device_ahead_at = now
        if self._option == "auto":
            silence = _PERIODS_OF_SILENCE * period if self.chosen == "ticks" else 0.0
            self._unix_from = min(self._unix_from, now + _TICK_FOLLOWS_WITHIN + silence)

    def hear_unix_controller(self, age: float, now: float) -> None:
        """The status of a controller that ran this site on Unix time `age` seconds ago."""
        if self.chosen == "auto" and abs(age) < LIVE_WITHIN:
            self._unix_from = min(self._unix_from, now + _TICK_FOLLOWS_WITHIN)

    def follow_controller(self, age: float) -> bool:
        """The other controller's time is `age` seconds before this machine's. Says whether `lead` changed."""
        lead = -age if CLOCK_TOLERANCE < -age < LIVE_WITHIN and not self.devices_disagree else 0.0
        if abs(lead - self.lead) <= CLOCK_TOLERANCE:
            return False
        self.lead = lead
        return True

    @property
    def devices_disagree(self) -> bool:
        """They are heard, and none has lately been ahead of this machine's clock."""
        return self._device_heard_at - self._device_ahead_at > _DEVICES_DISAGREE_AFTER

    def site_step(self, step: float) -> float:
        """This machine's clock has been set by `step`, perhaps 0. Returns the step in the site's time."""
        before = self.lead
        self.lead = 0.0 if self.devices_disagree else min(before - step, before)
        if self.lead <= CLOCK_TOLERANCE:
            self.lead = 0.0
        return step + self.lead - before

    def accept_tick(self, now: float) -> bool:
        if self._option == "unix" or (self.chosen == "unix" and now - self._device_heard_at < LIVE_WITHIN):
            return False
        self.chosen, self._unix_from = "ticks", math.inf
        return True

    def is_unix(self, now: float) -> bool:
        if now >= self._unix_from:
            self.chosen = "unix"
        return self.chosen == "unix"
