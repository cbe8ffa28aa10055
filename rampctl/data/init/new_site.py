"""An outline as a commented site file that runs, with every invented value marked."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from bridge.site import Site
from bridge.site.assumed import CAPACITY_DROP
from bridge.site.road import USUAL_LANE_CAPACITY
from rampctl.data.corridor_file import (
    MOST_DROP,
    USUAL_DROP,
    USUAL_NOISE,
    USUAL_SHAPE,
    USUAL_STORAGE,
    Table,
    assumption,
    breakdown_scale,
    demand_assumption,
    finished_file,
    flow_text,
    storage_assumption,
)
from rampctl.data.init.outline import Entrance, MainlineStation, Outline, Place
from rampctl.data.init.peak import DURATION, PROFILE, Peak, assume_peak
from rampctl.replay.recorded_sites import as_name

_PAST_THE_MERGE = 250.0
_LONGEST_ID = 31
_COMMENTS = {
    "road": "The mainline. Flows are over all lanes.",
    "road.free_speed": "the speed limit; light traffic is often a little faster",
    "road.capacity": "assumed: 2,200 veh/h a lane, away from bottlenecks",
    "road.sections": "where the lanes or the speed limit change",
    "control.law": "`rampctl compare` sets it beside no metering",
    "control.period": "between commands",
    "control.delay": "from a command to its taking effect",
    "plant": "The simulated traffic. The controller never reads this. All of it is assumed: a morning peak "
    "that fills the road. `rampctl calibrate DATA --corridor --site THIS_FILE` fits measured days instead.",
    "plant.days": "how one day differs from the next; each seed is a day",
    "plant.noise": "of one detector reading",
    "plant.demand": "arriving at the upstream end",
    "plant.bottlenecks.0": "Assumed: the last metered merge breaks down on most days, and then passes only "
    "`discharge`.",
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


def new_site(outline: Outline, delay: str | None = None, settings: Sequence[str] = ()) -> NewSite:
    """`settings` are applied last, as `--set` does."""
    outline = replace(
        outline,
        ramps=_named(outline.ramps, _LONGEST_ID),
        exits=_named(outline.exits, _LONGEST_ID),
        stations=_named(outline.stations, 60),
    )
    ruler, peak = outline.ruler, assume_peak(outline)
    ramps = [_ramp(outline, each) for each in outline.ramps]
    table: Table = {
        "id": as_name(outline.name)[:_LONGEST_ID],
        "road": _road(outline),
        "ramps": ramps,
        "exits": [_place(outline, each) for each in outline.exits],
        "detectors": [_detector(outline, each) for each in outline.stations],
        "control": {"period": "30 s", "delay": delay or "30 s"},
        "plant": {"model": "ctm", "delay": delay or "30 s", **_traffic(outline, peak)},
    }
    guessed = outline.guessed | ({} if delay else {"control.delay": "it was not given"})
    table["assumed"] = [
        _drop_assumption(peak),
        demand_assumption("an invented peak", "no traffic was measured on this road", 0.05),
        *storage_assumption(
            ramps,
            [each.id for each in outline.ramps if each.metered and not each.storage],
            "it was not given",
        ),
        *(assumption(key, _value_of(table, key), [key], why) for key, why in guessed.items()),
    ]
    comments = _COMMENTS | {key: f"assumed: {why}" for key, why in guessed.items()}
    comments |= _place_comments(outline, guessed)
    notes = outline.notes + ["the road has no detectors; add them as [[detectors]]"] * (not outline.stations)
    heading = [
        f"Written by `rampctl init` from {outline.source}. Traffic runs from {ruler.place(0.0)} to "
        f"{ruler.place(outline.length)}. Check it with `rampctl check`, and run it with `rampctl simulate`.",
        *(f"Note: {note}." for note in notes),
    ]
    table = {key: value for key, value in table.items() if value}
    site, text, more = finished_file(table, heading, comments, settings)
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
    loops = {loops_key: list(place.loops)} if place.loops else {}
    return {"id": place.id, "position": outline.ruler.place(place.position), **loops}


def _detector(outline: Outline, station: MainlineStation) -> Table:
    lanes = {"lanes": station.lanes} if station.lanes else {}
    return {**_place(outline, station), "interval": "30 s", **lanes}


def _ramp(outline: Outline, ramp: Entrance) -> Table:
    table = _place(outline, ramp, "passage_loops")
    if ramp.queue_loops:
        table["queue_loops"] = list(ramp.queue_loops)
    table["lanes"] = ramp.lanes or 1
    if not ramp.metered:
        return table | {"metered": False}
    return table | {
        "storage": ramp.storage or USUAL_STORAGE,
        "max_wait": f"{ramp.max_wait or 240:g} s",
        "min_rate": "240 veh/h",
        "max_rate": "1700 veh/h",
    }


def _traffic(outline: Outline, peak: Peak) -> Table:
    def over_the_morning(flow: float) -> list[list[str]]:
        return [[f"{minute} min", flow_text(flow * share)] for minute, share in PROFILE]

    merge = peak.merge.position
    changes = [each.position for each in (*outline.ramps, *outline.exits)]
    ahead = [x for x in changes + [each.position for each in outline.sections] if x > merge]
    bottleneck = {
        "position": outline.ruler.place(
            min(merge + _PAST_THE_MERGE, (merge + min([*ahead, outline.length])) / 2)
        ),
        "discharge": flow_text(peak.breakdown_flow * (1 - USUAL_DROP)),
        "breakdown": {
            "scale": flow_text(breakdown_scale(peak.breakdown_flow, USUAL_SHAPE)),
            "shape": USUAL_SHAPE,
        },
    }
    ramps, exits = zip(outline.ramps, peak.ramps, strict=True), zip(outline.exits, peak.shares, strict=True)
    traffic = {
        "duration": DURATION,
        "arrivals": "random",
        "days": {"spread": 0.03, "ramp_spread": 0.05, "shift": "5 min"},
        "noise": USUAL_NOISE,
        "demand": over_the_morning(peak.mainline),
        "ramps": {ramp.id: {"demand": over_the_morning(flow)} for ramp, flow in ramps},
        "exits": {each.id: {"share": math.ceil(share * 1000) / 1000} for each, share in exits},
        "bottlenecks": [bottleneck],
    }
    return {key: value for key, value in traffic.items() if value}


def _drop_assumption(peak: Peak) -> Table:
    key, flow = "plant.bottlenecks.0.discharge", peak.breakdown_flow
    return assumption(
        CAPACITY_DROP,
        f"{USUAL_DROP:.0%}",
        [key],
        "no breakdown was measured on this road",
        ("0%", [f"{key}={flow_text(flow)}", "plant.bottlenecks.0.breakdown=none"]),
        (f"{MOST_DROP:.0%}", [f"{key}={flow_text(flow * (1 - MOST_DROP))}"]),
    )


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
