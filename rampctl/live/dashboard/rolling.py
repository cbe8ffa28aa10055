"""A series over the latest stretch of a site's time, in memory that never grows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from bridge.arrays import Floats

SLOTS = 400


class Rolling:
    """Cuts the window into equal slots and keeps the latest sample of each. None and NaN mean unknown."""

    def __init__(self, window: float, width: int, dtype: DTypeLike = np.float32) -> None:
        self._window = window
        self._times = np.full(SLOTS, np.nan)
        self._values = np.empty((SLOTS, width), dtype)

    def put(self, t: float, values: Sequence[float | None] | Floats) -> None:
        slot = math.floor(t * SLOTS / self._window) % SLOTS
        # A message that was overtaken must not replace what came after it.
        if not 0 < self._times[slot] - t < 2 * self._window:
            self._times[slot] = t
            self._values[slot] = values

    def clear(self) -> None:
        self._times[:] = np.nan

    def until(self, now: float) -> dict[str, list[Any]]:
        """The samples of the window that ends at `now`, oldest first, as JSON data."""
        slots = np.flatnonzero((self._times > now - self._window) & (self._times <= now))
        slots = slots[np.argsort(self._times[slots])]
        values = self._values[slots].astype(float).round(2)
        with_nulls = values.astype(object)
        with_nulls[np.isnan(values)] = None
        return {"t": self._times[slots].tolist(), "values": with_nulls.tolist()}
