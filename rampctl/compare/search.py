"""A frugal search for the least cost in the unit cube, for costs that are slow, rough and flat in places.

It follows Regis and Shoemaker, INFORMS Journal on Computing 19(4), 2007: fit a radial basis function to the
costs so far, and try the point near the best that looks cheap and is far from those already tried.
"""

from collections.abc import Sequence

import numpy as np

from bridge.arrays import Floats

Point = tuple[float, ...]

# So few points say nothing of a cube with more axes, and are better spent around the first guess.
_MOST_AXES_TO_SPREAD = 3
_SAMPLES = 400
# For each point of a round, how much its predicted cost counts against its distance from the others.
_GREED = (0.95, 0.7)
# Samples lie about this many steps from the best point, times a radius that halves when nothing improves.
_REACHES = (0.5, 1.0, 2.5)
_FAILURES_TO_HALVE, _LEAST_RADIUS = 2, 1 / 64
# As a share of the radius: a point nearer than this to one already tried would teach nothing.
_TOO_NEAR = 0.15


class Search:
    """Spends about a third of its budget on `guesses` and an even spread, then closes in on the best.

    It proposes points in batches, so that they can be tried at once. Its random numbers have a fixed seed, so
    the outcome does not depend on how many processes do the work. Of equal costs, the earliest wins.
    """

    def __init__(self, guesses: Sequence[Point], steps: Sequence[float], budget: int) -> None:
        """`steps` are, for each axis, a change that is likely to matter."""
        self._guesses = guesses
        self._budget = budget
        self._steps = np.array(steps)
        self._random = np.random.default_rng(0)
        self._radius, self._failures = 1.0, 0
        self._centre: Point | None = None
        self.costs: dict[Point, float] = {}

    @property
    def best(self) -> Point:
        return min(self.costs, key=self.costs.__getitem__)

    def propose(self) -> list[Point]:
        """Points whose costs the caller must enter in `costs` before asking again; none when it is over."""
        left = self._budget - len(self.costs)
        if not self.costs:
            return self._first_points()[:left]
        self._failures = self._failures + 1 if self.best == self._centre else 0
        if self._failures == _FAILURES_TO_HALVE:
            self._radius, self._failures = self._radius / 2, 0
        self._centre = self.best
        return self._near_the_best()[:left] if left > 0 and self._radius >= _LEAST_RADIUS else []

    def _first_points(self) -> list[Point]:
        # Slow to load, and the workers, which import this package, have no use for it.
        from scipy.stats import qmc

        axes = len(self._steps)
        guesses = list(dict.fromkeys(self._guesses))[: self._budget // 4 + 1]
        # Halton's first point is a corner, which says little. The fit needs points off the guesses' plane.
        count = max(self._budget // 3 + 1 - len(guesses), axes + 1)
        spread = qmc.Halton(axes, scramble=False).random(count + 1)[1:]
        if axes > _MOST_AXES_TO_SPREAD:
            spread = np.clip(np.array(guesses[0]) + (spread - 0.5) * 3 * self._steps, 0.0, 1.0)
        return list(dict.fromkeys([*guesses, *map(tuple, spread.tolist())]))

    def _near_the_best(self) -> list[Point]:
        shape, spent = (_SAMPLES, len(self._steps)), len(self.costs) / self._budget
        # As the budget runs out, fewer axes move at once.
        moves = self._random.normal(size=shape) * (self._random.random(shape) < max(0.5, 1 - spent))
        moves *= self._radius * self._random.choice(_REACHES, (_SAMPLES, 1))
        samples = np.clip(np.array(self.best) + moves * self._steps, 0.0, 1.0)
        predicted, tried, chosen = self._predicted(samples), list(self.costs), []
        for greed in _GREED:
            gaps = np.linalg.norm((samples[:, None] - np.array(tried)) / self._steps, axis=2).min(axis=1)
            scores = greed * predicted + (1 - greed) * (1 - _from_0_to_1(gaps))
            scores[gaps < _TOO_NEAR * self._radius] = np.inf
            if np.isfinite(scores.min()):
                chosen.append(tuple(samples[scores.argmin()].tolist()))
                tried.append(chosen[-1])
        return chosen

    def _predicted(self, samples: Floats) -> Floats:
        from scipy.interpolate import RBFInterpolator

        costs = np.array(list(self.costs.values()))
        # How bad the bad points are does not matter, and would bend the fit around the good ones.
        capped = _from_0_to_1(np.minimum(costs, np.median(costs)))
        try:
            fit = RBFInterpolator(
                np.array(list(self.costs)) / self._steps, capped, kernel="cubic", smoothing=1e-3
            )
        except np.linalg.LinAlgError:
            return np.zeros(len(samples))
        return _from_0_to_1(fit(samples / self._steps))


def _from_0_to_1(values: Floats) -> Floats:
    return np.asarray((values - values.min()) / (np.ptp(values) or 1.0))
