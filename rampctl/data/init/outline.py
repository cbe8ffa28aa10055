"""A road as its source describes it, before any traffic is assumed, and the choice of a stretch of it."""

import contextlib
import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from bridge.errors import InputError
from bridge.site.fields import LONGEST_ROAD
from bridge.site.layout import MAX_DETECTORS, MAX_RAMPS
from bridge.units import LENGTH
from rampctl.data.corridor_file import Ruler
from rampctl.replay.recorded_sites import listed

MARGIN = 300.0
"""Road kept beyond a place that is named as an end, and beyond the outermost ramps."""
_APPROACH = 5000.0


@dataclass(frozen=True)
class Place:
    """Something beside the road, at a distance from its upstream end."""

    id: str
    position: float
    label: str = ""
    loops: tuple[str, ...] = ()
    edges: tuple[str, ...] = field(default=(), kw_only=True)
    """Of a ramp or an exit in a SUMO network."""


@dataclass(frozen=True)
class MainlineStation(Place):
    """A detector station."""

    lanes: int | None = None


@dataclass(frozen=True)
class Entrance(Place):
    """An on-ramp. Its `loops` are the passage loops. What is None is not known."""

    metered: bool = True
    lanes: int | None = None
    storage: int | None = None
    max_wait: float | None = None
    queue_loops: tuple[str, ...] = ()
    signal: str | None = None


@dataclass(frozen=True)
class CrossSection:
    """The mainline from `position` to the next one."""

    position: float
    lanes: int
    speed_limit: float


@dataclass(frozen=True)
class Outline:
    """Each list is upstream first."""

    name: str
    source: str
    length: float
    ruler: Ruler
    sections: list[CrossSection]
    ramps: list[Entrance]
    exits: list[Place]
    stations: list[MainlineStation]
    guessed: dict[str, str] = field(default_factory=dict)
    """Why a key was not taken from the source, by the key."""
    notes: list[str] = field(default_factory=list)
    config: Path | None = None
    """The SUMO configuration that supplies the traffic."""
    edges: list[Place] = field(default_factory=list)
    """Where each of its mainline edges begins."""

    def section_at(self, position: float) -> CrossSection:
        return next((each for each in reversed(self.sections) if each.position <= position), self.sections[0])


_Placed = TypeVar("_Placed", bound=Place)


def choose_corridor(wanted: str | None, names: Collection[str], metered: Collection[str]) -> str:
    """Of `names`, the one that is meant, however it is spaced, punctuated or capitalised."""

    def plain(name: str) -> str:
        return re.sub(r"(?<=[nsew])b$", "", re.sub(r"[\W_]+", "", name.lower()))

    if not metered:
        raise InputError("the file has no corridor with a metered ramp")
    if wanted is None:
        if len(metered) > 1:
            raise InputError(f"choose a corridor with --corridor; those with meters are {', '.join(metered)}")
        return next(iter(metered))
    # PeMS calls I-405 northbound "405 N".
    for spelling in (plain(wanted), plain(re.sub(r"^\D+", "", wanted))):
        if found := [name for name in names if plain(name) == spelling]:
            return wanted if wanted in found else found[0]
    near = difflib.get_close_matches(wanted, metered, n=1)
    hint = f"did you mean {near[0]!r}? Those" if near else "those"
    raise InputError(f"--corridor: there is no {wanted!r:.60}; {hint} with meters are {', '.join(metered)}")


