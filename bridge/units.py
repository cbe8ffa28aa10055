"""Quantities with units. Everything inside rampctl is SI: m, s, m/s, veh/m, veh/s."""

import contextlib
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from bridge.errors import InputError

# One of each unit, in SI: `speed_km_h * KM_H` comes in, `speed / KM_H` goes out.
FOOT = 0.3048
MILE = 1609.344
KM_H = 1 / 3.6
MPH = MILE / 3600
VEH_KM = 1 / 1000
VEH_H = 1 / 3600

UNIX_TIME_FROM = 1e8
"""No bench runs for three years, so a clock that reads more than this is on Unix time."""

_QUANTITY = re.compile(r"([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", re.ASCII)
_LONGEST = 64


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity and the units it may be written in. The first unit is the SI one."""

    name: str
    example: str
    units: dict[str, float]

    def parse(self, text: object) -> float:
        """The SI value of a string such as `"65 mph"`."""
        mend = f'write a {self.name} with its unit, such as "{self.example}" ({", ".join(self.units)})'
        if not isinstance(text, str):
            raise InputError(f"{text!r:.60} has no unit; {mend}")
        plain = unicodedata.normalize("NFKC", text[:_LONGEST]).strip().lower().replace("\u2212", "-")
        if "," in plain:
            raise InputError(
                f"the comma in {text!r:.60} could mean decimals or thousands; use a point or none"
            )
        match = _QUANTITY.fullmatch(plain)
        if match is None or len(text) > _LONGEST:
            raise InputError(f"{text!r:.60} is not a quantity; {mend}")
        unit = match[2].replace(" ", "")
        if not unit:
            raise InputError(f"{text!r} has no unit; {mend}")
        if unit not in self.units:
            raise InputError(f"{match[2]!r} is not a unit of {self.name}; {mend}")
        value = float(match[1].replace("_", "")) * self.units[unit]
        if not math.isfinite(value):
            raise InputError(f"{text!r} is too large")
        return value

    def exact(self, value: float) -> str:
        """Text that `parse` reads back to the same bits."""
        return f"{value!r} {next(iter(self.units))}"

    def show(self, value: float) -> str:
        """Text for a person, in the example's unit."""
        unit = self.example.split()[1]
        return f"{value / self.units[unit]:.6g} {unit}"


LENGTH = Dimension("length", "500 m", {"m": 1.0, "km": 1000.0, "ft": FOOT, "mi": MILE})
DURATION = Dimension(
    "duration", "40 s", {"s": 1.0, "sec": 1.0, "ms": 0.001, "min": 60.0, "h": 3600.0, "d": 86400.0}
)
SPEED = Dimension(
    "speed", "100 km/h", {"m/s": 1.0, "km/h": KM_H, "kph": KM_H, "mph": MPH, "mi/h": MPH, "ft/s": FOOT}
)
DENSITY = Dimension(
    "density", "120 veh/km", {"veh/m": 1.0, "veh/km": VEH_KM, "veh/mi": 1 / MILE, "veh/ft": 1 / FOOT}
)
FLOW = Dimension("flow", "900 veh/h", {"veh/s": 1.0, "veh/min": 1 / 60, "veh/h": VEH_H, "vph": VEH_H})
_BY_SI_UNIT = {next(iter(each.units)): each for each in (LENGTH, DURATION, SPEED, DENSITY, FLOW)}


def readable(value: Any) -> Any:
    """Part of `Site.to_table()`, with what `Dimension.exact` wrote put in the units that people use."""
    if isinstance(value, dict):
        return {key: readable(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(readable, value))
    if isinstance(value, str) and (dimension := _BY_SI_UNIT.get(value.partition(" ")[2])):
        # A name, such as the detector "loop m", can end as a quantity does.
        with contextlib.suppress(InputError):
            if dimension.exact(number := dimension.parse(value)) == value:
                return dimension.show(number)
    return value
