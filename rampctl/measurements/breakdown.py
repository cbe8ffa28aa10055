"""How much more than its discharge a bottleneck carries before it breaks down, and at what risk.

The risk follows Brilon, Geistefeldt and Regler (2005): at the flow q, breakdowns come at the rate
(q / scale) ** shape in five minutes, and every period of free flow is evidence too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bridge.arrays import Floats, Mask
from bridge.site.plant_tables import HAZARD_INTERVAL
from rampctl.data.corridor_file import USUAL_DROP, USUAL_SHAPE

PUBLISHED_DROPS = (0.03, 0.18)
# The drop compares the flow over this many seconds before a breakdown with that over this many after.
_BEFORE, _AFTER = 600.0, 1800.0
# A queue can take this long to reach a station. The highest flow within it is the one before the breakdown.
_LOOK_BACK = 1500.0
# The standard deviation of published drops about the usual one.
_PRIOR_DOUBT = 0.04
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
    drop: float
    """The same, drawn towards published drops: the fewer and the more scattered they are, the further."""
    doubt: float
    """The standard error of the flow at which it breaks down, as a share."""
    shape: float = USUAL_SHAPE
    life: float = _USUAL_LIFE
    """The mean seconds until it breaks down, at the flow that it carries before its drop."""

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
        return Breakdown(0, None, USUAL_DROP, _PRIOR_DOUBT)
    back, on, count = math.ceil(_BEFORE / period), math.ceil(_AFTER / period), len(jams)
    leads = (flow[day, max(start - math.ceil(_LOOK_BACK / period), 0) : start] for day, start, _ in jams)
    before = np.array([np.convolve(each, np.ones(back) / back, "valid").max() for each in leads])
    after = np.array([flow[day, start : min(start + on, end)].mean() for day, start, end in jams])
    drops = 1 - after / np.maximum(before, 1e-9)
    scatter = (drops.var() * count + _USUAL_SCATTER**2 * _SCATTER_WEIGHT) / (count - 1 + _SCATTER_WEIGHT)
    weight = _PRIOR_DOUBT**2 / (_PRIOR_DOUBT**2 + scatter / count)
    seen = float(1 - after.sum() / max(before.sum(), 1e-9))
    drop = float(np.clip(weight * seen + (1 - weight) * USUAL_DROP, 0.0, PUBLISHED_DROPS[1]))
    capacity = max(float(before.mean()), 1e-9)
    shape, exposure = _risk(flow[is_free] / capacity, before / capacity)
    life = max(exposure * period / count, HAZARD_INTERVAL)
    # n breakdowns give their rate to within 1 / sqrt(n), and so its flow to within 1 / (shape x sqrt(n)).
    variance = max(scatter, 1 / shape**2) / count
    return Breakdown(count, seen, drop, (1 / variance + 1 / _PRIOR_DOUBT**2) ** -0.5, shape, life)


def _risk(endured: Floats, triggers: Floats) -> tuple[float, float]:
    """The likeliest Weibull shape, and the periods at capacity that would have held as much risk.

    Flows are shares of the capacity. A breakdown comes half way through its period, on average.
    """
    exposures = np.array([(endured**shape).sum() + (triggers**shape).sum() / 2 for shape in _SHAPES])
    likelihood = _SHAPES * np.log(np.maximum(triggers, 1e-9)).sum() - len(triggers) * np.log(exposures)
    best = int((likelihood - (np.log(_SHAPES / USUAL_SHAPE) / _SHAPE_DOUBT) ** 2 / 2).argmax())
    return float(_SHAPES[best]), float(exposures[best])
