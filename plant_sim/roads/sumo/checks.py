"""Refuses a site that SUMO would not run as written, naming the key."""

from collections import Counter
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import Path

from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.plant import PlantSettings
from bridge.site.plant_tables import Days, Initial
from bridge.site.sumo import Sumo
from bridge.units import DURATION, FLOW, LENGTH
from plant_sim.roads.sumo.engine import libsumo

_LENGTH_TOLERANCE = 0.1
_SHOWN_IDS = 8


def check_settings(site: PlantSite) -> None:
    """Before SUMO starts."""
    plant = site.plant
    if site.is_corridor:
        raise InputError(
            'plant.model: "sumo" runs a single site; for a corridor use "ctm", "metanet" or "arz"'
        )
    if site.road.outlet != "merge":
        raise InputError('road.outlet: a ramp in SUMO is a real merge; set road.outlet = "merge"')
    if plant.capacity_drop:
        raise InputError("plant.capacity_drop: in SUMO the drivers decide it; remove the key")
    for name, count in Counter(detector.id.lower() for detector in site.detectors).items():
        if count > 1:
            raise InputError(f"detectors: {count} are named {name!r} but for case; SUMO needs them distinct")
    for key, path in (("config", plant.sumo.config), ("keep", plant.sumo.keep)):
        if path and "," in str(path):
            raise InputError(f"plant.sumo.{key}: SUMO splits {path} at its comma; use a path without one")
    if plant.sumo.config is not None:
        _check_own_traffic(plant, plant.sumo.config)
        return
    for detector in site.detectors:
        if detector.lanes not in (None, site.road.lanes):
            raise InputError(
                f"detectors.{detector.id}.lanes: SUMO's road has road.lanes throughout; remove it"
            )


def _check_own_traffic(plant: PlantSettings, config: Path) -> None:
    if not config.is_file():
        raise InputError(f"plant.sumo.config: {config}: no such file")
    keys = ("demand", "ramp_demand", "capacity", "exit_share", "downstream")
    given = [f"plant.{key}" for key in keys if getattr(plant, key)]
    given += ["plant.initial"] * (plant.initial != Initial())
    given += ["plant.days"] * (plant.days != Days()) + ["plant.demand_factor"] * (plant.demand_factor != 1)
    given += ["plant.arrivals"] * (plant.arrivals != "even")
    given += ["plant.sumo.arrivals"] * (plant.sumo.arrivals != Sumo().arrivals)
    given += [
        f"plant.events.{index}"
        for index, event in enumerate(plant.events)
        if event.kind in ("demand", "ramp-demand", "incident", "weather")
    ]
    if given:
        raise InputError(f"{given[0]}: the road and its traffic come from {config.name}; remove it")


def check_mapping(site: PlantSite, mapping: Sumo, step: float) -> None:
    """Against the network that SUMO has loaded."""
    edges = [edge for edge in libsumo.edge.getIDList() if not edge.startswith(":")]
    loops = libsumo.inductionloop.getIDList()
    _known("signal", [str(mapping.signal)], "traffic light", libsumo.trafficlight.getIDList())
    _known("segment", mapping.segment, "edge", edges)
    _known("ramp", mapping.ramp, "edge", edges)
    _known("queue_loops", mapping.queue_loops, "induction loop", loops)
    _known("passage_loops", mapping.passage_loops, "induction loop", loops)
    _known("loops", list(mapping.loops), "detector", [detector.id.lower() for detector in site.detectors])
    _whole_steps("control.period", site.period, step)
    for detector in site.detectors:
        key, ids = f"loops.{detector.id}", mapping.loops.get(detector.id.lower(), ())
        _known(key, ids, "induction loop", loops)
        lanes = detector.lanes or site.road.lanes
        if len(ids) != lanes:
            raise InputError(
                f"plant.sumo.{key}: {len(ids)} loops for a detector of {lanes} lanes; "
                "give one loop for each lane, or correct the detector's lanes"
            )
        _whole_steps(f"detectors.{detector.id}.interval", detector.interval, step)


def check_sizes(site: PlantSite, segment_length: float, most_rate: float) -> None:
    if abs(segment_length / site.road.length - 1) > _LENGTH_TOLERANCE:
        raise InputError(
            f"plant.sumo.segment: these edges are {LENGTH.show(segment_length)} long and road.length is "
            f"{LENGTH.show(site.road.length)}; make them agree within {_LENGTH_TOLERANCE:.0%}"
        )
    if site.ramp.max_rate > most_rate * (1 + 1e-9):
        raise InputError(
            f"ramp.max_rate: at one car a green this signal passes at most {FLOW.show(most_rate)}; "
            "lower it or give the ramp more lanes"
        )


def _known(key: str, ids: Iterable[str], kind: str, known: Collection[str]) -> None:
    for name, count in Counter(ids).items():
        if name not in known:
            near = get_close_matches(name, list(known)[:10_000], _SHOWN_IDS) or list(known)[:_SHOWN_IDS]
            choices = f"did you mean {', '.join(map(repr, near))}?" if near else "there are none"
            raise InputError(f"plant.sumo.{key}: no {kind} {name!r}; {choices}")
        if count > 1:
            raise InputError(f"plant.sumo.{key}: {name!r} is listed {count} times; keep one")


def _whole_steps(key: str, interval: float, step: float) -> None:
    steps = interval / step
    if round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
        raise InputError(f"{key}: SUMO moves in steps of {DURATION.show(step)}; use a whole number of them")
