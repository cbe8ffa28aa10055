"""A run of edges, and the two that the plant watches: the segment and the ramp."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from plant_sim.roads.sumo.engine import libsumo

# Each vehicle is spread over about this much road; unsmoothed, a short cell holds a whole car or nothing.
_SMOOTHING = 30.0
_EMPTY = 1e-3


class Stretch:
    """Edges that follow each other, with the insides of the junctions between them."""

    def __init__(self, edges: Sequence[str], key: str) -> None:
        path = [edges[0]]
        for before, after in pairwise(edges):
            path += [*_junction(before, after, key), after]
        self.starts: dict[str, float] = {}
        self.length = 0.0
        self.free_time = 0.0
        for edge in path:
            self.starts[edge] = self.length
            length = libsumo.lane.getLength(f"{edge}_0")
            self.length += length
            self.free_time += length / libsumo.lane.getMaxSpeed(f"{edge}_0")

    def profile(self, cells: int, length: float) -> tuple[Floats, Floats]:
        """Density and speed in equal cells, with the stretch taken as `length` long. No vehicle is lost."""
        position, speed = libsumo.vehicle.getLanePosition, libsumo.vehicle.getSpeed
        vehicles = np.array(
            [
                (start + position(vehicle), speed(vehicle))
                for edge, start in self.starts.items()
                for vehicle in libsumo.edge.getLastStepVehicleIDs(edge)
            ]
        ).reshape(-1, 2)
        cell = self.length / cells
        centres, width = (np.arange(cells) + 0.5) * cell, max(_SMOOTHING, cell / 2)
        # What would spill over an end is mirrored back, so that an even road reads even.
        images = np.stack((centres, -centres, 2 * self.length - centres))[:, None]
        shares = np.exp(-0.5 * ((images - vehicles[:, :1]) / width) ** 2).sum(axis=0)
        shares /= shares.sum(axis=1, keepdims=True)
        count = shares.sum(axis=0)
        speeds = np.full(cells, self.length / self.free_time)
        np.divide(vehicles[:, 1] @ shares, count, out=speeds, where=count > _EMPTY)
        return count * cells / length, speeds


class RampVehicles:
    """A vehicle is queueing from the moment at which, unhindered, it would have passed the signal."""

    def __init__(self, ramp: Stretch) -> None:
        self._ramp = ramp
        self._due: dict[str, float] = {}

    def observe(self, now: float, held: Mapping[str, float]) -> None:
        """`held` is how long vehicles waited before SUMO was given them."""
        known = self._due
        self._due = {
            vehicle: known[vehicle] if vehicle in known else self._due_at(vehicle, now, held)
            for edge in self._ramp.starts
            for vehicle in libsumo.edge.getLastStepVehicleIDs(edge)
        }

    def _due_at(self, vehicle: str, now: float, held: Mapping[str, float]) -> float:
        starts_here = libsumo.vehicle.getRouteIndex(vehicle) == 0
        late: float = libsumo.vehicle.getDepartDelay(vehicle) if starts_here else 0.0
        return now - late - held.get(vehicle, 0.0) + self._ramp.free_time

    @property
    def present(self) -> int:
        return len(self._due)

    def length(self, now: float) -> int:
        return sum(due < now for due in self._due.values())

    def wait(self, now: float) -> float:
        return max(now - min(self._due.values(), default=now), 0.0)


def _junction(before: str, after: str, key: str) -> list[str]:
    """The edge inside the junction that joins two edges; a network may be built without them."""
    for index in range(libsumo.edge.getLaneNumber(before)):
        for lane, _, _, _, inside, *_ in libsumo.lane.getLinks(f"{before}_{index}"):
            if libsumo.lane.getEdgeID(lane) == after:
                return [libsumo.lane.getEdgeID(inside)] if inside else []
    raise InputError(f"{key}: {before!r} does not lead to {after!r}; list the edges in driving order")
