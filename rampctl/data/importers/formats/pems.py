"""Caltrans PeMS: station raw (30 s samples of up to eight lanes) and station metadata."""

import numpy as np

from bridge.data.recording.format import StationKind
from bridge.data.tables.columns import find_named, plain_name
from bridge.data.tables.spelling import is_number
from bridge.units import MILE, MPH
from rampctl.data.importers.formats.positions import place_rows
from rampctl.data.importers.job import InputFile, Job, Place
from rampctl.data.importers.samples import MOST, Samples, Shape, all_lanes
from rampctl.data.importers.stamps import parse_stamp
from rampctl.data.importers.times import TimeColumn

ZONE = "America/Los_Angeles"
_LANES = 8
_WIDTH = 2 + 3 * _LANES
_MEASURES = (("count", 1.0), ("occupancy", 1.0), ("speed", MPH))
_KINDS: dict[str, StationKind] = {"ML": "mainline", "OR": "on-ramp", "FR": "off-ramp"}
_METADATA = ("id", "fwy", "dir", "type", "abspm")


def is_raw(file: InputFile) -> bool:
    """No header; a date, a station, and lanes in threes with an occupancy of at most 1 in the middle."""
    table = file.table
    rows = [row for row in table.sample[:50] if len(row) >= 5 and not any(row[_WIDTH:])]
    fitting = [row for row in rows if not is_number(row[0]) and parse_stamp(row[0]) and is_number(row[1])]
    return (
        table.header is None
        and 2 * len(fitting) > len(table.sample[:50])
        and (table.width >= _WIDTH or table.width % 3 == 2)
        and float(np.mean(file.sample_numbers(3) > 1)) < 0.2
    )


def read(samples: Samples, file: InputFile) -> None:
    job = samples.job
    file.table.width = _WIDTH
    if not job.options.where:
        file.table.numeric = range(2, _WIDTH)
    interval = job.options.interval or 30.0
    samples.begin_file(Shape(lanes=_LANES, stamped_at_start=job.options.stamps == "start"))
    clock = TimeColumn(job, file, 0, zone=ZONE, order="mdy", interval=interval)
    for batch in job.batches(file):
        times = clock.read(batch)
        channel = samples.channels_of(batch, batch.rows.ids(1), all_lanes)
        # Laid out a column after another, which is how it is filled.
        values = np.empty((3, _LANES, len(batch.rows))).transpose(2, 0, 1)
        for lane in range(_LANES):
            for offset, (what, scale) in enumerate(_MEASURES):
                values[:, offset, lane] = batch.measure(2 + 3 * lane + offset, what, scale, MOST[what])
        samples.add(batch, times, channel, values, interval)


def is_metadata(file: InputFile) -> bool:
    return all(find_named(file.table, name) is not None for name in _METADATA)


def read_metadata(job: Job, file: InputFile) -> None:
    *ids, postmile = (find_named(file.table, name) for name in _METADATA)
    for (station, freeway, direction, kind), miles in place_rows(file, ids, postmile or 0):
        # Postmiles grow northward and eastward.
        sign = -1 if direction.upper().startswith(("S", "W")) else 1
        position = None if miles is None else sign * miles * MILE
        road = f"{freeway} {direction.upper()}"
        job.places[station] = Place(
            position, road, _KINDS.get(plain_name(kind).upper(), "other"), on_milepost=True
        )
