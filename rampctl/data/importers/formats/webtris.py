"""National Highways' WebTRIS: the 15-minute report of a site, downloaded or from the web service."""

import re
from dataclasses import replace

from bridge.data.recording.format import StationKind
from rampctl.data.importers.formats.dialect import Dialect
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.places import Place

_ADDRESS = re.compile(r"\b([AM]\d+(?:\(M\)|M)?)/(\d{4})([A-Z])\d?\b")
_CARRIAGEWAYS: dict[str, tuple[str, StationKind]] = {
    "A": ("A", "mainline"),
    "J": ("A", "off-ramp"),
    "K": ("A", "on-ramp"),
    "B": ("B", "mainline"),
    "L": ("B", "off-ramp"),
    "M": ("B", "on-ramp"),
}


def _name_site(dialect: Dialect, job: Job, file: InputFile) -> Dialect:
    titles = file.table.titles
    named = _ADDRESS.search(titles) or re.search(r"(?:(?<=TMU Site )|(?<=TAME Site ))[\w/]+", titles)
    return replace(dialect, station=named[0] if named else None)


def _place(job: Job, name: str) -> Place | None:
    """M25/4876A is at marker post 487.6 km of carriageway A, along which the posts rise."""
    address = _ADDRESS.fullmatch(name)
    if address is None or address[3] not in _CARRIAGEWAYS:
        return None
    side, kind = _CARRIAGEWAYS[address[3]]
    job.summary.note(
        "positions and kinds of station were read from the marker posts and letters in their names"
    )
    metres = int(address[2]) * (100.0 if side == "A" else -100.0)
    return Place(metres, f"{address[1]} {side}", kind, on_milepost=True)


REPORT = Dialect(
    "WebTRIS",
    marks=("Local Date|Report Date", "Local Time|Time Period Ending", "Total Carriageway Flow|Total Volume"),
    columns=(
        *("date=Local Date", "time=Local Time", "count=Total Carriageway Flow", "speed=Speed Value:km/h"),
        *("date=Report Date", "time=Time Period Ending", "count=Total Volume", "speed=Avg mph:mph"),
        "station=Site Name",
    ),
    zone="Europe/London",
    interval=900.0,
    stamps="last minute",
    place=_place,
    adapt=_name_site,
)
