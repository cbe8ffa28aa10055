"""The nonlinear Aw-Rascle-Zhang road: a corridor, or a single site with an optional stretch beyond it."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.site.plant import USUAL_CELLS
from bridge.site.plant_tables import MOST_CELLS
from bridge.site.road import Road
from plant_sim.inputs.initial import initial_profile
from plant_sim.roads.arz import scheme
from plant_sim.roads.grid import STRETCH_LOAD, Grid, stretch_width
from plant_sim.roads.grid_road import GridRoad
from plant_sim.roads.interface import SLOW_SHARE

_CORRIDOR_CELL = 100.0
_FINDINGS = {
    scheme.ABOVE_JAM: "density above the jam density",
    scheme.OUTLET_SATURATED: "the fixed-density outlet is saturated",
    scheme.OUTLET_FREE: "the outlet is in free flow",
    scheme.INLET_FULL: "the inlet cannot take its fixed flow",
    scheme.ABOVE_FREE_SPEED: "speed above the free speed",
}


class ArzRoad(GridRoad):
    """A section's jam density is the one at which V(ρ) carries that section's share of the capacity."""

    def __init__(self, site: PlantSite) -> None:
        plant, road = site.plant, site.plant.true_road(site.road)
        usual = min(max(round(road.length / _CORRIDOR_CELL), USUAL_CELLS), MOST_CELLS)
        self._segment = (plant.given_cells or usual) if site.is_corridor else plant.cells
        cell_length = road.length / self._segment
        widths = _widths(site, road, self._segment)
        grid = Grid(site, np.arange(widths.size + 1, dtype=np.float64) * cell_length, widths)
        super().__init__(site, grid, interpolates=True)
        self._gamma = gamma = road.gamma
        is_forced = plant.inlet_kind == "fixed-flow" and not site.is_corridor
        # Free flow at the outlet is a fault only in the paper's setting, where the road stays congested.
        self._ignored = 0 if is_forced else scheme.OUTLET_FREE

        if site.is_corridor:
            self._jam = road.jam_density * grid.capacity / road.capacity * road.free_speed / grid.free_speed
            density, speed = self._start()
        else:
            self._jam = widths * road.jam_density
            density, speed = _continued(*initial_profile(site), widths, road, site.ramp.own_rate)
        top_speed, critical = float(grid.free_speed.max()), self._critical_density()
        w = speed + top_speed * (density / self._jam) ** gamma
        self._cells = np.zeros((scheme.ROWS, widths.size + 1))
        for row, values in {
            scheme.DENSITY: density,
            scheme.SPEED: speed,
            scheme.W: w,
            scheme.JAM: self._jam,
            scheme.FREE_SPEED: grid.free_speed,
            scheme.CAPACITY: critical * self._equilibrium_speed(critical),
        }.items():
            self._cells[row, :-1] = values
        self._road = np.zeros(1, scheme.ROAD)
        for name, value in {
            "free_speed": top_speed,
            "gamma": gamma,
            "relaxation_time": road.relaxation_time,
            "cell_length": cell_length,
            "outlet_density": 0.0 if road.outlet == "merge" else site.target.density,
            "nominal_rate": site.ramp.nominal_rate,
            "forced_flow": road.capacity if is_forced else 0.0,
            "slow_share": min(SLOW_SHARE, gamma / (1 + gamma)),
            "inlet_w": w[0],
        }.items():
            self._road[name] = value
        self._findings = self._road["findings"]
        self._compile()

    def _run(self, until: float, inputs: Floats) -> None:
        scheme.run(self._cells, self._road, *self._shared, inputs, until)

    def _profile(self) -> tuple[Floats, Floats]:
        cells = self._cells
        return cells[scheme.DENSITY, : self._segment].copy(), cells[scheme.SPEED, : self._segment].copy()

    def _beyond(self) -> tuple[Floats, Floats]:
        cells = self._cells[:, self._segment : -1]
        return cells[scheme.DENSITY].copy(), cells[scheme.SPEED].copy()

    def _critical_density(self) -> Floats:
        return np.asarray(self._jam * (1 + self._gamma) ** (-1 / self._gamma))

    def _equilibrium_speed(self, density: Floats) -> Floats:
        return np.asarray(self._grid.free_speed * np.maximum(1 - (density / self._jam) ** self._gamma, 0.0))

    def _out_of_range(self) -> str | None:
        findings = int(self._findings[0]) & ~self._ignored
        self._findings[0] = 0
        return next((text for bit, text in _FINDINGS.items() if findings & bit), None) if findings else None


def _widths(site: PlantSite, road: Road, segment: int) -> Floats:
    """Each cell's width, the segment's being 1. The stretch's last two thirds are the narrow part."""
    if not site.plant.downstream:
        return np.ones(segment)
    beyond = max(round(site.plant.downstream / (road.length / segment)), 4)
    narrow, merging = stretch_width(site, road.capacity), math.ceil(beyond / 3)
    return np.repeat([1.0, max(narrow, 1.0), narrow], [segment, merging, beyond - merging])


def _continued(
    density: Floats, speed: Floats, widths: Floats, road: Road, ramp: float
) -> tuple[Floats, Floats]:
    """The segment's profile, then the stretch in equilibrium with the flow and the regime at the merge."""
    beyond = widths[density.size :]
    flow = min(density[-1] * speed[-1] + ramp, STRETCH_LOAD * road.capacity * widths[-1])
    is_congested = density[-1] > road.critical_density
    branch = np.linspace(road.jam_density if is_congested else 0.0, road.critical_density, 4001)
    speeds = road.free_speed * (1 - (branch / road.jam_density) ** road.gamma)
    per_width = np.interp(flow / beyond, branch * speeds, branch)
    speed_beyond = np.interp(flow / beyond, branch * speeds, speeds)
    return np.append(density, per_width * beyond), np.append(speed, speed_beyond)
