"""The `[plant]` table: the road as it really is, which the controller never reads."""

from typing import Annotated, Literal

from pydantic import Field

from bridge.site.fields import AnyCase, Delay, Duration, Section, Share, Whole
from bridge.site.sumo import Sumo


class Initial(Section):
    shape: Annotated[Literal["sine", "rest"], AnyCase] = "rest"
    amplitude: Share = 0.1
    half_waves: Whole = 3


class PlantSettings(Section):
    model: Annotated[Literal["arz", "linear", "sumo"], AnyCase] = "arz"
    delay: Delay = 0.0
    duration: Duration = 1200.0
    cells: Annotated[Whole, Field(ge=4, le=2000)] = 100
    seed: Whole = 0
    initial: Initial = Field(default_factory=Initial)
    sumo: Sumo = Field(default_factory=Sumo)
