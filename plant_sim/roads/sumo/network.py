"""Writes a SUMO scenario for a site.

                                      ramp ──┤signal ── link ╮
    approach ─┬─ gore ─┬───────── segment ───────────────────┴─ merge ─ downstream ─ bottleneck
              ╰ exit   x = 0                                 x = road.length

The merge has one more lane than the road, for the ramp's vehicles to find a gap from. Junctions have no
length, so a position in the site file is the same position in SUMO.
"""

import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from bridge.site import PlantSite
from bridge.site.sumo import Sumo
from plant_sim.roads.sumo.engine import netconvert

STEP = 1.0
CAR_LENGTH = 5.0
JAM_SPACING = 7.5
ROUTES = {
    "through": ("approach", "gore", "segment", "merge", "downstream", "bottleneck"),
    "exiting": ("approach", "exit"),
    "joining": ("ramp", "link", "merge", "downstream", "bottleneck"),
}

_APPROACH = 200.0
_GORE = 20.0
_EXIT = 50.0
_LINK = 100.0
_MERGE = 150.0
_DOWNSTREAM = 100.0
_BOTTLENECK = 100.0
_RAMP_SPEED = 15.0
_RAMP_LEAD_IN = 30.0
_CREEPING_SPACING = 10.0
_PASSAGE_POSITION = 2.0
_DEFAULT_STORAGE_PER_LANE = 30
# A ramp that is always queued needs only enough cars to keep the signal fed.
_SATURATED_STORAGE_PER_LANE = 5

Element = tuple[str, Mapping[str, object]]


class Edge(NamedTuple):
    id: str
    start: float
    """Along the mainline, from the start of the segment."""
    length: float
    lanes: int


def mainline(site: PlantSite) -> list[Edge]:
    """Upstream first. The bottleneck is stretched to hold every detector."""
    road = site.road
    downstream = max(site.plant.downstream - _MERGE, _GORE) if site.plant.downstream else _DOWNSTREAM
    farthest = max((detector.position for detector in site.detectors), default=0.0)
    bottleneck = max(_BOTTLENECK, farthest + _EXIT - (road.length + _MERGE + downstream))
    lengths = (_APPROACH, _GORE, road.length, _MERGE, downstream, bottleneck)
    edges, start = [], -_APPROACH - _GORE
    for name, length in zip(ROUTES["through"], lengths, strict=True):
        edges.append(Edge(name, start, length, road.lanes + (name == "merge")))
        start += length
    return edges


def build_scenario(site: PlantSite, folder: Path) -> Sumo:
    """Writes the network and its detectors into `folder`, and returns the mapping a user would give."""
    _write(folder / "road.nod.xml", "nodes", _nodes(site))
    _write(folder / "road.edg.xml", "edges", _edges(site))
    _write(folder / "road.con.xml", "connections", _connections(site))
    inputs = ["--node-files=road.nod.xml", "--edge-files=road.edg.xml", "--connection-files=road.con.xml"]
    netconvert(folder, [*inputs, "--output-file=road.net.xml", "--no-internal-links", "--precision=3"])

    stations = {detector.id: _station(site, index) for index, detector in enumerate(site.detectors)}
    queue = _loops("ramp#queue", "ramp", range(site.ramp.lanes), _RAMP_LEAD_IN, site.period)
    passage = _loops("ramp#passage", "link", range(site.ramp.lanes), _PASSAGE_POSITION, site.period)
    every_loop = [loop for loops in (*stations.values(), queue, passage) for loop in loops]
    _write(folder / "road.add.xml", "additional", [*_traffic(), *every_loop])
    options = {
        "net-file": "road.net.xml",
        "additional-files": "road.add.xml",
        "step-length": STEP,
        "collision.mingap-factor": 0,
    }
    config = folder / "road.sumocfg"
    _write(config, "configuration", [(key, {"value": value}) for key, value in options.items()])
    counted = site.plant.ramp_demand is not None
    return Sumo.model_construct(
        config=config,
        signal="meter",
        segment=("segment",),
        ramp=("ramp",),
        loops={name.lower(): _ids(loops) for name, loops in stations.items()},
        queue_loops=_ids(queue) if counted else (),
        passage_loops=_ids(passage) if counted else (),
    )


