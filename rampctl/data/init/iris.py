"""A corridor of an IRIS configuration as an outline."""

from pathlib import Path

from bridge.errors import InputError
from bridge.units import MILE
from rampctl.data.corridor_file import Ruler
from rampctl.data.init.outline import (
    MARGIN,
    CrossSection,
    Entrance,
    MainlineStation,
    Outline,
    Place,
    choose_corridor,
    lane_changes,
)
from rampctl.data.iris_config import Node, read_iris_config

# IRIS's own figure for a standing ramp queue, in each lane.
_QUEUE_DENSITY = 140 / MILE
_METER_LANES = 2
# Unmeasured ramps are entered with a storage of 1 ft.
_LEAST_STORAGE = 10.0


def read_outline(path: Path, corridor: str | None) -> Outline:
    corridors = read_iris_config(path)
    metered = [name for name, nodes in corridors.items() if any(node.meter for node in nodes)]
    name = choose_corridor(corridor, corridors, metered)
    nodes = [node for node in corridors[name] if node.active or node.meter]
    if not nodes:
        raise InputError(f"{path}: {name} has no active node")
    origin = nodes[0].position - MARGIN
    ramps = [_ramp(node, origin) for node in nodes if node.kind == "Entrance" or node.meter]
    exits = [
        Place(node.name, node.position - origin, node.label, node.loops.get("X", ()))
        for node in nodes
        if node.kind == "Exit"
    ]
    mainline = [node for node in nodes if node.kind == "Station" and node.lanes > 0]
    counts = [CrossSection(node.position - origin, node.lanes, node.speed_limit) for node in mainline]
    stations = [
        MainlineStation(node.station_id, node.position - origin, node.label, loops, len(loops))
        for node in nodes
        if node.station_id and (loops := node.loops.get(""))
    ]
    guessed = {"ramps.lanes": "IRIS's file does not say how many lanes queue at a meter; most have two"}
    if not counts:
        counts = [CrossSection(0.0, max(nodes[0].lanes, 1), nodes[0].speed_limit)]
        guessed["road.lanes"] = "the corridor has no mainline node"
    return Outline(
        name=name,
        source=f"{name} in {path.name}",
        length=nodes[-1].position - origin + MARGIN,
        ruler=Ruler(us_units=True),
        sections=lane_changes(counts, ramps, exits),
        ramps=ramps,
        exits=exits,
        stations=stations,
        guessed=guessed,
        notes=["positions are miles from the corridor's start, measured from its nodes, and not mileposts"],
    )


def _ramp(node: Node, origin: float) -> Entrance:
    meter, position = node.meter, node.position - origin
    passage, queue = node.loops.get("P") or node.loops.get("M", ()), node.loops.get("Q", ())
    if meter is None:
        return Entrance(
            node.name, position, node.label, passage, False, max(node.lanes, 1), queue_loops=queue
        )
    storage = (
        round(meter.storage * _METER_LANES * _QUEUE_DENSITY) if meter.storage >= _LEAST_STORAGE else None
    )
    return Entrance(
        meter.name, position, node.label, passage, True, _METER_LANES, storage, meter.max_wait, queue
    )
