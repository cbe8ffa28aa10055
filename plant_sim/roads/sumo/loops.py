"""A station of SUMO's induction loops, one in each lane."""

from collections.abc import Sequence
from typing import NamedTuple

from plant_sim.roads.sumo.engine import libsumo

_STILL_ON = -1.0


class LoopTotals(NamedTuple):
    """One lane's loop over an interval, in the order that `RoadModel.read_loops` gives."""

    vehicles: float
    occupied: float
    pace: float


class LoopGroup:
    """Counts each vehicle once, as it leaves the last of the station's loops that it touched.

    SUMO's live counts will not do: they take a vehicle again in every step that it stands on a loop, and in
    each lane if it changes lanes there. The times of entering and leaving are exact within a step.
    """

    def __init__(self, loops: Sequence[str]) -> None:
        self._loops = loops
        self._entered: dict[str, float] = {}
        self._totals = [[0.0, 0.0, 0.0] for _ in loops]

    def observe(self, start: float, end: float) -> None:
        """Takes in the step that SUMO has just made, from `start` to `end` on its own clock."""
        entered = self._entered
        staying, leaving = [], {}
        for loop, totals in zip(self._loops, self._totals, strict=True):
            occupied = 0.0
            for vehicle, length, came, went, _ in libsumo.inductionloop.getVehicleData(loop):
                if went == _STILL_ON:
                    staying.append(vehicle)
                    went = end
                elif went <= start:
                    continue
                else:
                    leaving[vehicle] = (totals, length, went)
                entered.setdefault(vehicle, came)
                occupied += went - max(came, start)
            totals[1] += min(occupied, end - start)
        for vehicle, (totals, length, went) in leaving.items():
            if vehicle not in staying:
                totals[0] += 1
                totals[2] += (went - entered.pop(vehicle)) / length

    def read(self) -> list[LoopTotals]:
        """Each lane since the last reading."""
        totals, self._totals = self._totals, [[0.0, 0.0, 0.0] for _ in self._loops]
        return [LoopTotals(*lane) for lane in totals]
