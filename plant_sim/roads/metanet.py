"""METANET (Messmer and Papageorgiou, 1990), with the origins and boundaries of Hegyi's thesis (2004)."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.compiled import Record, Records, cached, part, record_type
from plant_sim.roads.cell_road import SAME_TIME, USUAL_STEP, CellRoad, cell_grid, move, step_end
from plant_sim.roads.junctions import DEMAND, WEATHER, apply_inputs

_KM2_H = 1e6 / 3600
# The speed equation is stable only while a vehicle at the free speed stays well short of a segment a step.
_COURANT = 0.6
_MODEL = record_type("step relaxation_time anticipation density_offset merging exponent")


class MetanetRoad(CellRoad):
    """Equal segments, whose critical density is the one at which V(ρ) carries the road's capacity."""

    def __init__(self, site: PlantSite) -> None:
        given, length = site.plant.metanet, site.road.length + site.plant.downstream
        count = max(round(length / given.segment_length), 1)
        grid = cell_grid(site, np.linspace(0.0, length, count + 1))
        super().__init__(site, grid)
        step = USUAL_STEP / math.ceil(USUAL_STEP * grid.free_speed.max() / (_COURANT * grid.lengths[0]))
        figures = given.relaxation_time, given.anticipation_km2_h * _KM2_H, given.density_offset
        self._model = np.array([(step, *figures, given.merging, given.exponent)], _MODEL)
        self._exponent = given.exponent
        critical = grid.capacity / grid.free_speed * math.exp(1 / given.exponent)
        self._cells["critical_density"] = critical
        # A triangle with a very fast wave jams before this diagram has reached its capacity.
        self._cells["jam_density"] = np.maximum(self._cells["jam_density"], 2 * critical)
        self._begin()

    def _run(self, until: float, inputs: Floats) -> None:
        _run(self._cells, *self._shared, inputs, self._model, until)

    def _equilibrium_speed(self, density: Floats) -> Floats:
        load = density / self._cells["critical_density"]
        return np.asarray(self._grid.free_speed * np.exp(-(load**self._exponent) / self._exponent))


@part
def _begin_step(cells: Records, model: Record, weather: float) -> None:
    for i in range(cells.size):
        cell = cells[i]
        cell.start_density, cell.left, cell.joined = cell.density, 0.0, 0.0
        cell.sending = cell.density * cell.unhindered_speed
        # The published model has no such limit. It binds only behind a closure.
        room = max(cell.jam_density - cell.density, 0.0)
        cell.receiving = room * cell.length / model.step
        cell.ramp_share = room / (cell.jam_density - cell.critical_density * weather)
    first = cells[0]
    admitted = first.capacity
    if first.speed < first.capacity / first.critical_density:
        load = (-model.exponent * math.log(max(first.speed, 1e-9) / first.free_speed)) ** (1 / model.exponent)
        admitted = first.speed * first.critical_density * load
    first.receiving = min(first.receiving, admitted * weather)


@part
def _end_step(cells: Records, model: Record, weather: float) -> None:
    """The speed equation, from the state at the step's beginning. Densities in it are of one lane."""
    step, exponent, behind = model.step, model.exponent, cells[0].speed
    for i in range(cells.size):
        cell = cells[i]
        speed, density = cell.unhindered_speed, cell.start_density / cell.lanes
        is_held = cell.left < cell.sending * step * (1 - 1e-9)
        if is_held:
            # Behind a bottleneck, its vehicles really moved at this speed.
            speed = cell.left / (step * cell.start_density)
        critical = cell.critical_density * weather / cell.lanes
        ahead = (
            cells[i + 1].start_density / cells[i + 1].lanes if i + 1 < cells.size else min(density, critical)
        )
        wanted = cell.free_speed * math.exp(-((density / critical) ** exponent) / exponent)
        crowding = cell.length * (density + model.density_offset)
        new = (
            speed
            + step / model.relaxation_time * (wanted - speed)
            + step / cell.length * speed * (behind - speed)
            - model.anticipation * step / model.relaxation_time * (ahead - density) / crowding
            - model.merging * cell.joined * speed / (cell.lanes * crowding)
        )
        behind, cell.unhindered_speed = speed, min(max(new, 0.0), cell.length / step)
        cell.speed = min(speed, cell.unhindered_speed) if is_held else cell.unhindered_speed


@cached
def _run(
    cells: Records,
    totals: Floats,
    tallies: Records,
    nodes: Records,
    ramps: Records,
    marks: Floats,
    inputs: Floats,
    models: Records,
    until: float,
) -> None:
    tally, model = tallies[0], models[0]
    apply_inputs(nodes, ramps, inputs)
    while tally.t < until - SAME_TIME:
        end, begins = step_end(tally.t, model.step)
        if begins:
            _begin_step(cells, model, inputs[WEATHER])
        move(cells, totals, tally, nodes, ramps, marks, inputs[DEMAND], until, end, begins)
        if tally.t >= end - SAME_TIME:
            _end_step(cells, model, inputs[WEATHER])
