"""A batch of a table's rows, turned into arrays a column at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bridge.arrays import Floats
from bridge.data.tables.spelling import AmbiguousNumberError, parse_label, parse_number, tidy
from bridge.errors import InputError

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]


class Numbers(NamedTuple):
    values: Floats
    """NaN where missing or bad. It may be read-only."""
    bad: Mask
    """The cell holds something that is neither a finite number nor a word for "missing"."""


class Labels(NamedTuple):
    """A column as its distinct texts, and each row's index among them. A missing text is empty."""

    names: list[str]
    codes: Integers

    def map(self, convert: Callable[[str], Any], dtype: type) -> NDArray[Any]:
        return np.array([convert(name) for name in self.names], dtype=dtype)[self.codes]


@dataclass(frozen=True)
class Rows:
    path: Path
    lines: Integers
    """Each row's line in the file, from 1."""
    columns: list[Any]
    """Arrow arrays of text, or of numbers already; null where empty."""
    misshapen: Mask
    """The row has too many cells, or was cut short."""
    decimal: str | None
    doubtful: str

    @classmethod
    def of(cls, path: Path, lines: Integers, columns: Iterable[Any]) -> Self:
        """From a file that is no table: each column is a sequence of texts or an array of numbers."""
        arrays = [pa.array(each, None if isinstance(each, np.ndarray) else pa.string()) for each in columns]
        return cls(path, lines, arrays, np.zeros(len(lines), dtype=bool), ".", "")

    def __len__(self) -> int:
        return len(self.lines)

    def cell(self, row: int, column: int) -> str:
        value = self.columns[column][row].as_py()
        return f"{value:.15g}" if isinstance(value, float) else value or ""

    def is_empty(self, column: int) -> bool:
        return bool(self.columns[column].null_count == len(self))

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def texts(self, column: int) -> Labels:
        names, codes = self._distinct(column)
        return Labels([tidy(name) for name in names], codes)

    def ids(self, column: int) -> Labels:
        names, codes = self._distinct(column)
        return Labels([parse_label(name, self.decimal, self.doubtful) for name in names], codes)

    def numbers(self, column: int, percent: float | None = None) -> Numbers:
        """`percent` is the value of `1%`; without it, a cell with that sign is bad."""
        if self.decimal == ".":
            try:
                values = pc.cast(self.columns[column], pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
            else:
                bad = np.isinf(values)
                return Numbers(np.where(bad, np.nan, values) if bad.any() else values, bad)
        names, codes = self._distinct(column)
        parsed = []
        for index, name in enumerate(names):
            try:
                value = parse_number(name, self.decimal, self.doubtful)
            except AmbiguousNumberError as error:
                raise InputError(
                    f"{self.place(int(np.argmax(codes == index)))}: {error} could be decimals or thousands, "
                    "and no other cell tells; save the table with commas between cells and a decimal point"
                ) from error
            if value is not None and "%" in name:
                value = None if percent is None else value * percent
            parsed.append(value)
        bad = np.array([value is None for value in parsed], dtype=bool)
        return Numbers(np.array(parsed, dtype=float)[codes], bad[codes])

    def _distinct(self, column: int) -> tuple[list[str], Integers]:
        encoded = self.columns[column].fill_null("").dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)
