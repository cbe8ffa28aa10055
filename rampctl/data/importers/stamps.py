"""One time stamp, as it may be spelt."""

import calendar
import datetime
import math
import re
import unicodedata
from typing import NamedTuple

_CLOCK = re.compile(
    r"(?:^|[T_,\s-]\s*)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([AP])\.?M\.?)?"
    r"\s*(Z|UTC|GMT|[A-Z]{2,3}T)?(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.ASCII,
)
_SPAN = re.compile(r"(?<![\d:T])(\d?\d:\d\d) ?(?:-|\u2013|to) ?(\d?\d:\d\d)$")
_MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_DAY_ZERO = re.compile(r"^(?:1899-12-3[01]|1900-01-01|(?:12/3[01]|3[01][/.]12)[/.]1899)[T ]")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?(Z?))?", re.ASCII)
_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_UTC = ("Z", "UTC", "GMT")
_WORDS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_MONTHS = {name[:length]: number for number, name in enumerate(_WORDS.split(), 1) for length in (3, 4, 9)}


class Stamp(NamedTuple):
    date: tuple[int, int, int] | None
    """Year, month and day; if `either_way`, the year and then the other two as they were written."""
    either_way: bool
    clock: float
    """Seconds after midnight."""
    has_seconds: bool
    offset: float | None
    """From UTC, if the stamp says."""
    zone_letters: str = ""
    """Such as PDT. They mean different things in different countries, so they are no offset."""

    def wall_time(self, day_first: bool) -> float | None:
        """Seconds since 1970 by the wall clock; None if there is no such day."""
        if self.date is None:
            return self.clock
        year, month, day = self.date
        if self.either_way and day_first:
            month, day = day, month
        try:
            return calendar.timegm(datetime.date(year, month, day).timetuple()) + self.clock
        except ValueError:
            return None


def is_compact(text: str) -> bool:
    """Whether digits alone spell a date and time, as 20240131083000 does."""
    match = _COMPACT.fullmatch(text)
    return (
        match is not None and match[4] is not None and "01" <= match[2] <= "12" and "01" <= match[3] <= "31"
    )


def parse_stamp(text: str) -> Stamp | None:
    text = unicodedata.normalize("NFKC", text[:80]).strip().upper()
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" if hour else "")
    match = _CLOCK.search(text)
    if match is None:
        date = _parse_date(text)
        return None if date is None else Stamp(*date, 0.0, False, None)
    hours, minutes, seconds = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hours > (12 if match[4] else 24) or minutes > 59 or seconds >= 61:
        return None
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "P")
    offset = 0.0 if match[5] in _UTC else None
    if match[6]:
        offset = (int(match[7]) * 3600.0 + int(match[8] or 0) * 60) * (-1 if match[6] == "-" else 1)
    letters = (match[5] or "") if offset is None else ""
    clock = (hours * 3600 + minutes * 60 + seconds, match[3] is not None, offset, letters)
    if match.start() == 0:
        return Stamp(None, False, *clock)
    date = _parse_date(text[: match.start()].strip(" ,"))
    return None if date is None else Stamp(date[0], date[1], *clock)


def join_date(date: str, clock: str) -> str:
    """One stamp from two columns. Databases pad the date with a midnight, and the time with a day of 1899."""
    clock = _DAY_ZERO.sub("", clock)
    if (stamp := parse_stamp(clock)) and stamp.date:
        return clock
    return f"{_MIDNIGHT.sub('', date)} {clock}"


def are_spans(texts: list[str]) -> bool:
    """Whether the stamps are like `08:00-08:15`, which alone would be 08:00 in a zone far to the west."""
    spans = {(match[1], match[2]) for text in texts if (match := _SPAN.search(text))}
    lengths = {(_minutes(end) - _minutes(start)) % 1440 for start, end in spans}
    # A zone has two offsets at most, and they do not move with the clock.
    ends = len({end for _, end in spans})
    return ends > 2 or (len(lengths) == 1 and (ends == 2 or max(lengths) <= 60))


def start_of_span(text: str) -> str:
    return _SPAN.sub(r"\1", text)


def elapsed(text: str) -> str:
    """In seconds, if it is `[days:]hours:minutes:seconds` as simulators write it; or else as it is."""
    if not re.fullmatch(r"(\d{1,6}:){2,3}\d\d?(\.\d+)?", text):
        return text
    parts = zip(text.split(":")[::-1], (1, 60, 3600, 86400), strict=False)
    return repr(sum(float(part) * unit for part, unit in parts))


def elapsed_span(text: str) -> tuple[float, float]:
    """The ends of `900-1800` or `0:15:00-0:30:00`; NaN for anything else, such as `0800-0815`."""
    ends = [elapsed(end.strip()) for end in re.split("[-\u2013]", text[:80])]
    if len(ends) == 2 and all(re.fullmatch(r"(0|[1-9]\d*)(\.\d+)?", end, re.ASCII) for end in ends):
        return float(ends[0]), float(ends[1])
    return math.nan, math.nan


def _minutes(clock: str) -> int:
    return int(clock[:-3]) * 60 + int(clock[-2:])


def _parse_date(text: str) -> tuple[tuple[int, int, int], bool] | None:
    if compact := _COMPACT.fullmatch(text):
        return (int(compact[1]), int(compact[2]), int(compact[3])), False
    if match := _DATE.fullmatch(text):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            year, rest, either_way = first, (second, third), False
        elif match[2] == ".":
            # Nobody puts the month first between points.
            year, rest, either_way = _year(third), (second, first), False
        else:
            year, rest, either_way = _year(third), (first, second), True
        return ((year, *rest), either_way) if 1900 <= year <= 2200 else None
    months = [_MONTHS[word] for word in re.findall("[A-Z]+", text) if word in _MONTHS]
    numbers = re.findall("[0-9]+", text)
    if len(months) != 1 or len(numbers) != 2:
        return None
    day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
    return ((_year(year), months[0], day), False) if 1900 <= _year(year) <= 2200 and day < 32 else None


def _year(written: int) -> int:
    return written if written > 99 else written + (2000 if written < 70 else 1900)
