"""Lays out the network that is built from a site: its edges, their lengths and how they join.

                        ramp ──┤signal ── link ─╮
    ── approach ──┬───── mainline ──────────────┴─ acceleration lane ─── mainline ──
                  ╰ exit

Junctions have no length, so a position in the site file is the same position in SUMO.
"""

from itertools import pairwise
from typing import NamedTuple

from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.layout import Ramp
from bridge.units import LENGTH
from plant_sim.roads.sumo.scenario import LEAD_IN, QUEUE_SPACING, storage_length

EXIT_LENGTH = 50.0
RAMP_SPEED = 15.0

_BOTTLENECK = 100.0
_SHORTEST_LINK = 100.0
# A ramp that is always queued needs only enough cars to keep the signal fed.
_SATURATED_STORAGE_PER_LANE = 5

_SITE_APPROACH = 200.0
_SITE_GORE = 20.0
_SITE_ACCELERATION_LANE = 150.0
_SITE_DOWNSTREAM = 100.0

_CORRIDOR_MARGIN = 50.0
_CORRIDOR_ACCELERATION_LANE = 200.0
_SHORTEST_ACCELERATION_LANE = 50.0
_BEFORE_NEXT_RAMP = 10.0
# From a stop at the signal, a car reaches this share of the mainline's speed limit by the ramp's nose.
_MERGING_SPEED = 0.8


class Edge(NamedTuple):
    """A piece of the mainline."""

    id: str
    start: float
    length: float
    lanes: int
    """Through lanes."""
    speed_limit: float
    beside: int = 0
    """1 where an acceleration lane runs beside them, as SUMO's lane 0."""

    @property
    def end(self) -> float:
        return self.start + self.length


class OnRamp(NamedTuple):
    """Its two edges, and the node between them that carries the signal."""

    ramp: Ramp
    edge: str
    length: float
    signal: str
    link: str
    link_length: float
    joins: int
    """The index of the mainline edge that starts at its nose."""


class OffRamp(NamedTuple):
    """An exit."""

    edge: str
    leaves: int
    """The index of the mainline edge that starts at its nose."""


class Plan(NamedTuple):
    """`ramps` follows `site.ramps`, and on a corridor `exits` follows `site.exits`."""

    edges: list[Edge]
    ramps: list[OnRamp]
    exits: list[OffRamp]
    narrows: list[list[Edge]]
    """The edges whose speed limit makes each bottleneck, and then each place of an incident."""

    def between(self, start: float, end: float) -> list[Edge]:
        return [edge for edge in self.edges if start <= edge.start + edge.length / 2 < end]


def plan_for(site: PlantSite) -> Plan:
    return _corridor(site) if site.is_corridor else _single_site(site)


def _single_site(site: PlantSite) -> Plan:
    """An exit just before x = 0, and a bottleneck past the merge that is stretched to hold every detector."""
    road, plant = site.plant.true_road(site.road), site.plant
    merge = plant.sumo.acceleration_lane or _SITE_ACCELERATION_LANE
    downstream = max(plant.downstream - merge, _SITE_GORE) if plant.downstream else _SITE_DOWNSTREAM
    farthest = max((detector.position for detector in site.detectors), default=0.0)
    lengths = {
        "approach": _SITE_APPROACH,
        "gore": _SITE_GORE,
        "segment": road.length,
        "merge": merge,
        "downstream": downstream,
        "bottleneck": max(_BOTTLENECK, farthest + EXIT_LENGTH - (road.length + merge + downstream)),
    }
    edges, start = [], -_SITE_APPROACH - _SITE_GORE
    for name, length in lengths.items():
        edges.append(Edge(name, start, length, road.lanes, road.free_speed, int(name == "merge")))
        start += length
    ramp = site.ramps[0]
    stored = (
        _SATURATED_STORAGE_PER_LANE * QUEUE_SPACING if plant.ramp_demand is None else storage_length(ramp)
    )
    on_ramp = OnRamp(ramp, "ramp", LEAD_IN + stored, "meter", "link", _SHORTEST_LINK, joins=3)
    return Plan(edges, [on_ramp], [OffRamp("exit", leaves=1)], [edges[-1:]])


def _corridor(site: PlantSite) -> Plan:
    """The mainline is cut, to the nearest metre, wherever anything changes."""
    road, plant = site.plant.true_road(site.road), site.plant
    merges = _acceleration_lanes(site)
    places = [*(each.position for each in plant.bottlenecks), *plant.incident_positions]
    narrows = [(round(place), round(place + _BOTTLENECK)) for place in places]
    cuts = {0, round(road.length), *(end for stretch in merges + narrows for end in stretch)}
    cuts |= {round(each.position) for each in site.exits} | {round(each.position) for each in road.sections}
    ends = [-_CORRIDOR_MARGIN, *sorted(cuts), max(cuts) + _CORRIDOR_MARGIN]
    edges = []
    for index, (start, end) in enumerate(pairwise(ends)):
        diagram = road.diagram_at((start + end) / 2)
        beside = any(nose <= start < taper for nose, taper in merges)
        edges.append(Edge(f"road{index}", start, end - start, diagram.lanes, diagram.free_speed, int(beside)))

    drivers = plant.sumo.drivers
    # On average, dawdling takes this much off a car's acceleration.
    acceleration = drivers.accel * (1 - drivers.sigma / 2)
    ramps = []
    for ramp, (nose, _) in zip(site.ramps, merges, strict=True):
        joins = ends.index(nose)
        link = max(round((_MERGING_SPEED * edges[joins].speed_limit) ** 2 / 2 / acceleration), _SHORTEST_LINK)
        length = LEAD_IN + storage_length(ramp)
        ramps.append(
            OnRamp(ramp, f"ramp.{ramp.id}", length, f"meter.{ramp.id}", f"link.{ramp.id}", link, joins)
        )
    exits = [OffRamp(f"exit.{each.id}", ends.index(round(each.position))) for each in site.exits]
    plan = Plan(edges, ramps, exits, [])
    return plan._replace(narrows=[plan.between(*stretch) for stretch in narrows])


def _acceleration_lanes(site: PlantSite) -> list[tuple[int, int]]:
    """Where each begins and ends. One that would run into the next ramp is cut short."""
    length = site.plant.sumo.acceleration_lane or _CORRIDOR_ACCELERATION_LANE
    ends = []
    for ramp, following in pairwise(site.ramps):
        room = following.position - ramp.position - _BEFORE_NEXT_RAMP
        if room < _SHORTEST_ACCELERATION_LANE:
            least = LENGTH.show(_SHORTEST_ACCELERATION_LANE + _BEFORE_NEXT_RAMP)
            raise InputError(
                f"ramps.{following.id}.position: in SUMO this leaves ramp {ramp.id!r} no room for an "
                f"acceleration lane; keep them {least} apart"
            )
        ends.append(ramp.position + min(length, room))
    ends.append(site.ramps[-1].position + length)
    return [(round(ramp.position), round(end)) for ramp, end in zip(site.ramps, ends, strict=True)]
