"""The ARZ model linearised about the target: the plant for which the laws are exact."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError, RunError
from bridge.site import PlantSite
from bridge.units import DENSITY
from plant_sim.inputs.initial import initial_profile
from plant_sim.roads.grid_loops import GridLoops
from plant_sim.roads.interface import Conditions, LoopTotals, RampTotals, RoadState
from plant_sim.roads.ramp_queue import RampQueue

# Far past any meaning, and far short of overflow.
_RUNAWAY = 1e9


class LinearRoad:
    """Holds the departures of w = v + p(ρ), which travels downstream at v*, and of v, upstream at λ."""

    def __init__(self, site: PlantSite) -> None:
        road = site.plant.true_road(site.road)
        if not road.critical_density < site.target.density < road.jam_density:
            raise InputError(
                f'plant.model: "linear" needs a congested target; set target.density between '
                f"{DENSITY.show(road.critical_density)} and {DENSITY.show(road.jam_density)}"
            )
        self._site, self._road = site, road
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
        self._passed, self._dwell = np.zeros(density.size + 1), np.zeros(density.size)
        self._loops = GridLoops(site, self._passed, self._dwell, np.ones(density.size))
        self._ramp = RampQueue(site)

    def advance(self, until: float, conditions: Conditions) -> None:
        span, self._t = until - self._t, until
        ramp = self._ramp.offer(span, conditions)
        self._ramp.advance(span, conditions, ramp * span)
        inflow = conditions.demand * (1 - self._site.plant.exit_share)
        steps = math.ceil(span * max(self._speed, self._wave_speed) / self._cell_length)
        for _ in range(steps):
            self._step(span / steps, inflow, ramp, conditions.capacity)

    def state(self) -> RoadState:
        if not np.abs(self._v).max() < _RUNAWAY * self._road.free_speed:
            raise RunError(
                f"{self._site.id}: by {self._t:g} s the linear model's waves had grown without bound; "
                'shorten plant.duration, or use plant.model = "arz", which saturates'
            )
        density, speed = self._densities(), self._speed + self._v
        is_physical = min(density.min(), speed.min()) >= 0
        return RoadState(
            density=np.maximum(density, 0.0),
            speed=np.maximum(speed, 0.0),
            ramp_queue=self._ramp.vehicles,
            inlet_queue=0.0,
            wait=self._ramp.wait,
            time_spent=float(self._dwell.sum()) * self._cell_length + self._ramp.time_spent,
            out_of_range=None if is_physical else "the linear model's density or speed is negative",
        )

    def read_loops(self, detector: int) -> list[LoopTotals]:
        return self._loops.read(detector)

    def read_ramp(self) -> RampTotals | None:
        return self._ramp.read()

    def close(self) -> None:
        """Nothing is held."""

    def _densities(self) -> Floats:
        return self._density + (self._w - self._v) / self._stiffness

    def _step(self, dt: float, inflow: float, ramp: float, capacity: float | None) -> None:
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
            outflow = (self._site.target_flow + nominal if capacity is None else capacity) - ramp
            v_outlet = (stiffness * (outflow - flow) - speed * w[-1]) / wave_speed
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


def _leaving(cells: Floats, courant: float) -> Floats:
    """The mean of what crosses each cell's far face in a step: Leonard's QUICKEST, third order and linear."""
    steps = np.diff(cells)
    behind, ahead = np.append(steps[0], steps), np.append(steps, steps[-1])
    return cells + (1 - courant) * ((2 - courant) * ahead + (1 + courant) * behind) / 6
