"""Writes the SUMO scenario for a site's plan."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from bridge.site import PlantSite
from bridge.site.layout import Detector
from bridge.site.sumo import Drivers
from plant_sim.roads.sumo.engine import netconvert
from plant_sim.roads.sumo.plan import EXIT_LENGTH, RAMP_SPEED, OnRamp, Plan
from plant_sim.roads.sumo.scenario import (
    CAR_LENGTH,
    JAM_SPACING,
    LEAD_IN,
    LOOP_FILE,
    NO_FILE,
    Element,
    Loops,
    NewLoops,
    RampParts,
    Scenario,
    queue_loop_distances,
    write_xml,
)

STEP = 1.0
CAR, ALERT_CAR = "car", "alert"

_JUST_PAST = 2.0
_LANE_WIDTH = 4.0


def build_scenario(site: PlantSite, plan: Plan, folder: Path) -> Scenario:
    """Writes the network, its loops and its drivers into `folder`."""
    write_xml(folder / "road.nod.xml", "nodes", _nodes(plan))
    write_xml(folder / "road.edg.xml", "edges", _edges(plan))
    write_xml(folder / "road.con.xml", "connections", _connections(plan))
    inputs = ["--node-files=road.nod.xml", "--edge-files=road.edg.xml", "--connection-files=road.con.xml"]
    netconvert(folder, [*inputs, "--output-file=road.net.xml", "--no-internal-links", "--precision=3"])

    loops = NewLoops(NO_FILE if site.plant.sumo.keep is None else LOOP_FILE)
    stations = [_station(detector, plan, loops) for detector in site.detectors]
    ramps = [_ramp(site, each, loops) for each in plan.ramps]
    exits = [
        loops.lay(f"{each.id}#exit", [f"{off_ramp.edge}_0"], _JUST_PAST, site.period)
        for each, off_ramp in zip(site.exits, plan.exits, strict=site.is_corridor)
    ]
    write_xml(folder / "road.add.xml", "additional", [*_types(site.plant.sumo.drivers), *loops.elements])
    options = {
        "net-file": "road.net.xml",
        "additional-files": "road.add.xml",
        "step-length": STEP,
        "collision.mingap-factor": 0,
        "collision.action": "warn",
    }
    config = folder / "road.sumocfg"
    write_xml(config, "configuration", [(key, {"value": value}) for key, value in options.items()])
    segment = [edge.id for edge in plan.between(0.0, site.road.length)]
    return Scenario(config, segment, stations, ramps, exits, options={}, loop_lengths={})


def _nodes(plan: Plan) -> Iterator[Element]:
    """But for the signals and the far ends, each is named after the edge that starts at it."""
    aside = -_LANE_WIDTH * max(edge.lanes for edge in plan.edges) - 6
    for edge in plan.edges:
        yield "node", {"id": edge.id, "x": edge.start, "y": 0}
    yield "node", {"id": "end", "x": plan.edges[-1].end, "y": 0}
    for off_ramp in plan.exits:
        x = plan.edges[off_ramp.leaves].start + EXIT_LENGTH
        yield "node", {"id": f"street.{off_ramp.edge}", "x": x, "y": aside}
    for each in plan.ramps:
        x = plan.edges[each.joins].start - each.link_length
        kind = "traffic_light" if each.ramp.metered else "priority"
        yield "node", {"id": each.edge, "x": x - each.length, "y": aside}
        yield "node", {"id": each.signal, "x": x, "y": aside, "type": kind}


def _edges(plan: Plan) -> list[Element]:
    ends = [*(edge.id for edge in plan.edges[1:]), "end"]
    rows = [
        (edge.id, edge.id, end, edge.length, edge.lanes + edge.beside, edge.speed_limit)
        for edge, end in zip(plan.edges, ends, strict=True)
    ]
    for name, leaves in plan.exits:
        rows.append(
            (name, plan.edges[leaves].id, f"street.{name}", EXIT_LENGTH, 1, plan.edges[leaves].speed_limit)
        )
    for each in plan.ramps:
        nose, lanes = plan.edges[each.joins], each.ramp.lanes
        rows.append((each.edge, each.edge, each.signal, each.length, lanes, RAMP_SPEED))
        rows.append((each.link, each.signal, nose.id, each.link_length, lanes, nose.speed_limit))
    keys = ("id", "from", "to", "length", "numLanes", "speed")
    return [("edge", dict(zip(keys, row, strict=True))) for row in rows]


def _connections(plan: Plan) -> list[Element]:
    """Through lanes begin and end on the left. An exit leaves from the rightmost lane."""
    rows = []
    for before, after in pairwise(plan.edges):
        rows += [
            (before.id, min(lane, before.lanes - 1) + before.beside, after.id, lane + after.beside)
            for lane in range(after.lanes)
        ]
        if before.beside and after.beside:
            rows.append((before.id, 0, after.id, 0))
    rows += [(plan.edges[leaves - 1].id, 0, name, 0) for name, leaves in plan.exits]
    for each in plan.ramps:
        rows += [(each.edge, lane, each.link, lane) for lane in range(each.ramp.lanes)]
        rows.append((each.link, 0, plan.edges[each.joins].id, 0))
    keys = ("from", "fromLane", "to", "toLane")
    return [("connection", dict(zip(keys, row, strict=True))) for row in rows]


def _types(drivers: Drivers) -> list[Element]:
    """At the signal a driver does not dawdle, or a lane could not pass a car every two steps."""
    car = {
        "length": CAR_LENGTH,
        "minGap": JAM_SPACING - CAR_LENGTH,
        "tau": drivers.tau,
        "accel": drivers.accel,
        "sigma": drivers.sigma,
        "lcAssertive": drivers.lc_assertive,
        "speedDev": drivers.speed_dev,
    }
    return [("vType", {"id": CAR, **car}), ("vType", {"id": ALERT_CAR, **car, "sigma": 0})]


def _station(detector: Detector, plan: Plan, loops: NewLoops) -> Loops:
    """One loop in each through lane. Where the lanes change, it has those that begin there."""
    edges = [edge for edge in plan.edges if edge.start >= 0]
    edge, following = next(pair for pair in pairwise([*edges, edges[-1]]) if detector.position <= pair[0].end)
    if following.lanes != edge.lanes and round(detector.position) == edge.end:
        edge = following
    lanes = (f"{edge.id}_{lane + edge.beside}" for lane in range(edge.lanes))
    position = min(max(detector.position - edge.start, 0.0), edge.length - 0.01)
    return loops.lay(detector.id, lanes, position, detector.interval)


def _ramp(site: PlantSite, on_ramp: OnRamp, loops: NewLoops) -> RampParts:
    ramp = on_ramp.ramp
    parts = RampParts([on_ramp.edge], on_ramp.signal if ramp.metered else None)
    if site.plant.for_ramp(ramp).demand is None:
        return parts

    def lay(name: str, edge: str, position: float) -> Loops:
        lanes = (f"{edge}_{lane}" for lane in range(ramp.lanes))
        return loops.lay(f"{ramp.id}#{name}", lanes, position, site.period)

    entrance, middle = (on_ramp.length - each for each in queue_loop_distances(on_ramp.length - LEAD_IN))
    return parts._replace(
        entrance=lay("queue", on_ramp.edge, entrance),
        middle=lay("middle", on_ramp.edge, middle) if ramp.storage else (),
        passage=lay("passage", on_ramp.link, _JUST_PAST),
    )
