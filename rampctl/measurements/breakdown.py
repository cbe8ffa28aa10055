"""How much more than its discharge a bottleneck carries before it breaks down, and at what risk.

The risk follows Brilon, Geistefeldt and Regler (2005): at the flow q, breakdowns come at the rate
(q / scale) ** shape in five minutes, and every period of free flow is evidence too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bridge.arrays import Floats, Mask
from bridge.site.plant_tables import HAZARD_INTERVAL
from rampctl.data.corridor_file import USUAL_DROP, USUAL_SHAPE

PUBLISHED_DROPS = (0.03, 0.18)
# The drop compares the flow that broke down with the flow over this many seconds after.
_AFTER = 1800.0
# A queue takes the first number of seconds to reach a station on average, and at most the second.
_USUAL_LAG, _LONGEST_LAG = 450.0, 1500.0
# The standard deviation of published drops about the usual one.
_PRIOR_DOUBT = 0.04
# The same among the bottlenecks of one road, which share their drivers.
_DOUBT_ON_ONE_ROAD = 0.015
# The standard deviation of one breakdown's drop, which counts as this many breakdowns beside those seen.
_USUAL_SCATTER, _SCATTER_WEIGHT = 0.04, 2
_SHAPES = np.geomspace(6, 50, 60)
# The standard deviation of the logarithm of published shapes.
_SHAPE_DOUBT = 0.3
# The mean seconds until a bottleneck at its capacity breaks down, where that was never seen.
_USUAL_LIFE = 1800.0
_TWO_SIDED_95 = 1.96
_ENOUGH_BREAKDOWNS = 3


@dataclass(frozen=True)
class Breakdown:
    """What the breakdowns from free flow show of one bottleneck."""

    count: int
    seen_drop: float | None
    """The share by which the flow fell at those breakdowns."""
    scatter: float = _USUAL_SCATTER
    """The standard deviation of one breakdown's drop."""
    shape: float = USUAL_SHAPE
    life: float = _USUAL_LIFE
    """The mean seconds until it breaks down, at the flow that it carries before its drop."""
    prior: tuple[float, float] = (USUAL_DROP, _PRIOR_DOUBT)
    """The drop to be expected without these breakdowns, and its standard deviation."""

    @property
    def drop(self) -> float:
        """The one seen, drawn towards the prior: further for few breakdowns, or scattered ones."""
        mean, _ = _weighed(self.prior, [(self.seen_drop or 0.0, self.count / self.scatter**2)])
        return min(max(mean, 0.0), PUBLISHED_DROPS[1])

    @property
    def doubt(self) -> float:
        """The standard error of the flow at which it breaks down, as a share.

        n breakdowns give their rate to within 1 / sqrt(n), and so its flow to within 1 / (shape x sqrt(n)).
        """
        return _weighed(self.prior, [(0.0, self.count / max(self.scatter, 1 / self.shape) ** 2)])[1]

    @property
    def drop_range(self) -> tuple[float, float]:
        """The 95% interval."""
        half = _TWO_SIDED_95 * self.doubt
        return max(self.drop - half, 0.0), min(self.drop + half, PUBLISHED_DROPS[1])

    def scale(self, discharge: float, drop: float) -> float:
        """Of the risk, for flows that are means over five minutes."""
        capacity = discharge / (1 - drop)
        return float(capacity * (self.life / HAZARD_INTERVAL) ** (1 / self.shape))

    @property
    def basis(self) -> str:
        """Where the drop comes from, for a reader."""
        if self.seen_drop is None:
            return "assumed, as no breakdown from free flow was seen"
        least, most = PUBLISHED_DROPS
        count, is_usual = f"{self.count} breakdown{'s' * (self.count != 1)}", least <= self.seen_drop <= most
        if is_usual and self.count >= _ENOUGH_BREAKDOWNS:
            return f"measured at {count}"
        outside = f", and published drops are {least:.0%} to {most:.0%}" * (not is_usual)
        return f"uncertain, as {count} alone would give {self.seen_drop:z.0%}{outside}"


def estimate_breakdown(
    flow: Floats, is_free: Mask, jams: Sequence[tuple[int, int, int]], period: float
) -> Breakdown:
    """`flow`, [day, period], passed the bottleneck. Each of `jams` is a day, a first period and an end."""
    if not jams:
        return Breakdown(0, None)
    shape, before = _shape_and_triggers(np.maximum(flow, 1e-3), is_free, jams, period)
    on, count = math.ceil(_AFTER / period), len(jams)
    # The queue's first period may be partly free flow.
    after = np.array([flow[day, min(start + 1, end - 1) : end][:on].mean() for day, start, end in jams])
    drops = 1 - after / before
    scatter = (drops.var() * count + _USUAL_SCATTER**2 * _SCATTER_WEIGHT) / (count - 1 + _SCATTER_WEIGHT)
    life = max(((flow[is_free] / before.mean()) ** shape).sum() * period / count, HAZARD_INTERVAL)
    return Breakdown(count, float(1 - after.sum() / before.sum()), math.sqrt(scatter), shape, life)


def with_each_others_evidence(found: Sequence[Breakdown]) -> list[Breakdown]:
    """The bottlenecks of one road, each with a prior that the others' breakdowns have added to."""
    evidence = [
        (each.seen_drop or 0.0, each.count / (each.scatter**2 + each.count * _DOUBT_ON_ONE_ROAD**2))
        for each in found
    ]
    road = USUAL_DROP, math.sqrt(_PRIOR_DOUBT**2 - _DOUBT_ON_ONE_ROAD**2)
    priors = (_weighed(road, evidence[:index] + evidence[index + 1 :]) for index in range(len(found)))
    return [
        replace(each, prior=(mean, math.hypot(doubt, _DOUBT_ON_ONE_ROAD)))
        for each, (mean, doubt) in zip(found, priors, strict=True)
    ]


def _weighed(prior: tuple[float, float], evidence: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The mean and its standard deviation. Each piece of evidence is a value, and one over its variance."""
    values, weights = zip((prior[0], prior[1] ** -2), *evidence, strict=True)
    return float(np.average(values, weights=weights)), sum(weights) ** -0.5


def _shape_and_triggers(
    flow: Floats, is_free: Mask, jams: Sequence[tuple[int, int, int]], period: float
) -> tuple[float, Floats]:
    """The likeliest Weibull shape, and each jam's flow as it broke down.

    A station sees a queue some time after it began. So any free period before it may be the one that broke
    down: the later it is and the higher its risk, the likelier. A mean over a fixed time would be too low
    where demand rises quickly, and the highest count would be too high.
    """
    lags = np.arange(1, math.ceil(_LONGEST_LAG / period) + 1)
    days, starts, _ = np.array(jams).T[..., None]
    leads = days, np.maximum(starts - lags, 0)
    may_be = np.logical_and.accumulate(is_free[leads] & (lags <= starts), axis=1)
    shares = flow / flow[leads].max()
    # [shape, jam, lag]
    chances = may_be * np.exp(-lags * period / _USUAL_LAG) * shares[leads] ** _SHAPES[:, None, None] + 1e-300
    exposures = np.array([(shares[is_free] ** shape).sum() for shape in _SHAPES])
    likelihood = np.log(chances.sum(axis=2) / exposures[:, None]).sum(axis=1)
    best = int((likelihood - (np.log(_SHAPES / USUAL_SHAPE) / _SHAPE_DOUBT) ** 2 / 2).argmax())
    return float(_SHAPES[best]), np.average(flow[leads], axis=1, weights=chances[best])
