"""The `[control]` table."""

from typing import Annotated, Literal

from bridge.site.fields import AnyCase, Delay, Interval, Section, Share

LawName = Literal[
    "backstepping", "finite-time", "uncompensated", "fixed", "alinea", "pi-alinea", "auto", "off"
]


class Control(Section):
    law: Annotated[LawName, AnyCase] = "finite-time"
    period: Interval = 1.0
    delay: Delay = 0.0
    measure_delay: bool = True
    schedule: bool = False
    reflection_cancel: Share | None = None
