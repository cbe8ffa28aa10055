"""Portland's PORTAL: one row a lane detector every 20 s, with files that map detectors and stations."""

import itertools
from collections import defaultdict

import numpy as np

from bridge.data.tables.columns import find_named
from bridge.data.tables.spelling import is_number
from bridge.units import MILE, MPH
from rampctl.data.importers.formats.pems import ZONE
from rampctl.data.importers.formats.positions import falls, place_rows
from rampctl.data.importers.job import InputFile, Job, Place
from rampctl.data.importers.samples import MOST, Channel, Samples, Shape
from rampctl.data.importers.stamps import parse_stamp
from rampctl.data.importers.times import TimeColumn

_DATA = ("detectorid", "starttime", "volume", "speed", "occupancy")
_DATA_WIDTH = 7
_DETECTORS = ("detectorid", "stationid", "lanenumber", "highwayid", "milepost")
_STATIONS = ("stationid", "downstream", "highwayid", "milepost")


def _columns(file: InputFile, names: tuple[str, ...]) -> list[int]:
    """Empty unless the header has them all."""
    found = [index for name in names if (index := find_named(file.table, name)) is not None]
    return found if len(found) == len(names) else []


def is_data(file: InputFile) -> bool:
    table = file.table
    if table.header is not None:
        return bool(_columns(file, _DATA)) and find_named(table, "status", "dqflags") is not None
    first = table.sample[0]
    return (
        table.width == len(first) == _DATA_WIDTH
        and not is_number(first[1])
        and parse_stamp(first[1]) is not None
        and all(first[column].isdecimal() for column in (0, 5, 6))
    )


def is_detectors(file: InputFile) -> bool:
    return bool(_columns(file, _DETECTORS))


def is_stations(file: InputFile) -> bool:
    return bool(_columns(file, _STATIONS))


def read(samples: Samples, file: InputFile) -> None:
    job = samples.job
    detector, time, volume, speed, occupancy = _columns(file, _DATA) or range(len(_DATA))
    interval = job.options.interval or 20.0
    samples.begin_file(Shape(stamped_at_start=job.options.stamps != "end"))
    clock = TimeColumn(job, file, time, zone=ZONE, order="mdy", interval=interval)
    unmapped: set[str] = set()

    def channel(name: str) -> Channel:
        if name in job.loops:
            return job.loops[name]
        if not name.isdecimal():
            return "", None
        unmapped.add(name)
        if job.loops:
            job.places.setdefault(name, Place(None, kind="other"))
        return name, "1"

    for batch in job.batches(file):
        times = clock.read(batch)
        channels = samples.channels_of(batch, batch.rows.ids(detector), channel)
        measures = ((volume, "count", 1.0), (occupancy, "occupancy", 0.01), (speed, "speed", MPH))
        values = np.column_stack([batch.measure(*each, MOST[each[1]]) for each in measures])
        samples.add(batch, times, channels, values[:, :, None], interval)
    if unmapped and not job.options.stations:
        why = "are not in the detector file" if job.loops else "came without PORTAL's detector file"
        job.summary.note(f"{len(unmapped):,} detectors {why}, so each is a station of its own")


def read_detectors(job: Job, file: InputFile) -> None:
    *ids, milepost = _columns(file, _DETECTORS)
    rows = list(place_rows(file, [*ids, find_named(file.table, "locationtext")], milepost))
    votes: dict[str, list[bool]] = defaultdict(list)
    for (*_, highway, name), _ in rows:
        votes[highway].append(falls(name))
    for (detector, station, lane, highway, _), miles in rows:
        job.loops[detector] = (station, lane)
        job.places[station] = _place(miles, highway, falling=2 * sum(votes[highway]) > len(votes[highway]))


def read_stations(job: Job, file: InputFile) -> None:
    """Each station names the next one downstream, which shows the way its mileposts run."""
    *ids, milepost = _columns(file, _STATIONS)
    rows = list(place_rows(file, [*ids, find_named(file.table, "locationtext")], milepost))
    mileposts = {station: miles for (station, *_), miles in rows}
    for highway, group in itertools.groupby(sorted(rows, key=lambda row: row[0][2]), lambda row: row[0][2]):
        stations = list(group)
        links = [(miles, mileposts.get(downstream)) for (_, downstream, *_), miles in stations]
        rise = sum(np.sign(end - start) for start, end in links if start is not None and end is not None)
        falling = rise < 0 if rise else any(falls(texts[3]) for texts, _ in stations)
        for (station, *_), miles in stations:
            job.places[station] = _place(miles, highway, bool(falling))


def _place(miles: float | None, highway: str, falling: bool) -> Place:
    position = None if miles is None else miles * MILE * (-1 if falling else 1)
    return Place(position, f"highway {highway}", on_milepost=True)
