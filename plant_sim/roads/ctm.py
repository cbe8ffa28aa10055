"""Daganzo's cell transmission model (CTM): a triangular diagram, in cells of one step at the free speed."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.compiled import Records, cached, part
from plant_sim.roads.cell_road import SAME_TIME, USUAL_STEP, CellRoad, cell_grid, move, step_end
from plant_sim.roads.junctions import DEMAND, WEATHER, apply_inputs

_FEWEST_CELLS = 4


class CtmRoad(CellRoad):
    """The road is cut into cells of equal travel time, as near to one step as will fit."""

    def __init__(self, site: PlantSite) -> None:
        road = site.plant.true_road(site.road)
        ends = [0.0, *(section.position for section in road.sections), road.length + site.plant.downstream]
        _, free_speed, _, wave_speed = np.array([road.diagram_at(start) for start in ends[:-1]]).T
        # Neither a vehicle nor a wave may cross more than one cell in a step.
        times = np.append(0.0, np.cumsum(np.diff(ends) / np.maximum(free_speed, wave_speed)))
        self._step = USUAL_STEP / math.ceil(_FEWEST_CELLS * USUAL_STEP / times[-1] - 1e-9)
        count = math.floor(times[-1] / self._step + 1e-6)
        grid = cell_grid(site, np.interp(np.linspace(0.0, times[-1], count + 1), times, ends))
        # A cell that spans a change of speed takes as long to cross as its parts.
        free_times = np.append(0.0, np.cumsum(np.diff(ends) / free_speed))
        grid.free_speed = grid.lengths / np.diff(np.interp(grid.edges, ends, free_times))
        grid.wave_speed = np.minimum(grid.wave_speed, grid.lengths / self._step)
        super().__init__(site, grid)
        self._cells["critical_density"] = grid.capacity / grid.free_speed
        self._begin()

    def _run(self, until: float, inputs: Floats) -> None:
        _run(self._cells, *self._shared, inputs, self._step, until)

    def _equilibrium_speed(self, density: Floats) -> Floats:
        room = np.maximum(self._cells["jam_density"] - density, 0.0)
        congested: Floats = self._grid.wave_speed * room / np.maximum(density, 1e-12)
        return np.minimum(self._grid.free_speed, congested)


@part
def _set_speeds(cells: Records, weather: float) -> None:
    for i in range(cells.size):
        cell = cells[i]
        most = max(min(cell.capacity * weather, cell.wave_speed * (cell.jam_density - cell.density)), 0.0)
        cell.speed = most / cell.density if cell.density * cell.free_speed > most else cell.free_speed


@cached
def _run(
    cells: Records,
    totals: Floats,
    tallies: Records,
    nodes: Records,
    ramps: Records,
    marks: Floats,
    inputs: Floats,
    step: float,
    until: float,
) -> None:
    tally, weather = tallies[0], inputs[WEATHER]
    apply_inputs(nodes, ramps, inputs)
    _set_speeds(cells, weather)
    while tally.t < until - SAME_TIME:
        end, begins = step_end(tally.t, step)
        for i in range(cells.size if begins else 0):
            cell, capacity = cells[i], cells[i].capacity * weather
            cell.start_density = cell.density
            cell.sending = min(cell.density * min(cell.free_speed, cell.length / step), capacity)
            cell.receiving = max(min(cell.wave_speed * (cell.jam_density - cell.density), capacity), 0.0)
        move(cells, totals, tally, nodes, ramps, marks, inputs[DEMAND], until, end, begins)
        _set_speeds(cells, weather)
