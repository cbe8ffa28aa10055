"""How much more than its discharge a bottleneck carries before it breaks down.

The chance of a breakdown follows Brilon, Geistefeldt and Regler (2005): every period of free flow is evidence
that the capacity was higher still, and the capacities are Weibull distributed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bridge.arrays import Floats
from rampctl.data.calibration.traffic import Mask
from rampctl.data.corridor_file import USUAL_SHAPE

_HAZARD_INTERVAL = 300.0
_SHAPES = np.geomspace(6, 50, 60)
# A few breakdowns say little of the shape, so it leans on the usual one: this is the spread of its logarithm.
_SHAPE_DOUBT = 0.3
_LEAST_DROP = 0.015
_LOOK_BACK = 1200.0


@dataclass(frozen=True)
class Breakdown:
    """What the breakdowns from free flow show. With a `count` of 0, the rest is not known."""

    count: int
    flow: float = math.nan
    """The highest ten minutes just before a breakdown, on average."""
    drops: bool = False
    """`flow` is above the discharge by more than chance would make it."""
    scale: float = math.nan
    shape: float = USUAL_SHAPE

    @property
    def doubt(self) -> float:
        """The share by which `scale` may be off, nine times in ten."""
        return 1.645 / math.sqrt(self.count) / self.shape


def estimate_breakdown(
    flow: Floats, is_free: Mask, onsets: Sequence[tuple[int, int]], discharging: Floats, period: float
) -> Breakdown:
    """`flow`, [day, period], passed the bottleneck. Queues appeared at the (day, period) `onsets`."""
    if not onsets:
        return Breakdown(0)
    back, width = math.ceil(_LOOK_BACK / period), max(round(600 / period), 1)
    before = [flow[day, max(start - back, 0) : start] for day, start in onsets]
    highest = float(np.mean([np.convolve(each, np.ones(width) / width, "valid").max() for each in before]))
    # The highest of a few noisy means lies about one standard deviation above their level.
    chance = float(discharging.std()) / math.sqrt(width) * (1 + 1 / math.sqrt(len(onsets)))
    drops = highest > discharging.mean() * (1 + _LEAST_DROP) + chance
    # A breakdown comes part of the way through a period, and may already have lowered the flow of the one
    # before.
    triggers = np.array([each[-2:].max() for each in before]) / highest
    endured = flow[is_free] / highest
    exposures = np.array([(endured**shape).sum() + (triggers**shape).sum() / 2 for shape in _SHAPES])
    likelihood = _SHAPES * np.log(np.maximum(triggers, 1e-9)).sum() - len(onsets) * np.log(exposures)
    best = int((likelihood - (np.log(_SHAPES / USUAL_SHAPE) / _SHAPE_DOUBT) ** 2 / 2).argmax())
    shape = float(_SHAPES[best])
    scale = highest * (exposures[best] * period / _HAZARD_INTERVAL / len(onsets)) ** (1 / shape)
    return Breakdown(len(onsets), highest, bool(drops), float(scale), shape)
