"""What a controller has learnt of its road, as it stands in a status, a site's settings and a file."""

from typing import Annotated, Literal

from pydantic import Field

from bridge.protocol.messages import Part, Rate

MAX_BOTTLENECKS = 100


class LearntBottleneck(Part):
    """A place where queues have started, and what it carries."""

    position_m: Annotated[float, Field(ge=0, le=1e6)]
    discharge_veh_h: Rate


class Learnt(Part):
    """It outlasts the site's clock, so it holds no times."""

    version: Literal[1] = 1
    bottlenecks: Annotated[list[LearntBottleneck], Field(max_length=MAX_BOTTLENECKS)] = Field(
        default_factory=list
    )
