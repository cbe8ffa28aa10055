"""The traffic that was found on one segment."""

from dataclasses import dataclass, field

from bridge.data.recording import RecordedStation
from bridge.site import Site
from rampctl.data.calibration.fitting import Basis
from rampctl.data.calibration.traffic import Traffic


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
