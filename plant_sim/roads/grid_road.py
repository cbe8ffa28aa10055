"""What the fluid models share: their queues, their loops, their running totals and their start."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.compiled import Indices, Record, Records, cached, part, record_type
from plant_sim.inputs.day import Day
from plant_sim.inputs.initial import initial_profile, starts_with_its_demand
from plant_sim.roads.grid import Grid
from plant_sim.roads.grid_loops import GridLoops
from plant_sim.roads.interface import Capacity, Conditions, RampTotals, RoadState
from plant_sim.roads.junctions import EXIT, RANDOM_LIMIT, as_inputs, counted
from plant_sim.roads.ramp_queue import RampQueues, wait

PASSED, DWELL = range(2)
"""The rows of `totals`: vehicles that have reached each face, and each cell's ∫ρ dt."""

# The inlet's figures are of the `through_share` of a single site's demand that does not leave before x = 0.
_TALLY = record_type("through_share t inlet_queue inlet_time breakdown_time")


@part
def queue_at_inlet(tally: Record, demand: float, admitted: float, dt: float) -> None:
    queue = max(tally.inlet_queue + dt * (demand - admitted), 0.0)
    tally.inlet_time += 0.5 * dt * (tally.inlet_queue + queue)
    tally.inlet_queue = queue


@cached
def _summary(
    totals: Floats,
    tallies: Records,
    nodes: Records,
    ramps: Records,
    marks: Floats,
    entries: Indices,
    lengths: Floats,
    free_speeds: Floats,
    exits: int,
) -> Floats:
    """The fields of `RoadState` from `ramp_queues` to `breakdown_time`, end to end."""
    tally, passed, count = tallies[0], totals[PASSED], ramps.size
    summary = np.empty(3 * count + exits + 5)
    # First in, first out: those bound for a single site's exit stand among the rest in their own proportion.
    spent, free = tally.inlet_time / tally.through_share, 0.0
    served = counted(passed, nodes, entries[-1]) + passed[0] * (1 / tally.through_share - 1)
    for i in range(lengths.size):
        spent += totals[DWELL, i] * lengths[i]
        free += (counted(passed, nodes, entries[i]) + passed[i + 1]) / 2 * lengths[i] / free_speeds[i]
    for i in range(count):
        spent += ramps[i].time_spent
        summary[i], summary[count + i] = ramps[i].vehicles, wait(ramps[i], marks[i])
        summary[2 * count + i] = ramps[i].overflow
    for k in range(nodes.size):
        if nodes[k].kind == EXIT:
            summary[3 * count + nodes[k].index] = nodes[k].taken
            served += nodes[k].taken
    summary[-5], summary[-4] = tally.inlet_queue / tally.through_share, spent
    summary[-3], summary[-2], summary[-1] = free, served, tally.breakdown_time
    return summary


class GridRoad(ABC):
    """A `RoadModel` on a row of cells. A model adds its scheme, which steps the arrays in `_shared`."""

    def __init__(self, site: PlantSite, grid: Grid, interpolates: bool) -> None:
        self._site, self._grid = site, grid
        self._totals = np.zeros((2, grid.size + 1))
        self._tallies: Records = np.zeros(1, _TALLY)
        self._tallies["through_share"] = 1 - site.plant.exit_share
        self._queues = RampQueues(site)
        self._loops = GridLoops(site, grid, self._totals[PASSED], self._totals[DWELL], interpolates)
        self._shared = (self._totals, self._tallies, grid.nodes, self._queues.ramps, self._queues.marks)
        self._geometry = (grid.entries, grid.lengths, grid.free_speed, len(site.exits))
        self._ramp_count = len(site.ramps)

    def advance(self, until: float, conditions: Conditions) -> None:
        self._run(until, np.array(as_inputs(conditions), float))

    def state(self) -> RoadState:
        density, speed = self._profile()
        summary, n = _summary(*self._shared, *self._geometry).tolist(), self._ramp_count
        by_place = summary[:n], summary[n : 2 * n], summary[2 * n : 3 * n], summary[3 * n : -5]
        beyond = self._beyond() if self._site.plant.downstream else None
        return RoadState._make((density, speed, *by_place, *summary[-5:], self._out_of_range(), beyond))

    def read_loops(self, detectors: Indices) -> Floats:
        return self._loops.read(detectors)

    def read_ramps(self) -> list[RampTotals | None]:
        return self._queues.read()

    def bottleneck_reader(self, indices: Sequence[int]) -> Callable[[], Floats]:
        """For these of `plant.bottlenecks`, which must break down at random.

        It reads three rows: their smoothed flows, their arriving flows, and whether they are broken down.
        """
        nodes = self._grid.nodes
        places = np.array(
            [((nodes["kind"] == RANDOM_LIMIT) & (nodes["index"] == i)).argmax() for i in indices], int
        )
        fields = [nodes[name] for name in ("smoothed", "arriving", "is_broken")]
        return lambda: np.array([each[places] for each in fields])

    def capacities(self) -> list[Capacity]:
        critical = self._critical_density()
        return self._grid.capacities(critical * self._equilibrium_speed(critical))

    def close(self) -> None:  # noqa: B027
        """Nothing is held."""

    @abstractmethod
    def _run(self, until: float, inputs: Floats) -> None:
        """`inputs` are the conditions, as `junctions.as_inputs` lists them."""

    @abstractmethod
    def _profile(self) -> tuple[Floats, Floats]:
        """New arrays of density and speed, in equal cells over `road.length`."""

    @abstractmethod
    def _critical_density(self) -> Floats:
        """Of each cell."""

    @abstractmethod
    def _equilibrium_speed(self, density: Floats) -> Floats:
        """Of each cell."""

    def _beyond(self) -> tuple[Floats, Floats] | None:
        """As `_profile`, over `plant.downstream`."""
        return None

    def _out_of_range(self) -> str | None:
        return None

    def _compile(self) -> None:
        """Compiles or loads the scheme now, before anyone is keeping time."""
        nothing = [0.0] * self._ramp_count
        self.advance(0.0, Conditions(nothing, 0.0, nothing))

    def _start(self) -> tuple[Floats, Floats]:
        """Each cell's density and speed at t = 0. A single site's last cell continues beyond its merge."""
        site, grid = self._site, self._grid
        if starts_with_its_demand(site) and grid.day:
            density = grid.day.start_density(grid.centres)
            return density, self._equilibrium_speed(density)
        if starts_with_its_demand(site):
            density = self._free_density(Day(site).flows_along(grid.centres, 0.0))
            return density, self._equilibrium_speed(density)
        cells = max(int((grid.centres < site.road.length).sum()), 1)
        nearest = np.minimum((grid.centres / site.road.length * cells).astype(int), cells - 1)
        density, speed = (values[nearest] for values in initial_profile(site, cells))
        return density, self._equilibrium_speed(density) if site.plant.initial.shape == "rest" else speed

    def _free_density(self, flows: Floats) -> Floats:
        """At which each cell carries its flow in free flow, or as much of it as it can."""
        low, high = np.zeros(flows.size), self._critical_density()
        for _ in range(48):
            middle = (low + high) / 2
            is_short = middle * self._equilibrium_speed(middle) < flows
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return low