def stretch(outline: Outline, upstream: str | None, downstream: str | None) -> Outline:
    """The part between two mileposts or named places; by default all that a site file can hold."""
    start = _end(outline, "--upstream", upstream, -1) if upstream else 0.0
    end = _end(outline, "--downstream", downstream, 1) if downstream else outline.length
    if end <= start:
        raise InputError("--downstream must lie beyond --upstream, in the direction of travel")
    part = _cut(outline, start, end)
    meters = [ramp.position for ramp in part.ramps if ramp.metered]
    if not meters:
        others = listed(
            f"{ramp.id} at {outline.ruler.place(ramp.position)}" for ramp in outline.ramps if ramp.metered
        )
        raise InputError(f"this stretch has no metered ramp; the meters of {outline.name} are: {others}")
    if _excess(part) and not (upstream or downstream):
        part = _cut(part, max(meters[0] - _APPROACH, 0.0), min(meters[-1] + _APPROACH, part.length))
        note = (
            f"the whole road is too large for one site, so it ends {LENGTH.show(_APPROACH)} from its meters"
        )
        part = replace(part, notes=[*part.notes, note])
    if excess := _excess(part):
        raise InputError(f"{outline.name} has {excess}; choose a stretch with --upstream and --downstream")
    return part


def _excess(outline: Outline) -> str | None:
    for count, most, what in (
        (outline.length / 1000, LONGEST_ROAD / 1000, "km"),
        (len(outline.ramps), MAX_RAMPS, "ramps"),
        (len(outline.exits), MAX_RAMPS, "exits"),
        (len(outline.stations), MAX_DETECTORS, "stations"),
    ):
        if count > most:
            return f"{count:.0f} {what}, and a site may have {most:.0f}"
    return None


def _end(outline: Outline, option: str, text: str, side: int) -> float:
    places: list[Place] = [*outline.stations, *outline.ramps, *outline.exits, *outline.edges]
    wanted = text.strip().lower()
    named = [each.position for each in places if wanted in (each.id.lower(), each.label.lower())]
    if named:
        return min(max((max(named) if side > 0 else min(named)) + side * MARGIN, 0.0), outline.length)
    ruler = outline.ruler
    with contextlib.suppress(InputError):
        position = ruler.position(LENGTH.parse(text))
        if -MARGIN <= position <= outline.length + MARGIN:
            return min(max(position, 0.0), outline.length)
    near = difflib.get_close_matches(text, [name for each in places for name in (each.id, each.label)], n=1)
    raise InputError(
        f"{option}: {text!r:.60} is not on {outline.name}; give a station, a ramp, a cross street, or a "
        f"position from {ruler.place(0.0)} to {ruler.place(outline.length)}"
        + (f". Did you mean {near[0]!r}?" if near else "")
    )


def _cut(outline: Outline, start: float, end: float) -> Outline:
    if outline.edges:
        start = max(each.position for each in outline.edges if each.position <= start)
        end = min([outline.length, *(each.position for each in outline.edges if each.position >= end)])

    def inside(places: Sequence[_Placed]) -> list[_Placed]:
        return [
            replace(each, position=each.position - start) for each in places if start <= each.position <= end
        ]

    later = [each for each in outline.sections if start < each.position < end]
    first = replace(outline.section_at(start), position=start)
    ruler = replace(outline.ruler, first_milepost=outline.ruler.milepost(start)) if start else outline.ruler
    return replace(
        outline,
        length=end - start,
        ruler=ruler,
        sections=[replace(each, position=each.position - start) for each in (first, *later)],
        # A ramp at the very end of a stretch of edges joins an edge outside it.
        ramps=inside([each for each in outline.ramps if not outline.edges or start < each.position < end]),
        edges=inside([each for each in outline.edges if each.position < end]),
        exits=inside(outline.exits),
        stations=inside(outline.stations),
    )


def lane_changes(
    counts: Sequence[CrossSection], ramps: Sequence[Place], exits: Sequence[Place]
) -> list[CrossSection]:
    """Cross-sections seen at points, as sections: a lane is added at a ramp and dropped at an exit."""
    sections = [replace(counts[0], position=0.0)]
    for before, here in pairwise(counts):
        if (here.lanes, here.speed_limit) == (before.lanes, before.speed_limit):
            continue
        gains = here.lanes > before.lanes
        between = [
            each.position
            for each in (ramps if gains else exits)
            if before.position <= each.position <= here.position
        ]
        position = here.position if not between or here.lanes == before.lanes else between[0 if gains else -1]
        if position - sections[-1].position < 2.0:
            position = sections.pop().position
        sections.append(replace(here, position=position))
    return sections
