"""The road model that SUMO drives."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import PlantSite
from plant_sim.compiled import Indices
from plant_sim.inputs.initial import initial_profile
from plant_sim.roads.interface import SLOW_SHARE, Capacity, Conditions, RampTotals, RoadState
from plant_sim.roads.sumo.checks import check_mapping, check_settings, check_sizes
from plant_sim.roads.sumo.engine import Engine, libsumo
from plant_sim.roads.sumo.loops import LoopGroup
from plant_sim.roads.sumo.network import build_scenario
from plant_sim.roads.sumo.signal import Signal
from plant_sim.roads.sumo.stretch import RampVehicles, Stretch
from plant_sim.roads.sumo.traffic import Traffic


class SumoRoad:
    """A `RoadModel`. Conditions take effect with the first whole step that ends under them."""

    def __init__(self, site: PlantSite) -> None:
        check_settings(site)
        self._site = site
        own_network = site.plant.sumo.config is not None
        with ExitStack() as resources:
            folder = _folder(site.plant.sumo.keep, resources)
            mapping = site.plant.sumo if own_network else build_scenario(site, folder)
            self._engine = resources.enter_context(
                closing(Engine(Path(str(mapping.config)), site.plant.seed, folder))
            )
            check_mapping(site, mapping, self._engine.step)
            self._segment = Stretch(mapping.segment, "plant.sumo.segment")
            self._queue = RampVehicles(Stretch(mapping.ramp, "plant.sumo.ramp"))
            self._signal = Signal(str(mapping.signal), mapping.ramp[-1], self._engine.step)
            check_sizes(site, self._segment.length, self._signal.most_rate)
            self._traffic = None if own_network else Traffic(site)
            if self._traffic:
                with self._engine.running():
                    self._traffic.fill(*initial_profile(site))
            self._resources = resources.pop_all()

        self._ramp_edges = mapping.ramp
        self._always_queued = not own_network and site.plant.ramp_demand is None
        self._stations = [LoopGroup(mapping.loops[detector.id.lower()]) for detector in site.detectors]
        self._ramp_stations = [LoopGroup(ids) for ids in (mapping.queue_loops, mapping.passage_loops) if ids]
        self._began: float = libsumo.simulation.getTime()
        self._steps = 0
        self._time_spent = self._free_flow_time = self._served = self._overflow = self._breakdown_time = 0.0
        self._collided = False

    @property
    def _now(self) -> float:
        """On SUMO's clock, which a user's configuration may start at any hour."""
        return self._began + self._steps * self._engine.step

    def advance(self, until: float, conditions: Conditions) -> None:
        with self._engine.running():
            for _ in range(int(until / self._engine.step + 1e-6) - self._steps):
                self._step(conditions)

    def _step(self, conditions: Conditions) -> None:
        start = self._now
        if self._traffic:
            self._traffic.feed(start, conditions)
        self._signal.show(conditions.rates[0])
        libsumo.simulation.step()
        self._steps += 1
        end = self._now
        self._signal.observe()
        self._queue.observe(end, self._traffic.held if self._traffic else {})
        for station in self._stations + self._ramp_stations:
            station.observe(start, end)
        inlet, ramp = self._backlogs()
        vehicles = libsumo.vehicle.getIDCount() + inlet
        vehicles += -self._queue.present if self._always_queued else ramp
        self._time_spent += vehicles * self._engine.step
        self._served += libsumo.simulation.getArrivedNumber()
        self._collided |= libsumo.simulation.getCollidingVehiclesNumber() > 0

    def _backlogs(self) -> tuple[int, int]:
        """Vehicles that have arrived and found no room: anywhere but the ramp, and at the ramp."""
        pending = len(libsumo.simulation.getPendingVehicles())
        ramp = sum(len(libsumo.edge.getPendingVehicles(edge)) for edge in self._ramp_edges) if pending else 0
        if self._traffic is None:
            return pending - ramp, ramp
        return pending - ramp + len(self._traffic.inlet.backlog), ramp + len(self._traffic.ramp.backlog)

    def state(self) -> RoadState:
        density, speed = self._segment.profile(self._site.plant.cells, self._site.road.length)
        inlet, ramp = self._backlogs()
        collided, self._collided = self._collided, False
        queue = 0.0 if self._always_queued else float(ramp + self._queue.length(self._now))
        # These three are sampled once a period.
        span = self._site.period if self._steps else 0.0
        self._overflow += span * max(queue - (self._site.ramp.storage or queue), 0.0)
        self._breakdown_time += span * bool(speed.min() < SLOW_SHARE * self._site.road.free_speed)
        for vehicle in libsumo.vehicle.getIDList():
            self._free_flow_time += span * libsumo.vehicle.getSpeed(vehicle) / self._site.road.free_speed
        return RoadState(
            density=density,
            speed=speed,
            ramp_queues=[queue],
            overflows=[self._overflow],
            exited=[],
            inlet_queue=float(inlet),
            waits=[0.0 if self._always_queued else self._queue.wait(self._now)],
            free_flow_time=self._free_flow_time,
            served=self._served,
            breakdown_time=self._breakdown_time,
            time_spent=self._time_spent,
            out_of_range="vehicles collided in SUMO" if collided else None,
        )

    def read_loops(self, detectors: Indices) -> Floats:
        stations = [self._stations[index].read() for index in detectors]
        loops = np.zeros((len(stations), max(map(len, stations)), 3))
        for row, lanes in zip(loops, stations, strict=True):
            row[: len(lanes)] = lanes
        return loops

    def read_ramps(self) -> list[RampTotals | None]:
        return [self._read_ramp()]

    def capacities(self) -> list[Capacity]:
        return []

    def _read_ramp(self) -> RampTotals | None:
        if not self._ramp_stations:
            return None
        queue, passage = (station.read() for station in self._ramp_stations)
        return RampTotals(
            arrived=sum(lane.vehicles for lane in queue),
            passed=sum(lane.vehicles for lane in passage),
            occupied=sum(lane.occupied for lane in queue) / len(queue),
            passage_occupied=sum(lane.occupied for lane in passage) / len(passage),
        )

    def close(self) -> None:
        self._resources.close()


def _folder(keep: Path | None, resources: ExitStack) -> Path:
    """Where the built network and SUMO's own output files go."""
    if keep is None:
        return Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="rampctl-sumo-")))
    try:
        keep.mkdir(parents=True, exist_ok=True)
        if any(keep.iterdir()):
            raise InputError(f"plant.sumo.keep: {keep} is not empty; name a new folder")
    except OSError as error:
        raise InputError(f"plant.sumo.keep: {keep}: {error.strerror}") from error
    return keep
