"""The tables inside `[plant]`, each of which is checked on its own."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bridge.site.fields import (
    AnyCase,
    Delay,
    Density,
    Duration,
    File,
    Flow,
    Length,
    Number,
    Quantity,
    Section,
    Share,
    Speed,
    Whole,
)
from bridge.site.road import Capacity, FreeSpeed, Gamma, JamDensity, RelaxationTime, WaveSpeed
from bridge.site.schedules import Flows, Shares
from bridge.units import DENSITY, DURATION, FLOW, LENGTH, VEH_KM

MOST_CELLS = 2000
HAZARD_INTERVAL = 300.0
"""The seconds in which `Breakdown` counts its rate."""
MeterKind = Annotated[Literal["internal", "external"], AnyCase]
Spread = Annotated[Number, Field(ge=0, le=0.5)]
CountError = Annotated[Number, Field(ge=-0.5, le=0.5)]


class Initial(Section):
    """The road at t = 0."""

    shape: Annotated[Literal["sine", "rest", "table", "cells"], AnyCase] = "rest"
    density: Density | None = None
    amplitude: Share = 0.1
    half_waves: Annotated[Whole, Field(ge=1, le=2000)] = 3
    file: File | None = None
    time: Annotated[float, Quantity(DURATION, -1e11, 1e11)] | None = None
    cells: Annotated[tuple[tuple[Density, Speed], ...], Field(min_length=1, max_length=MOST_CELLS)] | None = (
        None
    )
    """Density and speed in equal stretches of the road, upstream first."""

    @model_validator(mode="before")
    @classmethod
    def _the_source_implies_the_shape(cls, given: Any) -> Any:
        for key, shape in (("file", "table"), ("cells", "cells")):
            if isinstance(given, dict) and key in given:
                return {"shape": shape, **given}
        return given

    @model_validator(mode="after")
    def _the_source_goes_with_the_shape(self) -> Self:
        for key, shape, meaning in (
            ("file", "table", "a measured profile"),
            ("cells", "cells", "a list of [density, speed]"),
        ):
            if self.shape == shape and getattr(self, key) is None:
                raise ValueError(f'shape "{shape}" needs {key}, {meaning}; add it')
            if self.shape != shape and getattr(self, key) is not None:
                raise ValueError(
                    f'shape "{self.shape}" reads no {key}; set shape = "{shape}" too, or remove {key}'
                )
        return self


class TrueRoad(Section):
    """Where the road differs from what `[road]` tells the controller."""

    free_speed: FreeSpeed | None = None
    jam_density: JamDensity | None = None
    capacity: Capacity | None = None
    wave_speed: WaveSpeed | None = None
    gamma: Gamma | None = None
    relaxation_time: RelaxationTime | None = None


class Noise(Section):
    """Standard deviations, per reading."""

    flow: Flow = 0.0
    speed: Speed = 0.0


class Miscount(Section):
    """The share by which each of a ramp's loops counts too many vehicles; negative for too few."""

    entrance: CountError = 0.0
    passage: CountError = 0.0


class Days(Section):
    """A factor on all demand, and the standard deviations of what the seed draws once for the whole run."""

    factor: Annotated[Number, Field(ge=0, le=5)] = 1.0
    spread: Spread = 0.0
    ramp_spread: Spread = 0.0
    shift: Duration = 0.0


class Measured(Section):
    """The days that `calibrate --corridor` kept. The seed, modulo their number, picks one."""

    file: File
    discharge_factor: Annotated[Number, Field(ge=0.5, le=2)] = 1.0
    """On what each queue's head passed, except beyond the last station."""


class PlantRamp(Section):
    """One ramp of a corridor. Beside `demand`, what it leaves out is as in `[plant]`."""

    demand: Flows | None = None
    meter: MeterKind | None = None
    delay: Delay | None = None
    jitter: Delay | None = None
    loss: Share | None = None
    miscount: Miscount | None = None


class PlantExit(Section):
    """One exit of a corridor."""

    share: Shares
    """Of the mainline traffic that reaches it."""


class Breakdown(Section):
    """At a flow q, breakdowns come at the rate (q / scale) ** shape per five minutes."""

    scale: Capacity
    shape: Annotated[Number, Field(ge=1, le=200)]


class Bottleneck(Section):
    """A place that passes only `discharge` once it has broken down."""

    position: Length
    discharge: Capacity
    capacity: Capacity | None = None
    breakdown: Breakdown | None = None

    @model_validator(mode="after")
    def _capacity_drops(self) -> Self:
        for key, before in (
            ("breakdown.scale", self.breakdown.scale if self.breakdown else None),
            ("capacity", self.capacity),
        ):
            if before is not None and before < self.discharge:
                raise ValueError(
                    f"discharge ({FLOW.show(self.discharge)}) is above {key} ({FLOW.show(before)}); "
                    "a bottleneck passes less once it has broken down"
                )
        return self


class Metanet(Section):
    """METANET's own parameters. The defaults, but for the segments' length, are Hegyi's (2004)."""

    segment_length: Annotated[float, Quantity(LENGTH, 250.0, 5000.0)] = 500.0
    relaxation_time: Annotated[float, Quantity(DURATION, 10.0, 600.0)] = 18.0
    """τ."""
    anticipation_km2_h: Annotated[Number, Field(ge=0, le=200)] = 60.0
    """η."""
    density_offset: Annotated[float, Quantity(DENSITY, VEH_KM, 0.2)] = 40 * VEH_KM
    """κ, for one lane."""
    merging: Annotated[Number, Field(ge=0, le=5)] = 0.0122
    """δ."""
    exponent: Annotated[Number, Field(ge=1, le=10)] = 1.867
    """a."""
