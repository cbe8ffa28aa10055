"""Caltrans PeMS: the clearinghouse's station files and metadata, web exports, and the I-880 loops."""

import re
from dataclasses import replace

import numpy as np

from bridge.data.tables.columns import find_named, plain_name
from bridge.data.tables.spelling import is_number
from bridge.errors import InputError
from bridge.units import MILE, UNIX_TIME_FROM
from rampctl.data.importers.formats.dialect import Dialect, columns_of
from rampctl.data.importers.formats.positions import lane_count, note_direction, place_rows
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.places import Place, kind_named
from rampctl.data.importers.stamps import parse_stamp

ZONE = "America/Los_Angeles"
_LANES = range(1, 9)
_WIDTH = 2 + 3 * len(_LANES)
_METADATA = ("id", "fwy", "dir", "type", "abspm")
_STATION_HEADER = (
    *("Timestamp", "Station", "District", "Freeway", "Direction", "Lane Type", "Station Length", "Samples"),
    *("% Observed", "Total Flow", "Avg Occupancy", "Avg Speed"),
)
_STEPS = {"5 Minutes": 300.0, "15 Minutes": 900.0, "Hour": 3600.0}


def _each_lane(*texts: str) -> tuple[str, ...]:
    return tuple(text.replace("#", str(lane)) for lane in _LANES for text in texts)


def _is_raw(file: InputFile) -> bool:
    """No header; a date, a station, and lanes in threes with an occupancy of at most 1 in the middle."""
    table = file.table
    rows = [row for row in table.sample[:50] if len(row) >= 5 and not any(row[_WIDTH:])]
    fitting = [row for row in rows if not is_number(row[0]) and parse_stamp(row[0]) and is_number(row[1])]
    return (
        2 * len(fitting) > len(table.sample[:50])
        and (table.width >= _WIDTH or table.width % 3 == 2)
        and float(np.mean(file.sample_numbers(3) > 1)) < 0.2
    )


def _pad_rows(dialect: Dialect, job: Job, file: InputFile) -> Dialect:
    if file.table.header is None:
        file.table.width = _WIDTH
    return dialect


def _is_station_file(file: InputFile) -> bool:
    """A date, a station, a direction and a type of lane; a day's totals have a delay for the occupancy."""
    rows = file.table.sample[:50]
    fitting = [
        row
        for row in rows
        if len(row) > 9 and parse_stamp(row[0]) and row[4].upper() in tuple("NSEW") and not is_number(row[5])
    ]
    return (
        2 * len(fitting) > len(rows)
        and file.table.width != 16
        and float(np.mean(file.sample_numbers(10) > 1)) < 0.2
    )


def _find_lanes(dialect: Dialect, job: Job, file: InputFile) -> Dialect:
    """Five-minute files have five columns a lane, the last a flag. Of hourly ones the totals are read."""
    if file.table.header:
        return dialect
    width = max(index for row in file.table.sample for index, cell in enumerate(row, 1) if cell)
    flags = (file.sample_numbers(column) for column in range(16, width, 5))
    if (width % 5 != 2 and file.table.width % 5 != 2) or any(
        np.mean((each != 1) & (each > 0)) > 0.5 for each in flags
    ):
        return replace(dialect, header=_STATION_HEADER)
    return replace(dialect, interval=300.0 if width == len(dialect.header) else None)


def _describe_export(dialect: Dialect, job: Job, file: InputFile) -> Dialect:
    """The station is named in the workbook's second sheet, which a CSV has lost."""
    header = [plain_name(name) for name in file.table.header or []]
    interval = next(step for name, step in _STEPS.items() if plain_name(name) in header)
    named = re.search(r"Segment Name(.*?)VDS (\d+)", file.table.titles)
    in_path = re.findall(r"(?<!\d)(?!20[0-3]\d[01]\d(?!\d))\d{6,7}(?!\d)", file.path.name)
    station = named[2] if named else in_path[0] if len(in_path) == 1 else None
    if named:
        _mark_description_read(file)
        job.places.add(named[2], Place(kind=kind_named(named[1]) or "other"), file.path)
    elif station:
        job.summary.note("stations that the files do not name were taken from the files' names")
    # A lane point is one lane for five minutes.
    return replace(dialect, interval=interval, station=station, scales={"lanes": 300 / interval})


def _describe_contours(dialect: Dialect, job: Job, file: InputFile) -> Dialect:
    """The date and the road are in the workbook's second sheet. A CSV needs them as columns."""
    columns, titles = columns_of(job, file, dialect), file.table.titles

    def cells(role: str) -> list[str]:
        index = columns[role].index if role in columns else file.table.width
        return [row[index] for row in file.table.sample if index < len(row) and row[index]]

    date = re.search(r"Start Date (\S+)", titles)
    if not (date or cells("date") or any((at := parse_stamp(cell)) and at.date for cell in cells("time"))):
        raise InputError(
            f"{file.path}: PeMS contours with no date, which only the workbook's second sheet holds; import "
            "the xlsx as PeMS gave it, or add the columns Date, Freeway and Direction (2019-04-01, 405, N)"
        )
    _mark_description_read(file)
    road = re.search(r"Segment Name [A-Z]*(?P<road>\w+)-(?P<direction>[NSEW])\b", titles)
    signs = set(map(_sign, cells("direction") or ([road["direction"]] if road else [])))
    if len(signs) > 1:
        raise InputError(f"{file.path}: PeMS contours of both directions; keep each in a file of its own")
    if not signs:
        note_direction(job, file, falling=False)
    kind = re.search(r"station_type=(?P<kind>\w+)", titles)
    return replace(
        dialect,
        date=date[1] if date else None,
        scales={"position": MILE * min(signs, default=1)},
        described=(road.groupdict() if road else {}) | (kind.groupdict() if kind else {}),
    )


