"""The names of stations: for tables that give none, and for those in an unknown code page."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from bridge.errors import InputError
from rampctl.data.importers.summary import Summary

ONLY_STATION = "station"
_NOT_OF_A_STATION = re.compile(
    r"(?<![a-z])(?:flow|count|vol(?:ume)?|occ(?:upancy)?|speed|spd|density|(?:mon|tues|wednes|thurs|fri|satur|sun)day"
    r"|(?:day|week|month|part)[-_ ]?\d+)s?(?![a-z])"
    r"|(?<!\d)(?:19|20)\d\d(?:[01]\d[0-3]\d|[-_][01]\d(?:[-_][0-3]\d)?)(?!\d)",
    re.IGNORECASE,
)
# Western words have few accented letters in a row, and no signs such as a pound among them.
_NOT_WESTERN = (
    r"[^\0-\x7f]{3}|\ufffd|^[^\0-\x7f]{2}[\W\d]*$"
    r"|[\xa1-\xa9\xac-\xaf\xb3\xb6\xb9\u0178\u0192\u2020\u2021\u2030][^\W\d]"
)
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950")


class Coverage(NamedTuple):
    """What a file that names no station holds."""

    path: Path
    measures: set[str]
    first_t: float
    last_t: float

    def clashes_with(self, other: "Coverage") -> bool:
        """Whether both give one quantity for mostly the same time, so that they cannot be of one station."""
        shared = min(self.last_t, other.last_t) - max(self.first_t, other.first_t)
        shorter = min(self.last_t - self.first_t, other.last_t - other.first_t)
        return bool(self.measures & other.measures) and 2 * shared >= shorter


def name_in_path(path: Path) -> str:
    """The file's name without its quantity and date, or else its folder's."""
    stem = Path(path.name.removesuffix(".gz")).stem
    name = re.sub(r"([-_ .])[-_ .]+", r"\1", _NOT_OF_A_STATION.sub("", stem)).strip("-_ .")
    return (name or path.resolve().parent.name)[-64:]


def name_by_files(files: Sequence[Coverage], summary: Summary) -> list[str]:
    """The station of each file: all the same if they can be, and otherwise by the files' names."""
    if not any(one.clashes_with(other) for one, other in itertools.combinations(files, 2)):
        summary.note(
            "the files name no station, and repeat no quantity and time, so they were taken as one's"
        )
        return [ONLY_STATION] * len(files)
    names = [name_in_path(file.path) for file in files]
    if len(set(names)) == 1 and len({file.path.resolve().parent for file in files}) > 1:
        names = [file.path.resolve().parent.name[-64:] for file in files]
    summary.note(
        f"the files name no station, so they were named after the files: {', '.join(sorted(set(names))):.300}"
    )
    return names


def check_code_page(path: Path, names: Iterable[str], summary: Summary) -> None:
    """For names that were read as Windows-1252. Raises InputError if they cannot be in it."""
    odd = [name for name in names if not name.isascii()]
    if foreign := [name for name in odd if re.search(_NOT_WESTERN, name)]:
        readings = []
        for code_page in _CODE_PAGES:
            with contextlib.suppress(UnicodeError):
                readings.append(f"{code_page} for {foreign[0].encode('cp1252').decode(code_page)!r:.40}")
        raise InputError(
            f"{path}: the name {foreign[0]!r:.60} is in neither UTF-8 nor a Western code page; save the file "
            f"as UTF-8, or give --encoding: {', '.join(readings or _CODE_PAGES)}"
        )
    if odd and not any(note.startswith(f"{path} was read as") for note in summary.notes):
        summary.note(
            f"{path} was read as Windows-1252; if {odd[0]!r:.60} looks wrong, give --encoding, such as cp1250"
        )
