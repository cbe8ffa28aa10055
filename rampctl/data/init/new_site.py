"""An outline as a commented site file that runs, with every invented value marked."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from bridge.site import Site
from bridge.site.road import USUAL_LANE_CAPACITY
from rampctl.data.corridor_file import (
    METERED_LANE_FLOW,
    USUAL_STORAGE,
    Table,
    assumption,
    finished_file,
    flow_text,
    storage_assumption,
)
from rampctl.data.init.outline import Entrance, MainlineStation, Outline, Place
from rampctl.data.init.traffic import assumed_peak, own_network
from rampctl.replay.recorded_sites import as_name

_LONGEST_ID = 31
_COMMENTS = {
    "road": "The mainline. Flows are over all lanes.",
    "road.free_speed": "the speed limit; light traffic is often a little faster",
    "road.capacity": "assumed: 2,200 veh/h a lane, away from bottlenecks",
    "road.sections": "where the lanes or the speed limit change",
    "control.law": "`rampctl compare` sets it beside no metering",
    "control.period": "between commands",
    "control.delay": "from a command to its taking effect",
    "assumed.0": "What was not known. A verdict shows how its answer moves from `low` to `high`. When you "
    "enter a real value, remove its entry here.",
}
_Placed = TypeVar("_Placed", bound=Place)


@dataclass(frozen=True)
class NewSite:
    """What `rampctl init` made."""

    site: Site
    text: str
    notes: list[str]


def new_site(
    outline: Outline, folder: Path, delay: str | None = None, settings: Sequence[str] = ()
) -> NewSite:
    """For a file in `folder`. `settings` are applied last, as `--set` does."""
    outline = replace(
        outline,
        ramps=_named(outline.ramps, _LONGEST_ID),
        exits=_named(outline.exits, _LONGEST_ID),
        stations=_named(outline.stations, 60),
    )
    ruler, ramps = outline.ruler, [_ramp(outline, each) for each in outline.ramps]
    simulation = own_network(outline, outline.config, folder) if outline.config else assumed_peak(outline)
    table: Table = {
        "id": as_name(outline.name)[:_LONGEST_ID],
        "road": _road(outline),
        "ramps": ramps,
        "exits": [_place(outline, each) for each in outline.exits],
        "detectors": [_detector(outline, each) for each in outline.stations],
        "control": {**simulation.control, "period": "30 s", "delay": delay or "30 s"},
        "plant": {"delay": delay or "30 s", **simulation.plant},
    }
    guessed = outline.guessed | ({} if delay else {"control.delay": "it was not given"})
    unsized = [each.id for each in outline.ramps if each.metered and not each.storage]
    table["assumed"] = [
        *simulation.assumed,
        *storage_assumption(ramps, unsized, "it was not given"),
        *(assumption(key, _value_of(table, key), [key], why) for key, why in guessed.items()),
    ]
    comments = _COMMENTS | simulation.comments | {key: f"assumed: {why}" for key, why in guessed.items()}
    comments |= _place_comments(outline, guessed)
    notes = outline.notes + ["the road has no detectors; add them as [[detectors]]"] * (not outline.stations)
    heading = [
        f"Written by `rampctl init` from {outline.source}. Traffic runs from {ruler.place(0.0)} to "
        f"{ruler.place(outline.length)}. Check it with `rampctl check`, and run it with `rampctl simulate`.",
        *(f"Note: {note}." for note in notes),
    ]
    table = {key: value for key, value in table.items() if value}
    site, text, more = finished_file(table, heading, comments, settings, folder)
    return NewSite(site, text, notes + more)


def _named(places: Iterable[_Placed], longest: int) -> list[_Placed]:
    """With ids that a site file takes, each different from the rest."""
    uses: Counter[str] = Counter()
    named = []
    for place in places:
        name = as_name(place.id)[: longest - 3]
        uses[name.lower()] += 1
        named.append(replace(place, id=name if uses[name.lower()] == 1 else f"{name}-{uses[name.lower()]}"))
    return named


def _road(outline: Outline) -> Table:
    ruler, (first, *later) = outline.ruler, outline.sections
    sections = [
        {
            "position": ruler.place(each.position),
            "lanes": each.lanes,
            "free_speed": ruler.speed(each.speed_limit),
        }
        for each in later
        if 1.0 < each.position < outline.length - 1.0
    ]
    return {
        **ruler.extent(outline.length),
        "lanes": first.lanes,
        "free_speed": ruler.speed(first.speed_limit),
        "capacity": flow_text(first.lanes * USUAL_LANE_CAPACITY),
        **({"sections": sections} if sections else {}),
    }


def _place(outline: Outline, place: Place, loops_key: str = "loops") -> Table:
    loops = {loops_key: list(place.loops)} if place.loops and not outline.config else {}
    return {"id": place.id, "position": outline.ruler.place(place.position), **loops}


def _detector(outline: Outline, station: MainlineStation) -> Table:
    lanes = {"lanes": station.lanes} if station.lanes else {}
    return {**_place(outline, station), "interval": "30 s", **lanes}


def _ramp(outline: Outline, ramp: Entrance) -> Table:
    table = _place(outline, ramp, "passage_loops")
    if ramp.queue_loops:
        table["queue_loops"] = list(ramp.queue_loops)
    table["lanes"] = lanes = ramp.lanes or (2 if ramp.metered else 1)
    if not ramp.metered:
        return table | {"metered": False}
    return table | {
        "storage": ramp.storage or USUAL_STORAGE,
        "max_wait": f"{ramp.max_wait or 240:g} s",
        "min_rate": "240 veh/h",
        "max_rate": flow_text(lanes * METERED_LANE_FLOW),
    }


def _value_of(table: Table, key: str) -> str:
    part, _, name = key.partition(".")
    if isinstance(table[part], dict):
        return str(table[part][name])
    return "as listed" if name else "evenly spaced"


def _place_comments(outline: Outline, guessed: dict[str, str]) -> dict[str, str]:
    comments = {
        f"{key}.{place.id}.id": place.label
        for key, places in (
            ("ramps", outline.ramps),
            ("exits", outline.exits),
            ("detectors", outline.stations),
        )
        for place in places
    }
    for ramp in outline.ramps:
        key = f"ramps.{ramp.id}"
        comments[f"{key}.position"] = "assumed" if "ramps.position" in guessed else ""
        if ramp.metered:
            comments[f"{key}.lanes"] = "at the meter" + (
                "" if ramp.lanes and "ramps.lanes" not in guessed else "; assumed"
            )
            comments[f"{key}.storage"] = "vehicles" + ("" if ramp.storage else "; assumed")
            comments[f"{key}.max_wait"] = "" if ramp.max_wait else "a usual limit; enter your agency's"
    if "detectors" in guessed:
        comments[f"detectors.{outline.stations[0].id}"] = (
            "Assumed: evenly spaced stations. Enter the real ones."
        )
    return comments
