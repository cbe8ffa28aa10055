"""Whether a site's controller is still speaking: the one rule for `watch`, `override` and the dashboard."""

import time

from bridge.protocol.status import Status
from bridge.units import UNIX_TIME_FROM

LEAST_STALE_AFTER = 5.0
_STALE_AFTER_PERIODS = 3


class Freshness:
    """Times are by `time.monotonic()`."""

    def __init__(self) -> None:
        self.fresh_at: float | None = None
        """When the controller last said something new, if that is known."""
        self.period = 0.0
        self._last: tuple[str, float] | None = None

    @property
    def stale_after(self) -> float:
        return max(LEAST_STALE_AFTER, _STALE_AFTER_PERIODS * self.period)

    def add(self, status: Status, arrived: float, retained: bool) -> None:
        """The broker keeps a dead controller's last status, so a kept one counts only by its own date."""
        # A controller in trouble repeats its last status with an alarm added; the data is no newer for that.
        is_repeat = self._last == (status.run, status.t)
        self._last, self.period = (status.run, status.t), status.period_s
        if not retained and not is_repeat:
            self.fresh_at = arrived
        elif retained and status.t > UNIX_TIME_FROM and (age := time.time() - status.t) > -LEAST_STALE_AFTER:
            self.fresh_at = arrived - max(age, 0.0)

    def is_stale(self, now: float) -> bool:
        return self.fresh_at is None or now - self.fresh_at > self.stale_after
