"""Where a table says that stations stand: in a list of its own, or on the rows of the data."""

import math
import re
from collections.abc import Iterator

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Labels
from bridge.data.tables.columns import MEASURES, Column, find_columns, find_named, require_unit
from bridge.errors import InputError
from rampctl.data.importers.batch import Batch
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.places import Place, kind_named
from rampctl.data.importers.samples import MAX_LANES
from rampctl.data.importers.station_names import check_code_page

MAX_ROWS = 200_000
_DESCRIBING = ("road", "direction", "kind", "lanes")


def falls(text: str) -> bool:
    """Whether a name such as `I-205 SB` is of a direction along which mileposts fall."""
    return re.search(r"(?i)(?<![a-z])([sw]b|southbound|westbound)(?![a-z])", text) is not None


def note_direction(job: Job, file: InputFile, *, falling: bool) -> None:
    if not job.options.reverse:
        job.summary.note(
            f"{file.path}: mileposts were taken to {'fall' if falling else 'rise'} along the travel; "
            "give --reverse if not"
        )


def place_rows(
    job: Job, file: InputFile, ids: list[int | None], position: int
) -> Iterator[tuple[list[str], float | None]]:
    """Each row's texts in the columns `ids` (empty for a column that is None), and its position."""
    for rows in file.table.batches():
        file.account.rows += len(rows)
        if file.account.rows > MAX_ROWS:
            raise InputError(f"{file.path}: over {MAX_ROWS:,} rows is too many for a list of stations")
        values, bad = rows.numbers(position)
        if (wrong := bad | rows.misshapen | (abs(values) > 1e8)).any():
            row = int(wrong.argmax())
            fault = f"{rows.cell(row, position)!r:.60} is not a position"
            raise InputError(
                f"{rows.place(row)}: {'too many or too few cells' if rows.misshapen[row] else fault}"
            )
        columns = [[""] * len(rows) if index is None else rows.ids(index).map(str, object) for index in ids]
        if file.table.decoding.guessed:
            check_code_page(file.path, columns[0], job.summary)
        for *texts, value in zip(*columns, values.tolist(), strict=True):
            yield texts, None if math.isnan(value) else value
    file.account.other_lines = file.table.other_lines


def lane_count(text: str) -> int | None:
    return int(text) if text.isdecimal() and 1 <= int(text[:9]) <= MAX_LANES else None


def _place(job: Job, metres: float | None, on_milepost: bool, texts: list[str]) -> Place:
    """`texts` are the cells of `_DESCRIBING`."""
    road, direction, kind, lanes = texts
    if kind and not kind_named(kind):
        job.summary.note("some kinds of station are not known, and were taken as mainline")
    return Place(metres, f"{road} {direction}".strip(), kind_named(kind), lane_count(lanes), on_milepost)


def remember_places(
    job: Job,
    batch: Batch,
    columns: dict[str, Column],
    stations: Labels,
    position: Floats,
    given: dict[str, str],
) -> None:
    """From the rows of data, or else `given`. Any row may leave the cells empty, or contradict another."""
    if not columns.keys() & {"position", *_DESCRIBING}:
        return
    alike = np.zeros(len(position), dtype=np.int64)
    described = [
        batch.rows.ids(columns[role].index) if role in columns else Labels([given.get(role, "")], alike)
        for role in _DESCRIBING
    ]
    if (lanes := columns.get("lanes")) and lanes.scale != 1:
        names = [f"{int(name) * lanes.scale:.6g}" if name.isdecimal() else "" for name in described[-1].names]
        described[-1] = Labels(names, described[-1].codes)
    key = stations.codes
    for codes in (np.unique(position, return_inverse=True)[1], *(each.codes for each in described)):
        key = np.unique(key * len(position) + codes, return_inverse=True)[1] if codes.any() else key
    kept = np.flatnonzero(batch.keep)
    on_milepost = "position" in columns and columns["position"].unit == "mi"
    for row in np.sort(kept[np.unique(key[kept], return_index=True)[1]]).tolist():
        metres = None if np.isnan(position[row]) else float(position[row])
        place = _place(job, metres, on_milepost, [names[codes[row]] for names, codes in described])
        job.places.add(stations.names[stations.codes[row]], place, batch.rows.path)


def _station_column(file: InputFile) -> int | None:
    return find_named(file.table, "pemsid", "station", "stationid", "detector", "detectorid", "sensor", "id")


def recognises(file: InputFile) -> bool:
    if _station_column(file) is None:
        return False
    try:
        roles = {role.partition(".")[0] for role in find_columns(file.table)}
    except InputError:
        return False
    return "position" in roles and not roles & {"time", "date", *MEASURES}


def read(job: Job, file: InputFile) -> None:
    columns = find_columns(file.table)
    position = columns["position"]
    require_unit(file.table, "position", position)
    on_milepost = position.unit == "mi"
    sign = -1 if on_milepost and falls(file.path.name) else 1
    if on_milepost:
        note_direction(job, file, falling=sign < 0)
    ids = [_station_column(file), *(columns[role].index if role in columns else None for role in _DESCRIBING)]
    for (station, *texts), value in place_rows(job, file, ids, position.index):
        metres = None if value is None else sign * value * position.scale
        job.places.add(station, _place(job, metres, on_milepost, texts), file.path)
