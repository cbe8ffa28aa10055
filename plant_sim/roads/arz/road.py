"""The nonlinear Aw-Rascle-Zhang road, with an optional stretch beyond the merge."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.site.road import Road
from plant_sim.inputs.initial import initial_profile
from plant_sim.inputs.schedule import schedule_for
from plant_sim.roads.arz import scheme
from plant_sim.roads.grid_loops import GridLoops
from plant_sim.roads.interface import Conditions, LoopTotals, RampTotals, RoadState
from plant_sim.roads.ramp_queue import RampQueue

# The narrow part could carry a little more than the bottleneck, so that queues start at its far end.
NARROW_LOAD = 0.98
_FINDINGS = {
    scheme.ABOVE_JAM: "density above the jam density",
    scheme.OUTLET_SATURATED: "the fixed-density outlet is saturated",
    scheme.OUTLET_FREE: "the outlet is in free flow",
    scheme.INLET_FULL: "the inlet cannot take its fixed flow",
    scheme.ABOVE_FREE_SPEED: "speed above the free speed",
}


class ArzRoad:
    def __init__(self, site: PlantSite) -> None:
        plant, road = site.plant, site.plant.true_road(site.road)
        self._t = 0.0
        self._segment = plant.cells
        self._cell_length = road.length / plant.cells
        self._through_share = 1 - plant.exit_share
        self._queueing = 0.0
        self._ramp = RampQueue(site)
        is_merge = road.outlet == "merge"
        self._usual_capacity = site.target_flow + site.ramp.nominal_rate if is_merge else math.inf
        is_forced = plant.inlet_kind == "fixed-flow"
        # Free flow at the outlet is a fault only in the paper's setting, where the road stays congested.
        self._ignored = 0 if is_forced else scheme.OUTLET_FREE

        widths = self._widths(site, road)
        density, speed = _continued(*initial_profile(site), widths, road, site.ramp.own_rate)
        self._cells = np.zeros((scheme.ROWS, widths.size + 1))
        jam = widths * road.jam_density
        w = speed + road.free_speed * (density / jam) ** road.gamma
        self._cells[[scheme.DENSITY, scheme.SPEED, scheme.W, scheme.JAM], :-1] = density, speed, w, jam
        self._road = np.zeros(1, scheme.ROAD)
        for name, value in {
            "free_speed": road.free_speed,
            "gamma": road.gamma,
            "relaxation_time": road.relaxation_time,
            "cell_length": self._cell_length,
            "merge_face": plant.cells,
            "outlet_density": 0.0 if is_merge else site.target.density,
            "nominal_rate": site.ramp.nominal_rate,
            "capacity_drop": plant.capacity_drop,
            "forced_flow": road.capacity if is_forced else 0.0,
            "inlet_w": w[0],
        }.items():
            self._road[name] = value
        self._findings, self._inlet_queue = self._road["findings"], self._road["inlet_queue"]
        self._loops = GridLoops(site, self._cells[scheme.PASSED], self._cells[scheme.DWELL, :-1], widths)
        # Compiles or loads the scheme now, before anyone is keeping time.
        scheme.run(self._cells, self._road, 0.0, 0.0, 0.0, 0.0)

    def advance(self, until: float, conditions: Conditions) -> None:
        span, self._t = until - self._t, until
        merged, queueing = scheme.run(
            self._cells,
            self._road,
            span,
            conditions.demand * self._through_share,
            self._ramp.offer(span, conditions),
            self._usual_capacity if conditions.capacity is None else conditions.capacity,
        )
        self._ramp.advance(span, conditions, merged)
        self._queueing += queueing

    def state(self) -> RoadState:
        findings = int(self._findings[0]) & ~self._ignored
        self._findings[0] = 0
        on_the_road = float(self._cells[scheme.DWELL].sum()) * self._cell_length
        # First in, first out: those bound for the exit stand among the rest in their own proportion.
        return RoadState(
            density=self._cells[scheme.DENSITY, : self._segment].copy(),
            speed=self._cells[scheme.SPEED, : self._segment].copy(),
            ramp_queue=self._ramp.vehicles,
            inlet_queue=float(self._inlet_queue[0]) / self._through_share,
            wait=self._ramp.wait,
            time_spent=on_the_road + self._queueing / self._through_share + self._ramp.time_spent,
            out_of_range=next((text for bit, text in _FINDINGS.items() if findings & bit), None),
        )

    def read_loops(self, detector: int) -> list[LoopTotals]:
        return self._loops.read(detector)

    def read_ramp(self) -> RampTotals | None:
        return self._ramp.read()

    def close(self) -> None:
        """Nothing is held."""

    def _widths(self, site: PlantSite, road: Road) -> Floats:
        """Each cell's width, the segment's being 1. The stretch's last two thirds are the narrow part."""
        if not site.plant.downstream:
            return np.ones(self._segment)
        beyond = max(round(site.plant.downstream / self._cell_length), 4)
        capacity = schedule_for(site, "capacity")
        most = self._usual_capacity if capacity is None else capacity.peak
        narrow = max(most / (NARROW_LOAD * road.capacity), 0.05)
        merging = math.ceil(beyond / 3)
        return np.repeat([1.0, max(narrow, 1.0), narrow], [self._segment, merging, beyond - merging])


def _continued(
    density: Floats, speed: Floats, widths: Floats, road: Road, ramp: float
) -> tuple[Floats, Floats]:
    """The segment's profile, then the stretch in equilibrium with the flow and the regime at the merge."""
    beyond = widths[density.size :]
    flow = min(density[-1] * speed[-1] + ramp, NARROW_LOAD * road.capacity * widths[-1])
    is_congested = density[-1] > road.critical_density
    branch = np.linspace(road.jam_density if is_congested else 0.0, road.critical_density, 4001)
    speeds = road.free_speed * (1 - (branch / road.jam_density) ** road.gamma)
    per_width = np.interp(flow / beyond, branch * speeds, branch)
    speed_beyond = np.interp(flow / beyond, branch * speeds, speeds)
    return np.append(density, per_width * beyond), np.append(speed, speed_beyond)