def _ramp_length(site: PlantSite) -> float:
    """`ramp.storage` cars fit between the queue detector and the signal, even as the queue moves up."""
    if site.plant.ramp_demand is None:
        cars: float = _SATURATED_STORAGE_PER_LANE
    else:
        cars = site.ramp.storage / site.ramp.lanes if site.ramp.storage else _DEFAULT_STORAGE_PER_LANE
    return _RAMP_LEAD_IN + cars * _CREEPING_SPACING


def _nodes(site: PlantSite) -> list[Element]:
    """Each is named after the edge that starts at it."""
    edges = mainline(site)
    beside = -4.0 * site.road.lanes - 6
    signal = site.road.length - _LINK
    return [
        *(("node", {"id": edge.id, "x": edge.start, "y": 0}) for edge in edges),
        ("node", {"id": "end", "x": edges[-1].start + edges[-1].length, "y": 0}),
        ("node", {"id": "street", "x": _EXIT - _GORE, "y": beside}),
        ("node", {"id": "ramp", "x": signal - _ramp_length(site), "y": beside}),
        ("node", {"id": "meter", "x": signal, "y": beside, "type": "traffic_light"}),
    ]


def _edges(site: PlantSite) -> list[Element]:
    limit = site.plant.true_road(site.road).free_speed
    edges = mainline(site)
    ends = [*(edge.id for edge in edges[1:]), "end"]
    rows = [
        *(
            (edge.id, edge.id, end, edge.length, edge.lanes, limit)
            for edge, end in zip(edges, ends, strict=True)
        ),
        ("exit", "gore", "street", _EXIT, 1, limit),
        ("ramp", "ramp", "meter", _ramp_length(site), site.ramp.lanes, _RAMP_SPEED),
        ("link", "meter", "merge", _LINK, site.ramp.lanes, limit),
    ]
    keys = ("id", "from", "to", "length", "numLanes", "speed")
    return [("edge", dict(zip(keys, row, strict=True))) for row in rows]


def _connections(site: PlantSite) -> list[Element]:
    lanes = range(site.road.lanes)
    rows = [
        *(("approach", lane, "gore", lane) for lane in lanes),
        *(("segment", lane, "merge", lane + 1) for lane in lanes),
        *(("merge", lane + 1, "downstream", lane) for lane in lanes),
        *(("ramp", lane, "link", lane) for lane in range(site.ramp.lanes)),
        ("approach", 0, "exit", 0),
        ("link", 0, "merge", 0),
    ]
    keys = ("from", "fromLane", "to", "toLane")
    return [("connection", dict(zip(keys, row, strict=True))) for row in rows]


def _traffic() -> list[Element]:
    """SUMO's default car. At the signal it does not dawdle, or a lane could not pass one every two steps."""
    size = {"length": CAR_LENGTH, "minGap": JAM_SPACING - CAR_LENGTH}
    return [
        ("vType", {"id": "car", **size}),
        ("vType", {"id": "alert", **size, "sigma": 0}),
        *(("route", {"id": name, "edges": " ".join(edges)}) for name, edges in ROUTES.items()),
    ]


def _station(site: PlantSite, index: int) -> list[Element]:
    """One loop in each through lane, the right lane first."""
    detector = site.detectors[index]
    edge = next(edge for edge in mainline(site)[2:] if detector.position <= edge.start + edge.length)
    lanes = range(edge.lanes - site.road.lanes, edge.lanes)
    position = min(detector.position - edge.start, edge.length - 0.01)
    return _loops(detector.id, edge.id, lanes, position, detector.interval)


def _loops(name: str, edge: str, lanes: range, position: float, interval: float) -> list[Element]:
    shared = {"pos": position, "period": interval, "file": "loops.xml"}
    return [
        ("inductionLoop", {"id": f"{name}_{number}", "lane": f"{edge}_{lane}", **shared})
        for number, lane in enumerate(lanes)
    ]


def _ids(elements: list[Element]) -> tuple[str, ...]:
    return tuple(str(attributes["id"]) for _, attributes in elements)


def _write(path: Path, tag: str, elements: Iterable[Element]) -> None:
    root = ET.Element(tag)
    for name, attributes in elements:
        ET.SubElement(root, name, {key: str(value) for key, value in attributes.items()})
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
