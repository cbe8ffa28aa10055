"""A table's time column, turned into seconds: Unix time if it holds dates."""

import datetime
import functools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Labels, Rows
from bridge.data.tables.spelling import is_number, parse_number
from bridge.errors import InputError
from bridge.units import UNIX_TIME_FROM
from rampctl.data.importers.batch import Batch
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.options import DateOrder
from rampctl.data.importers.stamps import (
    Stamp,
    are_spans,
    elapsed_span,
    is_compact,
    join_date,
    parse_stamp,
    start_of_span,
)

MAX_TIME = 1e10
_EPOCH = datetime.datetime(1970, 1, 1)
_DAY_ZERO = datetime.datetime(1899, 12, 30)
# What a spreadsheet makes of a long number: 1.12E+12.
_ROUNDED = re.compile(r"\d(?:[.,]\d{1,5})?E\+?(?:0?[89]|1\d)", re.IGNORECASE)
_SKIPPED = -1.0


class Times(NamedTuple):
    """Of a batch's rows."""

    t: Floats
    fold: Floats | float = 0.0
    """For a stamp in the hour that comes twice when clocks go back, the seconds to its second coming."""
    interval: Floats | float = np.nan
    """What each row covers; NaN if that must be found from the steps between rows."""


def refuse_rounded_times(file: InputFile, column: int) -> None:
    cells = [row[column] for row in file.table.sample if column < len(row)]
    rounded = [cell for cell in cells if _ROUNDED.fullmatch(cell)]
    if 2 * len(rounded) > len(cells):
        name = file.table.header[column] if file.table.header else f"column {column + 1}"
        raise InputError(
            f"{file.path}: the time stamps in {name} are ruined: a spreadsheet rounded them to {rounded[0]}. "
            "Import the original file"
        )


