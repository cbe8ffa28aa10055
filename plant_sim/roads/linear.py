"""The ARZ model linearised about the target: the plant for which the laws are exact."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError, RunError
from bridge.site import PlantSite
from bridge.units import DENSITY
from plant_sim.compiled import Records, cached
from plant_sim.inputs.initial import initial_profile
from plant_sim.roads.grid import Grid
from plant_sim.roads.grid_road import DWELL, PASSED, GridRoad
from plant_sim.roads.junctions import DEMAND, apply_inputs
from plant_sim.roads.ramp_queue import discharge, set_offer

# Far past any meaning, and far short of overflow.
_RUNAWAY = 1e9


class LinearRoad(GridRoad):
    """Holds the departures of w = v + p(ρ), which travels downstream at v*, and of v, upstream at λ."""

    def __init__(self, site: PlantSite) -> None:
        road = site.plant.true_road(site.road)
        if not road.critical_density < site.target.density < road.jam_density:
            raise InputError(
                f'plant.model: "linear" needs a congested target; set target.density between '
                f"{DENSITY.show(road.critical_density)} and {DENSITY.show(road.jam_density)}"
            )
        super().__init__(
            site, Grid(site, np.linspace(0.0, road.length, site.plant.cells + 1)), interpolates=True
        )
        self._road = road
        self._t = 0.0
        self._cell_length = road.length / site.plant.cells
        self._density = site.target.density
        self._speed = road.equilibrium_speed(self._density)
        self._stiffness = road.gamma * (road.free_speed - self._speed) / self._density
        """p'(ρ*)."""
        self._wave_speed = self._stiffness * self._density - self._speed
        density, speed = initial_profile(site)
        self._v = speed - self._speed
        self._w = self._v + self._stiffness * (density - self._density)
        self._passed, self._dwell = self._totals[PASSED], self._totals[DWELL, :-1]
        self._joined = 0.0
        self._compile()

    def _run(self, until: float, inputs: Floats) -> None:
        span, self._t, nodes = until - self._t, until, self._grid.nodes
        ramp, capacity = _release(nodes, self._queues.ramps, self._queues.marks, inputs, span)
        inflow = inputs[DEMAND] * (1 - self._site.plant.exit_share)
        steps = math.ceil(span * max(self._speed, self._wave_speed) / self._cell_length)
        for _ in range(steps):
            self._step(span / steps, inflow, ramp, capacity)
        self._joined += ramp * span
        nodes["passed"] = self._passed[-1] + self._joined
        # The model is one of congestion.
        self._tallies["breakdown_time"] = until

    def _profile(self) -> tuple[Floats, Floats]:
        if not np.abs(self._v).max() < _RUNAWAY * self._road.free_speed:
            raise RunError(
                f"{self._site.id}: by {self._t:g} s the linear model's waves had grown without bound; "
                'shorten plant.duration, or use plant.model = "arz", which saturates'
            )
        return np.maximum(self._densities(), 0.0), np.maximum(self._speed + self._v, 0.0)

    def _out_of_range(self) -> str | None:
        is_physical = min(self._densities().min(), self._speed + self._v.min()) >= 0
        return None if is_physical else "the linear model's density or speed is negative"

    def _critical_density(self) -> Floats:
        return np.full(self._grid.size, self._road.critical_density)

    def _equilibrium_speed(self, density: Floats) -> Floats:
        return np.array([self._road.equilibrium_speed(each) for each in density])

    def _densities(self) -> Floats:
        return self._density + (self._w - self._v) / self._stiffness

    def _step(self, dt: float, inflow: float, ramp: float, capacity: float) -> None:
        speed, wave_speed, stiffness = self._speed, self._wave_speed, self._stiffness
        ratio, flow = dt / self._cell_length, self._density * speed
        before = self._densities()
        self._relax(dt / 2)
        w = _leaving(self._w, speed * ratio)
        v = _leaving(self._v[::-1], wave_speed * ratio)[::-1]
        # The flow's departure is (v* w + λ v) / p'.
        w_inlet = (stiffness * (inflow - flow) - wave_speed * v[0]) / speed
        nominal = self._site.ramp.nominal_rate
        if self._road.outlet == "merge":
            v_outlet = (stiffness * (capacity - ramp - flow) - speed * w[-1]) / wave_speed
        else:
            v_outlet = w[-1] + stiffness * (ramp - nominal) / speed
        w_flux, v_flux = speed * np.append(w_inlet, w), wave_speed * np.append(v, v_outlet)
        self._w -= ratio * np.diff(w_flux)
        self._v += ratio * np.diff(v_flux)
        self._relax(dt / 2)
        self._passed += dt * (flow + (w_flux + v_flux) / stiffness)
        self._dwell += dt * (before + self._densities()) / 2

    def _relax(self, dt: float) -> None:
        change = self._w * math.expm1(-dt / self._road.relaxation_time)
        self._w += change
        self._v += change


@cached
def _release(
    nodes: Records, ramps: Records, marks: Floats, inputs: Floats, span: float
) -> tuple[float, float]:
    """The ramp's flow over `span`, all of which the road takes, and the bottleneck's capacity."""
    apply_inputs(nodes, ramps, inputs)
    if span > 0:
        set_offer(ramps[0], span)
        discharge(ramps[0], marks[0], span, ramps[0].offer * span)
    return ramps[0].offer, nodes[1].capacity


def _leaving(cells: Floats, courant: float) -> Floats:
    """The mean of what crosses each cell's far face in a step: Leonard's QUICKEST, third order and linear."""
    steps = np.diff(cells)
    behind, ahead = np.append(steps[0], steps), np.append(steps, steps[-1])
    return cells + (1 - courant) * ((2 - courant) * ahead + (1 + courant) * behind) / 6
