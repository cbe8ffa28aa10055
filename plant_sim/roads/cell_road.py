"""What the cell transmission model and METANET share: long cells, and steps of a fixed length.

A model works out what each cell can send and receive as a step begins. Those hold for the whole step, and
within it traffic moves in continuous time. So a run may stop, a loop be read or a rate change at any instant,
and stopping changes nothing.
"""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.site.plant_tables import MOST_CELLS
from plant_sim.compiled import Record, Records, part, record_type
from plant_sim.roads.grid import Grid, stretch_width
from plant_sim.roads.grid_road import DWELL, PASSED, GridRoad, queue_at_inlet
from plant_sim.roads.interface import SLOW_SHARE
from plant_sim.roads.junctions import RAMP, any_broken, cross
from plant_sim.roads.ramp_queue import discharge, set_offer

USUAL_STEP = 10.0
SAME_TIME = 1e-9
_EMPTY = 1e-9

CELL = record_type(
    "length lanes free_speed capacity wave_speed critical_density jam_density density speed "
    # Set as a step begins. `ramp_share` is the share of its saturation flow that a ramp can get in.
    "sending receiving ramp_share start_density "
    # METANET's own speed, which is above `speed` while a bottleneck holds the cell back.
    "unhindered_speed "
    # The flows of the moment, and the vehicles that have left the cell and joined it in this step.
    "inflow outflow left joined"
)


def cell_grid(site: PlantSite, edges: Floats) -> Grid:
    if not site.plant.downstream:
        return Grid(site, edges)
    width = max(stretch_width(site, site.plant.true_road(site.road).capacity), 1.0)
    return Grid(site, edges, np.where((edges[1:] + edges[:-1]) / 2 > site.road.length, width, 1.0))


@part
def step_end(t: float, step: float) -> tuple[float, bool]:
    """When the step that runs on from `t` ends, and whether it begins at `t`."""
    done = math.floor((t + SAME_TIME) / step)
    return (done + 1) * step, t - done * step < SAME_TIME


@part
def move(
    cells: Records,
    totals: Floats,
    tally: Record,
    nodes: Records,
    ramps: Records,
    marks: Floats,
    demand: float,
    until: float,
    end: float,
    begins: bool,
) -> None:
    """Runs on to `until`, or to the `end` of the step if that comes first."""
    count, rest = cells.size, end - tally.t
    stop = until if until < end + SAME_TIME else end
    dt, tally.t = stop - tally.t, stop
    demand *= tally.through_share
    for k in range(nodes.size):
        if nodes[k].kind == RAMP:
            ramp = ramps[nodes[k].index]
            set_offer(ramp, rest)
            share = cells[nodes[k].face].ramp_share if nodes[k].face < count else 1.0
            nodes[k].offer = min(ramp.offer, share * ramp.saturation)
    k = 0
    for face in range(count + 1):
        sending = cells[face - 1].sending if face else demand + tally.inlet_queue / rest
        receiving = cells[face].receiving if face < count else math.inf
        leaving = through = min(sending, receiving)
        joining = 0.0
        if k < nodes.size and nodes[k].face == face:
            k, leaving, through, joining = cross(nodes, k, sending, receiving, dt, begins)
        totals[PASSED, face] += dt * leaving
        if face:
            cells[face - 1].outflow = leaving
        else:
            queue_at_inlet(tally, demand, leaving, dt)
        if face < count:
            cells[face].inflow = through + joining
            cells[face].joined += dt * joining
    is_slow = False
    for i in range(count):
        cell = cells[i]
        density = max(cell.density + dt * (cell.inflow - cell.outflow) / cell.length, 0.0)
        totals[DWELL, i] += 0.5 * dt * (cell.density + density)
        cell.density = density
        cell.left += dt * cell.outflow
        is_slow |= cell.speed < SLOW_SHARE * cell.free_speed and cell.start_density > cell.critical_density
    for k in range(nodes.size):
        if nodes[k].kind == RAMP:
            discharge(ramps[nodes[k].index], marks[nodes[k].index], dt, dt * nodes[k].flow)
    if is_slow or any_broken(nodes):
        tally.breakdown_time += dt


class CellRoad(GridRoad):
    """A model fills in the rest of `_cells`, and then calls `_begin`."""

    def __init__(self, site: PlantSite, grid: Grid) -> None:
        super().__init__(site, grid, interpolates=False)
        cells = self._cells = np.zeros(grid.size, CELL)
        cells["length"], cells["lanes"] = grid.lengths, grid.widths * grid.road.lanes
        cells["free_speed"], cells["capacity"] = grid.free_speed, grid.capacity
        cells["wave_speed"], cells["ramp_share"] = grid.wave_speed, 1.0
        cells["jam_density"] = grid.capacity * (1 / grid.free_speed + 1 / grid.wave_speed)
        self._density, self._speed = cells["density"], cells["speed"]
        own = min(max(int((grid.centres < site.road.length).sum()), 1), MOST_CELLS)
        edges = np.linspace(0.0, site.road.length, (site.plant.given_cells or own) + 1)
        is_own = edges.size == grid.edges.size and np.allclose(edges, grid.edges)
        self._profile_edges = None if is_own else edges

    def _begin(self) -> None:
        density, speed = self._start()
        self._density[:] = np.minimum(density, self._cells["jam_density"])
        self._speed[:] = self._cells["unhindered_speed"] = np.minimum(speed, self._grid.free_speed)
        self._compile()

    def _critical_density(self) -> Floats:
        return self._cells["critical_density"].copy()

    def _profile(self) -> tuple[Floats, Floats]:
        if self._profile_edges is None:
            return self._density.copy(), self._speed.copy()
        return self._resampled(self._profile_edges)

    def _beyond(self) -> tuple[Floats, Floats]:
        start, grid = self._site.road.length, self._grid
        return self._resampled(np.linspace(start, grid.edges[-1], max((grid.centres > start).sum(), 1) + 1))

    def _resampled(self, edges: Floats) -> tuple[Floats, Floats]:
        grid = self._grid

        def means(values: Floats) -> Floats:
            upstream = np.interp(edges, grid.edges, np.append(0.0, np.cumsum(values * grid.lengths)))
            return np.asarray(np.maximum(upstream[1:] - upstream[:-1], 0.0) / (edges[1] - edges[0]))

        # Speeds are averaged over vehicles; the small constant gives an empty stretch its cells' speed.
        density, weights = means(self._density), self._density + _EMPTY
        speed = means(weights * self._speed) / (density + _EMPTY)
        return density, np.minimum(speed, self._speed.max())
