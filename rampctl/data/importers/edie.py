"""Density and speed from trajectories, by Edie's definitions.

In a cell of the space-time plane, density is the time that vehicles spent in it over its area, and speed is
the distance they covered in it over that time.
"""

from collections.abc import Iterator

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables.rows import Integers

# Less time than this in a cell is the rounding of a piece that ends on the cell's edge.
_MOMENT = 1e-4


class EdieGrid:
    def __init__(self, start: float, length: float, cells: int, step: float) -> None:
        self._start, self._cells, self._cell, self._step = start, cells, length / cells, step
        self._totals: dict[int, Floats] = {}
        """By step: each cell's time spent and distance covered."""

    def add(self, t0: Floats, t1: Floats, x0: Floats, x1: Floats) -> None:
        """Straight pieces of trajectories, cut exactly where they cross into another step or cell."""
        speed = (x1 - x0) / (t1 - t0)
        piece, step, begin, end = _cut(t0 / self._step, t1 / self._step)
        duration = (end - begin) * self._step
        first = x0[piece] + speed[piece] * (begin * self._step - t0[piece])
        ends = (np.stack([first, first + speed[piece] * duration]) - self._start) / self._cell
        low, high = np.sort(ends, axis=0)
        part, cell, begin, end = _cut(low, high)
        span = (high - low)[part]
        spent = duration[part] * np.divide(end - begin, span, out=np.ones(len(span)), where=span > 0)
        steps, row = np.unique(step[part], return_inverse=True)
        slot = row * self._cells + cell.clip(0, self._cells - 1)
        sums = [
            np.bincount(slot, each, len(steps) * self._cells) for each in (spent, spent * speed[piece][part])
        ]
        by_step = np.reshape(sums, (2, len(steps), self._cells)).transpose(1, 0, 2)
        for number, totals in zip(steps.tolist(), by_step, strict=True):
            self._totals.setdefault(number, np.zeros((2, self._cells)))[:] += totals

    def times(self) -> list[float]:
        """The ends of the steps in which some vehicle was on the road."""
        return [(number + 1) * self._step for number in self._occupied()]

    def snapshots(self) -> Iterator[tuple[float, Floats, Floats]]:
        """Time, density and speed. An empty cell has density 0 and speed NaN."""
        for number in self._occupied():
            spent, covered = self._totals[number]
            speed = np.divide(covered, spent, out=np.full(self._cells, np.nan), where=spent > _MOMENT)
            # Noise in the positions can move a standing vehicle backward.
            yield (number + 1) * self._step, spent / (self._cell * self._step), speed.clip(0)

    def _occupied(self) -> list[int]:
        return sorted(number for number, totals in self._totals.items() if totals[0].max() > _MOMENT)


def _cut(low: Floats, high: Floats) -> tuple[Integers, Integers, Floats, Floats]:
    """Cuts intervals at the whole numbers: each part's interval, whole number below, and two ends."""
    first = np.floor(low).astype(np.int64)
    parts = np.maximum(np.ceil(high).astype(np.int64) - first, 1)
    owner = np.repeat(np.arange(len(low)), parts)
    whole = first[owner] + np.arange(len(owner)) - np.repeat(np.cumsum(parts) - parts, parts)
    return owner, whole, np.maximum(low[owner], whole), np.minimum(high[owner], whole + 1)
