"""What the formats work with: the file in hand, the rows in hand, and the import they are part of."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.data.recording.format import StationKind
from bridge.data.tables import Rows, Table
from bridge.data.tables.columns import column_index
from bridge.data.tables.rows import Mask
from bridge.data.tables.spelling import parse_label, parse_number
from bridge.data.tables.streams import decode_head, read_head
from bridge.errors import InputError
from rampctl.data.importers.lookahead import one_ahead
from rampctl.data.importers.options import ImportOptions
from rampctl.data.importers.sorting import ExternalSort
from rampctl.data.importers.summary import FileAccount, Summary

Progress = Callable[[str, float], None]
"""Told the stage, and the share of it that is done."""

_LINES_A_FILE = 2**40


class InputFile:
    def __init__(self, path: Path, number: int, sheet: str | None) -> None:
        self.path = path
        self.number = number
        self.account = FileAccount(str(path), "", holds_data=True)
        self._sheet = sheet
        text = re.sub(r"<!--.*?-->|<\?.*?\?>", "", decode_head(read_head(path)), flags=re.DOTALL).lstrip()
        self.xml = text if text.startswith("<") else ""
        """The start of the file without its comments, if it is XML."""

    @functools.cached_property
    def table(self) -> Table:
        return Table(self.path, self._sheet)

    def sample_numbers(self, column: int) -> Floats:
        """Of the first rows; NaN where a cell is no number."""
        cells = [row[column] if column < len(row) else "" for row in self.table.sample[:50]]
        return np.array([parse_number(cell, self.table.decimal, "") for cell in cells], dtype=float)


@dataclass(frozen=True)
class Place:
    """Where a station stands."""

    position: float | None
    """In metres, growing in the direction of travel."""
    road: str = ""
    kind: StationKind = "mainline"
    on_milepost: bool = False
    """The origin is far away, so the recording measures from the road's first station instead."""


class Batch:
    """Rows on their way in. One that fails a check is counted once, under the first reason."""

    def __init__(self, rows: Rows, file: InputFile, summary: Summary) -> None:
        self.rows = rows
        self.keep: Mask = np.ones(len(rows), dtype=bool)
        self.origin: Floats = (rows.lines + file.number * _LINES_A_FILE).astype(np.float64)
        """File and line in one number, which orders the rows as they were given."""
        self._summary = summary
        file.account.rows += len(rows)
        self.leave_out(rows.misshapen, "too many or too few cells")

    def leave_out(self, failed: Mask, reason: str, column: int | None = None) -> None:
        failed = failed & self.keep
        if failed.any():
            self._summary.leave_out(reason, int(failed.sum()), self._describe(failed, column))
            self.keep &= ~failed

    def numbers(self, column: int, what: str, percent: float | None = None) -> Floats:
        values, bad = self.rows.numbers(column, percent)
        self.leave_out(bad, f"{what} is not a number", column)
        return values

    def required(self, column: int, what: str) -> Floats:
        values = self.numbers(column, what)
        self.leave_out(np.isnan(values), f"no {what}", column)
        return values

    def measure(self, column: int, what: str, scale: float, most: float) -> Floats:
        """In SI. A negative value, as in `-1` for "missing", or one above `most` becomes NaN."""
        with np.errstate(over="ignore"):
            values = self.numbers(column, what, 0.01 / scale if what == "occupancy" else None) * scale
        for wrong, how in ((values < 0, "negative"), (values > most, "impossibly high")):
            if (counted := wrong & self.keep).any():
                self._summary.blank(f"{how} {what}", int(counted.sum()), self._describe(counted, column))
            values[wrong] = np.nan
        return values

    def _describe(self, rows: Mask, column: int | None) -> str:
        row = int(rows.argmax())
        return self.rows.place(row) + ("" if column is None else f": {self.rows.cell(row, column)!r:.60}")


@dataclass
class Job:
    files: list[InputFile]
    options: ImportOptions
    scratch: Path
    progress: Progress
    cleanup: contextlib.ExitStack
    summary: Summary = field(default_factory=Summary)
    places: dict[str, Place] = field(default_factory=dict)
    loops: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The station and lane of each detector that covers one lane."""
    time_zone: str | None = None

    def sorter(self) -> ExternalSort:
        return self.cleanup.enter_context(contextlib.closing(ExternalSort(self.scratch)))

    def batches(self, file: InputFile) -> Iterator[Batch]:
        """The file's rows, less those that `--where` turns away."""
        table = file.table
        filters = [_parse_where(table, text) for text in self.options.where]
        if table.unread_sheets:
            others = ", ".join(map(repr, table.unread_sheets))
            self.summary.note(f"{file.path}: the sheets {others} were not read; choose one with --sheet")
        size = file.path.stat().st_size
        for rows in one_ahead(table.batches()):
            batch = Batch(rows, file, self.summary)
            for column, values in filters:
                names, codes = rows.ids(column)
                chosen = np.array([name.lower() in values for name in names])[codes]
                batch.leave_out(~chosen, "not chosen by --where", column)
            yield batch
            self.progress(f"reading {file.path.name}", table.bytes_read / size)
        file.account.other_lines = table.other_lines

    def place_of(self, origin: float) -> str:
        number, line = divmod(int(origin), _LINES_A_FILE)
        return f"{self.files[number].path}, line {line}"

    def leave_out(self, origins: Floats, reason: str) -> None:
        if len(origins):
            self.summary.leave_out(reason, len(origins), self.place_of(origins.min()))

    def nothing_usable(self) -> InputError:
        paths = ", ".join(str(file.path) for file in self.files if file.account.holds_data)
        reasons = [
            f"{reason} ({tally.count:,}, first {tally.first})"
            for reason, tally in self.summary.left_out.items()
        ]
        return InputError(
            f"{paths}: " + (f"no row can be used: {'; '.join(reasons)}" if reasons else "no rows of data")
        )

    def placed(self, stations: list[RecordedStation]) -> list[RecordedStation]:
        """With their places, by road and then upstream first."""
        sign = -1.0 if self.options.reverse else 1.0
        places = {station.id: self.places.get(station.id, Place(None)) for station in stations}
        origins: dict[str, float] = {}
        for place in places.values():
            if place.position is not None and (place.on_milepost or self.options.reverse):
                origins[place.road] = min(origins.get(place.road, np.inf), sign * place.position)
        placed = []
        for station in stations:
            place = places[station.id]
            metres = (
                None
                if place.position is None
                else round(sign * place.position - origins.get(place.road, 0), 6)
            )
            placed.append(
                station.model_copy(update={"position_m": metres, "road": place.road, "kind": place.kind})
            )
        return sorted(placed, key=lambda each: (each.position_m is None, each.road, each.position_m, each.id))


def _parse_where(table: Table, text: str) -> tuple[int, set[str]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--where {text!r}: write COLUMN=VALUE, or COLUMN=VALUE,VALUE")
    wanted = {parse_label(value, ".").lower() for value in values.split(",")}
    return column_index(table, name, f"--where {text!r}"), wanted
