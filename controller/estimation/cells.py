"""The road cut into equal cells, and its state in them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.site import ControllerSite

_USUAL_STEP = 10.0
_FEWEST_CELLS = 8


class Cells:
    """No vehicle or wave crosses more than one cell in a `step`. Face i is the upstream end of cell i."""

    def __init__(self, site: ControllerSite) -> None:
        road, ramps = site.road, site.ramps
        diagrams = [road.diagram_at(start) for start in (0.0, *(each.position for each in road.sections))]
        fastest = max(max(diagram.free_speed, diagram.wave_speed) for diagram in diagrams)
        end = max([road.length, *(detector.position for detector in site.detectors)])
        self.step = min(_USUAL_STEP, end / fastest / _FEWEST_CELLS)
        self.count = math.floor(end / fastest / self.step + 1e-6)
        self.length = end / self.count
        # The model goes on for a little past the last station and the last merge, where a queue may start.
        last = max(place.position for places in (ramps, site.detectors) for place in places)
        self.count = max(self.count, self.face(last) + 2)
        self.centres: Floats = (np.arange(self.count) + 0.5) * self.length
        self.lanes, self.free_speed, self.capacity, self.wave_speed = np.array(
            [road.diagram_at(centre) for centre in self.centres]
        ).T
        self.ramp_cells = [self.face(ramp.position) for ramp in ramps]
        """The cell that each of `site.ramps` feeds."""

    def face(self, position: float) -> int:
        return math.floor(position / self.length + 0.5)

    def holding(self, position: float) -> int:
        return min(int(position / self.length), self.count - 1)


class QueueHead(NamedTuple):
    """The downstream end of a queue."""

    face: int
    discharge: float


@dataclass(slots=True)
class CellState:
    """The corridor at `t` (SI). The lists about ramps follow `site.ramps`."""

    t: float
    vehicles: Floats
    speed: Floats
    """At which each cell's traffic moves when it is not queued."""
    capacity: Floats
    through: Floats
    """The share of what leaves each cell that stays on the road."""
    inflow: float
    inflow_trend: float
    """Veh/s more each second."""
    ramp_demands: list[float]
    ramp_queues: list[float]
    heads: list[QueueHead]
