"""The messages on the wire. Field names carry the units; `t` is seconds on the site's clock."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MAX_CELLS = 2000
MAX_BATCH = 2048
LEASE_NUMBERS = 2**32
END_OF_TIME = 1e11

Time = Annotated[float, Field(ge=-END_OF_TIME, le=END_OF_TIME)]
Seconds = Annotated[float, Field(gt=0, le=86400)]
Label = Annotated[str, Field(min_length=1, max_length=64)]
SequenceNumber = Annotated[int, Field(ge=0, lt=2**63)]
Rate = Annotated[float, Field(ge=0, le=100_000)]
Vehicles = Annotated[float, Field(ge=0, le=1e7)]
Percent = Annotated[float, Field(ge=0, le=100)]
SpeedKmH = Annotated[float, Field(ge=0, le=1000)]
DensityVehKm = Annotated[float, Field(ge=0, le=20_000)]


class Part(BaseModel):
    """A map on the wire. Unknown fields are ignored, and a missing optional field is None, never zero."""

    model_config = ConfigDict(frozen=True, extra="ignore", strict=True, allow_inf_nan=False, defer_build=True)


class Message(Part):
    kind: ClassVar[str]
    t: Time


class RampMessage(Message):
    """A message about one ramp."""

    ramp: Annotated[str, Field(exclude=True)] = ""
    """The ramp's id on a corridor, and empty at a single site. On the wire it is in the topic, not here."""


class Tick(Message):
    """The site's clock has reached `t`: decide now. It follows the period's other messages.

    A plant or a replay publishes it; in the field the daemon makes it from the wall clock.
    """

    kind = "tick"
    run: Label = "bench"
    """Names one life of the clock. A new name means that time began again."""
    lockstep: bool = False
    """The clock waits for a command with this `t`."""
    open_loop: bool = False
    """The road is a recording and does not feel the commands."""
    batch: Annotated[list[int], Field(max_length=MAX_BATCH)] | None = None
    """In lockstep, the `codec.checksum` of each message that goes before this tick, in order."""


class Profile(Message):
    """Means over equal cells that cover the segment, upstream first."""

    kind = "profile"
    density_veh_km: Annotated[list[DensityVehKm], Field(min_length=1, max_length=MAX_CELLS)]
    speed_km_h: Annotated[list[SpeedKmH], Field(min_length=1, max_length=MAX_CELLS)]

    @model_validator(mode="after")
    def _same_cells(self) -> Self:
        if len(self.density_veh_km) != len(self.speed_km_h):
            raise ValueError("density_veh_km and speed_km_h differ in length")
        return self


class LaneReading(Part):
    count_veh: Vehicles | None = None
    occupancy_pct: Percent | None = None
    speed_km_h: SpeedKmH | None = None


class Reading(Message):
    """One station over the interval that ends at `t`: the count summed, the occupancy averaged over lanes.

    The speed is the space mean (harmonic over vehicles) where the detector knows it.
    """

    kind = "reading"
    detector: Label
    interval_s: Seconds
    count_veh: Vehicles | None = None
    occupancy_pct: Percent | None = None
    speed_km_h: SpeedKmH | None = None
    lanes: Annotated[list[LaneReading], Field(max_length=16)] | None = None


class RampReading(RampMessage):
    """The ramp's queue and passage detectors over the interval that ends at `t`."""

    kind = "ramp"
    interval_s: Seconds
    arrived_veh: Vehicles | None = None
    passed_veh: Vehicles | None = None
    queue_occupancy_pct: Percent | None = None
    mid_occupancy_pct: Percent | None = None
    passage_occupancy_pct: Percent | None = None


class Command(RampMessage):
    """The rate decided at `t`. One answers every tick."""

    kind = "command"
    sender: Label
    seq: SequenceNumber
    rate_veh_h: Rate | None
    """None switches the meter off."""
    red_s: Annotated[float, Field(ge=0)] | None = None
    expires_t: Time
    """It must not take effect after this."""
    due_t: Time | None = None
    """The meter holds it until this."""


class MeterReport(RampMessage):
    """What the meter did at `t`, and the rate in force from then on (None: dark)."""

    kind = "meter"
    event: Literal["applied", "expired", "superseded", "fallback"]
    rate_veh_h: Rate | None
    seq: SequenceNumber | None = None
    command_t: Time | None = None
    received_t: Time | None = None
    """When the command reached the meter; earlier than `t` if it was held until due."""
    previous_command_t: Time | None = None
    """`t` of the command applied before this one: those between the two never took effect."""


class Ready(RampMessage):
    """On a lockstep bench: a meter has the tick and the command of `t`, and has reported all that was due."""

    kind = "ready"
    run: Label


class Override(RampMessage):
    """An operator's order: `lock`, `off` or `release` for a meter; `exclude` or `include` for a loop."""

    kind = "override"
    action: Literal["lock", "off", "release", "exclude", "include"]
    rate_veh_h: Rate | None = None
    expires_t: Time | None = None
    note: Annotated[str, Field(max_length=200)] = ""
    by: Annotated[str, Field(max_length=100)] = ""
    """Who gave it, in their own words."""
    detector: Label | None = None
    lane: Annotated[int, Field(ge=1, le=16)] | None = None
    loop: Literal["entrance", "middle", "passage"] | None = None
    """One of the ramp's own detectors."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.action == "lock" and (self.rate_veh_h is None or self.expires_t is None):
            raise ValueError("a lock needs rate_veh_h and expires_t")
        if (self.detector is not None) + (self.loop is not None) != (self.action in ("exclude", "include")):
            raise ValueError("exclude and include need either detector or loop, and other actions neither")
        if self.lane is not None and self.detector is None:
            raise ValueError("a lane needs its detector")
        return self

    def has_expired(self, now: float) -> bool:
        return self.expires_t is not None and now >= self.expires_t

    def moved(self, shift: float) -> Self:
        """The same order `shift` seconds on, with as long to run."""
        expires = None if self.expires_t is None else self.expires_t + shift
        return self.model_copy(update={"t": self.t + shift, "expires_t": expires})


class Lease(Message):
    """A controller claims, or renews, the right to drive the site's meter. `t` is its Unix time."""

    kind = "lease"
    sender: Label
    connection: Label
    number: Annotated[int, Field(ge=0, lt=LEASE_NUMBERS)]
    """The first claim to reach the broker with a later number than the holder's wins. Numbers wrap round."""
    hold_s: Annotated[float, Field(ge=0, le=600)]
    """How long others must wait for a renewal; 0 gives the site up."""
    impaired: bool = False
    """The holder cannot drive the meter as it should, so a controller that can need not wait."""


class Farewell(Message):
    """A controller's connection has ended, and with it every lease it held."""

    kind = "farewell"
    connection: Label
