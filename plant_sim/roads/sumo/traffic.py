"""Feeds the network built from the site: its first vehicles and its arrivals."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bridge.site import PlantSite
from plant_sim.inputs.day import Day
from plant_sim.inputs.initial import initial_profile
from plant_sim.roads.interface import Conditions
from plant_sim.roads.sumo.engine import libsumo
from plant_sim.roads.sumo.network import ALERT_CAR, CAR, STEP
from plant_sim.roads.sumo.plan import Plan
from plant_sim.roads.sumo.scenario import CAR_LENGTH, JAM_SPACING

# With less road than this before its exit, a vehicle starts in the right lane.
_ROOM_TO_CHANGE_LANES = 300.0
# SUMO's lane-change modes. On a ramp of several lanes, all would otherwise queue in the one that continues.
_KEEP_LANE, _CHANGE_FREELY = 0b001000000000, 0b011001010101


class Routes:
    """The ways from one place: to each exit beyond it, and to the end of the road."""

    def __init__(self, plan: Plan, name: str, first: int, lead: Sequence[str] = ()) -> None:
        """They follow the edges of `lead`, and then the mainline from its edge number `first`."""
        mainline = [edge.id for edge in plan.edges]
        self._to_the_end = name
        libsumo.route.add(name, [*lead, *mainline[first:]])
        self._to_exits: list[tuple[int, str]] = []
        self.to_near_exits: set[str] = set()
        for index, (edge, leaves) in sorted(enumerate(plan.exits), key=lambda each: each[1].leaves):
            if leaves > first:
                route = f"{name}.to.{edge}"
                libsumo.route.add(route, [*lead, *mainline[first:leaves], edge])
                self._to_exits.append((index, route))
                if plan.edges[leaves].start - plan.edges[first].start < _ROOM_TO_CHANGE_LANES:
                    self.to_near_exits.add(route)

    def choose(self, draw: float, shares: Sequence[float]) -> str:
        """`draw` is uniform on [0, 1). Each exit takes its share of the vehicles that reach it."""
        gone = 0.0
        for index, route in self._to_exits:
            gone += (1 - gone) * shares[index]
            if draw < gone:
                return route
        return self._to_the_end


class Entrance:
    """Vehicles arrive, evenly or at random, and wait here in order until their edge has room.

    SUMO would hold them too, but it tries to insert every one in every step.
    """

    def __init__(self, edge: str, lanes: int, routes: Routes, rng: np.random.Generator, even: bool) -> None:
        self._edge, self._lanes, self._routes, self._rng, self._even = edge, lanes, routes, rng, even
        self._owed = rng.random() if even else rng.exponential()
        self._sent = 0
        self.backlog: deque[tuple[float, str]] = deque()

    def feed(self, now: float, flow: float, shares: Sequence[float]) -> None:
        """Takes a step's arrivals, and hands SUMO up to one vehicle a lane."""
        self._owed -= flow * STEP
        while self._owed <= 0:
            self._owed += 1.0 if self._even else self._rng.exponential()
            self.backlog.append((now, self._routes.choose(self._rng.random(), shares)))
        if self.backlog:
            room = self._lanes - len(libsumo.edge.getPendingVehicles(self._edge))
            for _ in range(min(room, len(self.backlog))):
                arrived, route = self.backlog.popleft()
                self._sent += 1
                self._insert(f"{route}.{self._sent}", route, now - arrived)

    def _insert(self, name: str, route: str, held: float) -> None:
        lane = "first" if route in self._routes.to_near_exits else "free"
        libsumo.vehicle.add(name, route, CAR, departLane=lane, departSpeed="avg")


