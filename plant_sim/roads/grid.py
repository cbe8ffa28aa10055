"""A site laid out on a row of cells: each cell's diagram, and the face nearest to each place."""

import math
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.compiled import Indices, Records
from plant_sim.inputs.measured_day import MeasuredDay, measured_day
from plant_sim.inputs.schedule import schedule_for
from plant_sim.roads.interface import Capacity
from plant_sim.roads.junctions import (
    CAPACITY,
    EXIT,
    FIRST_RATE,
    LIMIT,
    MEASURED_INPUTS,
    NODE,
    RAMP,
    RANDOM_LIMIT,
    SIDE_FLOW,
)

# An exponential mean with this time constant has the age and the noise of a plain mean over one minute.
_SMOOTHING = 30.0
# The same for five minutes, over which a measured bottleneck's risk was found.
_MEASURED_SMOOTHING = 150.0
# Beyond a single site's merge the road could carry a little more than the bottleneck at its far end.
STRETCH_LOAD = 0.98
# The order of places that have the same position.
_EXIT_RANK, _SIDE_RANK, _SECTION_RANK, _RAMP_RANK, _BOTTLENECK_RANK = range(5)


class Place(NamedTuple):
    """A node before it has a face. The fields after `rank` are those of `NODE`."""

    position: float
    rank: int
    kind: int
    number: int = 0
    input: int = -1
    usual: float = math.inf
    drop: float = 0.0
    discharge_input: int = -1


def usual_capacity(site: PlantSite) -> float:
    """Of a single site's bottleneck, while neither `plant.capacity` nor an incident sets it."""
    return site.target_flow + site.ramp.nominal_rate if site.road.outlet == "merge" else math.inf


def peak_capacity(site: PlantSite) -> float:
    """Of a single site's bottleneck."""
    given = site.plant.capacity
    return usual_capacity(site) if given is None else schedule_for(site, given).peak


def stretch_width(site: PlantSite, road_capacity: float) -> float:
    """The width, the segment's being 1, at which a single site's `downstream` just feeds its bottleneck."""
    return max(peak_capacity(site) / (STRETCH_LOAD * road_capacity), 0.05)


