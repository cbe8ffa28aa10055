"""The settings that are tuned for each law, and the range searched around the site's own values."""

import math
from dataclasses import dataclass

from bridge.site import Site
from controller.laws.registry import tunables

# Multiples of the site's set point and of its gains, in the order they are tried. The two go together: a
# lower set point leaves the margin that a slow law needs.
_FIRST_SCALES = (
    (1, 1),
    (1, 1 / 4),
    (1, 1 / 16),
    (0.9, 1 / 4),
    (1.1, 1 / 4),
    (1, 4),
    (0.9, 1 / 16),
    (1.1, 1 / 16),
    (1, 1 / 64),
    (0.9, 1),
    (1.1, 1),
)
# First steps, as ratios. A twentieth off the set point can decide whether the road breaks down.
_SET_POINT_STEP, _GAIN_STEP = 1.05, 3.0
# A best value this near an end of its range, as a share of the range, counts as lying at the edge.
_EDGE = 0.05


@dataclass(frozen=True)
class Parameter:
    """One key, searched on a log scale: position 0 is `low` and 1 is `high`."""

    key: str
    unit: str
    low: float
    own: float
    high: float

    def position(self, value: float) -> float:
        return min(max(math.log(value / self.low) / math.log(self.high / self.low), 0.0), 1.0)

    @property
    def first_step(self) -> float:
        """As a change of position."""
        return math.log(_GAIN_STEP if self.unit else _SET_POINT_STEP) / math.log(self.high / self.low)

    def value(self, position: float) -> float:
        """Rounded, so that the setting which is printed is exactly the one that was run."""
        return float(f"{self.low * (self.high / self.low) ** position:.4g}")

    def text(self, position: float) -> str:
        return f"{self.value(position):g} {self.unit}".strip()

    def edge(self, position: float) -> str | None:
        return "low" if position <= _EDGE else "high" if position >= 1 - _EDGE else None


def parameters_of(site: Site) -> list[Parameter]:
    return [
        Parameter(each.key, each.unit, each.low, each.start, each.high)
        for each in tunables(site.for_controller())
    ]


def first_guesses(parameters: list[Parameter]) -> list[tuple[float, ...]]:
    """The site's own values, then its gains and set point turned down and up, as an engineer would begin."""
    return [
        tuple(
            parameter.position(parameter.own * (gains if parameter.unit else occupancy))
            for parameter in parameters
        )
        for occupancy, gains in _FIRST_SCALES
    ]
