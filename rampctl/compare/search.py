"""A frugal search for the least cost in the unit cube, for costs that are slow, rough and flat in places."""

import itertools
from collections.abc import Sequence

Point = tuple[float, ...]

_LEAST_SCALE = 1 / 64


class Search:
    """Spends half its budget on `guesses` and an even spread, then closes in on the best by compass search.

    It proposes points in batches, so that they can be tried at once, and uses no chance: the outcome does
    not depend on how many processes do the work. Of equal costs, the earliest wins.
    """

    def __init__(self, guesses: Sequence[Point], steps: Sequence[float], budget: int) -> None:
        """`steps` are the compass's first, one for each axis."""
        self._guesses = guesses
        self._dimensions = len(guesses[0])
        self._budget = budget
        self._steps, self._scale = steps, 1.0
        self._axes = itertools.cycle(range(self._dimensions))
        self.costs: dict[Point, float] = {}

    @property
    def best(self) -> Point:
        return min(self.costs, key=self.costs.__getitem__)

    def propose(self) -> list[Point]:
        """Points whose costs the caller must enter in `costs` before asking again; none when it is over."""
        left = self._budget - len(self.costs)
        if not self.costs:
            # Slow to load, and the workers, which import this package, have no use for it.
            from scipy.stats import qmc

            # Halton's first point is a corner, which says little.
            spread = qmc.Halton(self._dimensions, scramble=False).random(self._budget)[1:]
            return self._untried([*self._guesses, *spread.tolist()])[: self._budget // 2 + 1]
        while left > 0 and self._scale >= _LEAST_SCALE:
            for _ in range(self._dimensions):
                axis = next(self._axes)
                if points := self._untried(self._either_side(axis)):
                    return points[:left]
            self._scale /= 2
        return []

    def _either_side(self, axis: int) -> list[Point]:
        best, step = self.best, self._scale * self._steps[axis]
        moved = (min(max(best[axis] + sign * step, 0.0), 1.0) for sign in (-1, 1))
        return [(*best[:axis], value, *best[axis + 1 :]) for value in moved]

    def _untried(self, points: Sequence[Sequence[float]]) -> list[Point]:
        known = {_rounded(point) for point in self.costs}
        fresh = {_rounded(point): tuple(point) for point in points}
        return [point for key, point in fresh.items() if key not in known]


def _rounded(point: Sequence[float]) -> Point:
    return tuple(round(value, 9) for value in point)
