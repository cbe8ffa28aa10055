"""The `[plant]` of a new site: an assumed peak on the cell model, or the user's own SUMO network."""

import math
from pathlib import Path
from typing import NamedTuple

from bridge.site.assumed import CAPACITY_DROP
from rampctl.data.corridor_file import (
    MOST_DROP,
    USUAL_DROP,
    USUAL_NOISE,
    USUAL_SHAPE,
    Table,
    assumption,
    breakdown_scale,
    demand_assumption,
    flow_text,
)
from rampctl.data.init.outline import Outline
from rampctl.data.init.peak import DURATION, PROFILE, Peak, assume_peak

_PAST_THE_MERGE = 250.0
_PEAK_COMMENTS = {
    "plant": "The simulated traffic. The controller never reads this. All of it is assumed: a morning peak "
    "that fills the road. `rampctl calibrate DATA --corridor --site THIS_FILE` fits measured days instead.",
    "plant.days": "how one day differs from the next; each seed is a day",
    "plant.noise": "of one detector reading",
    "plant.demand": "arriving at the upstream end",
    "plant.bottlenecks.0": "Assumed: the last metered merge breaks down on most days, and then passes only "
    "`discharge`.",
}
_NETWORK_COMMENTS = {
    "control.law": "it meters from the start; predictive stays dark until it has seen a breakdown",
    "plant": "The road and its traffic are those of the SUMO configuration, whose files are not changed.",
    "plant.sumo.segment": "The mainline's edges, in driving order.",
    "plant.sumo.loops": "Each station's induction loops, right lane first. The others have theirs added.",
    "plant.sumo.exits": "The first edge of each exit.",
}


class Simulation(NamedTuple):
    """Tables of the site file, and their comments."""

    plant: Table
    control: Table
    assumed: list[Table]
    comments: dict[str, str]


def assumed_peak(outline: Outline) -> Simulation:
    peak = assume_peak(outline)
    demand = demand_assumption("an invented peak", "no traffic was measured on this road", 0.05)
    return Simulation(
        {"model": "ctm", **_traffic(outline, peak)}, {}, [_drop_assumption(peak), demand], _PEAK_COMMENTS
    )


def own_network(outline: Outline, config: Path, folder: Path) -> Simulation:
    """A configuration in or below the site's `folder` is named from there, so that the two can be moved."""
    config, folder = config.absolute(), folder.absolute()
    sumo = {
        "config": (config.relative_to(folder) if config.is_relative_to(folder) else config).as_posix(),
        "segment": [each.id for each in outline.edges],
        "loops": {each.id: list(each.loops) for each in outline.stations if each.loops},
        "exits": {each.id: each.edges[0] for each in outline.exits},
        "ramps": {
            each.id: {"edges": list(each.edges), **({"signal": each.signal} if each.signal else {})}
            for each in outline.ramps
        },
    }
    plant = {
        "model": "sumo",
        "duration": "20 min",
        "sumo": {key: value for key, value in sumo.items() if value},
    }
    return Simulation(plant, {"law": "alinea"}, [], _NETWORK_COMMENTS)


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
