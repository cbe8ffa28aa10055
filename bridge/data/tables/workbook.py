"""The cells of an xlsx sheet, as the text that a CSV would hold."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridge.data.tables.streams import open_stream
from bridge.errors import InputError

MAX_FILE_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 2**30


class Workbook:
    """One sheet: the one named, or else the first with at least half the values of the fullest."""

    def __init__(self, path: Path, sheet: str | None) -> None:
        import openpyxl

        self.path = path
        with open_stream(path) as stream:
            content = io.BytesIO(stream.content.read(MAX_FILE_BYTES + 1))
        if content.getbuffer().nbytes > MAX_FILE_BYTES:
            raise InputError(f"{path}: a workbook over {MAX_FILE_BYTES >> 20} MiB; save it as CSV")
        try:
            unpacked = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(f"{path}: unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB; save it as CSV")
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            tops = {each.title: _top(each) for each in book.worksheets}
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise.
            raise InputError(
                f"{path}: a zip archive, but not a readable xlsx workbook; unpack it or save it as CSV"
            ) from error
        values = {title: _values(top) for title, top in tops.items()}
        filled = [title for title, count in values.items() if count]
        if not filled:
            raise InputError(f"{path}: no sheet holds a table")
        if sheet is None:
            chosen = [title for title in filled if 2 * values[title] >= max(values.values())]
        else:
            chosen = [title for title in filled if title.strip().lower() == sheet.strip().lower()]
        if not chosen:
            raise InputError(f"{path}: no table in a sheet {sheet!r}; it has {', '.join(map(repr, filled))}")
        self._sheet = book[chosen[0]]
        self.unread_sheets = [] if sheet else [title for title in filled if title != chosen[0]]
        others = (row for title, top in tops.items() if title != chosen[0] for row in top)
        self.other_text = "\n".join(" ".join(map(str, row[:10])) for row in others)

    def rows(self) -> Iterator[list[str]]:
        try:
            for row in self._sheet.iter_rows():
                yield [_text(cell) for cell in row]
        except Exception as error:
            raise InputError(f"{self.path}: the sheet is damaged ({error}); save it again") from error


def _top(sheet: Any) -> list[list[Any]]:
    """The filled cells of the first rows."""
    # Some programs state a size of one cell for every sheet.
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return [[value for value in row if value is not None] for row in rows]


def _values(top: list[list[Any]]) -> int:
    """Numbers and dates. A sheet of notes has a few, and a sheet of data many."""
    cells = (value for row in top if len(row) > 1 for value in row)
    return sum(isinstance(value, int | float) or str(value)[:1].isdigit() for value in cells)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, int | float) and "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
        return f"{value * 100:.15g}%"
    return str(value)
