"""One on-ramp: its signal, its loops and the true waits of its vehicles."""

from collections.abc import Mapping

from plant_sim.roads.interface import RampTotals
from plant_sim.roads.sumo.engine import libsumo
from plant_sim.roads.sumo.loops import LoopGroup
from plant_sim.roads.sumo.scenario import RampParts
from plant_sim.roads.sumo.signal import Signal
from plant_sim.roads.sumo.stretch import Stretch
from plant_sim.roads.sumo.traffic import RampEntrance


class SumoRamp:
    """A vehicle is queueing from the moment at which, unhindered, it would have passed the signal."""

    def __init__(
        self, parts: RampParts, loop_lengths: Mapping[str, float], step: float, entrance: RampEntrance | None
    ) -> None:
        """Without an `entrance`, the vehicles come from the user's routes."""
        self._edges, self._entrance = parts.edges, entrance
        self._stretch = Stretch(parts.edges, "plant.sumo")
        self.signal = None if parts.signal is None else Signal(parts.signal, parts.edges[-1], step)
        self.loops = [LoopGroup(ids, loop_lengths) for ids in (parts.entrance, parts.middle, parts.passage)]
        self._is_counted, self._added_entrance, self._bypassed = bool(parts.entrance), parts.added_entrance, 0
        self.vehicles: tuple[str, ...] = ()
        self._due: dict[str, float] = {}

    def observe(self, now: float) -> None:
        """After a step."""
        if self.signal:
            self.signal.observe()
        vehicles: tuple[str, ...] = ()
        for edge in self._stretch.starts:
            vehicles += libsumo.edge.getLastStepVehicleIDs(edge)
        if vehicles == self.vehicles:
            return
        known, self.vehicles = self._due, vehicles
        self._due = {each: known.pop(each) if each in known else self._admit(each, now) for each in vehicles}
        if self._entrance:
            for gone in known:
                self._entrance.passed(gone)

    def _admit(self, vehicle: str, now: float) -> float:
        """Takes in a vehicle that is new on the ramp, and returns when it is due at the signal."""
        stretch, starts_here = self._stretch, libsumo.vehicle.getRouteIndex(vehicle) == 0
        late: float = libsumo.vehicle.getDepartDelay(vehicle) if starts_here else 0.0
        if self._entrance:
            return now - late - self._entrance.held[vehicle] + stretch.free_time
        # A user's routes may start a vehicle, or bring it in, anywhere along the ramp.
        joined = stretch.starts[libsumo.vehicle.getRoadID(vehicle)]
        if starts_here:
            joined += libsumo.vehicle.getLanePosition(vehicle) - libsumo.vehicle.getLength(vehicle)
        self._bypassed += joined > self._added_entrance
        return now - late + stretch.free_time * (1 - joined / stretch.length)

    def outside(self) -> int:
        """Vehicles that have arrived and found no room on the ramp."""
        pending = sum(len(libsumo.edge.getPendingVehicles(edge)) for edge in self._edges)
        return pending + (len(self._entrance.backlog) if self._entrance else 0)

    def queue(self, now: float) -> int:
        return self.outside() + sum(due < now for due in self._due.values())

    def wait(self, now: float) -> float:
        return max(now - min(self._due.values(), default=now), 0.0)

    def read(self) -> RampTotals | None:
        if not self._is_counted:
            return None
        (arrived, entrance), (_, middle), (passed, passage) = (each.read_together() for each in self.loops)
        arrived, self._bypassed = arrived + self._bypassed, 0
        return RampTotals(arrived, passed, entrance, middle, passage)
