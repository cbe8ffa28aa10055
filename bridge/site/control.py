"""The `[control]` table."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    ValidationInfo,
    model_validator,
)

from bridge.data.learnt_file import read_learnt
from bridge.protocol.learnt import Learnt
from bridge.site.fields import (
    YEAR,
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
    locate,
)
from bridge.site.layout import Layout, Ramp
from bridge.units import DURATION, FLOW, SPEED, VEH_H


def _law_name(text: str, info: ValidationInfo) -> str:
    """A name is read in any case; `file.py:Class` gets the file's whole path."""
    source, colon, name = text.strip().rpartition(":")
    if not colon:
        return name.lower().replace("_", "-")
    return f"{locate(Path(source), info) if source.endswith('.py') else source}:{name}"


def _read_learnt(value: object, info: ValidationInfo) -> object:
    """A file is read at once, so that the settings, and any recording of them, hold all that it said."""
    return read_learnt(locate(Path(value), info)) if isinstance(value, str) else value


LawName = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_law_name)]


class RampControl(Section):
    """What differs at one of a corridor's ramps."""

    delay: Delay | None = None
    detector: Name | None = None
    target_occupancy: Annotated[Number, Field(ge=1, le=100)] | None = None


class EstimatorSettings(Section):
    """The noises are standard deviations of one reading."""

    model: Annotated[Literal["auto", "waves", "count"], AnyCase] = "auto"
    flow_noise: Annotated[float, Quantity(FLOW, VEH_H, 25.0)] | None = None
    speed_noise: Annotated[float, Quantity(SPEED, 0.01, 100.0)] = 0.3


class HealthSettings(Section):
    """When a loop counts as failed, and as working again."""

    dead_after: Duration = 4 * 3600.0
    stuck_after: Duration = 120.0
    frozen_after: Duration = 180.0
    chatter_above: Flow | None = None
    recover_after: Duration = 60.0


class Control(Section):
    """Any further table, such as `[control.alinea]`, belongs to a law, and the controller checks it."""

    model_config = ConfigDict(extra="allow")

    law: LawName = "finite-time"
    period: Interval = 1.0
    delay: Delay = 0.0
    measure_delay: bool = True
    schedule: bool = False
    compensate: bool = True
    reflection_cancel: Share | None = None
    max_age: Annotated[float, Quantity(DURATION, 1.0, 1800.0)] = 120.0
    command_lifetime: Annotated[float, Quantity(DURATION, 1.0, 86400.0)] | None = None
    longest_fallback: Annotated[float, Quantity(DURATION, 60.0, YEAR)] = 3 * 3600.0
    """A meter goes dark after running this long without its law, unless a window gives it a plan."""
    predict: bool | None = None
    """Show the law the road as it will be when its commands land. None leaves that to the law."""
    learnt: Annotated[Learnt | None, BeforeValidator(_read_learnt)] = None
    ramps: dict[str, RampControl] = Field(default_factory=dict)
    parameters: dict[str, JsonValue] = Field(default_factory=dict)
    """The constructor's arguments, for a user's own law."""
    estimator: EstimatorSettings = Field(default_factory=EstimatorSettings)
    health: HealthSettings = Field(default_factory=HealthSettings)

    @model_validator(mode="after")
    def _commands_can_land(self) -> Self:
        delay = max([self.delay, *(each.delay or 0.0 for each in self.ramps.values())])
        if delay > 100_000 * self.period:
            raise ValueError("over 100,000 commands would be in flight; lengthen period or shorten delay")
        if self.command_lifetime is not None and self.command_lifetime <= delay:
            raise ValueError("every command would expire on its way; make command_lifetime longer than delay")
        return self

    def of_ramp(self, ramp: Ramp) -> RampControl:
        return self.ramps.get(ramp.id.lower()) or RampControl()

    def at(self, ramp: Ramp) -> Self:
        """These settings with the ramp's own delay."""
        delay = self.of_ramp(ramp).delay
        return self if delay is None else self.model_copy(update={"delay": delay})

    def check_against(self, layout: Layout) -> None:
        """Raises ValueError, naming the key, where this table contradicts the rest of the site."""
        ids = [ramp.id.lower() for ramp in layout.meters]
        for name in self.ramps.keys() - set(ids):
            raise ValueError(f"control.ramps.{name}: no such metered ramp; the site has {', '.join(ids)}")
