"""The units and mileposts of the user's site file, for what a person reads. Data files stay metric."""

import re
from dataclasses import dataclass

from bridge.site.road import Road
from bridge.units import FOOT, MILE

_MILES_IN_KM = 1000 / MILE
_SHORT_ROAD = 3000.0
_METRIC = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]\d+)?) (km/h|veh/km|m)\b(?!/)")


@dataclass(frozen=True)
class Units:
    """Multiply km/h by `speed_scale`, and veh/km by `density_scale`."""

    road: Road

    @property
    def _is_us(self) -> bool:
        return self.road.units == "us"

    @property
    def speed(self) -> str:
        return "mph" if self._is_us else "km/h"

    @property
    def speed_scale(self) -> float:
        return _MILES_IN_KM if self._is_us else 1.0

    @property
    def density(self) -> str:
        return "veh/mi" if self._is_us else "veh/km"

    @property
    def density_scale(self) -> float:
        return 1 / self.speed_scale

    @property
    def position_label(self) -> str:
        if self.road.first_milepost is None:
            return f"position ({self._length_unit[0]})"
        return "milepost" if self._is_us else "kilometre post"

    def position(self, metres: float) -> float:
        """The milepost, or else the distance from the upstream end."""
        return self.road.milepost(metres) / self._length_unit[1]

    def length(self, metres: float) -> str:
        name, size = self._length_unit
        return f"{metres / size:,.4g} {name}"

    def converted(self, text: str) -> str:
        """`text` with each metric length, speed and density in these units."""
        return _METRIC.sub(_in_us_units, text) if self._is_us else text

    @property
    def _length_unit(self) -> tuple[str, float]:
        if self.road.length < _SHORT_ROAD and self.road.first_milepost is None:
            return ("ft", FOOT) if self._is_us else ("m", 1.0)
        return ("mi", MILE) if self._is_us else ("km", 1000.0)


def _in_us_units(match: re.Match[str]) -> str:
    value = float(match[1])
    scale, unit = {
        "km/h": (_MILES_IN_KM, "mph"),
        "veh/km": (1 / _MILES_IN_KM, "veh/mi"),
        "m": (1 / MILE, "mi") if abs(value) >= MILE / 2 else (1 / FOOT, "ft"),
    }[match[2]]
    return f"{value * scale:.5g} {unit}"
