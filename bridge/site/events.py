"""The `[[plant.events]]` timeline: what goes wrong, and when."""

import math
from typing import Annotated, Literal, Self

from pydantic import model_validator

from bridge.site.fields import AnyCase, Delay, Duration, Flow, Lanes, Name, Section, Share

EventKind = Literal[
    "demand",
    "ramp-demand",
    "incident",
    "delay",
    "jitter",
    "loss",
    "sensor-loss",
    "outage",
    "detector-dead",
    "detector-stuck",
    "detector-chattering",
    "detector-frozen",
    "detector-silent",
    "meter-ignores",
    "meter-silent",
]

# The keys that each kind needs and those it may have, beside `at` and `until`.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "demand": (("flow",), ()),
    "ramp-demand": (("flow",), ()),
    "incident": (("capacity",), ()),
    "delay": (("delay",), ()),
    "jitter": (("jitter",), ()),
    "loss": (("share",), ()),
    "sensor-loss": (("share",), ()),
    "outage": ((), ()),
    "detector-dead": (("detector",), ("lane",)),
    "detector-stuck": (("detector",), ("lane",)),
    "detector-chattering": (("detector",), ("lane",)),
    "detector-frozen": (("detector",), ("lane",)),
    "detector-silent": (("detector",), ("lane",)),
    "meter-ignores": ((), ("rate",)),
    "meter-silent": ((), ()),
}


class PlantEvent(Section):
    """In force from `at` up to `until`, or to the end."""

    kind: Annotated[EventKind, AnyCase]
    at: Duration
    until: Duration | None = None
    flow: Flow | None = None
    capacity: Flow | None = None
    delay: Delay | None = None
    jitter: Delay | None = None
    share: Share | None = None
    detector: Name | None = None
    lane: Lanes | None = None
    rate: Flow | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        needed, optional = _KEYS[self.kind]
        allowed = ("kind", "at", "until", *needed, *optional)
        for key, value in self:
            if value is not None and key not in allowed:
                raise ValueError(f"a {self.kind!r} event takes no {key!r}; its keys are {', '.join(allowed)}")
            if value is None and key in needed:
                raise ValueError(f"a {self.kind!r} event needs {key!r}; add it")
        if self.end <= self.at:
            raise ValueError("until must be later than at; both count from the start of the run")
        return self

    @property
    def end(self) -> float:
        return math.inf if self.until is None else self.until

    @property
    def value(self) -> float:
        """The number that an event of the first seven kinds sets."""
        return float(getattr(self, _KEYS[self.kind][0][0]))
