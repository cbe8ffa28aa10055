"""A run of edges: the mainline, or a ramp."""

from collections.abc import Sequence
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
        self._limits: list[float] = []
        for edge in path:
            self.starts[edge] = self.length
            length = libsumo.lane.getLength(f"{edge}_0")
            self.length += length
            self._limits.append(libsumo.lane.getMaxSpeed(f"{edge}_0"))
            self.free_time += length / self._limits[-1]

    def speed_limits(self, cells: int) -> Floats:
        """At the middle of equal cells, as they were at the start."""
        centres = (np.arange(cells) + 0.5) * self.length / cells
        return np.array(self._limits)[np.searchsorted(list(self.starts.values()), centres, "right") - 1]

    def place(self, distance: float) -> tuple[str, float]:
        """The edge this far along, and the position on it. A place in a junction moves to just before it."""
        edge = [name for name, start in self.starts.items() if start <= distance and name[0] != ":"][-1]
        return edge, distance - self.starts[edge]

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
        speeds = self.speed_limits(cells)
        np.divide(vehicles[:, 1] @ shares, count, out=speeds, where=count > _EMPTY)
        return count * cells / length, speeds


def _junction(before: str, after: str, key: str) -> list[str]:
    """The edge inside the junction that joins two edges; a network may be built without them."""
    for index in range(libsumo.edge.getLaneNumber(before)):
        for lane, _, _, _, inside, *_ in libsumo.lane.getLinks(f"{before}_{index}"):
            if libsumo.lane.getEdgeID(lane) == after:
                return [libsumo.lane.getEdgeID(inside)] if inside else []
    raise InputError(f"{key}: {before!r} does not lead to {after!r}; list the edges in driving order")
