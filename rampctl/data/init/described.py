"""A road that an engineer describes, by options or by answering questions, as an outline."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bridge.errors import InputError
from bridge.site.fields import LONGEST_ROAD, Quantity
from bridge.units import KM_H, LENGTH, MILE, MPH, SPEED
from rampctl.data.corridor_file import Ruler
from rampctl.data.init.outline import CrossSection, Entrance, MainlineStation, Outline, Place

_USUAL_LANES = 3
_USUAL_LENGTH = 3000.0
_STATION_SPACING = 500.0
_MOST_GUESSED_STATIONS = 200
_QUEUED_VEHICLE = 7.5
_SPEED_LIMIT = Quantity(SPEED, 30 * KM_H, 200 * KM_H)


@dataclass(frozen=True)
class Description:
    """As typed; empty where nothing was said. Lists are separated by commas."""

    lanes: str = ""
    speed_limit: str = ""
    extent: str = ""
    """A length, or the mileposts of the two ends."""
    ramps: str = ""
    storage: str = ""
    exits: str = ""
    detectors: str = ""


_QUESTIONS = {
    "lanes": "Lanes on the mainline [3]",
    "speed_limit": "Speed limit, such as 65 mph [100 km/h]",
    "extent": "Mileposts of the upstream and downstream ends (12.4 mi, 14.5 mi), or the length [3 km]",
    "ramps": "Where metered ramps join (main=13.1 mi, oak=14 mi) [one, near the end]",
    "storage": "Vehicles that each ramp holds, or its length (40, 600 ft) [50]",
    "exits": "Where exits leave [none]",
    "detectors": "Where mainline detectors stand [every 500 m]",
}


def ask(prompt: Callable[[str], str], complain: Callable[[str], None]) -> Description:
    """Puts each question until its answer makes sense with those before it."""
    known = Description()
    for field in fields(Description):
        while True:
            answered = replace(known, **{field.name: prompt(_QUESTIONS[field.name]).strip()})
            try:
                read_outline(answered, "road")
            except InputError as error:
                complain(re.sub(r"^--[\w-]+: ", "", str(error)))
            else:
                known = answered
                break
    return known


def read_outline(given: Description, name: str) -> Outline:
    is_us = (
        re.search(r"\d\s*(mi|mph)\b", f"{given.speed_limit} {given.extent} {given.ramps}".lower()) is not None
    )
    ruler, length = _extent(given.extent, is_us)
    lanes = _whole("--lanes", given.lanes or str(_USUAL_LANES), 16)
    usual_speed = 65 * MPH if is_us else 100 * KM_H
    speed = (
        _parse("--speed-limit", _SPEED_LIMIT.parse, given.speed_limit) if given.speed_limit else usual_speed
    )

    def places(option: str, text: str, stem: str) -> list[Place]:
        return list(_places(option, text, stem, ruler, length))

    joins = places("--ramp", given.ramps, "ramp") or [Place("ramp1", max(length - 800, 0.7 * length))]
    storages: list[int | None] = [*map(_storage, _items(given.storage))] or [None]
    if len(storages) not in (1, len(joins)):
        raise InputError(f"--storage: give one for all ramps, or one for each of the {len(joins)}")
    ramps = [
        Entrance(each.id, each.position, storage=storages[index % len(storages)])
        for index, each in enumerate(joins)
    ]
    count = min(max(round(length / _STATION_SPACING), 2), _MOST_GUESSED_STATIONS)
    evenly = [Place(f"s{n + 1}", float(x)) for n, x in enumerate((np.arange(count) + 0.5) * length / count)]
    stations = [
        MainlineStation(each.id, each.position)
        for each in places("--detector", given.detectors, "s") or evenly
    ]
    said = {
        "road.lanes": given.lanes,
        "road.free_speed": given.speed_limit,
        "road.length": given.extent,
        "ramps.position": given.ramps,
        "detectors": given.detectors,
    }
    return Outline(
        name=name,
        source="a description of the road",
        length=length,
        ruler=ruler,
        sections=[CrossSection(0.0, lanes, speed)],
        ramps=sorted(ramps, key=lambda each: each.position),
        exits=sorted(places("--exit", given.exits, "exit"), key=lambda each: each.position),
        stations=sorted(stations, key=lambda each: each.position),
        guessed={key: "it was not given" for key, text in said.items() if not text},
    )


def _items(text: str) -> list[str]:
    if doubtful := re.search(r"(?<![\d.])\d{1,3},\d+\s*(?:k?m|mi|ft)\b", text, re.IGNORECASE):
        raise InputError(
            f"the comma in {doubtful[0]!r} could mean decimals, thousands or a list; write 1.5 km or 1500 m, "
            "and put a space after a list's commas"
        )
    return [item.strip() for item in text.split(",") if item.strip()]


def _parse(option: str, read: Callable[[object], float], text: str) -> float:
    try:
        return read(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _whole(option: str, text: str, most: int) -> int:
    if not re.fullmatch(r"[0-9]{1,6}", text.strip()) or not 1 <= int(text) <= most:
        raise InputError(f"{option}: {text!r:.40} is not a whole number from 1 to {most:,}")
    return int(text)


def _storage(text: str) -> int:
    if not re.search(r"[A-Za-z]", text):
        return _whole("--storage", text, 100_000)
    return max(round(_parse("--storage", LENGTH.parse, text) / _QUEUED_VEHICLE), 1)


def _extent(text: str, is_us: bool) -> tuple[Ruler, float]:
    items = _items(re.sub(r"\s+to\s+", ", ", text))
    option = "--length" if len(items) == 1 else "--mileposts"
    if len(items) > 2:
        raise InputError('--mileposts: give the upstream end and the downstream one: "12.4 mi, 14.5 mi"')
    ends = [_milepost(option, item, len(items) == 2) for item in items] or [_USUAL_LENGTH]
    length = ends[0] if len(ends) == 1 else abs(ends[1] - ends[0])
    if not 200 <= length <= LONGEST_ROAD:
        raise InputError(f"{option}: the road would be {LENGTH.show(length)} long; it may be 200 m to 300 km")
    if len(ends) == 1:
        return Ruler(is_us), length
    return Ruler(is_us or _is_bare(items[0]), ends[0], ends[1] < ends[0]), length


def _is_bare(text: str) -> bool:
    return re.fullmatch(r"[0-9]{1,4}(\.[0-9]*)?", text) is not None


def _milepost(option: str, text: str, may_be_bare: bool) -> float:
    """A milepost with no unit is in miles."""
    return float(text) * MILE if may_be_bare and _is_bare(text) else _parse(option, LENGTH.parse, text)


def _places(option: str, text: str, stem: str, ruler: Ruler, length: float) -> Iterator[Place]:
    items: Sequence[str] = _items(text)
    names = set()
    for number, item in enumerate(items, start=1):
        name, _, where = (part.strip() for part in item.rpartition("="))
        name = name or f"{stem}{number}"
        milepost = _milepost(option, where, ruler.us_units and ruler.first_milepost is not None)
        position = ruler.position(milepost)
        if not -0.5 <= position <= length + 0.5:
            ends = f"{ruler.place(0.0)} to {ruler.place(length)}"
            raise InputError(f"{option}: {where} is not on the road, which runs from {ends}")
        if name.lower() in names:
            raise InputError(f"{option}: two are called {name!r:.60}; give each its own name")
        names.add(name.lower())
        yield Place(name, min(max(position, 0.0), length))