class TimeColumn:
    """`scale` turns a number into seconds. `zone` and `order` are the format's custom, if it has one.

    `date` is that of every row, where there is no `date_column`.
    """

    def __init__(
        self,
        job: Job,
        file: InputFile,
        column: int,
        *,
        date_column: int | None = None,
        date: str | None = None,
        scale: float | None = 1.0,
        zone: str | None = None,
        order: DateOrder | None = None,
        interval: float | None = None,
    ) -> None:
        self._job, self._file = job, file
        self._column, self._date_column, self._date = column, date_column, date
        self._zone_name = job.options.time_zone or zone
        self._zone = ZoneInfo(self._zone_name or "UTC")
        self._convert = functools.lru_cache(maxsize=2**16)(self._to_unix)
        refuse_rounded_times(file, column)
        cells = [row for row in file.table.sample if len(row) > max(column, date_column or 0) and row[column]]
        clocks = [row[column] for row in cells]
        self._numeric = _most(is_number(clock) and not is_compact(clock) for clock in clocks)
        self._elapsed_spans = _most(start < end for start, end in map(elapsed_span, clocks))
        self._clock_spans = not self._numeric and are_spans(clocks)
        self.spans = self._clock_spans or self._elapsed_spans
        """Each stamp is like `08:00-08:15` or `900-1800`, and is read as its start."""
        self._since_midnight = False
        self._serial_days = self._numeric and scale == 86400 and _are_serial_days(file.sample_numbers(column))
        if self._numeric or self._elapsed_spans:
            self._scale = scale or self._guess_scale()
            if date_column is not None and any(parse_stamp(row[date_column]) for row in cells):
                self._since_midnight = self._are_times_of_day(has_unit=scale is not None)
            job.time_zone = self._zone_name or job.time_zone
        if self._since_midnight or self._serial_days or not (self._numeric or self._elapsed_spans):
            self._numeric = self._elapsed_spans = False
            dates = [date if date_column is None else row[date_column] for row in cells]
            self._study(list(map(self._text, dates, clocks)), order, interval)

    def _study(self, texts: list[str], order: DateOrder | None, interval: float | None) -> None:
        """Learns from the first stamps how to read them all."""
        job, file = self._job, self._file
        stamps = [stamp for text in texts if (stamp := parse_stamp(text))]
        if texts and not stamps and (self._date or self._date_column is not None):
            raise InputError(
                f"{file.path}: {texts[0]!r:.60} is not a date and a time; "
                "write them as 2024-05-21 and 08:30:00"
            )
        if stamps and interval is not None and interval < 60 and not any(each.has_seconds for each in stamps):
            raise InputError(
                f"{file.path}: the time stamps are ruined: they have lost their seconds ({texts[0]!r}), "
                f"as in a spreadsheet, so samples {interval:g} s apart share one. Import the original file"
            )
        self._dated = any(stamp.date for stamp in stamps)
        self._day_first = (
            job.options.date_order or _order_shown(stamps) or order or self._search(texts)
        ) == "dmy"
        if self._dated:
            job.time_zone = self._zone_name or job.time_zone
        elif stamps:
            job.summary.note("the times have no dates, so all were taken as of one day")
        if self._zone_name is None and (letters := next((each.zone_letters for each in stamps), "")):
            raise InputError(
                f"{file.path}: the time stamps end in {letters}, and such letters differ between countries; "
                "name the zone, as in --time-zone America/Chicago"
            )
        if self._zone_name is None and any(stamp.date and stamp.offset is None for stamp in stamps):
            job.summary.note(
                "the time stamps name no zone and were taken as UTC; if they are local, `import` takes "
                "--time-zone"
            )

    def read(self, batch: Batch) -> Times:
        if self._numeric:
            t = batch.required(self._column, "time") * self._scale
            batch.leave_out(np.abs(t) > MAX_TIME, "time is out of range", self._column)
            return Times(t)
        if self._elapsed_spans:
            start, end = batch.rows.texts(self._column).map(elapsed_span, float).T * self._scale
            batch.leave_out(~((start < end) & (end < MAX_TIME)), "time cannot be read", self._column)
            return Times(start, interval=end - start)
        t, fold = self._texts(batch.rows).map(self._convert, float).T
        batch.leave_out(fold == _SKIPPED, "time does not exist: the clocks went forward", self._column)
        batch.leave_out(np.isnan(t), "time cannot be read", self._column)
        return Times(t, fold)

    def _guess_scale(self) -> float:
        values = self._file.sample_numbers(self._column)
        values = np.unique(values[~np.isnan(values)])
        if len(values) and 1e11 < np.median(values) < 1e13:
            self._job.summary.note("the time column was taken as Unix time in milliseconds")
            return 0.001
        if _are_serial_days(values) and (values % 0.01 > 1e-6).any() and np.ptp(values) < 2:
            raise InputError(
                f"{self._file.path}: the time {values[0]:.10g} could be seconds or a spreadsheet's day; "
                f"format the column as dates, or give its unit: --column time={self._column + 1}:s (or :d)"
            )
        if _look_like_clock_times(values):
            raise InputError(
                f"{self._file.path}: the time {values[-1]:.0f} could be seconds or hours and minutes; "
                f"write it as 08:30, or give its unit: --column time={self._column + 1}:s"
            )
        if not (values > UNIX_TIME_FROM).any():
            self._job.time_unit_option = f"--column time={self._column + 1}:min"
        return 1.0

    def _are_times_of_day(self, has_unit: bool) -> bool:
        """Whether the plain numbers beside a column of dates count from that date's midnight."""
        latest = np.nanmax(self._file.sample_numbers(self._column), initial=0) * self._scale
        if latest > UNIX_TIME_FROM:
            return False
        if not has_unit:
            raise InputError(
                f"{self._file.path}: has a column of dates, but its times are plain numbers; write them as "
                f"08:30:00, or give their unit: --column time={self._column + 1}:s (or :min, :h)"
            )
        if latest > 86400:
            self._job.summary.note("the times run past 24 hours, so the column of dates was not used")
            return False
        self._job.summary.note("the times are plain numbers, and were counted from the midnight of each date")
        return True

    def _text(self, date: str | None, clock: str) -> str:
        if self._serial_days:
            days = parse_number(clock, self._file.table.decimal, "") or 0.0
            return str(_DAY_ZERO + datetime.timedelta(seconds=round(days * 86400))) if 0 < days < 1e5 else ""
        if self._since_midnight:
            number = (
                elapsed_span(clock)[0] if self.spans else parse_number(clock, self._file.table.decimal, "")
            )
            if number is None or not 0 <= (seconds := round(number * self._scale, 3)) <= 86400:
                return ""
            clock = f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"
        clock = start_of_span(clock) if self._clock_spans else clock
        return clock if date is None else join_date(date, clock)

    def _texts(self, rows: Rows) -> Labels:
        clocks = rows.texts(self._column)
        if self._date_column is None:
            return Labels([self._text(self._date, clock) for clock in clocks.names], clocks.codes)
        dates = rows.texts(self._date_column)
        pairs, codes = np.unique(dates.codes * len(clocks.names) + clocks.codes, return_inverse=True)
        indices = (divmod(pair, len(clocks.names)) for pair in pairs.tolist())
        return Labels([self._text(dates.names[date], clocks.names[clock]) for date, clock in indices], codes)

    def _search(self, sample: list[str]) -> DateOrder | None:
        """Reads on until a date shows the order of day and month."""
        if not any((stamp := parse_stamp(text)) and stamp.either_way for text in sample):
            return None
        doubt = None
        for text, stamp in self._all_stamps():
            if order := _order_shown([stamp]):
                return order
            if doubt is None and stamp.date and stamp.either_way and stamp.date[1] != stamp.date[2]:
                doubt = text
        if doubt:
            raise InputError(
                f"{self._file.path}: the dates are ambiguous: {doubt!r} could have the day or month first, "
                "and no date in the file tells; give --date-order dmy or --date-order mdy"
            )
        return None

    def _all_stamps(self) -> Iterator[tuple[str, Stamp]]:
        for rows in self._file.table.batches():
            yield from ((text, stamp) for text in self._texts(rows).names if (stamp := parse_stamp(text)))

    def _to_unix(self, text: str) -> tuple[float, float]:
        stamp = parse_stamp(text)
        wall = stamp.wall_time(self._day_first) if stamp and bool(stamp.date) == self._dated else None
        if stamp is None or wall is None:
            return np.nan, 0.0
        if stamp.offset is not None or not self._dated:
            return wall - (stamp.offset or 0.0), 0.0
        local = (_EPOCH + datetime.timedelta(seconds=wall)).replace(tzinfo=self._zone)
        if stamp.zone_letters:
            comings = (each for each in (local, local.replace(fold=1)) if each.tzname() == stamp.zone_letters)
            return next((each.timestamp() for each in comings), np.nan), 0.0
        first, second = local.timestamp(), local.replace(fold=1).timestamp()
        return (np.nan, _SKIPPED) if second < first else (first, second - first)


