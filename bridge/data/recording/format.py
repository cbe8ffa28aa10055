"""What a recording holds besides its messages, and how its parts are named.

A recording is one or more MCAP files: `day.mcap`, `day.0001.mcap`, ... Each opens with the metadata record
`rampctl` (a `Head`) and can be read alone. A channel is an MQTT topic and carries its MessagePack payloads.
Each metadata record has one key, `json`.
"""

import re
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from bridge.version import __version__

FORMAT_VERSION = 1
MAGIC = b"\x89MCAP0\r\n"
IMPORTED_SITE = "imported"
"""The site id of imported data, which belongs to no site yet."""
BLOCK_KIND = "reading-block"

Source = Literal["broker", "controller", "import"]
StationKind = Literal["mainline", "on-ramp", "off-ramp", "ramp-queue", "ramp-passage", "hov", "other"]
"""`on-ramp` counts what joins the road, and `off-ramp` what leaves it. `ramp-queue` is at the entrance of
a metered ramp and `ramp-passage` just past its stop line, so either may count the same vehicles as an
`on-ramp` at that position. `hov` is a carpool or toll lane, counted apart from the mainline beside it."""


class Record(BaseModel):
    """The content of an MCAP metadata record."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)
    record_name: ClassVar[str]


class Head(Record):
    record_name = "rampctl"
    format: int = FORMAT_VERSION
    version: str = __version__
    source: Source
    recording: str
    """Shared by the parts of one recording, so that a stray file of the same name is not taken for one."""
    follows_gap: bool = False
    """Writing failed before this part, and messages were lost."""


class Session(Record):
    """From here on, one site's messages are those of a controller with these settings."""

    record_name = "rampctl.session"
    site: str
    table: dict[str, Any]
    """`Site.to_table()`."""
    sender: str
    version: str = __version__
    continued: bool = False
    """The controller was already running: what it saw before this point is in an earlier part, or lost."""


class Outage(BaseModel):
    """A stretch of time in which a station's readings, though present, are not measurements."""

    model_config = Record.model_config
    start_t: float
    end_t: float
    fault: str
    """As it stands in the station's `faults`."""


class RecordedStation(BaseModel):
    """A detector station as its data shows it."""

    model_config = Record.model_config
    id: str
    position_m: float | None = None
    """Grows in the direction of travel; comparable only between stations of one `road`."""
    origin_m: float | None = None
    """The milepost from which `position_m` is measured, if it is, so that recordings can be joined."""
    road: str = ""
    kind: StationKind = "mainline"
    lanes: int | None = None
    measures_speed: bool = True
    interval_s: float = 30.0
    faults: tuple[str, ...] = ()
    """What looked wrong, such as `dead`, `lane 1 stuck on`, or one of the `outages`."""
    outages: tuple[Outage, ...] = ()
    imputed_share: float = 0.0
    """Of its vehicles, the share that the publisher estimated."""

    @property
    def lasting_faults(self) -> tuple[str, ...]:
        """Those that spoil all its readings. Without any, the readings outside the `outages` can be used."""
        passing = {outage.fault for outage in self.outages}
        return tuple(fault for fault in self.faults if fault not in passing)

    def is_out(self, t: float) -> bool:
        """Whether the reading that ends at `t` lies in an outage."""
        return any(outage.start_t < t <= outage.end_t for outage in self.outages)


class DataLayout(Record):
    """Where and when imported data was measured."""

    record_name = "rampctl.layout"
    stations: tuple[RecordedStation, ...] = ()
    """By road, then upstream first. Empty when the data is profiles."""
    start_m: float | None = None
    """The upstream edge of the profiles' first cell."""
    length_m: float | None = None
    """What the profiles' cells cover together."""
    lanes: int | None = None
    """Of the profiles' road, where the data says."""
    first_t: float
    last_t: float
    time_zone: str | None = None
    """Where the road is, if `t` is Unix time and the zone is known."""


def part_path(first: Path, number: int) -> Path:
    return first.with_name(f"{first.stem}.{number:04d}{first.suffix}") if number else first


def part_paths(first: Path) -> dict[int, Path]:
    """The files, by part number, that are named as parts of the recording that starts with `first`."""
    pattern = re.compile(rf"{re.escape(first.stem)}\.(\d{{4,9}}){re.escape(first.suffix)}")
    names = [path.name for path in first.parent.iterdir()] if first.parent.is_dir() else []
    numbers = [int(match[1]) for name in names if (match := pattern.fullmatch(name))]
    paths = {number: part_path(first, number) for number in sorted({0, *numbers})}
    return {number: path for number, path in paths.items() if path.exists()}


def first_part(path: Path) -> tuple[Path, int]:
    """The name of the first part, and the number of this one, by the name alone."""
    match = re.fullmatch(r"(.+)\.(\d{4,9})(\.[^.]+)?", path.name)
    if match is None or path.name != part_path(Path(match[1] + (match[3] or "")), int(match[2])).name:
        return path, 0
    return path.with_name(match[1] + (match[3] or "")), int(match[2])
