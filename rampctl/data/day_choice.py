"""`--days`: which of the data's days to use."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Self

from bridge.errors import InputError

DAY_BEGINS = 3 * 3600.0
"""A day of traffic runs from the quiet of 03:00 to the next."""

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}
_DATE = r"\d{4}-\d\d?-\d\d?"
_FORMS = "write days of the week (tue-thu), dates (2019-08-05, 2019-08-12..2019-08-16), weekends or all"
_LONGEST = 20_000


@dataclass(frozen=True)
class DayChoice:
    """Days of the week, dates, or both. With both, a day must be among each. With neither, weekdays."""

    weekdays: frozenset[int] = frozenset()
    """Monday is 0."""
    spans: tuple[tuple[date, date], ...] = ()
    """First and last dates."""

    @classmethod
    def parse(cls, text: str | None) -> Self:
        if text is None:
            return cls()
        if len(text) > _LONGEST:
            raise InputError(f"--days: over {_LONGEST:,} characters; write ranges, as 2019-08-12..2019-08-16")
        weekdays: set[int] = set()
        spans = []
        for item in filter(None, (each.strip().lower() for each in re.split("[,;]", text))):
            if dates := re.fullmatch(rf"({_DATE})(?:\s*(?:\.\.|to|[-–:/])\s*({_DATE}))?", item):
                spans.append(_span(dates[1], dates[2] or dates[1]))
            else:
                weekdays.update(_weekdays(item))
        if not (weekdays or spans):
            raise InputError(f"--days: {_FORMS}")
        return cls(frozenset(weekdays), tuple(spans))

    @property
    def is_given(self) -> bool:
        return bool(self.weekdays or self.spans)

    def among(self, present: Collection[date]) -> set[date]:
        """Those of `present` that are chosen. Data with no weekday in it is used whole by default."""
        if not self.is_given:
            return {day for day in present if day.weekday() in _GROUPS["weekdays"]} or set(present)
        if not present:
            raise InputError("--days: this data has no dates; leave the option out")
        chosen = {
            day
            for day in present
            if (not self.weekdays or day.weekday() in self.weekdays)
            and (not self.spans or any(first <= day <= last for first, last in self.spans))
        }
        if not chosen:
            span = f"{min(present):%a %Y-%m-%d} to {max(present):%a %Y-%m-%d}"
            raise InputError(f"--days: none of those days is in the data, which runs from {span}")
        return chosen


def _span(*texts: str) -> tuple[date, date]:
    try:
        first, last = (date(*map(int, text.split("-"))) for text in texts)
    except ValueError as error:
        raise InputError(f"--days {'..'.join(dict.fromkeys(texts))}: {error}") from None
    if last < first:
        raise InputError(f"--days {first}..{last}: give the earlier date first")
    return first, last


def _weekdays(item: str) -> list[int]:
    if group := _GROUPS.get(item) or _GROUPS.get(f"{item}s"):
        return list(group)
    words = re.split(r"\s*(?:\.\.|[-–]|\sto\s)\s*", item)
    ends = [
        index
        for word in words
        for index, name in enumerate(_NAMES)
        if len(word) >= 2 and f"{name}s".startswith(word)
    ]
    if len(ends) != len(words) or len(ends) > 2:
        raise InputError(f"--days {item!r:.60}: {_FORMS}")
    return [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]
