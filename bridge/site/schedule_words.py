"""Times of day, days of the week, holidays and time zones, as people write them."""

import calendar
import datetime
import difflib
import functools
import re
from collections.abc import Callable
from zoneinfo import available_timezones

MINUTES_A_DAY = 24 * 60
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
HOLIDAYS = "holidays"
DAY_KINDS = (*WEEKDAYS, HOLIDAYS)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_GROUPS = {"weekdays": WEEKDAYS[:5], "weekends": WEEKDAYS[5:], HOLIDAYS: (HOLIDAYS,)}
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "1st": 1, "2nd": 2, "3rd": 3, "4th": 4}
_LONGEST = 100
_LEAP_YEAR = 2000


def _plain(text: str) -> str:
    return " ".join(re.sub("[\u2010-\u2015]", "-", text[:_LONGEST]).lower().split())


def _index(word: str, names: tuple[str, ...]) -> int | None:
    """Three letters of a name are enough."""
    word = word.strip(" .")
    return next((n for n, name in enumerate(names) if len(word) >= 3 and name.startswith(word)), None)


def minute_of_day(value: object) -> int:
    text = value.isoformat() if isinstance(value, datetime.time) else value
    pattern = r"(\d\d?)(?::([0-5]\d)(?::00)?)? ?(?:([ap])\.?m\.?)?"
    if isinstance(text, str) and (match := re.fullmatch(pattern, _plain(text), re.ASCII)):
        hours, minutes, half = int(match[1]), int(match[2] or 0), match[3]
        if half and 1 <= hours <= 12:
            return 60 * (hours % 12 + 12 * (half == "p")) + minutes
        if not half and match[2] and 60 * hours + minutes <= MINUTES_A_DAY:
            return 60 * hours + minutes
    raise ValueError(f'{value!s:.40} is not a time of day; write hours and minutes: "06:30" or "6:30 pm"')


def time_of_day(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def kinds_of_day(value: object) -> tuple[str, ...]:
    """Those of DAY_KINDS that a text, or a list of texts, names."""
    mend = 'write days such as "Mon-Fri", "Sat, Sun", "weekdays", "weekends" or "holidays"'
    texts = list(map(str, value if isinstance(value, list | tuple) else [value]))
    if not texts:
        raise ValueError(mend)
    found: set[str] = set()
    for part in (part.strip() for text in texts for part in re.split("[,;]| and ", _plain(text))):
        ends = [_index(word, WEEKDAYS) for word in re.split("-| to ", part)]
        if group := _GROUPS.get(part) or _GROUPS.get(f"{part}s"):
            found.update(group)
        elif len(ends) <= 2 and (first := ends[0]) is not None and (last := ends[-1]) is not None:
            found.update(WEEKDAYS[(first + step) % 7] for step in range((last - first) % 7 + 1))
        else:
            raise ValueError(f"{part!r:.40} is not a day; {mend}")
    return tuple(kind for kind in DAY_KINDS if kind in found)


def holiday(value: object) -> str:
    """The text of a rule that `holiday_rule` reads."""
    text = _plain(str(value))
    holiday_rule(text)
    return text


@functools.lru_cache(maxsize=2048)
def holiday_rule(text: str) -> Callable[[datetime.date], bool]:
    """Tells whether a date is this holiday. Raises ValueError for a text that names none."""
    if match := re.fullmatch(r"(?:the )?day (after|before) (?:the )?(.*)", text):
        rule, shift = holiday_rule(match[2]), datetime.timedelta(1 if match[1] == "after" else -1)
        return lambda day: rule(day - shift)
    if found := _yearly_weekday(text):
        return found
    if date := _date(text):
        return lambda day: day == date
    if yearly := _date(f"{text} {_LEAP_YEAR}"):
        return lambda day: (day.month, day.day) == (yearly.month, yearly.day)
    raise ValueError(
        f'{text!r} is not a holiday; write "2027-04-02", or for every year "25 December", '
        '"last Monday of May" or "day after fourth Thursday of November"'
    )


def _date(text: str) -> datetime.date | None:
    """One that cannot be misread: the year comes first, or the month is a word."""
    year, day, month = r"(?P<year>\d{4})", r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z.]+)"
    for form in (
        rf"{year}[-/.](?P<month>\d\d?)[-/.]{day}",
        f"{day} {month},? {year}",
        f"{month} {day},? {year}",
    ):
        if match := re.fullmatch(form, text, re.ASCII):
            index = int(match["month"]) - 1 if match["month"].isdigit() else _index(match["month"], _MONTHS)
            try:
                return (
                    None if index is None else datetime.date(int(match["year"]), index + 1, int(match["day"]))
                )
            except ValueError:
                raise ValueError(
                    f"{match['month']} {match['day']} is not in the calendar that year"
                ) from None
    return None


def _yearly_weekday(text: str) -> Callable[[datetime.date], bool] | None:
    if not (match := re.fullmatch(rf"({'|'.join(_ORDINALS)}|last) (\S+) (?:of|in) (\S+)", text)):
        return None
    week, weekday, month = _ORDINALS.get(match[1]), _index(match[2], WEEKDAYS), _index(match[3], _MONTHS)
    if weekday is None or month is None:
        return None

    def is_in_the_week(day: datetime.date) -> bool:
        if week is None:
            return day.day + 7 > calendar.monthrange(day.year, day.month)[1]
        return (day.day + 6) // 7 == week

    return lambda day: (day.month - 1, day.weekday()) == (month, weekday) and is_in_the_week(day)


@functools.cache
def _zones() -> dict[str, str]:
    """Names such as EST are left out: they never change to summer time, which few who write them intend."""
    return {name.lower(): name for name in available_timezones() if "/" in name or name == "UTC"}


def zone_name(text: str) -> str:
    key = _plain(text).replace(" ", "_")
    if key in _zones():
        return _zones()[key]
    near = [name for name in _zones() if name.endswith(f"/{key}")] or difflib.get_close_matches(
        key, _zones(), 1
    )
    raise ValueError(
        f"{text!r:.60} is not a time zone; name a region and city, "
        f'such as "{_zones()[min(near)] if near else "America/Chicago"}", or "UTC"'
    )


def date_and_time(value: object) -> str:
    """In ISO 8601, with an offset only if one was given."""
    try:
        moment = datetime.datetime.fromisoformat(str(value).strip())
    except ValueError:
        match = re.fullmatch(r"(.*?),? (\d\d?(?::.*| ?[ap].?m.?))", _plain(str(value)))
        if not match or not (date := _date(match[1])):
            raise ValueError(f'{value!s:.40} is not a date and time; write "2027-03-15 05:30"') from None
        moment = datetime.datetime.combine(date, datetime.time())
        moment += datetime.timedelta(minutes=minute_of_day(match[2]))
    if not 1980 <= moment.year <= 2200:
        raise ValueError(f"the year {moment.year} is out of range; use 1980 to 2200")
    return moment.isoformat(" ")
