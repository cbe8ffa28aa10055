"""Feeds the network built from the site: its first vehicles, its arrivals and its bottleneck."""

from collections import deque

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.units import VEH_H
from plant_sim.roads.interface import Conditions
from plant_sim.roads.sumo.engine import libsumo
from plant_sim.roads.sumo.network import CAR_LENGTH, JAM_SPACING, ROUTES, STEP, mainline

# What a lane of the bottleneck discharges from a queue (veh/h) at each speed limit (m/s), measured in SUMO.
_LIMITS = (0.001, 1, 2, 3, 4, 5, 6.5, 8, 9.5, 11, 14, 18, 22, 28)
_DISCHARGES = (0, 261, 470, 657, 857, 1041, 1251, 1439, 1596, 1719, 1908, 2091, 2195, 2258)
_DEPARTURES = {
    "through": {"typeID": "car", "departLane": "free", "departSpeed": "avg"},
    "exiting": {"typeID": "car", "departLane": "first", "departSpeed": "avg"},
    "joining": {"typeID": "alert", "departLane": "free", "departSpeed": "max"},
}
# SUMO's lane-change modes. On a ramp of several lanes, all would otherwise queue in the one that continues.
_KEEP_LANE, _CHANGE_FREELY = 0b001000000000, 0b011001010101


class Entrance:
    """Vehicles arrive, evenly or at random, and wait here in order until their edge has room.

    SUMO would hold them too, but it tries to insert every one in every step.
    """

    def __init__(self, edge: str, lanes: int, rng: np.random.Generator, even: bool) -> None:
        self._edge, self._lanes, self._rng, self._even = edge, lanes, rng, even
        self._owed = rng.random() if even else rng.exponential()
        self._sent = 0
        self.backlog: deque[tuple[float, str]] = deque()

    def arrive(self, now: float, flow: float, route: str, exit_share: float = 0.0) -> None:
        self._owed -= flow * STEP
        while self._owed <= 0:
            self._owed += 1.0 if self._even else self._rng.exponential()
            self.backlog.append((now, "exiting" if self._rng.random() < exit_share else route))

    def admit(self, now: float) -> dict[str, float]:
        """Hands SUMO up to one vehicle a lane, and returns how long each was held."""
        held = {}
        if self.backlog:
            room = self._lanes - len(libsumo.edge.getPendingVehicles(self._edge))
            for _ in range(min(room, len(self.backlog))):
                arrived, route = self.backlog.popleft()
                self._sent += 1
                name = f"{route}.{self._sent}"
                libsumo.vehicle.add(name, route, **_DEPARTURES[route])
                held[name] = now - arrived
        return held


class Traffic:
    """The same seed gives the same arrivals, whatever the meter does."""

    def __init__(self, site: PlantSite) -> None:
        self._site = site
        mainline_rng, ramp_rng = np.random.default_rng(site.plant.seed).spawn(2)
        even = "random" not in (site.plant.arrivals, site.plant.sumo.arrivals)
        self.inlet = Entrance("approach", site.road.lanes, mainline_rng, even)
        self.ramp = Entrance("ramp", site.ramp.lanes, ramp_rng, even)
        self.held: dict[str, float] = {}
        """Seconds that each vehicle on the ramp spent in its backlog."""
        self._free_speed = site.plant.true_road(site.road).free_speed
        self._capacity: float | None = None

    def fill(self, density: Floats, speed: Floats) -> None:
        """Stands cars on the mainline to a profile of the segment, whose ends continue beyond it."""
        road = self._site.road
        cells = (np.arange(len(density)) + 0.5) * road.length / len(density)
        edges = mainline(self._site)
        x = np.arange(edges[0].start + CAR_LENGTH, edges[-1].start + edges[-1].length)
        densities = np.minimum(np.interp(x, cells, density), road.lanes / JAM_SPACING)
        count = np.cumsum(densities)
        for number, place in enumerate(np.interp(np.arange(0.5, count[-1]), count, x)):
            index = max(index for index, edge in enumerate(edges) if edge.start <= place)
            edge = edges[index]
            gap = road.lanes / max(np.interp(place, x, densities), 1e-6) - JAM_SPACING
            route = f"from.{edge.id}"
            if route not in libsumo.route.getIDList():
                libsumo.route.add(route, ROUTES["through"][index:])
            name = f"first.{number}"
            libsumo.vehicle.add(name, route, "car")
            lane = number % road.lanes + edge.lanes - road.lanes
            libsumo.vehicle.moveTo(name, f"{edge.id}_{lane}", place - edge.start)
            libsumo.vehicle.setPreviousSpeed(name, min(np.interp(place, cells, speed), max(gap, 0.0) / STEP))

    def feed(self, now: float, conditions: Conditions) -> None:
        """Before a step."""
        self._set_capacity(conditions.capacity, conditions.weather)
        self.inlet.arrive(now, conditions.demand, "through", self._site.plant.exit_share)
        self.inlet.admit(now)
        if (ramp_demand := conditions.ramp_demands[0]) is not None:
            self.ramp.arrive(now, ramp_demand, "joining")
        elif not self.ramp.backlog:
            self.ramp.arrive(now, self._site.ramp.lanes / STEP, "joining")
        for name, held in self.ramp.admit(now).items():
            self.held[name] = held
            libsumo.vehicle.setLaneChangeMode(name, _KEEP_LANE)
        for name in libsumo.edge.getLastStepVehicleIDs("link"):
            if self.held.pop(name, None) is not None:
                libsumo.vehicle.setType(name, "car")
                libsumo.vehicle.setLaneChangeMode(name, _CHANGE_FREELY)

    def _set_capacity(self, capacity: float | None, weather: float) -> None:
        site = self._site
        if capacity is None:
            capacity = site.target_flow + site.ramp.nominal_rate
        capacity *= weather
        if capacity != self._capacity:
            self._capacity = capacity
            limit = np.interp(capacity / site.road.lanes / VEH_H, _DISCHARGES, _LIMITS, right=np.inf)
            libsumo.edge.setMaxSpeed("bottleneck", min(float(limit), self._free_speed))
