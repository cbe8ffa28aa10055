"""`--start` and `--end`: the part of a recording to use."""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from bridge.errors import InputError
from bridge.units import DURATION, UNIX_TIME_FROM
from rampctl.data.day_choice import DAY_BEGINS

_FORMS = 'write a time after the start ("20 min"), a time of day (16:30), 2008-02-08T16:30, or a bare t'


@dataclass(frozen=True)
class Window:
    """The two options as typed."""

    start: str | None = None
    end: str | None = None

    def bounds(self, first: float, zone: str | None = None) -> tuple[float, float]:
        """On the clock of a recording that begins at `first`. Times of day are in `zone`, or else UTC."""
        local = ZoneInfo(zone) if zone else UTC
        start = -math.inf if self.start is None else _instant("--start", self.start, first, local)
        end = math.inf if self.end is None else _instant("--end", self.end, first, local)
        if end <= start:
            raise InputError(
                f"--end ({show_time(end, zone)}) is not after --start ({show_time(start, zone)})"
            )
        return start, end

    def on_day(self, day: date, first: float, zone: str | None) -> tuple[float, float]:
        """The bounds on one day of traffic, whose data begins at `first`. They may hold nothing."""
        local = ZoneInfo(zone) if zone else UTC
        start = -math.inf if self.start is None else _instant("--start", self.start, first, local, day)
        end = math.inf if self.end is None else _instant("--end", self.end, first, local, day)
        return start, end


def show_time(t: float, zone: str | None = None) -> str:
    if not UNIX_TIME_FROM < t < 1e11:
        return f"{t:.10g} s"
    return datetime.fromtimestamp(t, ZoneInfo(zone) if zone else UTC).strftime("%Y-%m-%d %H:%M:%S %Z")


def _instant(option: str, text: str, first: float, zone: tzinfo, day: date | None = None) -> float:
    text = text.strip()
    with contextlib.suppress(ValueError):
        if math.isfinite(t := float(text)):
            return t
    with contextlib.suppress(InputError):
        return first + DURATION.parse(text)
    try:
        of_day = re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text)
        written = time(*map(int, text.split(":"))) if of_day else datetime.fromisoformat(text)  # type: ignore[arg-type]
    except ValueError:
        raise InputError(f"{option} {text!r:.60}: not a time; {_FORMS}") from None
    if first < UNIX_TIME_FROM:
        raise InputError(f'{option} {text!r}: this data has no dates; write a time after its start: "20 min"')
    if isinstance(written, time) and day:
        seconds = 3600 * written.hour + 60 * written.minute + written.second
        is_next = seconds <= DAY_BEGINS if option == "--end" else seconds < DAY_BEGINS
        return datetime.combine(day + timedelta(days=is_next), written, zone).timestamp()
    if isinstance(written, time):
        began = datetime.fromtimestamp(first, zone)
        written = datetime.combine(began.date(), written, zone)
        # In data that starts at 22:00, 01:00 is the next morning; 21:00 is just before the start.
        written += timedelta(days=began - written > timedelta(hours=6))
    written = written.replace(tzinfo=written.tzinfo or zone)
    if written.utcoffset() != written.replace(fold=1).utcoffset():
        raise InputError(f"{option} {text!r}: the clocks changed then; add the offset: {written.isoformat()}")
    return written.timestamp()
