"""The `[[plant.events]]` timeline: what goes wrong, and when."""

import math
from typing import Annotated, Literal, Self

from pydantic import model_validator

from bridge.site.fields import AnyCase, Delay, Duration, Flow, Lanes, Length, Name, Section, Share

EventKind = Literal[
    "demand",
    "ramp-demand",
    "incident",
    "weather",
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

RampLoop = Literal["entrance", "middle", "passage"]
METER_EVENTS = ("delay", "jitter", "loss", "meter-ignores", "meter-silent")

_LOOP_KEYS = ((), ("detector", "lane", "ramp", "loop"))
# The keys that each kind needs and those it may have, beside `at` and `until`.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "demand": (("flow",), ()),
    "ramp-demand": (("flow",), ("ramp",)),
    "incident": (("capacity",), ("position",)),
    "weather": (("share",), ()),
    "delay": (("delay",), ("ramp",)),
    "jitter": (("jitter",), ("ramp",)),
    "loss": (("share",), ("ramp",)),
    "sensor-loss": (("share",), ()),
    "outage": ((), ("ramp",)),
    "detector-dead": _LOOP_KEYS,
    "detector-stuck": _LOOP_KEYS,
    "detector-chattering": _LOOP_KEYS,
    "detector-frozen": _LOOP_KEYS,
    "detector-silent": _LOOP_KEYS,
    "meter-ignores": ((), ("rate", "ramp")),
    "meter-silent": ((), ("ramp",)),
}
_WORST_WEATHER = 0.1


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
    ramp: Name | None = None
    loop: Annotated[RampLoop, AnyCase] | None = None
    position: Length | None = None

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
        if self.kind == "weather" and self.value < _WORST_WEATHER:
            raise ValueError(f"share is what is left of every capacity; use {_WORST_WEATHER} to 1")
        if self.kind.startswith("detector-"):
            if self.detector is None and not self.is_ramp_loop_fault:
                raise ValueError(f"a {self.kind!r} event needs 'detector', or 'ramp' and 'loop'; add it")
            if self.is_ramp_loop_fault and (self.detector or self.lane):
                raise ValueError("give 'detector' and 'lane', or 'ramp' and 'loop', but not some of each")
        return self

    @property
    def is_ramp_loop_fault(self) -> bool:
        return self.kind.startswith("detector-") and (self.ramp or self.loop) is not None

    def concerns(self, ramp_id: str) -> bool:
        """It names this ramp, or none."""
        return self.ramp is None or self.ramp.lower() == ramp_id.lower()

    @property
    def end(self) -> float:
        return math.inf if self.until is None else self.until

    @property
    def value(self) -> float:
        """The number that an event sets, if its kind needs one."""
        return float(getattr(self, _KEYS[self.kind][0][0]))
