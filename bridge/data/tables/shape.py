"""Finds a table in the first lines of a file: its separator, its header and where the data begins."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bridge.data.tables.spelling import MISSING, is_number, tidy

SPACES = " "
"""The separator that stands for any run of blanks."""
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_MOMENT = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}\b.*|\d{1,2}:\d\d.*")
_ARRAY = re.compile(r"\{?(?:[-+\d.eE]+|NULL)(?:, ?(?:[-+\d.eE]+|NULL))*\}?")
_LINES_SEARCHED = 60
_CELLS_SEARCHED = 40

Line = tuple[int, list[str]]
"""The number of the line on which a row ends, and its cells."""


@dataclass(frozen=True)
class Shape:
    header: list[str] | None
    units: list[str]
    """The row of units under the header, if there is one."""
    lines_above: int
    """Titles, header and units."""
    width: int


def split_lines(text: str, separator: str) -> Iterator[Line]:
    """Raises csv.Error."""
    if separator == SPACES:
        yield from enumerate((line.split() for line in text.split("\n")), start=1)
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def is_starred(line: str) -> bool:
    """Whether it is a remark as Vissim writes them, of which there may be hundreds above the header."""
    return line.startswith("* ") or line.rstrip() == "*"


def unbraced(cells: list[str], width: int | None = None) -> list[str]:
    """With a database's arrays, such as `{8,7,NULL}`, spread over cells, if the row then has `width`."""
    if "{" not in "".join(cells):
        return cells
    spread: list[str] = []
    for cell in map(tidy, cells):
        is_array = (cell.startswith("{") or cell.endswith("}")) and _ARRAY.fullmatch(cell)
        spread += cell.strip("{}").split(",") if is_array else [cell]
    if len(spread) == width:
        return spread
    # A spreadsheet fills a short row with empty cells.
    while spread and not spread[-1]:
        spread.pop()
    return spread if width in (None, len(spread)) else cells


def find_separator(text: str) -> str:
    """The one that sets the most values free."""
    if declared := re.match(r'"?sep=([^\n"])"?\n', text, re.IGNORECASE):
        return declared[1]
    unstarred = (line for line in text.split("\n") if not is_starred(line))
    lines = [line[:2000] for line in itertools.islice(unstarred, _LINES_SEARCHED) if line.strip()]
    start = "\n".join(lines)

    def score(separator: str) -> tuple[bool, int, int]:
        rows = [cells for _, cells in split_lines(start, separator) if len(cells) > 1]
        # A date and its time make two values when split at blanks, so those are the last resort.
        usual = separator != SPACES and 2 * sum(_values(cells) > 0 for cells in rows) >= len(lines)
        return usual, sum(map(_values, rows)), sum(map(len, rows))

    return max(_SEPARATORS, key=score)


def find_shape(lines: Sequence[Line]) -> Shape:
    unstarred = [(number, cells) for number, cells in lines if not is_starred(" ".join(cells[:2]))]
    rows = [(number, [tidy(cell) for cell in cells]) for number, cells in unstarred[:_LINES_SEARCHED]]
    rows = [(number, cells) for number, cells in rows if any(cells) and not _is_remark(cells)]
    if not rows:
        return Shape(None, [], len(lines), 0)
    values = [_values(cells) for _, cells in rows]
    # Rows of details above a table, such as "Exported,2024-05-01", hold one value at most.
    first = next((index for index, count in enumerate(values) if count > 1), len(rows))
    width = int(statistics.median_high(len(cells) for _, cells in rows[first:] or rows))
    words = [index for index in range(first) if values[index] == 0]
    index = max(words, key=lambda index: _names(rows[index][1]), default=None)
    if index is None or _names(rows[index][1]) < max(2, _filled(rows[first:]) / 2):
        above = rows[first - 1][0] if 0 < first < len(rows) else 0
        if first < len(rows) and (marked := _marked_header(lines, rows[first][0], width)):
            return marked
        return Shape(None, [], above, width)
    header = rows[index][1]
    # Vissim puts the table's name before that of its first column.
    header[0] = re.sub(r"^\$\w+:", "", header[0])
    if index + 1 in words and _names(rows[index + 1][1]) < _names(header):
        return Shape(header, rows[index + 1][1], rows[index + 1][0], len(header))
    if index + 1 in words:
        return _of_two_rows(rows[index], rows[index + 1])
    return Shape(header, [], rows[index][0], len(header))


def _marked_header(lines: Sequence[Line], data_line: int, width: int) -> Shape | None:
    """A header after a lone `#`: NumPy writes that mark, and people name a column of row numbers so."""
    for number, cells in lines:
        if number == data_line - 1 and cells and _is_remark(cells) and width <= len(cells) <= width + 1:
            header = [tidy(cell) for cell in cells[-width:]]
            return Shape(header, [], number, width) if _values(header) == 0 else None
    return None


def _of_two_rows(upper: Line, lower: Line) -> Shape:
    """Names above their units, or groups above the names: units are the shorter words."""
    if sum(map(len, lower[1])) < sum(map(len, upper[1])) and lower[1] != upper[1]:
        return Shape(upper[1], lower[1], lower[0], len(upper[1]))
    return Shape(lower[1], [], lower[0], len(lower[1]))


def _is_remark(cells: list[str]) -> bool:
    return cells[0] == "#" or cells[0].startswith("```")


def _values(cells: list[str]) -> int:
    return sum(is_number(cell) or bool(_MOMENT.fullmatch(cell.strip())) for cell in cells[:_CELLS_SEARCHED])


def _names(cells: list[str]) -> int:
    return len({cell for cell in cells if cell.lower() not in MISSING})


def _filled(rows: Sequence[Line]) -> float:
    return statistics.median(sum(map(bool, cells)) for _, cells in rows) if rows else 0
