"""Rows on their way in, and the checks that every measured value passes, whatever its format."""

from collections.abc import Mapping

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Rows
from bridge.data.tables.columns import Column
from bridge.data.tables.rows import Mask
from rampctl.data.importers.summary import Summary

LINES_A_FILE = 2**40
MOST = {"count": 500_000.0, "flow": 25.0, "density": 20.0, "occupancy": 1.1, "speed": 100.0}
"""In SI; anything higher is a fault. Rounding and overlapping vehicles take an occupancy a little over 1."""
SHORT_CODES = (255.0, 999.0)
"""They mean "no data" as a speed or an occupancy, but may be true as a count."""
LONG_CODES = (9999.0, 32767.0, 65535.0, 99999.0, 999999.0)
CODE = 'a code for "no data"'


class Batch:
    """A row that fails a check is counted once, under the first reason."""

    def __init__(
        self, rows: Rows, file_number: int, summary: Summary, missing: tuple[float, ...] = ()
    ) -> None:
        self.rows = rows
        self.file_number = file_number
        self.keep: Mask = np.ones(len(rows), dtype=bool)
        self.origin: Floats = (rows.lines + file_number * LINES_A_FILE).astype(np.float64)
        """File and line in one number, which orders the rows as they were given."""
        self._summary = summary
        self._codes = (*LONG_CODES, *missing)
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

    def measures(self, columns: Mapping[str, Column]) -> dict[str, Floats]:
        """One detector's values in SI, by measure. Codes for "no data" and impossible values become NaN."""
        written = {
            what: self.numbers(column.index, what, 0.01 / column.scale if what == "occupancy" else None)
            for what, column in columns.items()
        }
        coded = self._coded(written)
        measures = {}
        for what, column in columns.items():
            with np.errstate(over="ignore"):
                values = measures[what] = written[what] * column.scale
            if what in coded:
                self._blank(values, coded[what], f"{CODE} as the {what}", column.index)
            self._blank(values, values < 0, f"negative {what}", column.index)
            self._blank(values, values > MOST[what], f"impossibly high {what}", column.index)
            if what == "occupancy" and (values > 1).any():
                self._summary.note("occupancies a little over 100% were taken as 100%")
                np.minimum(values, 1, out=values)
        return measures

    def _coded(self, written: Mapping[str, Floats]) -> dict[str, Mask]:
        if not any((values >= min(*SHORT_CODES, *self._codes)).any() for values in written.values()):
            return {}
        short = {what: np.isin(values, SHORT_CODES) for what, values in written.items()}
        nowhere = np.zeros(len(self.rows), dtype=bool)
        # A count is taken for a code if the detector's other values are codes too.
        silent = short.get("occupancy", nowhere)
        silent = silent | (short.get("speed", nowhere) & ~(written.get("occupancy", nowhere) > 0))
        return {
            what: np.isin(values, self._codes) | (short[what] & (silent | (what in ("occupancy", "speed"))))
            for what, values in written.items()
        }

    def _blank(self, values: Floats, wrong: Mask, reason: str, column: int) -> None:
        if wrong.any():
            if (counted := wrong & self.keep).any():
                self._summary.blank(reason, int(counted.sum()), self._describe(counted, column))
            values[wrong] = np.nan

    def _describe(self, rows: Mask, column: int | None) -> str:
        row = int(rows.argmax())
        return self.rows.place(row) + ("" if column is None else f": {self.rows.cell(row, column)!r:.60}")
