"""What the plant asks of a road model, and the table of models. SI throughout."""

import importlib
from typing import NamedTuple, Protocol

from bridge.arrays import Floats
from bridge.site import PlantSite

# Each class takes the PlantSite. It is imported on demand: numba is slow to load and SUMO is optional.
MODELS = {
    "arz": ("plant_sim.roads.arz.road", "ArzRoad"),
    "linear": ("plant_sim.roads.linear", "LinearRoad"),
    "sumo": ("plant_sim.roads.sumo", "SumoRoad"),
}


class Conditions(NamedTuple):
    """What acts on the road. It is constant over one call of `advance`."""

    rate: float | None
    """In force at the meter; None is a dark meter."""
    demand: float
    """Arriving upstream, including the `plant.exit_share` of it that leaves before x = 0."""
    ramp_demand: float | None
    """None: the ramp always has vehicles."""
    capacity: float | None
    """Of the bottleneck, from `plant.capacity` or an incident; None leaves it to the model."""


class RoadState(NamedTuple):
    """The fields mean what they do in `Sample`. The arrays are the caller's to keep."""

    density: Floats
    speed: Floats
    ramp_queue: float
    inlet_queue: float
    wait: float
    time_spent: float
    out_of_range: str | None
    """Why the model did not hold since the previous call of `state`, if it did not."""


class LoopTotals(NamedTuple):
    """One lane's loop over an interval."""

    vehicles: float
    occupied: float
    """Seconds for which it was on."""
    pace: float
    """Sum of 1/speed over the vehicles, which is density integrated over time; speed is vehicles / pace."""


class RampTotals(NamedTuple):
    """The ramp's queue and passage detectors over an interval."""

    arrived: float
    passed: float
    occupied: float | None
    """Seconds for which the queue detector was on; None if there is none."""


class RoadModel(Protocol):
    """A road with its ramp and its queues. Noise, faults, delays and the meter's logic are the plant's."""

    def advance(self, until: float, conditions: Conditions) -> None:
        """Runs on to the time `until`, which need not be a multiple of the period or of the model's step."""

    def state(self) -> RoadState:
        """Called once at t = 0 and once at the end of each period."""

    def read_loops(self, detector: int) -> list[LoopTotals]:
        """Each lane of `site.detectors[detector]`, since it was last read."""

    def read_ramp(self) -> RampTotals | None:
        """Since it was last read; None when the ramp is always queued and there is nothing to count."""

    def close(self) -> None:
        """Releases what the model holds."""


def open_road(site: PlantSite) -> RoadModel:
    module, name = MODELS[site.plant.model]
    road: RoadModel = getattr(importlib.import_module(module), name)(site)
    return road
