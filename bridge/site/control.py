"""The `[control]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bridge.site.fields import (
    AnyCase,
    Delay,
    Duration,
    Flow,
    Interval,
    Name,
    Number,
    Quantity,
    Section,
    Share,
)
from bridge.units import DURATION, FLOW, SPEED, VEH_H

LawName = Literal[
    "backstepping", "finite-time", "uncompensated", "fixed", "alinea", "pi-alinea", "auto", "off"
]
Ratio = Annotated[Number, Field(gt=0, le=5)]


class AlineaSettings(Section):
    """Gains are per percentage point of occupancy, and act once a reading."""

    detector: Name | None = None
    target_occupancy: Annotated[Number, Field(ge=1, le=100)] | None = None
    gain: Flow = 70 * VEH_H
    proportional_gain: Flow = 80 * VEH_H
    compensate: bool = False


class AutoSettings(Section):
    """Loads are shares of ALINEA's set point, congestion a share of the critical density."""

    start_load: Ratio = 0.75
    stop_load: Ratio = 0.6
    congested_above: Ratio = 1.0
    clear_below: Ratio = 0.85
    start_window: Interval = 120.0
    stop_window: Interval = 600.0
    dwell: Duration = 60.0
    blend: Duration = 30.0
    longest_flush: Duration = 300.0

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if self.stop_load >= self.start_load:
            raise ValueError("stop_load must be below start_load, or the meter would switch on and off")
        if self.clear_below >= self.congested_above:
            raise ValueError("clear_below must be below congested_above, or the mode would switch to and fro")
        return self


class EstimatorSettings(Section):
    """The noises are standard deviations of one reading."""

    model: Annotated[Literal["auto", "waves", "count"], AnyCase] = "auto"
    flow_noise: Annotated[float, Quantity(FLOW, VEH_H, 25.0)] | None = None
    speed_noise: Annotated[float, Quantity(SPEED, 0.01, 100.0)] = 0.3


class HealthSettings(Section):
    dead_after: Duration = 4 * 3600.0
    stuck_after: Duration = 120.0
    frozen_after: Duration = 180.0
    chatter_above: Flow | None = None
    recover_after: Duration = 60.0


class Control(Section):
    law: Annotated[LawName, AnyCase] = "finite-time"
    period: Interval = 1.0
    delay: Delay = 0.0
    measure_delay: bool = True
    schedule: bool = False
    compensate: bool = True
    reflection_cancel: Share | None = None
    max_age: Annotated[float, Quantity(DURATION, 1.0, 1800.0)] = 120.0
    command_lifetime: Annotated[float, Quantity(DURATION, 1.0, 86400.0)] | None = None
    alinea: AlineaSettings = Field(default_factory=AlineaSettings)
    auto: AutoSettings = Field(default_factory=AutoSettings)
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    health: HealthSettings = Field(default_factory=HealthSettings)

    @model_validator(mode="after")
    def _commands_can_land(self) -> Self:
        if self.delay > 100_000 * self.period:
            raise ValueError("over 100,000 commands would be in flight; lengthen period or shorten delay")
        if self.command_lifetime is not None and self.command_lifetime <= self.delay:
            raise ValueError("every command would expire on its way; make command_lifetime longer than delay")
        return self
