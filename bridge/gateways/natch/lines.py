"""Natch's lines, `CODE,id,fields`, as both ends read and write them. No I/O."""

import re
from collections.abc import Iterator
from typing import NamedTuple

PORT = 8001
MAX_LINE = 256
"""Bytes. The longest real line has about 60."""
EVENT_IDS = 2**16
DAY = 86400
DETECTORS, METERS, PLANS, PINS = 32, 4, 16, 104
LONGEST_TIME = 65535
DEFAULT_ATTRIBUTES = (1800, 80, 50, 13, 7)
"""`SA`, in tenths of a second: comm-fail, start-up green, start-up yellow, green, yellow."""

_TIME = range(LONGEST_TIME + 1)
_PIN, _PIN_OR_NONE, _MINUTE = range(1, PINS + 1), range(PINS + 1), range(1440)
SETTINGS: dict[str, tuple[range | None, tuple[range, ...]]] = {
    "SA": (None, (_TIME,) * 5),
    "DC": (range(DETECTORS), (_PIN_OR_NONE,)),
    "MC": (range(METERS), (range(1, 3), range(2), *(_PIN,) * 4, *(_PIN_OR_NONE,) * 3)),
    "MT": (range(PLANS), (range(METERS), _MINUTE, _MINUTE, _TIME)),
}
"""What configures a cabinet: by code, the range of the item's number, if it has one, and of each value."""

_LINE = re.compile(r"([A-Za-z][A-Za-z.]),([!-+\--~]{1,16})((?:,[ -+\--~]*)*)", re.ASCII)
_STAMP = re.compile(r"([01]\d|2[0-3]):([0-5]\d):([0-5]\d)", re.ASCII)
_EVENT_ID = re.compile(r"[0-9A-Fa-f]{1,4}")


class BadLineError(ValueError):
    """A line that must be dropped. `reason` is `malformed` or `oversized`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Line(NamedTuple):
    """One message. The central system's codes are in upper case, and the cabinet's in lower."""

    code: str
    id: str
    fields: tuple[str, ...] = ()

    def encode(self) -> bytes:
        return ",".join((self.code, self.id, *self.fields)).encode() + b"\n"


class Setting(NamedTuple):
    """One item of a cabinet's configuration, written as its line without the id: `DC,0,39`."""

    code: str
    item: tuple[int, ...]
    """Its number; empty for `SA`, of which there is one."""
    values: tuple[int, ...]

    def __str__(self) -> str:
        return ",".join(map(str, (self.code, *self.item, *self.values)))


class VehicleEvent(NamedTuple):
    """A vehicle has left a detector."""

    id: int
    detector: int
    duration: float
    second_of_day: int
    """By the cabinet's clock, in local time."""


class LineReader:
    """Cuts a byte stream into lines, and never holds more than MAX_LINE bytes of one."""

    def __init__(self) -> None:
        self._partial = b""
        self._skipping = False

    def feed(self, data: bytes) -> Iterator[Line | BadLineError]:
        *whole, self._partial = (self._partial + data).split(b"\n")
        for raw in whole:
            if self._skipping:
                self._skipping = False
            elif len(raw) > MAX_LINE:
                yield _too_long()
            elif match := _LINE.fullmatch(raw.removesuffix(b"\r").decode("latin-1")):
                yield Line(match[1], match[2], tuple(match[3].split(",")[1:]))
            elif raw.strip():
                yield BadLineError("malformed", f"not a Natch line: {raw!r}")
        if len(self._partial) > MAX_LINE:
            self._partial, reported, self._skipping = b"", self._skipping, True
            if not reported:
                yield _too_long()


def _too_long() -> BadLineError:
    return BadLineError("oversized", f"a line of more than {MAX_LINE} bytes")


def whole_number(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 9 else None


def numbers_within(fields: tuple[str, ...], ranges: tuple[range, ...]) -> tuple[int, ...] | None:
    """The fields as numbers, if there is one for each range and each lies in its own."""
    numbers = tuple(number for field in fields if (number := whole_number(field)) is not None)
    if len(fields) == len(numbers) == len(ranges) and all(map(range.__contains__, ranges, numbers)):
        return numbers
    return None


def parse_setting(text: str) -> Setting:
    """Raises ValueError for one that a cabinet would not take, since it would then delete the item."""
    code, *fields = (part.strip() for part in text.upper().split(","))
    if code not in SETTINGS:
        raise ValueError(f"{text!r:.80} does not begin with one of {', '.join(SETTINGS)}")
    item, values = SETTINGS[code]
    ranges = values if item is None else (item, *values)
    if (numbers := numbers_within(tuple(fields), ranges)) is None:
        allowed = ", ".join(f"{each.start} to {each.stop - 1}" for each in ranges)
        raise ValueError(f"{text!r:.80}: {code} takes {len(ranges)} whole numbers, and no id: {allowed}")
    return Setting(code, numbers[: -len(values)], numbers[-len(values) :])


def parse_event(line: Line) -> VehicleEvent:
    """From a `ds` line. A duration that the cabinet does not know counts as none."""
    if len(line.fields) == 4 and _EVENT_ID.fullmatch(line.id):
        detector, duration, _, stamp = line.fields
        number, time = whole_number(detector), _STAMP.fullmatch(stamp)
        milliseconds = 0 if duration in ("", "?") else whole_number(duration)
        if number is not None and number < DETECTORS and milliseconds is not None and time:
            second = 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3])
            return VehicleEvent(int(line.id, 16), number, milliseconds / 1000, second)
    raise BadLineError("malformed", f"not a vehicle event: {line.encode()!r}")


def red_time(rate: float | None, green_and_yellow: int, vehicles_per_green: int = 1) -> int:
    """Tenths of a second of red that give `rate` (veh/s). 0 stops metering, so a rate never gives it."""
    if rate is None:
        return 0
    cycle = 10 * vehicles_per_green / max(rate, 1e-9)
    return min(max(round(cycle - green_and_yellow), 1), LONGEST_TIME)


def release_rate(red: int, green_and_yellow: int, vehicles_per_green: int = 1) -> float | None:
    return 10 * vehicles_per_green / (red + green_and_yellow) if red else None
