"""The controller's account of itself: for people, and for the controller that takes over from it."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field

from bridge.protocol.learnt import Learnt
from bridge.protocol.messages import (
    END_OF_TIME,
    MAX_CELLS,
    DensityVehKm,
    Label,
    Message,
    Override,
    Part,
    RampMessage,
    Rate,
    Seconds,
    SequenceNumber,
    SpeedKmH,
    Time,
    Vehicles,
)
from bridge.site.layout import MAX_DETECTORS, MAX_RAMPS

MAX_IN_FLIGHT = 5000
"""Commands listed in one status, over all of its ramps."""

Sentence = Annotated[str, Field(max_length=400)]
Span = Annotated[float, Field(ge=0, le=1e11)]
Severity = Literal["critical", "warning", "info"]
# Two controllers' clocks may differ by this much, and a period, before either is taken to be wrong.
CLOCK_TOLERANCE = 2.0


class Alarm(Part):
    """Something that needs an operator's attention."""

    name: Label
    subject: Annotated[str, Field(max_length=100)] = ""
    """The detector, lane or ramp it concerns, if any."""
    detail: Sentence = ""
    severity: Severity = "warning"


class Target(NamedTuple):
    """What an order is for: a ramp's meter, one of a ramp's loops, a station, or one of its lanes."""

    ramp: str
    detector: str | None = None
    lane: int | None = None
    loop: str | None = None

    def __str__(self) -> str:
        if self.detector is not None:
            return f"station {self.detector}" + (f" lane {self.lane}" if self.lane else "")
        return (f"{self.loop} loop" if self.loop else "meter") + (f" at {self.ramp}" if self.ramp else "")


class Order(Part):
    """An override that a controller has accepted, for one meter or detector."""

    ramp: Annotated[str, Field(max_length=64)] = ""
    rank: float
    """Higher is newer. It begins as the order's time, but no setting of a clock moves it."""
    since_t: Time
    override: Override
    ended: bool = False
    """It has been seen to run out, so a clock that is set back cannot start it again."""

    @property
    def standing(self) -> tuple[float, bool]:
        """Of two accounts of a meter's or detector's order, the higher is the later."""
        return self.rank, self.ended

    @property
    def target(self) -> Target:
        return Target(self.ramp, self.override.detector, self.override.lane, self.override.loop)

    def is_in_force(self, now: float) -> bool:
        return self.override.action not in ("release", "include") and not self.has_expired(now)

    def has_expired(self, now: float) -> bool:
        return self.ended or self.override.has_expired(now)

    def moved(self, shift: float) -> Self:
        return self.model_validate(_shifted(self.model_dump(), shift))


class StationStatus(Part):
    """A station's latest usable reading."""

    id: Label
    position_m: float
    healthy: bool
    t: Time | None = None
    flow_veh_h: Annotated[float, Field(ge=0)] | None = None
    density_veh_km: DensityVehKm | None = None
    speed_km_h: SpeedKmH | None = None
    faults: Annotated[list[Label | None], Field(max_length=16)] = Field(default_factory=list)
    """Of each lane's loop, or of the one that a station's totals stand for; empty while all work."""


class RampLoopsStatus(Part):
    """What is known of a ramp's own detectors."""

    faults: Annotated[dict[Label, Label], Field(max_length=8)] = Field(default_factory=dict)
    """By loop: entrance, middle or passage."""
    count_ratio: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """Vehicles counted at the stop line for each one counted at the entrance, as learnt."""
    miscounts: bool = False
    """The counts have been seen to disagree with the occupancies."""
    demand_veh_h: Rate | None = None


class Offsets(Part):
    """How far the road is from the site file, as estimated."""

    inflow_veh_h: float
    outlet_veh_h: float
    """Acts like this much more ramp flow."""
    density_veh_km: float
    """Added to the density that the fundamental diagram gives for a flow."""


