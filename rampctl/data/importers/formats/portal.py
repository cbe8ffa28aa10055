"""Portland's PORTAL: one row a lane detector every 20 s, with files that map detectors and stations."""

import itertools
from collections import defaultdict

import numpy as np

from bridge.data.tables.columns import find_named
from bridge.data.tables.spelling import is_number
from bridge.units import MILE
from rampctl.data.importers.formats.dialect import Dialect
from rampctl.data.importers.formats.pems import ZONE
from rampctl.data.importers.formats.positions import falls, place_rows
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.places import Place
from rampctl.data.importers.stamps import parse_stamp

_DATA = ("detectorid", "starttime", "volume", "speed", "occupancy", "status", "dqflags")
_DETECTORS = ("detectorid", "stationid", "lanenumber", "highwayid", "milepost")
_STATIONS = ("stationid", "downstream", "highwayid", "milepost")


def _columns(file: InputFile, names: tuple[str, ...]) -> list[int]:
    """Empty unless the header has them all."""
    found = [index for name in names if (index := find_named(file.table, name)) is not None]
    return found if len(found) == len(names) else []


def _is_data(file: InputFile) -> bool:
    first = file.table.sample[0]
    return (
        file.table.width == len(first) == len(_DATA)
        and not is_number(first[1])
        and parse_stamp(first[1]) is not None
        and all(first[column].isdecimal() for column in (0, 5, 6))
    )


LOOP_DATA = Dialect(
    "PORTAL loop data",
    marks=(*_DATA[:5], "status|dqflags"),
    header=_DATA,
    columns=(
        "station=detectorid",
        "time=starttime",
        "count=volume",
        "speed=speed:mph",
        "occupancy=occupancy:%",
    ),
    fits=_is_data,
    zone=ZONE,
    date_order="mdy",
    interval=20.0,
    stamps="start",
    numbered=True,
    loops=True,
)


def is_detectors(file: InputFile) -> bool:
    return bool(_columns(file, _DETECTORS))


def is_stations(file: InputFile) -> bool:
    return bool(_columns(file, _STATIONS))


def read_detectors(job: Job, file: InputFile) -> None:
    *ids, milepost = _columns(file, _DETECTORS)
    rows = list(place_rows(job, file, [*ids, find_named(file.table, "locationtext")], milepost))
    votes: dict[str, list[bool]] = defaultdict(list)
    for (*_, highway, name), _ in rows:
        votes[highway].append(falls(name))
    for (detector, station, lane, highway, _), miles in rows:
        job.loops[detector] = (station, lane)
        falling = 2 * sum(votes[highway]) > len(votes[highway])
        job.places.add(station, _place(miles, highway, falling), file.path)


def read_stations(job: Job, file: InputFile) -> None:
    """Each station names the next one downstream, which shows the way its mileposts run."""
    *ids, milepost = _columns(file, _STATIONS)
    rows = list(place_rows(job, file, [*ids, find_named(file.table, "locationtext")], milepost))
    mileposts = {station: miles for (station, *_), miles in rows}
    for highway, group in itertools.groupby(sorted(rows, key=lambda row: row[0][2]), lambda row: row[0][2]):
        stations = list(group)
        links = [(miles, mileposts.get(downstream)) for (_, downstream, *_), miles in stations]
        rise = sum(np.sign(end - start) for start, end in links if start is not None and end is not None)
        falling = rise < 0 if rise else any(falls(texts[3]) for texts, _ in stations)
        for (station, *_), miles in stations:
            job.places.add(station, _place(miles, highway, bool(falling)), file.path)


def _place(miles: float | None, highway: str, falling: bool) -> Place:
    position = None if miles is None else miles * MILE * (-1 if falling else 1)
    return Place(position, f"highway {highway}", on_milepost=True)
