"""SUMO's induction loops, in groups of one a lane."""

from collections.abc import Mapping

from plant_sim.roads.interface import OCCUPIED, PACE, VEHICLES
from plant_sim.roads.sumo.engine import libsumo
from plant_sim.roads.sumo.scenario import Loops

_STILL_ON = -1.0


class LoopGroup:
    """Counts each vehicle once, as it leaves the last of the group's loops that it touched.

    SUMO's live counts will not do: they take a vehicle again in every step that it stands on a loop, and in
    each lane if it changes lanes there. The times of entering and leaving are exact within a step.
    """

    def __init__(self, loops: Loops, lengths: Mapping[str, float]) -> None:
        self._lanes = [(loop, lengths.get(loop, 0.0), [0.0, 0.0, 0.0]) for loop in loops]
        self._entered: dict[str, float] = {}

    def observe(self, start: float, end: float) -> None:
        """Takes in the step that SUMO has just made, from `start` to `end` on its own clock."""
        entered, vehicles_on = self._entered, libsumo.inductionloop.getVehicleData
        staying, leaving = [], {}
        for loop, loop_length, totals in self._lanes:
            if not (vehicles := vehicles_on(loop)):
                continue
            occupied = 0.0
            for vehicle, length, came, went, _ in vehicles:
                if went == _STILL_ON:
                    staying.append(vehicle)
                    went = end
                elif went <= start:
                    continue
                else:
                    leaving[vehicle] = (totals, length + loop_length, went)
                if vehicle not in entered:
                    entered[vehicle] = came
                occupied += went - (came if came > start else start)
            totals[OCCUPIED] += occupied if occupied < end - start else end - start
        for vehicle, (totals, distance, went) in leaving.items():
            if vehicle not in staying:
                totals[VEHICLES] += 1
                totals[PACE] += (went - entered.pop(vehicle)) / distance

    def read(self) -> list[list[float]]:
        """Each lane since the last reading, as `RoadModel.read_loops` gives it."""
        lanes = [totals.copy() for _, _, totals in self._lanes]
        for _, _, totals in self._lanes:
            totals[:] = 0.0, 0.0, 0.0
        return lanes

    def read_together(self) -> tuple[float, float | None]:
        """The count over all lanes and a lane's mean time occupied, which is None if there are no loops."""
        lanes = self.read()
        occupied = sum(lane[OCCUPIED] for lane in lanes) / len(lanes) if lanes else None
        return sum(lane[VEHICLES] for lane in lanes), occupied
