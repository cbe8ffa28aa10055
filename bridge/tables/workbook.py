"""The cells of an xlsx sheet, as the text that a CSV would hold."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridge.errors import InputError
from bridge.tables.streams import open_stream

MAX_FILE_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 2**30


class Workbook:
    """One sheet: the one named, or else the first that holds a table."""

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
            filled = {each.title: each for each in book.worksheets if _holds_a_table(each)}
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise.
            raise InputError(
                f"{path}: a zip archive, but not a readable xlsx workbook; unpack it or save it as CSV"
            ) from error
        if not filled:
            raise InputError(f"{path}: no sheet holds a table")
        if sheet is not None and sheet not in filled:
            raise InputError(f"{path}: no table in a sheet {sheet!r}; it has {', '.join(map(repr, filled))}")
        self._sheet = filled.pop(sheet or next(iter(filled)))
        self.unread_sheets = [] if sheet else list(filled)

    def rows(self) -> Iterator[list[str]]:
        try:
            for row in self._sheet.iter_rows():
                yield [_text(cell) for cell in row]
        except Exception as error:
            raise InputError(f"{self.path}: the sheet is damaged ({error}); save it again") from error


def _holds_a_table(sheet: Any) -> bool:
    # Some programs state a size of one cell for every sheet.
    sheet.reset_dimensions()
    return any(
        any(isinstance(value, int | float) or str(value)[:1].isdigit() for value in row)
        and sum(value is not None for value in row) > 1
        for row in sheet.iter_rows(max_row=200, values_only=True)
    )


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, int | float) and "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
        return f"{value * 100:.15g}%"
    return str(value)
