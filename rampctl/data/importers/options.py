"""What a user can tell an import that the files do not."""

from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from bridge.errors import InputError

DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class ImportOptions:
    """The options of `rampctl import`, in SI."""

    stations: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    """Each `column=value,value`: keep only such rows."""
    columns: tuple[str, ...] = ()
    """Each `role=column` or `role=column:unit`."""
    loops: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Stations and their lanes' detectors, from a site file. It replaces what any file of detectors says."""
    sheet: str | None = None
    encoding: str | None = None
    missing: tuple[float, ...] = ()
    """Values that mean "no data", as the file writes them."""
    min_observed: float | None = None
    """From 0 to 1: rows of which the publisher measured less than this are left out."""
    time_zone: str | None = None
    date_order: DateOrder | None = None
    interval: float | None = None
    stamps: Literal["start", "end"] | None = None
    reverse: bool = False
    cell: float | None = None
    matrices: tuple[str, ...] = ()
    """Each `quantity:unit`."""
    window: str | None = None
    """Of a matrix: `rows,columns`, each `first:end` from 0 with `end` left out."""

    def __post_init__(self) -> None:
        if self.interval is not None and not 0.01 <= self.interval <= 86400:
            raise InputError(f"--interval: {self.interval:g} s is out of range; use 0.01 s to 24 h")
        if self.cell is not None and not 0.1 <= self.cell <= 1e5:
            raise InputError(f"--cell: {self.cell:g} m is out of range; use 0.1 m to 100 km")
        if self.min_observed is not None and not 0 <= self.min_observed <= 1:
            raise InputError(f"--min-observed: {100 * self.min_observed:g} is out of range; use 0 to 100")
        if self.encoding is not None:
            try:
                if b"a,1".decode(self.encoding, "replace") != "a,1" and "utf" not in self.encoding.lower():
                    raise LookupError
            except (LookupError, ValueError) as error:
                raise InputError(
                    f"--encoding: {self.encoding!r:.80} is not known; use a name such as cp1251, gbk or cp932"
                ) from error
        if self.time_zone is not None:
            try:
                ZoneInfo(self.time_zone)
            except (ZoneInfoNotFoundError, ValueError, OSError) as error:
                raise InputError(
                    f"--time-zone: {self.time_zone!r:.80} is not known; use a name such as "
                    "America/Los_Angeles, Europe/Berlin or UTC"
                ) from error