class Grid:
    """`edges` are the faces' positions. `widths` scale the cells of a single site's `downstream`."""

    def __init__(self, site: PlantSite, edges: Floats, widths: Floats | None = None) -> None:
        self._site, self.road = site, site.plant.true_road(site.road)
        self.edges, self.lengths, self.centres = edges, np.diff(edges), (edges[1:] + edges[:-1]) / 2
        self.size = self.lengths.size
        diagrams = np.array([self.road.diagram_at(x) for x in self.centres.tolist()]).T.copy()
        lanes, self.free_speed, capacity, self.wave_speed = diagrams
        scale = 1.0 if widths is None else widths
        self.widths: Floats = lanes / self.road.lanes * scale
        """As a share of `road.lanes`."""
        self.capacity: Floats = capacity * scale
        self.day = measured_day(site)
        self.places = sorted(self._corridor_places() if site.is_corridor else self._single_site_places())
        self.nodes: Records = np.zeros(len(self.places), NODE)
        for field in ("kind", "input", "usual", "drop", "discharge_input"):
            self.nodes[field] = [getattr(place, field) for place in self.places]
        self.nodes["lift"] = 1.0
        self.nodes["index"] = [place.number for place in self.places]
        self.nodes["face"] = [self.face_at(place.position) for place in self.places]
        # Even flow at a single site needs no smoothing: it breaks down as soon as too much arrives.
        self.nodes["smoothing"] = _SMOOTHING if site.is_corridor or site.plant.arrivals == "random" else 0.0
        self.nodes["smoothing"][self.nodes["discharge_input"] >= 0] = _MEASURED_SMOOTHING
        self.entries: Indices = np.arange(self.size + 1)
        """For each face, the counter of what goes on beyond its nodes; see `junctions.counted`."""
        for k, face in enumerate(self.nodes["face"].tolist()):
            self.entries[face] = -1 - k

    def face_at(self, position: float) -> int:
        return int(np.searchsorted(self.centres, position))

    def capacities(self, of_cells: Floats) -> list[Capacity]:
        """`of_cells` is what each cell carries in the model."""
        starts = np.flatnonzero(np.append(True, ~np.isclose(of_cells[1:], of_cells[:-1])))
        found = [
            Capacity("road", float(self.edges[i]), float(of_cells[i]), float(of_cells[i])) for i in starts
        ]
        for place in self.places:
            flow = peak_capacity(self._site) if place.input == CAPACITY else place.usual
            discharge = flow * (1 - place.drop)
            if place.kind == RANDOM_LIMIT and (law := self._site.plant.bottlenecks[place.number].breakdown):
                flow = law.scale * math.log(2) ** (1 / law.shape)
            if math.isfinite(flow):
                found.append(
                    Capacity("bottleneck", float(self.edges[self.face_at(place.position)]), flow, discharge)
                )
        return sorted(found, key=lambda capacity: capacity.position)

    def _single_site_places(self) -> list[Place]:
        site = self._site
        end = max(site.road.length + site.plant.downstream, float(self.edges[-1]))
        return [
            Place(site.road.length, _RAMP_RANK, RAMP),
            Place(end, _BOTTLENECK_RANK, LIMIT, 0, CAPACITY, usual_capacity(site), site.plant.capacity_drop),
        ]

    def _corridor_places(self) -> list[Place]:
        site, road, ramps = self._site, self.road, self._site.ramps
        places = [Place(ramp.position, _RAMP_RANK, RAMP, index) for index, ramp in enumerate(ramps)]
        first = FIRST_RATE + 2 * len(ramps)
        places += [Place(each.position, _EXIT_RANK, EXIT, i, first + i) for i, each in enumerate(site.exits)]
        first += len(site.exits)
        for i, each in enumerate(site.plant.bottlenecks):
            at = (each.position, _BOTTLENECK_RANK)
            if each.breakdown:
                places.append(Place(*at, RANDOM_LIMIT, i, first + i, each.discharge))
            else:
                capacity = each.capacity or each.discharge
                places.append(Place(*at, LIMIT, i, -1, capacity, 1 - each.discharge / capacity))
        first += len(site.plant.bottlenecks)
        incidents = enumerate(site.plant.incident_positions)
        places += [Place(position, _BOTTLENECK_RANK, LIMIT, i, first + i) for i, position in incidents]
        if self.day:
            places = _with_measured(places, self.day, first + len(site.plant.incident_positions))
        # A fall in capacity limits the flow even in a model without a supply, or a section without a cell.
        starts = sorted({0.0, *(section.position for section in road.sections)})
        before = road.diagram_at(float(self.centres[0])).capacity
        for start in starts:
            if (capacity := road.diagram_at(start).capacity) < before:
                places.append(Place(start, _SECTION_RANK, LIMIT, usual=capacity))
            before = capacity
        # So does the road beyond a ramp that joins after the last cell.
        if self.face_at(last := ramps[-1].position) == self.size:
            places.append(Place(last, _BOTTLENECK_RANK, LIMIT, usual=road.diagram_at(last).capacity))
        return places


def _with_measured(places: list[Place], day: MeasuredDay, first: int) -> list[Place]:
    """`first` is where the day's own inputs begin, in the order of `MeasuredDay.inputs`."""
    added = [Place(x, _SIDE_RANK, SIDE_FLOW, i, first + i) for i, x in enumerate(day.side_positions)]
    first += len(added)
    added += [Place(x, _BOTTLENECK_RANK, LIMIT, i, first + i) for i, x in enumerate(day.limit_positions)]
    first += len(day.limit_positions)
    return added + [
        place._replace(discharge_input=first + len(MEASURED_INPUTS) * day.bottlenecks.index(place.number))
        if place.kind == RANDOM_LIMIT and place.number in day.bottlenecks
        else place
        for place in places
    ]
