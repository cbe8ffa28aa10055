"""What the use of a meter's greens says of its queue."""

import math

SMOOTHING = 30.0
"""Seconds, for all that is smoothed on a ramp."""
# Fewer greens than this share are used only when the queue has run out, whatever the miscount.
_RAN_OUT = 0.6
# Greens are spare below this much of the share that a queue is seen to use, which is at least the second.
_SPARE, _LEAST_FULL_SHARE = 0.92, 0.85
_FULL_SHARE_TIME = 3600.0
_BLOCK = 30.0
_DISPERSION_TIME = 240.0
# The variance of departures over their mean is about 1 for random traffic, and near 0 behind a queue.
_IRREGULAR = 0.15
# Random traffic seldom matches the greens this closely twice running, so such a block weighs much more.
_MATCH, _ON_A_MATCH = 0.005, 0.5


class GreenUse:
    """A queue takes every green, so its departures are as regular as the meter."""

    def __init__(self) -> None:
        self._unused = self._allowed = self._passed = self._span = 0.0
        self._block = (0.0, 0.0, 0.0)
        self._last_share: float | None = None
        self._dispersion = 0.0
        self._full_share = _LEAST_FULL_SHARE
        self.ran_out = False
        """So many greens go unused that there can be no queue."""
        self.are_spare = False
        """Enough go unused that there probably is none."""

    def add(self, interval: float, kept: float, allowed: float, passed: float | None, is_dark: bool) -> None:
        """`kept` is the smoothing's weight on the past. `passed` is None where it says nothing of demand."""
        if passed is None:
            self._unused = self._allowed = self._passed = self._span = self._dispersion = 0.0
            self.ran_out = self.are_spare = False
            return
        self._unused = kept * self._unused + (_RAN_OUT * allowed - passed)
        kept = math.sqrt(kept)
        self._allowed = kept * self._allowed + allowed
        self._passed = kept * self._passed + passed
        self._span = kept * self._span + interval
        self.ran_out = self._unused > 1
        full = _SPARE * self._full_share
        self.are_spare = passed < full * allowed and full * self._allowed - self._passed > 0.5
        span, greens, vehicles = self._block
        self._block = span, greens, vehicles = span + interval, greens + allowed, vehicles + passed
        if span >= _BLOCK and greens >= 1:
            share, before = vehicles / greens, self._last_share
            if before is not None:
                # One step in the share, as when a queue begins, is not to pass for randomness.
                scatter = min(((share - before) * greens) ** 2 / (2 * max(vehicles, 1.0)), 1.0)
                matches = scatter < _MATCH and share > full and not is_dark
                weight = _ON_A_MATCH if matches else min(span / _DISPERSION_TIME, 1.0)
                self._dispersion += weight * (scatter - self._dispersion)
            self._full_share += min(span / _FULL_SHARE_TIME, 1.0) * (_LEAST_FULL_SHARE - self._full_share)
            if not is_dark and before is not None:
                self._full_share = max(self._full_share, min(share, before, 1.0))
            self._last_share, self._block = share, (0.0, 0.0, 0.0)

    @property
    def are_irregular(self) -> bool:
        return self._dispersion > _IRREGULAR

    @property
    def flow(self) -> float:
        """Passages over the last minute or so."""
        return self._passed / self._span if self._span else 0.0