class RampEntrance(Entrance):
    """Its drivers are alert, and keep their lane, until they are past the signal."""

    def __init__(self, edge: str, lanes: int, routes: Routes, rng: np.random.Generator, even: bool) -> None:
        super().__init__(edge, lanes, routes, rng, even)
        self.held: dict[str, float] = {}
        """Seconds that each vehicle on the ramp spent in the backlog."""

    def keep_full(self, now: float, shares: Sequence[float]) -> None:
        self.feed(now, 0.0 if self.backlog else self._lanes / STEP, shares)

    def passed(self, name: str) -> None:
        del self.held[name]
        libsumo.vehicle.setType(name, CAR)
        libsumo.vehicle.setLaneChangeMode(name, _CHANGE_FREELY)

    def _insert(self, name: str, route: str, held: float) -> None:
        self.held[name] = held
        libsumo.vehicle.add(name, route, ALERT_CAR, departLane="free", departSpeed="max")
        libsumo.vehicle.setLaneChangeMode(name, _KEEP_LANE)


class Traffic:
    """The same seed gives the same arrivals, bound for the same exits, whatever the meters do."""

    def __init__(self, site: PlantSite, plan: Plan) -> None:
        self._site, self._plan = site, plan
        inlet_rng, *ramp_rngs, self._rng = np.random.default_rng(site.plant.seed).spawn(len(plan.ramps) + 2)
        even = "random" not in (site.plant.arrivals, site.plant.sumo.arrivals)
        first = plan.edges[0]
        self.inlet = Entrance(first.id, first.lanes, Routes(plan, "through", 0), inlet_rng, even)
        self.ramps = [
            RampEntrance(
                each.edge,
                each.ramp.lanes,
                Routes(plan, each.edge, each.joins, (each.edge, each.link)),
                rng,
                even,
            )
            for each, rng in zip(plan.ramps, ramp_rngs, strict=True)
        ]
        self._site_exit = None if site.is_corridor else [site.plant.exit_share]

    def fill(self) -> None:
        """Stands cars on the mainline to the initial profile, whose ends continue beyond the road."""
        site, edges = self._site, self._plan.edges
        density, speed = initial_profile(site)
        cells = (np.arange(len(density)) + 0.5) * site.road.length / len(density)
        starts = [edge.start for edge in edges]
        x = np.arange(edges[0].start + CAR_LENGTH, edges[-1].end)
        lanes = np.array([edge.lanes for edge in edges])[np.searchsorted(starts, x, "right") - 1]
        densities = np.minimum(np.interp(x, cells, density), lanes / JAM_SPACING)
        count = np.cumsum(densities)
        routes = [Routes(self._plan, f"from.{edge.id}", index) for index, edge in enumerate(edges)]
        shares = [share.at(0.0) for share in Day(site).exit_shares] or [0.0]
        for number, place in enumerate(np.interp(np.arange(0.5, count[-1]), count, x)):
            index = int(np.searchsorted(starts, place, "right")) - 1
            edge, name = edges[index], f"first.{number}"
            gap = edge.lanes / max(np.interp(place, x, densities), 1e-6) - JAM_SPACING
            # A car that is stood just short of an exit could not always get across to it.
            within_reach = [
                share * (edges[off_ramp.leaves].start - place > _ROOM_TO_CHANGE_LANES)
                for share, off_ramp in zip(shares, self._plan.exits, strict=False)
            ]
            libsumo.vehicle.add(name, routes[index].choose(self._rng.random(), within_reach), CAR)
            libsumo.vehicle.moveTo(name, f"{edge.id}_{number % edge.lanes + edge.beside}", place - edge.start)
            libsumo.vehicle.setPreviousSpeed(name, min(np.interp(place, cells, speed), max(gap, 0.0) / STEP))

    def feed(self, now: float, conditions: Conditions) -> None:
        """Before a step."""
        shares = self._site_exit or conditions.exit_shares
        self.inlet.feed(now, conditions.demand, shares)
        for ramp, demand in zip(self.ramps, conditions.ramp_demands, strict=True):
            if demand is None:
                ramp.keep_full(now, shares)
            else:
                ramp.feed(now, demand, shares)