def _mark_description_read(file: InputFile) -> None:
    file.table.unread_sheets = [name for name in file.table.unread_sheets if "Description" not in name]


def _sign(direction: str) -> int:
    """Postmiles grow northward and eastward."""
    return -1 if direction.upper().startswith(("S", "W")) else 1


def _is_i880(file: InputFile) -> bool:
    if file.table.width < 12:
        return False
    station, t, *lanes = (file.sample_numbers(column) for column in range(12))
    whole = (station % 1 == 0) & ~(np.array(lanes[:5]) % 1 > 0).any(0)
    fitting = whole & (t > UNIX_TIME_FROM) & (t < 1e10) & ~(np.array(lanes[5:]) > 1).any(0)
    return bool(fitting.mean() > 0.5)


RAW = Dialect(
    "PeMS station raw",
    marks=("Timestamp", "Station", "Lane 1 Flow", "Lane 1 Occupancy", "Lane 8 Speed"),
    header=("Timestamp", "Station", *_each_lane("Lane # Flow", "Lane # Occupancy", "Lane # Speed")),
    columns=(
        *("time=Timestamp", "station=Station"),
        *_each_lane(
            "count.#=Lane # Flow", "occupancy.#=Lane # Occupancy:fraction", "speed.#=Lane # Speed:mph"
        ),
    ),
    fits=_is_raw,
    zone=ZONE,
    date_order="mdy",
    interval=30.0,
    numbered=True,
    adapt=_pad_rows,
)
STATION = Dialect(
    "PeMS station 5-minute or hour",
    marks=("Timestamp", "Station|Station ID", "Total Flow", "Lane Type|% Observed|Pct Observed"),
    header=(
        *_STATION_HEADER,
        *_each_lane("Lane # Samples", "Lane # Flow", "Lane # Avg Occ", "Lane # Avg Speed", "Lane # Observed"),
    ),
    columns=(
        *("time=Timestamp", "station=Station", "station=Station ID", "kind=Lane Type"),
        *("road=Freeway", "road=Route", "direction=Direction", "direction=Direction of Travel"),
        *("observed=% Observed", "observed=Pct Observed", "observed=Percent Observed", "observed=Observed"),
        *("count=Total Flow", "occupancy=Avg Occupancy:fraction", "occupancy=Avg Occ:fraction"),
        "speed=Avg Speed:mph",
        *_each_lane(
            "count.#=Lane # Flow", "occupancy.#=Lane # Avg Occ:fraction", "speed.#=Lane # Avg Speed:mph"
        ),
    ),
    guesses_columns=True,
    fits=_is_station_file,
    zone=ZONE,
    date_order="mdy",
    usual_interval=300.0,
    stamps="start",
    numbered=True,
    adapt=_find_lanes,
)
WEB_EXPORT = Dialect(
    "PeMS web export",
    marks=("|".join(_STEPS), "# Lane Points|% Observed"),
    columns=(*(f"time={name}" for name in _STEPS), "lanes=# Lane Points"),
    guesses_columns=True,
    zone=ZONE,
    date_order="mdy",
    stamps="start",
    adapt=_describe_export,
)
CONTOURS = Dialect(
    "PeMS time series contours",
    marks=("Postmile (Abs)", "VDS", "AggFlow|AggSpeed|AggOccupancy"),
    columns=(
        *("station=VDS", "position=Postmile (Abs):mi", "lanes=# Lane Points"),
        *("count=AggFlow", "speed=AggSpeed:mph", "occupancy=AggOccupancy:fraction"),
    ),
    guesses_columns=True,
    zone=ZONE,
    date_order="mdy",
    interval=300.0,
    stamps="start",
    numbered=True,
    adapt=_describe_contours,
)
I880 = Dialect(
    "I-880 loops",
    marks=("unixtime", "flows1", "occs1"),
    header=("pems_id", "unixtime", *(f"{name}{lane}" for name in ("flows", "occs") for lane in range(1, 6))),
    columns=(
        *("station=fk_pems_id", "station=pems_id", "station=station", "station=id", "time=unixtime"),
        *_each_lane("count.#=flows#", "occupancy.#=occs#:fraction"),
    ),
    fits=_is_i880,
    zone=ZONE,
    interval=30.0,
    zeros_pad_lanes=True,
    numbered=True,
)


def is_metadata(file: InputFile) -> bool:
    return all(find_named(file.table, name) is not None for name in _METADATA)


def read_metadata(job: Job, file: InputFile) -> None:
    *ids, postmile = (find_named(file.table, name) for name in _METADATA)
    ids.append(find_named(file.table, "lanes"))
    for (station, freeway, direction, kind, lanes), miles in place_rows(job, file, ids, postmile or 0):
        position = None if miles is None else _sign(direction) * miles * MILE
        road = f"{freeway} {direction.upper()}"
        place = Place(position, road, kind_named(kind) or "other", lane_count(lanes), on_milepost=True)
        job.places.add(station, place, file.path)
