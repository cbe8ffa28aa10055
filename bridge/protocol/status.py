"""The controller's account of itself: for people, and for the controller that takes over from it."""

from typing import Annotated, Literal

from pydantic import Field

from bridge.protocol.messages import (
    MAX_CELLS,
    DensityVehKm,
    Label,
    Message,
    Override,
    Part,
    Rate,
    Seconds,
    SequenceNumber,
    SpeedKmH,
    Time,
    Vehicles,
)

MAX_IN_FLIGHT = 5000

Mode = Literal["dark", "alinea", "backstepping", "flushing", "fallback", "fixed", "locked", "off"]
Sentence = Annotated[str, Field(max_length=400)]
Span = Annotated[float, Field(ge=0, le=1e11)]


class Alarm(Part):
    name: Label
    subject: Annotated[str, Field(max_length=100)] = ""
    """The detector or lane it concerns, if any."""
    detail: Sentence = ""


class StationStatus(Part):
    """A station's latest usable reading."""

    id: Label
    position_m: float
    healthy: bool
    t: Time | None = None
    flow_veh_h: Annotated[float, Field(ge=0)] | None = None
    density_veh_km: DensityVehKm | None = None
    speed_km_h: SpeedKmH | None = None


class Offsets(Part):
    """How far the road is from the site file, as estimated."""

    inflow_veh_h: float
    outlet_veh_h: float
    """Acts like this much more ramp flow."""
    density_veh_km: float
    """Added to the density that the fundamental diagram gives for a flow."""


class Status(Message):
    kind = "status"
    sender: Label
    run: Label
    law: Label
    mode: Mode
    reason: Sentence
    alarms: Annotated[list[Alarm], Field(max_length=256)] = Field(default_factory=list)
    open_loop: bool = False
    period_s: Seconds
    seq: SequenceNumber
    """Of the latest command."""
    rate_veh_h: Rate | None
    applied_veh_h: Rate | None = None
    """By the meter's latest report; None if dark or never heard."""
    delay_s: Span
    delay_measured: bool = False
    in_flight_sent_t: Annotated[list[Time], Field(max_length=MAX_IN_FLIGHT)] = Field(default_factory=list)
    """When each command in flight was sent, oldest first, starting with the one now in force."""
    in_flight_veh_h: Annotated[list[Rate | None], Field(max_length=MAX_IN_FLIGHT)] = Field(
        default_factory=list
    )
    lock: Override | None = None
    length_m: Annotated[float, Field(gt=0)]
    free_speed_km_h: SpeedKmH
    target_speed_km_h: SpeedKmH
    density_veh_km: Annotated[list[DensityVehKm], Field(max_length=MAX_CELLS)] = Field(default_factory=list)
    """The road as the controller believes it, in equal cells; empty when it is blind."""
    speed_km_h: Annotated[list[SpeedKmH], Field(max_length=MAX_CELLS)] = Field(default_factory=list)
    offsets: Offsets | None = None
    stations: Annotated[list[StationStatus], Field(max_length=64)] = Field(default_factory=list)
    queue_veh: Vehicles | None = None
    wait_s: Span | None = None
    dropped: dict[Label, int] = Field(default_factory=dict)
