"""What the plant asks of a road model, and the table of models. SI throughout.

A value for each ramp follows `site.ramps`, metered or not; one for each exit follows `site.exits`.
"""

import importlib
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.compiled import Indices

# Each class takes the PlantSite. It is imported on demand, as SUMO is optional.
MODELS = {
    "arz": ("plant_sim.roads.arz.road", "ArzRoad"),
    "ctm": ("plant_sim.roads.ctm", "CtmRoad"),
    "metanet": ("plant_sim.roads.metanet", "MetanetRoad"),
    "linear": ("plant_sim.roads.linear", "LinearRoad"),
    "sumo": ("plant_sim.roads.sumo", "SumoRoad"),
}

SLOW_SHARE = 0.5
"""Traffic below this share of its free speed has broken down."""

VEHICLES, OCCUPIED, PACE = range(3)
"""What `read_loops` gives for a lane: the count, the seconds for which the loop was on, and the sum of
1/speed over the vehicles. That sum is density integrated over time; speed is vehicles / pace."""


class Conditions(NamedTuple):
    """What acts on the road. It is constant over one call of `advance`, and not the model's to keep."""

    rates: Sequence[float | None]
    """In force at each ramp; None is a dark meter, or no meter."""
    demand: float
    """Arriving upstream, including the `plant.exit_share` of it that leaves a single site before x = 0.

    Demands include the day's factors. They include random arrivals too, except for SUMO, which draws its own.
    """
    ramp_demands: Sequence[float | None]
    """None: the ramp always has vehicles, or they come from the user's own SUMO network."""
    exit_shares: Sequence[float] = ()
    capacity: float | None = None
    """Of a single site's bottleneck, from `plant.capacity` or an incident; None leaves it to the model."""
    breakdown_flows: Sequence[float] = ()
    """For each of `plant.bottlenecks`, the smoothed flow above which it breaks down just now."""
    incidents: Sequence[float] = ()
    """The capacity at each of `plant.incident_positions`; infinite while there is no incident."""
    weather: float = 1.0
    """The model multiplies every capacity by this, the three fields above included."""
    measured: Sequence[float] = ()
    """What else a measured day sets: see `MeasuredDay.inputs`."""


class RoadState(NamedTuple):
    """The last fields of `Sample`, in its order and with its meanings. All are the caller's to keep."""

    density: Floats
    speed: Floats
    ramp_queues: Sequence[float]
    waits: Sequence[float]
    overflows: Sequence[float]
    exited: Sequence[float]
    inlet_queue: float
    time_spent: float
    free_flow_time: float
    served: float
    breakdown_time: float
    out_of_range: str | None
    """Why the model did not hold since the previous call of `state`, if it did not."""
    beyond: tuple[Floats, Floats] | None = None


class RampTotals(NamedTuple):
    """A ramp's loops over an interval: two counts, and the seconds for which each was on, if it is there."""

    arrived: float
    passed: float
    occupied: float | None
    """At the entrance."""
    mid_occupied: float | None = None
    passage_occupied: float | None = None


class Capacity(NamedTuple):
    """What a section of the road, or a bottleneck, lets through in the model."""

    name: str
    """`road` or `bottleneck`."""
    position: float
    """Where the model has it, which is on its grid; a section's upstream end."""
    flow: float
    """The most before breakdown; if that is random, the flow with an even chance of lasting five minutes."""
    discharge: float
    """From a queue."""


class RoadModel(Protocol):
    """A road with its ramps and its queues. Noise, faults, delays and the meters' logic are the plant's."""

    def advance(self, until: float, conditions: Conditions) -> None:
        """Runs on to the time `until`, which need not be a multiple of the period or of the model's step."""

    def state(self) -> RoadState:
        """Called once at t = 0 and once at the end of each period."""

    def read_loops(self, detectors: Indices) -> Floats:
        """These of `site.detectors`, each since it was last read: a new array of [detector, lane, quantity].

        A detector has `site.lanes_at` lanes; what lies beyond them in the array is ignored.
        """

    def read_ramps(self) -> Sequence[RampTotals | None]:
        """Since they were last read; None for a ramp that is always queued and has nothing to count."""

    def capacities(self) -> list[Capacity]:
        """Upstream first. Empty if the model cannot know them beforehand."""

    def close(self) -> None:
        """Releases what the model holds."""


def open_road(site: PlantSite) -> RoadModel:
    module, name = MODELS[site.plant.model]
    road: RoadModel = getattr(importlib.import_module(module), name)(site)
    return road
