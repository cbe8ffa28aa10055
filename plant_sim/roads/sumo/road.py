"""The road model that SUMO drives."""

from contextlib import ExitStack, closing

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import PlantSite
from plant_sim.compiled import Indices
from plant_sim.roads.interface import SLOW_SHARE, Capacity, Conditions, RampTotals, RoadState
from plant_sim.roads.sumo.checks import check_settings, check_steps
from plant_sim.roads.sumo.engine import Engine, libsumo
from plant_sim.roads.sumo.folders import working_folder
from plant_sim.roads.sumo.loops import LoopGroup
from plant_sim.roads.sumo.network import build_scenario
from plant_sim.roads.sumo.own_network import own_scenario
from plant_sim.roads.sumo.plan import plan_for
from plant_sim.roads.sumo.ramp import SumoRamp
from plant_sim.roads.sumo.speed_limits import SpeedLimits
from plant_sim.roads.sumo.stretch import Stretch
from plant_sim.roads.sumo.traffic import Traffic


class SumoRoad:
    """A `RoadModel`. Conditions take effect with the first whole step that ends under them."""

    def __init__(self, site: PlantSite) -> None:
        check_settings(site)
        self._site, config = site, site.plant.sumo.config
        with ExitStack() as resources:
            folder = resources.enter_context(working_folder(site.plant.sumo.keep))
            if config is None:
                plan = plan_for(site)
                scenario = build_scenario(site, plan, folder)
            else:
                plan, scenario = None, own_scenario(site, config, folder)
            options = {"seed": str(site.plant.seed % 2**31), **scenario.options}
            self._engine = resources.enter_context(closing(Engine(scenario.config, options, folder, config)))
            self._segment = Stretch(scenario.segment, "plant.sumo.segment")
            self._free_speeds = {lane: libsumo.lane.getMaxSpeed(lane) for lane in libsumo.lane.getIDList()}
            self._traffic = Traffic(site, plan) if plan else None
            self._limits = SpeedLimits(site, plan) if plan else None
            entrances = self._traffic.ramps if self._traffic else [None] * len(scenario.ramps)
            self._ramps = [
                SumoRamp(parts, scenario.loop_lengths, self._engine.step, entrance)
                for parts, entrance in zip(scenario.ramps, entrances, strict=True)
            ]
            check_steps(site, self._engine.step, [ramp.signal for ramp in self._ramps])
            if self._traffic:
                with self._engine.running():
                    self._traffic.fill()
            self._resources = resources.pop_all()

        self._always_queued = config is None and not site.is_corridor and site.plant.ramp_demand is None
        self._stations = [LoopGroup(ids, scenario.loop_lengths) for ids in scenario.stations]
        self._exits = [LoopGroup(ids, scenario.loop_lengths) for ids in scenario.exits]
        self._loops = [*self._stations, *self._exits, *(each for ramp in self._ramps for each in ramp.loops)]
        centres = (np.arange(site.plant.cells) + 0.5) * site.road.length / site.plant.cells
        self._critical = np.array([site.road.diagram_at(x).critical_density for x in centres.tolist()])
        self._slow = SLOW_SHARE * self._segment.speed_limits(site.plant.cells)
        self._began: float = libsumo.simulation.getTime()
        self._steps = self._steps_sampled = 0
        self._time_spent = self._free_flow_time = self._served = self._breakdown_time = 0.0
        self._overflows, self._exited = [0.0] * len(self._ramps), [0.0] * len(self._exits)
        self._storages = [ramp.storage or np.inf for ramp in site.ramps]
        self._fault: str | None = None

    @property
    def _now(self) -> float:
        """On SUMO's clock, which a user's configuration may start at any hour."""
        return self._began + self._steps * self._engine.step

    def advance(self, until: float, conditions: Conditions) -> None:
        if self._limits:
            self._limits.apply(conditions)
        with self._engine.running():
            for _ in range(int(until / self._engine.step + 1e-6) - self._steps):
                self._step(conditions)

    def _step(self, conditions: Conditions) -> None:
        start, simulation = self._now, libsumo.simulation
        if self._traffic:
            self._traffic.feed(start, conditions)
        for ramp, rate in zip(self._ramps, conditions.rates, strict=True):
            if ramp.signal:
                ramp.signal.show(rate)
        simulation.step()
        self._steps += 1
        end = self._now
        if simulation.getCollidingVehiclesNumber():
            self._fault = "vehicles collided in SUMO"
        if simulation.getStartingTeleportNumber():
            self._note_teleports()
        for ramp in self._ramps:
            ramp.observe(end)
        for group in self._loops:
            group.observe(start, end)
        vehicles = libsumo.vehicle.getIDCount() + self._outside()
        if self._always_queued:
            vehicles -= len(self._ramps[0].vehicles) + self._ramps[0].outside()
        self._time_spent += vehicles * self._engine.step
        self._served += simulation.getArrivedNumber()

    def _outside(self) -> int:
        """Vehicles that have arrived and found no room, at the ramps too."""
        pending = len(libsumo.simulation.getPendingVehicles())
        if self._traffic:
            pending += len(self._traffic.inlet.backlog) + sum([len(r.backlog) for r in self._traffic.ramps])
        return pending

    def _note_teleports(self) -> None:
        """A vehicle type's own `timeToTeleport` goes before the option that switches teleporting off."""
        collided = libsumo.simulation.getCollidingVehiclesIDList()
        for vehicle in libsumo.simulation.getStartingTeleportIDList():
            if vehicle in collided:
                continue
            self._fault = "SUMO teleported a vehicle out of a jam, by its type's timeToTeleport"
            if any(ramp.signal and vehicle in ramp.vehicles for ramp in self._ramps):
                raise InputError(
                    f"plant.sumo.config: SUMO teleported the vehicle {vehicle!r:.80} past a ramp's signal at "
                    f"{self._now:g} s on its clock; remove timeToTeleport from that vehicle's type"
                )

    def state(self) -> RoadState:
        density, speed = self._segment.profile(self._site.plant.cells, self._site.road.length)
        now, ramps = self._now, self._ramps
        queues = [0.0] if self._always_queued else [float(ramp.queue(now)) for ramp in ramps]
        # These three are sampled, since each step's figures would cost a call for every vehicle.
        span, self._steps_sampled = (self._steps - self._steps_sampled) * self._engine.step, self._steps
        self._overflows = [
            before + span * max(queue - storage, 0.0)
            for before, queue, storage in zip(self._overflows, queues, self._storages, strict=True)
        ]
        self._breakdown_time += span * bool(((speed < self._slow) & (density > self._critical)).any())
        self._free_flow_time += span * self._free_vehicles()
        self._exited = [
            before + each.read_together()[0] for before, each in zip(self._exited, self._exits, strict=True)
        ]
        fault, self._fault = self._fault, None
        return RoadState(
            density=density,
            speed=speed,
            ramp_queues=queues,
            waits=[0.0] if self._always_queued else [ramp.wait(now) for ramp in ramps],
            overflows=self._overflows,
            exited=self._exited,
            inlet_queue=float(self._outside() - sum(ramp.outside() for ramp in ramps)),
            time_spent=self._time_spent,
            free_flow_time=self._free_flow_time,
            served=self._served,
            breakdown_time=self._breakdown_time,
            out_of_range=fault,
        )

    def _free_vehicles(self) -> float:
        """The vehicles that would cover as much road at the speed limits as all of them do now."""
        speed, lane, limits = libsumo.vehicle.getSpeed, libsumo.vehicle.getLaneID, self._free_speeds
        uncounted = self._ramps[0].vehicles if self._always_queued else ()
        return float(
            sum(
                speed(each) / limit
                for each in libsumo.vehicle.getIDList()
                if (limit := limits.get(lane(each))) and each not in uncounted
            )
        )

    def read_loops(self, detectors: Indices) -> Floats:
        stations = [self._stations[index].read() for index in detectors]
        loops = np.zeros((len(stations), max(map(len, stations)), 3))
        for row, lanes in zip(loops, stations, strict=True):
            row[: len(lanes)] = lanes
        return loops

    def read_ramps(self) -> list[RampTotals | None]:
        return [ramp.read() for ramp in self._ramps]

    def capacities(self) -> list[Capacity]:
        return []

    def close(self) -> None:
        self._resources.close()
