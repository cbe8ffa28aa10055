"""What a controller has learnt of its road, as it stands in a status, a site's settings and a file."""

from typing import Annotated, Literal

from pydantic import Field

from bridge.protocol.messages import Label, Part, SpeedKmH

MAX_STATIONS = 400
MAX_BOTTLENECKS = 100
MAX_BREAKDOWNS = 60
FLOW_BINS = 32

Flow = Annotated[float, Field(ge=1, le=1e6)]
Amount = Annotated[float, Field(ge=0, le=1e9)]


class LearntStation(Part):
    """What is usual at a station, and on the road from it to the next."""

    id: Label
    position_m: Amount
    top_flow_veh_h: Flow
    speed_km_h: SpeedKmH
    """At flows near the top one, without a queue."""
    speed_spread_km_h: SpeedKmH
    through_share: Annotated[float, Field(ge=0.05, le=2)]
    """Of its count, the share that the next station counts too."""
    incidents: Amount = 0.0
    """How many have blocked it. They are forgotten by half in each month of readings."""
    carried_from_veh_h: Flow
    carried_s: Annotated[list[Amount], Field(max_length=FLOW_BINS)]
    """For how long the road has carried each flow without a queue; each is 1% more than the one before."""


class LearntBottleneck(Part):
    """A place where traffic has broken down, and what it carries."""

    after: Label
    """The station just upstream."""
    position_m: Amount
    discharge_veh_h: Flow
    discharge_spread_veh_h: Amount
    """The standard deviation of one reading."""
    discharge_readings: Amount
    breakdown_flows_veh_h: Annotated[list[Flow], Field(max_length=MAX_BREAKDOWNS)]
    """The flow just before each of the latest breakdowns."""


class Learnt(Part):
    """It outlasts the site's clock, so it holds no times."""

    version: Literal[1] = 1
    stations: Annotated[list[LearntStation], Field(max_length=MAX_STATIONS)] = Field(default_factory=list)
    bottlenecks: Annotated[list[LearntBottleneck], Field(max_length=MAX_BOTTLENECKS)] = Field(
        default_factory=list
    )
