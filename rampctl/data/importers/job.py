"""What the formats work with: the file in hand, and the import that it is part of."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Rows, Table
from bridge.data.tables.columns import Column, column_index
from bridge.data.tables.spelling import parse_label, parse_number
from bridge.data.tables.streams import decode_head, read_head
from bridge.errors import InputError
from rampctl.data.importers.batch import LINES_A_FILE, Batch
from rampctl.data.importers.lookahead import one_ahead
from rampctl.data.importers.options import ImportOptions
from rampctl.data.importers.places import Places
from rampctl.data.importers.sorting import ExternalSort
from rampctl.data.importers.summary import FileAccount, Summary

Progress = Callable[[str, float], None]
"""Told the stage, and the share of it that is done."""


class InputFile:
    """One of the files that the user named."""

    def __init__(self, path: Path, number: int, options: ImportOptions) -> None:
        self.path = path
        self.number = number
        self.account = FileAccount(str(path), "", holds_data=True)
        self._options = options
        read_head(path)  # A file that cannot be read is refused before any work.

    @property
    def start(self) -> str:
        """The first of its text, without XML's comments."""
        return self._starts(self)

    @property
    def xml(self) -> str:
        """The same, if it is XML."""
        return self.start if self.start.startswith("<") else ""

    @staticmethod
    @functools.lru_cache(maxsize=1)  # A day of a live feed is thousands of files.
    def _starts(file: "InputFile") -> str:
        text = re.sub(
            r"<!--.*?-->|<\?.*?\?>", "", decode_head(read_head(file.path)), flags=re.DOTALL
        ).lstrip()
        return text if text.startswith("<") else text[:4000]

    @functools.cached_property
    def table(self) -> Table:
        return Table(self.path, self._options.sheet, self._options.encoding)

    def sample_numbers(self, column: int) -> Floats:
        """Of the first rows; NaN where a cell is no number."""
        cells = [row[column] if column < len(row) else "" for row in self.table.sample[:50]]
        return np.array([parse_number(cell, self.table.decimal, "") for cell in cells], dtype=float)


@dataclass
class Job:
    """One import."""

    files: list[InputFile]
    options: ImportOptions
    scratch: Path
    progress: Progress
    cleanup: contextlib.ExitStack
    summary: Summary = field(default_factory=Summary)
    places: Places = field(default_factory=Places)
    loops: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The station and lane of each detector that covers one lane."""
    time_zone: str | None = None
    time_unit_option: str = ""
    """If times without a unit were taken as seconds, the option that would make them minutes."""
    columns: dict[str, Column] = field(default_factory=dict)
    """Those of the tables read, by role, for advice."""

    def sorter(self) -> ExternalSort:
        return self.cleanup.enter_context(contextlib.closing(ExternalSort(self.scratch)))

    def batch(self, file: InputFile, rows: Rows) -> Batch:
        file.account.rows += len(rows)
        return Batch(rows, file.number, self.summary, self.options.missing)

    def batches(self, file: InputFile, where: Sequence[str] = ()) -> Iterator[Batch]:
        """The file's rows, less those that `--where` or `where` turns away."""
        table = file.table
        filters = [_parse_where(table, text) for text in (*self.options.where, *where)]
        if table.unread_sheets:
            others = ", ".join(map(repr, table.unread_sheets))
            self.summary.note(f"{file.path}: the sheets {others} were not read; choose one with --sheet")
        size = file.path.stat().st_size
        for rows in one_ahead(table.batches()):
            batch = self.batch(file, rows)
            for column, values in filters:
                names, codes = rows.ids(column)
                chosen = np.array([name.lower() in values for name in names])[codes]
                batch.leave_out(~chosen, "not chosen by --where", column)
            yield batch
            self.progress(f"reading {file.path.name}", table.bytes_read / size)
        file.account.other_lines = table.other_lines

    def place_of(self, origin: float) -> str:
        number, line = divmod(int(origin), LINES_A_FILE)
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


def _parse_where(table: Table, text: str) -> tuple[int, set[str]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--where {text!r}: write COLUMN=VALUE, or COLUMN=VALUE,VALUE")
    wanted = {parse_label(value, ".").lower() for value in values.split(",")}
    return column_index(table, name, f"--where {text!r}"), wanted
