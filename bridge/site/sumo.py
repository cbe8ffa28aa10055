"""The `[plant.sumo]` table."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bridge.site.fields import AnyCase, File, Number, Quantity, Section, Share
from bridge.units import DURATION, LENGTH

# SUMO's own tools number their edges and junctions, so an id may well be written without quotes.
SumoId = Annotated[
    str,
    Field(min_length=1, max_length=256),
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
]
SumoIds = Annotated[
    tuple[SumoId, ...],
    Field(max_length=4096),
    BeforeValidator(lambda value: [value] if isinstance(value, str | int) else value),
]

RAMP_LOOP_KEYS = ("queue_loops", "middle_loops", "passage_loops")
SINGLE_RAMP_KEYS = ("signal", "ramp", *RAMP_LOOP_KEYS)
_ONLY_WITH_CONFIG = (*SINGLE_RAMP_KEYS, "segment", "loops", "ramps", "exits", "collision_action")


class Drivers(Section):
    """Attributes of SUMO's vehicle type, for the network built from the site. The defaults are SUMO's."""

    tau: Annotated[float, Quantity(DURATION, 1.0, 5.0)] = 1.0
    """The time gap that a driver keeps. Below SUMO's step of 1 s, cars would collide."""
    accel: Annotated[Number, Field(ge=0.5, le=5)] = 2.6
    """In m/s²."""
    sigma: Share = 0.5
    """How much a driver dawdles."""
    lc_assertive: Annotated[Number, Field(ge=0.1, le=10)] = 1.0
    """The gap needed to change lanes is divided by this."""
    speed_dev: Annotated[Number, Field(ge=0, le=0.3)] = 0.1
    """The standard deviation of desired speeds, as a share of the limit."""


class SumoRamp(Section):
    """One on-ramp in the user's network. Loops that are not named are added."""

    edges: SumoIds
    """In driving order, up to the signal; without a meter, up to the merge."""
    signal: SumoId | None = None
    queue_loops: SumoIds = ()
    middle_loops: SumoIds = ()
    passage_loops: SumoIds = ()


class Sumo(Section):
    """Without `config`, the network is built from the site. With it, the ids say what is where."""

    keep: File | None = None

    arrivals: Annotated[Literal["even", "random"], AnyCase] = "even"
    drivers: Drivers = Field(default_factory=Drivers)
    acceleration_lane: Annotated[float, Quantity(LENGTH, 50.0, 1000.0)] | None = None

    config: File | None = None
    collision_action: Annotated[Literal["none", "warn", "teleport", "remove"], AnyCase] | None = None
    segment: SumoIds = ()
    loops: dict[str, SumoIds] = Field(default_factory=dict)
    ramps: dict[str, SumoRamp] = Field(default_factory=dict)
    exits: dict[str, SumoId] = Field(default_factory=dict)
    """The first edge of each off-ramp."""

    signal: SumoId | None = None
    ramp: SumoIds = ()
    queue_loops: SumoIds = ()
    middle_loops: SumoIds = ()
    passage_loops: SumoIds = ()

    @model_validator(mode="after")
    def _ids_go_with_a_config(self) -> Self:
        if self.config is None:
            if given := [key for key in _ONLY_WITH_CONFIG if getattr(self, key)]:
                raise ValueError(f"{given[0]} is for your own network; set config to its .sumocfg")
            return self
        needed = ("segment",) if self.ramps else ("signal", "segment", "ramp")
        if missing := [key for key in needed if not getattr(self, key)]:
            raise ValueError(
                f"config needs the ids of {', '.join(missing)} in that network; add them "
                "(a corridor gives each ramp's in [plant.sumo.ramps.<id>])"
            )
        if self.ramps and (given := [key for key in SINGLE_RAMP_KEYS if getattr(self, key)]):
            raise ValueError(f"{given[0]} is for a single site; a corridor has it in [plant.sumo.ramps.<id>]")
        return self
