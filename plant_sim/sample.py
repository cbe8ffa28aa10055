"""The truth about the plant at one instant. It is for traces and verdicts, and never goes on the wire."""

from dataclasses import dataclass

from bridge.arrays import Floats


@dataclass(frozen=True, slots=True)
class Sample:
    """SI throughout. A rate of None is a dark meter."""

    t: float
    density: Floats
    """Means over `plant.cells` equal cells of the segment."""
    speed: Floats
    commanded: float | None
    """The latest command to enter the delay line; the meter's own rate before the first."""
    applied: float | None
    """The rate in force at the meter."""
    ramp_queue: float
    inlet_queue: float
    wait: float
    """How long the vehicle at the head of the ramp queue has waited."""
    time_spent: float
    """Vehicle-seconds since the start, on the road and in the ramp and inlet queues."""
    out_of_range: str | None
    """Why the model did not hold during the last period, if it did not."""
