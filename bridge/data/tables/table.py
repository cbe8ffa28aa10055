"""A table of any size, read in batches."""

import csv
import itertools
import re
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bridge.data.tables.rows import Rows
from bridge.data.tables.shape import (
    SPACES,
    Line,
    find_separator,
    find_shape,
    is_starred,
    split_lines,
    unbraced,
)
from bridge.data.tables.spelling import decimal_mark, tidy
from bridge.data.tables.streams import HEAD_BYTES, Decoding, read_head, text_blocks
from bridge.data.tables.workbook import Workbook
from bridge.errors import InputError

MAX_COLUMNS = 20_000
_SAMPLE_ROWS = 500
_SAMPLE_CELLS = 20_000
_BATCH_CELLS = 400_000
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a locked workbook; save it as .xlsx or CSV",
    b"\x89MCAP": "a recording, not a table",
    b"PAR1": "a Parquet file; save it as CSV",
    b"BZh": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"%PDF": "a PDF file, not a table",
}


class Table:
    """Opening reads only the start. Raises InputError for a file that is no table."""

    def __init__(self, path: Path, sheet: str | None = None, encoding: str | None = None) -> None:
        self.path = path
        self.bytes_read = 0
        self.other_lines = 0
        """Titles, headers, remarks and blank lines met so far."""
        head = read_head(path)
        self._workbook = Workbook(path, sheet) if head.startswith(b"PK\x03\x04") else None
        self.unread_sheets = self._workbook.unread_sheets if self._workbook else []
        self.decoding = Decoding(head, encoding)
        self.separator = ","
        start = self._start(head)
        self._shape = find_shape([(line, unbraced(cells)) for line, cells in start])
        above = [" ".join(cells) for line, cells in start if line <= self._shape.lines_above]
        self.titles = "\n".join([*above, self._workbook.other_text if self._workbook else ""])
        """The text above the data, and at the top of a workbook's other sheets."""
        self.header = self._shape.header
        self.units = self._shape.units
        self.width = self._shape.width
        """Cells in a row. A reader that knows better may set it."""
        self.numeric: Container[int] = ()
        """Columns that will only be asked for `numbers`. A reader may set it, which saves time."""
        if self.width > MAX_COLUMNS:
            raise InputError(f"{path}: {self.width:,} columns, over the limit of {MAX_COLUMNS:,}")
        below = (unbraced(cells, self.width) for line, cells in start if line > self._shape.lines_above)
        self.sample = [row for cells in below if any(row := [tidy(cell) for cell in cells])]
        """The first rows of data."""
        cells = itertools.islice(itertools.chain.from_iterable(self.sample), _SAMPLE_CELLS)
        self.decimal = decimal_mark(set(cells)) or ("." if self.separator == "," else None)
        # Semicolons are what a spreadsheet writes where a point marks thousands.
        self._doubtful = ".," if self.separator == ";" else ","

    def batches(self) -> Iterator[Rows]:
        self.other_lines = 0
        if self._workbook:
            yield from self._gather(enumerate(self._workbook.rows(), start=1), cut_line=None)
            self.bytes_read = self.path.stat().st_size
            return
        done = 0
        for block, position in text_blocks(self.path, self.decoding):
            self.bytes_read = position
            if done == 0:
                *above, block = block.lstrip("\ufeff").split("\n", self._shape.lines_above)
                done = self.other_lines = len(above)
            # Six times as fast as `count`.
            breaks = int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))
            unended = not block.endswith("\n")
            if (rows := self._parse_regular(block, done, breaks + unended)) is not None:
                yield rows
            else:
                last = done + breaks + 1 if unended else None
                yield from self._gather(self._split(block.removesuffix("\n"), done), cut_line=last)
            done += breaks

    def _start(self, head: bytes) -> list[Line]:
        if self._workbook:
            return list(enumerate(itertools.islice(self._workbook.rows(), _SAMPLE_ROWS), start=1))
        for magic, what in _NOT_TABLES.items():
            if head.startswith(magic):
                raise InputError(f"{self.path}: {what}")
        text = self.decoding.head(head).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        if not text.strip():
            raise InputError(f"{self.path}: the file is empty")
        if sum(character < "\t" for character in text[:4000]) > len(text[:4000]) / 100:
            raise InputError(f"{self.path}: not a text file; is it the right file?")
        if len(head) == HEAD_BYTES and "\n" in text:
            text = text[: text.rindex("\n")]
        try:
            self.separator = find_separator(text)
        except csv.Error as error:
            raise InputError(f"{self.path}: not a table ({error})") from error
        return list(itertools.islice(self._split(text, 0), _SAMPLE_ROWS))

    def _split(self, text: str, done: int) -> Iterator[Line]:
        line = 0
        try:
            for end, cells in split_lines(text, self.separator):
                # Rows swallowed by a quote that never closes would be lost without a word.
                if end > line + 1 and any(_swallows_rows(cell, self.separator, len(cells)) for cell in cells):
                    raise csv.Error
                line = end
                yield done + line, cells
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {done + line + 1}: a quote is never closed, or a cell is far too long"
            ) from error

    def _parse_regular(self, block: str, done: int, count: int) -> Rows | None:
        """The fast way, for a block in which every line is a row as wide as the first ones."""
        if self.separator == SPACES:
            block = "\n".join([" ".join(line.split()) for line in block.split("\n")])
        names = [str(index) for index in range(self._shape.width)]
        quoted = '"' in block
        # Arrow does not see a quote that follows a blank.
        if not names or (quoted and f'{self.separator} "' in block) or self._may_repeat_header(block):
            return None
        if "{" in block and re.search(r"\{(?:[-\d.]|NULL)", block):
            return None
        numeric = self.numeric if self.decimal == "." else ()
        types = {name: pa.float64() if int(name) in numeric else pa.string() for name in names}
        try:
            parsed = pyarrow.csv.read_csv(
                pa.py_buffer(block.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**26),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, quote_char=quoted and '"', newlines_in_values=quoted
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=types, null_values=[""], strings_can_be_null=True, check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [
            each.chunk(0) if each.num_chunks == 1 else each.combine_chunks() for each in parsed.columns
        ]
        if parsed.num_rows != count or _has_blank_row(columns):
            return None
        if any(column.null_count < count for column in columns[self.width :]):
            return None
        columns = (columns + [pa.nulls(count, pa.string())] * self.width)[: self.width]
        lines = np.arange(done + 1, done + count + 1)
        return Rows(self.path, lines, columns, np.zeros(count, bool), self.decimal, self._doubtful)

    def _may_repeat_header(self, block: str) -> bool:
        return self.header is not None and max(self.header, key=len) in block

    def _gather(self, lines: Iterable[Line], cut_line: int | None) -> Iterator[Rows]:
        rows = ((line, unbraced(cells, self.width)) for line, cells in lines if self._is_data(line, cells))
        while batch := list(itertools.islice(rows, _BATCH_CELLS // max(self.width, 1))):
            misshapen = [
                any(map(tidy, cells[self.width :]))
                or (len(cells) < self.width and (line == cut_line or self.separator == SPACES))
                for line, cells in batch
            ]
            columns = [
                pa.array([cell or None for cell in column], pa.string())
                for column in zip(
                    *((cells + [""] * self.width)[: self.width] for _, cells in batch), strict=True
                )
            ]
            numbers = np.array([line for line, _ in batch])
            yield Rows(self.path, numbers, columns, np.array(misshapen), self.decimal, self._doubtful)

    def _is_data(self, line: int, cells: list[str]) -> bool:
        first = tidy(cells[0]) if cells else ""
        other = (
            line <= self._shape.lines_above
            or not (first or any(map(tidy, cells)))
            or first == "#"
            or (is_starred(first) and not any(cells[1:]))
            or (first.startswith(("#", "```")) and not any(cells[1:]))
            or (bool(self.header) and [first] == (self.header or [])[:1] and self._is_header(cells))
        )
        self.other_lines += other
        return not other

    def _is_header(self, cells: list[str]) -> bool:
        return [tidy(cell) for cell in cells] == self.header


def _swallows_rows(cell: str, separator: str, width: int) -> bool:
    return "\n" in cell and cell.count(separator) >= max(width - 1, 2)


def _has_blank_row(columns: list[Any]) -> bool:
    if any(column.null_count == 0 for column in columns):
        return False
    return bool(np.all([column.is_null().to_numpy(zero_copy_only=False) for column in columns], axis=0).any())
