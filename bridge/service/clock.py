"""Unix time as a site's clock, and the pace of a bench."""

import math
import time

UNIX_RUN = "unix"
"""The `run` of every controller that ticks by Unix time."""
_LEAST_STEP = 1.0


class WallClock:
    """Unix time that steps only inside `check`, which says by how much."""

    def __init__(self) -> None:
        self._offset = time.time() - time.monotonic()

    def now(self) -> float:
        return time.monotonic() + self._offset

    def check(self) -> float:
        """Follows the system's clock. Returns the seconds by which it has been set, or 0 for mere drift."""
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        if after - before > 0.01:
            # The process was held up between the readings, which would look like a step.
            return 0.0
        step = wall - after - self._offset
        self._offset += step
        return step if abs(step) >= _LEAST_STEP else 0.0


def next_deadline(due: float, interval: float) -> float:
    """The deadline after `due`, by `time.monotonic()`. Call it when the work due then has been done.

    Deadlines are absolute, so lateness does not add up. After a stall they slip instead: catching up would
    send ticks in a burst, and leave the controller no time to answer them.
    """
    return max(due + interval, time.monotonic() + interval / 2)


def period_start(now: float, period: float) -> float:
    """The latest multiple of the period, so that every controller of a site ticks at the same times."""
    return math.floor(now / period) * period
