"""A table of stations and their positions, to go with data of any format."""

import math
import re
from collections.abc import Iterator

from bridge.data.tables.columns import MEASURES, find_columns, find_named, require_unit
from bridge.errors import InputError
from rampctl.data.importers.job import InputFile, Job, Place

MAX_ROWS = 200_000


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
    file: InputFile, ids: list[int | None], position: int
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
        for *texts, value in zip(*columns, values.tolist(), strict=True):
            yield texts, None if math.isnan(value) else value
    file.account.other_lines = file.table.other_lines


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
    road = columns["road"].index if "road" in columns else None
    for (station, name), value in place_rows(file, [_station_column(file), road], position.index):
        metres = None if value is None else sign * value * position.scale
        job.places[station] = Place(metres, name, on_milepost=on_milepost)
