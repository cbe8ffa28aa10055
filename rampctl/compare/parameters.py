"""The settings that are tuned for each law, and the range searched around the site's own values."""

import math
from dataclasses import dataclass

from bridge.site import Site
from controller.laws.interface import Tunable
from controller.laws.loading import own_tunables
from controller.laws.registry import tunables
from rampctl.simulation import LawChoice

# Steps of the set points and of the gains from the site's own values, in the order they are tried. The two
# go together: a lower set point leaves the margin that a slow law needs.
_FIRST_MOVES = (
    (0, 0),
    (0, -1.25),
    (0, -2.5),
    (-2, -1.25),
    (2, -1.25),
    (0, 1.25),
    (-2, -2.5),
    (2, -2.5),
    (0, -3.75),
    (-2, 0),
    (2, 0),
)
# A key whose first step is a smaller ratio than this is a set point; any other is a gain.
_SET_POINT_STEP = 1.25
# On a linear scale, as a share of the range.
_LINEAR_STEP = 0.2
# A best value this near an end of its range, as a share of the range, counts as lying at the edge.
_EDGE = 0.05


@dataclass(frozen=True)
class Parameter:
    """One key. Position 0 is its lowest value and 1 its highest, on a log scale if it is always positive."""

    tunable: Tunable

    @property
    def key(self) -> str:
        return self.tunable.key

    @property
    def start(self) -> float:
        """The position of the site's own value."""
        _, low, start, high, *_ = self.tunable
        start = min(max(start, low), high)
        return math.log(start / low) / math.log(high / low) if low > 0 else (start - low) / (high - low)

    @property
    def first_step(self) -> float:
        """As a change of position."""
        low, high = self.tunable.low, self.tunable.high
        return min(math.log(self.tunable.step) / math.log(high / low), 0.5) if low > 0 else _LINEAR_STEP

    def value(self, position: float) -> float:
        """Rounded, so that the setting which is printed is exactly the one that was run."""
        low, high = self.tunable.low, self.tunable.high
        exact = low * (high / low) ** position if low > 0 else low + (high - low) * position
        rounded = float(f"{exact:.4g}")
        if not low <= rounded <= high:
            rounded = float(f"{exact + math.copysign(5e-4 * exact, exact - rounded):.4g}")
        return min(max(rounded, low), high)

    def text(self, position: float) -> str:
        return f"{self.value(position):.15g} {self.tunable.unit}".strip()

    def edge(self, position: float) -> str | None:
        return "low" if position <= _EDGE else "high" if position >= 1 - _EDGE else None


def parameters_of(site: Site, law: LawChoice = "") -> list[Parameter]:
    """Of the site's law, or of a user's class. An instance is already built, so it has none."""
    if isinstance(law, str):
        found = tunables(site.for_controller())
    else:
        found = own_tunables(law, site.control.parameters) if isinstance(law, type) else []
    return [Parameter(each) for each in found if each.low < each.high]


def first_guesses(parameters: list[Parameter]) -> list[tuple[float, ...]]:
    """The site's own values, then its gains and set points turned down and up, as an engineer would begin."""

    def moved(parameter: Parameter, set_point_steps: float, gain_steps: float) -> float:
        steps = set_point_steps if parameter.tunable.step < _SET_POINT_STEP else gain_steps
        return min(max(parameter.start + steps * parameter.first_step, 0.0), 1.0)

    return [tuple(moved(parameter, *move) for parameter in parameters) for move in _FIRST_MOVES]
