"""The part of the data that the user has chosen."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site import Site
from bridge.units import LENGTH
from rampctl.data.day_choice import DayChoice
from rampctl.data.time_window import Window
from rampctl.replay.recorded_sites import listed


@dataclass(frozen=True)
class Selection:
    """The part of the data to use, and what is known besides."""

    window: Window = field(default_factory=Window)
    stations: dict[str, float | None] | None = None
    """Ids, with a position where the data has none."""
    upstream: float = -math.inf
    downstream: float = math.inf
    site: Site | None = None
    recorded_site: str | None = None
    road: str | None = None
    """Of several in the data."""
    days: DayChoice = field(default_factory=DayChoice)
    skip: tuple[str, ...] = ()
    """Stations to leave out."""


def is_within(station: RecordedStation, selection: Selection) -> bool:
    if station.id in selection.skip:
        return False
    if selection.road is not None and station.road.lower().split() != selection.road.lower().split():
        return False
    return station.position_m is None or selection.upstream <= station.position_m <= selection.downstream


def parse_stations(text: str) -> dict[str, float | None]:
    """`a,b` or `a=0 m,b=420 m` as ids and positions."""
    chosen: dict[str, float | None] = {}
    for item in filter(None, map(str.strip, text.split(","))):
        name, equals, place = map(str.strip, item.partition("="))
        try:
            chosen[name] = LENGTH.parse(place) if equals else None
        except InputError as error:
            raise InputError(f"--stations {name}: {error}") from None
    if not chosen:
        raise InputError('--stations: name some, as in 400284,400041 or "a=0 m,b=420 m"')
    return chosen


def check_stations(named: Iterable[str], present: Sequence[str], option: str = "--stations") -> None:
    if missing := [name for name in named if name not in present]:
        raise InputError(f"{option}: no readings from {listed(missing)}; the data has {listed(present)}")