class RampStatus(Part):
    """One of a corridor's meters. The fields mean what they do in `Status`."""

    ramp: Label
    position_m: float
    mode: Label
    reason: Sentence
    law_mode: Label | None = None
    law_reason: Sentence | None = None
    law_rate_veh_h: Rate | None = None
    rate_veh_h: Rate | None
    applied_veh_h: Rate | None = None
    delay_s: Span
    delay_measured: bool = False
    in_flight_sent_t: Annotated[list[Time], Field(max_length=MAX_IN_FLIGHT)] = Field(default_factory=list)
    in_flight_veh_h: Annotated[list[Rate | None], Field(max_length=MAX_IN_FLIGHT)] = Field(
        default_factory=list
    )
    lock: Override | None = None
    queue_veh: Vehicles | None = None
    wait_s: Span | None = None
    ramp_loops: RampLoopsStatus | None = None


class Status(RampMessage):
    """A single site's, or a whole corridor's. A corridor's lists its meters in `ramps`, and sums them up."""

    kind = "status"
    sender: Label
    run: Label
    law: Label
    mode: Label
    reason: Sentence
    law_mode: Label | None = None
    law_reason: Sentence | None = None
    law_rate_veh_h: Rate | None = None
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
    stations: Annotated[list[StationStatus], Field(max_length=MAX_DETECTORS)] = Field(default_factory=list)
    queue_veh: Vehicles | None = None
    wait_s: Span | None = None
    ramp_loops: RampLoopsStatus | None = None
    dropped: dict[Label, int] = Field(default_factory=dict)
    ramps: Annotated[list[RampStatus], Field(max_length=MAX_RAMPS)] = Field(default_factory=list)
    learnt: Learnt | None = None
    orders: list[Order] | None = None
    """The newest for each meter and detector that has had one. None from a controller that keeps none."""
    settings: Label | None = None
    """A digest of the controller's settings."""

    @property
    def meters(self) -> Sequence["MeterStatus"]:
        """The state of each meter, at a single site or on a corridor."""
        return self.ramps or (self,)

    def moved(self, shift: float) -> Self:
        """The same account on a clock that reads `shift` seconds more."""
        return self.model_validate(_shifted(self.model_dump(), shift))

    def not_ahead_of(self, now: float) -> Self:
        """One that is dated ahead was made by a wrong clock, and is taken to be a period old."""
        is_ahead = self.t > now + self.period_s + CLOCK_TOLERANCE
        return self.moved(now - self.period_s - self.t) if is_ahead else self

    def of_each_ramp(self) -> list["Status"]:
        """What a corridor publishes under each ramp's own id: a single site's status, without the road."""
        bare: dict[str, object] = {
            "density_veh_km": [],
            "speed_km_h": [],
            "stations": [],
            "ramps": [],
            "learnt": None,
        }
        return [
            self.model_copy(
                update={
                    **bare,
                    **{key: value for key, value in each if key != "position_m"},
                    "orders": self.orders and [order for order in self.orders if order.ramp == each.ramp],
                    "alarms": [
                        alarm for alarm in self.alarms if alarm.subject.partition(" ")[0] in ("", each.ramp)
                    ],
                }
            )
            for each in self.ramps
        ]


MeterStatus = Status | RampStatus


class Shadow(Status):
    """The status of a controller that drives no meter. On a topic of its own, no controller can adopt it."""

    kind = "shadow"


class Standby(Message):
    """A standby's answer to a status that lacks one of its orders, or shows other settings than its own."""

    kind = "standby"
    sender: Label
    run: Label
    settings: Label
    orders: list[Order] = Field(default_factory=list)


def _shifted(value: Any, shift: float, is_time: bool = False) -> Any:
    """Every time on the site's clock is named `t` or ends in `_t`."""
    if isinstance(value, dict):
        return {key: _shifted(item, shift, key == "t" or key.endswith("_t")) for key, item in value.items()}
    if isinstance(value, list):
        return [_shifted(item, shift, is_time) for item in value]
    return min(max(value + shift, -END_OF_TIME), END_OF_TIME) if is_time and value is not None else value
