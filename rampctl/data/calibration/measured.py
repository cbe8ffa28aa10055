"""What the user asks to be fitted, and the traffic that was found there."""

import math
from dataclasses import dataclass, field

from bridge.data.recording import RecordedStation
from bridge.site import Site
from rampctl.data.calibration.fitting import Basis
from rampctl.data.calibration.traffic import Traffic
from rampctl.data.time_window import Window


@dataclass(frozen=True)
class Selection:
    """The part of the data to use, and what is known besides."""

    window: Window = field(default_factory=Window)
    stations: dict[str, float | None] | None = None
    """Ids, with a position where the data has none."""
    upstream: float = -math.inf
    downstream: float = math.inf
    site: Site | None = None
    recorded_site: str | None = None
    road: str | None = None
    """Of several in the data."""


@dataclass
class Measured:
    traffic: Traffic
    span: str
    """From when to when, in words."""
    length: float
    lanes: int | None = None
    stations: list[RecordedStation] = field(default_factory=list)
    """Positions are from the segment's upstream end. Empty for a field."""
    vehicle_length: float | None = None
    site: Site | None = None
    """The one that the data was taken at, if known."""
    basis: dict[str, Basis] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
