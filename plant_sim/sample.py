"""The truth about the plant at one instant. It is for traces and verdicts, and never goes on the wire."""

from collections.abc import Sequence
from typing import NamedTuple

from bridge.arrays import Floats


class Sample(NamedTuple):
    """SI throughout. A rate of None is a dark meter, or no meter. Totals are since the start."""

    t: float
    commanded: float | None
    """The first meter's entry in `commands`."""
    applied: float | None
    """The first meter's entry in `rates`."""
    commands: Sequence[float | None]
    """For each of `site.ramps`, the latest command to enter its delay line; its own rate before the first."""
    rates: Sequence[float | None]
    """In force at each of `site.ramps`."""
    density: Floats
    """Means over equal cells that cover `road.length`."""
    speed: Floats
    ramp_queues: Sequence[float]
    waits: Sequence[float]
    """How long the vehicle at the head of each ramp's queue has waited."""
    overflows: Sequence[float]
    """Vehicle-seconds of each ramp's queue beyond its storage."""
    exited: Sequence[float]
    """Vehicles that have left by each of `site.exits`."""
    inlet_queue: float
    time_spent: float
    """Vehicle-seconds on the road and in the ramp and inlet queues."""
    free_flow_time: float
    """Vehicle-seconds that the distance really driven would have taken at the free speed."""
    served: float
    """Vehicles that have left, by an exit or at the end."""
    breakdown_time: float
    """Seconds in which a bottleneck was broken down or traffic was slow somewhere."""
    out_of_range: str | None
    """Why the model did not hold during the last period, if it did not."""
    beyond: tuple[Floats, Floats] | None = None
    """Density and speed in equal cells over a single site's `plant.downstream`, if the model shows them."""

    @property
    def ramp_queue(self) -> float:
        """On all ramps."""
        return sum(self.ramp_queues)

    @property
    def wait(self) -> float:
        """The longest of `waits`."""
        return max(self.waits)

    @property
    def overflow(self) -> float:
        """On all ramps."""
        return sum(self.overflows)

    @property
    def time_lost(self) -> float:
        return self.time_spent - self.free_flow_time