def _are_serial_days(values: Floats) -> bool:
    """Whether they could be dates from 1982 to 2091 as a spreadsheet counts them."""
    return _most((values > 30_000) & (values < 70_000))


def _most(marks: Iterable[bool]) -> bool:
    return sum(1 if mark else -1 for mark in marks) > 0


def _look_like_clock_times(values: Floats) -> bool:
    """Whether distinct, sorted numbers step evenly as 745, 800, 815 do, and not as seconds."""
    if len(values) < 3 or (values % 1 > 0).any() or values[0] < 0 or values[-1] > 2400:
        return False
    steps = np.diff(values // 100 * 60 + values % 100)
    return bool((values % 100 < 60).all() and np.ptp(steps) == 0 and np.ptp(np.diff(values)) > 0)


def _order_shown(stamps: Iterable[Stamp]) -> DateOrder | None:
    dates = [stamp.date for stamp in stamps if stamp.date and stamp.either_way]
    lead = sum((first > 12) - (second > 12) for _, first, second in dates)
    return None if lead == 0 else "dmy" if lead > 0 else "mdy"


def second_coming(t: Floats) -> Floats | None:
    """For one detector's stamps in a repeated hour, in the file's order: 1 where the clocks had gone back.

    None if the order does not tell.
    """
    steps = np.diff(t)
    if (steps < 0).sum() > (steps > 0).sum() and len(t) > 2:
        backwards = second_coming(t[::-1])
        return None if backwards is None else backwards[::-1]
    if (steps < 0).sum() > 1:
        return None
    if (steps < 0).any():
        return np.concatenate([[0.0], np.cumsum(steps < 0)])
    # Sorted by the wall clock: the two comings of each stamp stand together.
    return np.concatenate([[0.0], steps == 0])
