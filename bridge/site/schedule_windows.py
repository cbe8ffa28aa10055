"""The `[schedule]` table: when each meter may run, and its plans by time of day."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from bridge.site import schedule_words as words
from bridge.site.fields import Flow, Name, Quantity, Section
from bridge.site.layout import MAX_RAMPS, Layout, Ramp
from bridge.units import FLOW, UNIX_TIME_FROM

_DAY = datetime.timedelta(days=1)
_MINUTE = datetime.timedelta(minutes=1)


def _read_fallback(value: object) -> float | str:
    return "dark" if str(value).strip().lower() in ("dark", "off") else Quantity(FLOW, 0.0, 25.0).parse(value)


def listed(value: object) -> object:
    """One item may be written without its brackets."""
    return value if isinstance(value, list | tuple) else [value]


TimeOfDay = Annotated[int, PlainValidator(words.minute_of_day), PlainSerializer(words.time_of_day)]
Holiday = Annotated[str, BeforeValidator(words.holiday)]
Fallback = Annotated[
    float | Literal["dark"],
    PlainValidator(_read_fallback),
    PlainSerializer(lambda value: value if value == "dark" else FLOW.exact(value)),
]


class Window(Section):
    """A time in which meters may run. One that passes midnight belongs to the day on which it opens."""

    id: Name | None = None
    days: Annotated[tuple[str, ...], BeforeValidator(words.kinds_of_day)] = words.DAY_KINDS
    opens: TimeOfDay = Field(0, alias="from")
    until: TimeOfDay = words.MINUTES_A_DAY
    ramps: Annotated[tuple[Name, ...], Field(max_length=MAX_RAMPS), BeforeValidator(listed)] | None = None
    rate: Flow | None = None
    """A pretimed rate, in the place of the law's."""
    fallback_rate: Fallback | None = None
    """What runs while the law cannot."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.opens == words.MINUTES_A_DAY:
            raise ValueError('from = "24:00" is the next day; write "00:00" and name that day')
        if self.ramps == ():
            raise ValueError("ramps is empty; name some, or leave it out for all")
        if self.opens == self.until:
            raise ValueError("from and until are the same; leave both out for the whole day")
        if self.rate is not None and self.fallback_rate is not None:
            raise ValueError(
                "a pretimed rate needs no detectors, so fallback_rate would never run; remove one"
            )
        return self

    @property
    def closes(self) -> int:
        """In minutes from the start of the day on which it opens."""
        return self.until if self.until > self.opens else self.until + words.MINUTES_A_DAY

    @property
    def name(self) -> str:
        return self.id or f"{words.time_of_day(self.opens)}-{words.time_of_day(self.until)}"

    def concerns(self, ramp: Ramp) -> bool:
        return self.ramps is None or ramp.id.lower() in map(str.lower, self.ramps)


class Stretch(NamedTuple):
    """The window in force, if any, from `start` up to `end` in Unix time."""

    start: float
    end: float
    window: Window | None


class Schedule(Section):
    """Outside its windows a meter is dark. Where windows overlap, the one listed last holds."""

    time_zone: Annotated[str, AfterValidator(words.zone_name)]
    holidays: Annotated[tuple[Holiday, ...], Field(max_length=1000), BeforeValidator(listed)] = ()
    bench_start: Annotated[str, BeforeValidator(words.date_and_time)] | None = None
    """The date and time of t = 0 on a clock that counts from zero."""
    windows: Annotated[tuple[Window, ...], Field(max_length=1000)]

    def check_against(self, layout: Layout) -> None:
        """Raises ValueError, naming the key, where this table contradicts the rest of the site."""
        meters = layout.meters
        ids = [ramp.id.lower() for ramp in meters]
        for index, window in enumerate(self.windows):
            key = f"schedule.windows.{window.id or index}"
            for name in window.ramps or ():
                if name.lower() not in ids:
                    raise ValueError(
                        f"{key}.ramps: {name!r} is no metered ramp; the site has {', '.join(ids)}"
                    )
            if window.days == (words.HOLIDAYS,) and not self.holidays:
                raise ValueError(f"{key}.days: no day is a holiday; list them in schedule.holidays")
            for ramp in filter(window.concerns, meters):
                _check_rates(key, window, ramp)
        own = [[each for each in self.windows if each.concerns(ramp)] for ramp in meters]
        for ramp, windows in zip(meters, own, strict=True):
            if not windows:
                raise ValueError(
                    f"schedule.windows: none is for {ramp.id}, so it would never meter; add one, "
                    "or give the ramp metered = false"
                )
        for index, window in enumerate(self.windows):
            later = [each for each in self.windows[index + 1 :] if _covers(each, window)]
            if all(any(each.concerns(ramp) for each in later) for ramp in filter(window.concerns, meters)):
                raise ValueError(
                    f"schedule.windows.{window.id or index}: never holds, since {later[0].name} covers it "
                    "and the last one listed wins; put the general window first and its exceptions after it"
                )

    def unix_time(self, t: float) -> float | None:
        """That of `t` on the site's clock. None on a bench that has no `bench_start`."""
        if t > UNIX_TIME_FROM:
            return t
        if self.bench_start is None:
            return None
        start = datetime.datetime.fromisoformat(self.bench_start)
        return max(t + (start.timestamp() if start.tzinfo else self._first_time_at(start)), 0.0)

    def stretch_at(self, unix_t: float, ramp: Ramp) -> Stretch:
        today = datetime.datetime.fromtimestamp(unix_t, ZoneInfo(self.time_zone)).date()
        # Tomorrow counts too: where clocks go back at midnight, it may have begun before today's end.
        spans = list(self._spans([today - _DAY, today, today + _DAY], ramp))
        edges = [edge for span in spans for edge in span[:2]]
        return Stretch(
            unix_t,
            min(edge for edge in (*edges, unix_t + 3600) if edge > unix_t),
            next((span.window for span in reversed(spans) if span.start <= unix_t < span.end), None),
        )

    def kind_of_day(self, day: datetime.date) -> str:
        """A holiday is not also a weekday."""
        is_holiday = any(words.holiday_rule(rule)(day) for rule in self.holidays)
        return words.HOLIDAYS if is_holiday else words.WEEKDAYS[day.weekday()]

    def _spans(self, days: list[datetime.date], ramp: Ramp) -> Iterator[Stretch]:
        kinds = {datetime.datetime.combine(day, datetime.time()): self.kind_of_day(day) for day in days}
        for window in self.windows:
            for midnight, kind in kinds.items():
                if kind in window.days and window.concerns(ramp):
                    start, end = (midnight + minute * _MINUTE for minute in (window.opens, window.closes))
                    yield Stretch(self._first_time_at(start), self._first_time_at(end), window)

    def _first_time_at(self, wall: datetime.datetime) -> float:
        """When local clocks first read this or later; they skip an hour in spring and repeat one later."""
        zone = ZoneInfo(self.time_zone)
        while True:
            t = wall.replace(tzinfo=zone).timestamp()
            if datetime.datetime.fromtimestamp(t, zone).replace(tzinfo=None) == wall:
                return t
            wall += _MINUTE


def _covers(wide: Window, window: Window) -> bool:
    return set(wide.days) >= set(window.days) and wide.opens <= window.opens and wide.closes >= window.closes


def _check_rates(key: str, window: Window, ramp: Ramp) -> None:
    for name, rate in (("rate", window.rate), ("fallback_rate", window.fallback_rate)):
        if isinstance(rate, float) and not ramp.min_rate <= rate <= ramp.max_rate:
            raise ValueError(
                f"{key}.{name}: {FLOW.show(rate)} is outside the limits of {ramp.id}; "
                f"use {FLOW.show(ramp.min_rate)} to {FLOW.show(ramp.max_rate)}"
            )
