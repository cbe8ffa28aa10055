"""What every expectation is, and the ways in which one can be limited to a time or to some ramps."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from bridge.arrays import Floats
from bridge.site import Site
from bridge.site.fields import Duration, Name, Section
from bridge.site.layout import Ramp
from bridge.site.schedule_windows import listed
from bridge.units import DURATION
from rampctl.run import Run

Finding = tuple[bool, str]


@dataclass(frozen=True)
class Verdict:
    """Whether one expectation held."""

    kind: str
    expected: str
    passed: bool
    found: str


class Expectation(Section):
    """One `[[expect]]` table."""

    kind: str

    @abstractmethod
    def wording(self, site: Site) -> str:
        """What is expected, as the verdict names it."""

    @abstractmethod
    def judge(self, run: Run) -> Finding:
        """Whether it held, and what was found."""

    def fault(self, site: Site) -> str | None:
        """Why no run of this site could decide it, with the mend."""
        for key in ("after", "by", "until"):
            if (getattr(self, key, None) or 0.0) > site.plant.duration:
                needed = seconds(getattr(self, key))
                return f"{key} is past the run's end; set plant.duration to {needed} or more"
        return None


class Throughout(Expectation):
    """Must hold at every period from `after` to `until`."""

    after: Duration = 0.0
    until: Duration | None = None

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.until is not None and self.until <= self.after:
            raise ValueError("until must be later than after")
        return self

    def fault(self, site: Site) -> str | None:
        if self.until is not None and self.until - self.after < site.control.period:
            return (
                f"after and until are less than a period apart; allow {seconds(site.control.period)} or more"
            )
        return super().fault(site)

    def _span(self) -> str:
        start = f" from {seconds(self.after)}" if self.after else ""
        return start if self.until is None else f"{start} until {seconds(self.until)}"

    def _worst(self, run: Run, badness: Floats) -> int:
        """The row in the span where `badness` is greatest."""
        times = run.trace["t_s"]
        inside = (times >= self.after) & (times <= (math.inf if self.until is None else self.until))
        return int(np.flatnonzero(inside)[badness[inside].argmax()])


class InTime(Expectation):
    """Must happen between `after` and `by`."""

    after: Duration = 0.0
    by: Duration

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.by < self.after:
            raise ValueError("by must not be earlier than after")
        return self

    def _span(self) -> str:
        return (
            f" between {seconds(self.after)} and {seconds(self.by)}"
            if self.after
            else f" by {seconds(self.by)}"
        )

    def _judge_times(self, times: list[float], happened: str) -> Finding:
        if timely := [t for t in times if self.after <= t <= self.by]:
            return True, f"{happened} at {seconds(timely[0])}"
        return False, f"{happened} at {', '.join(map(seconds, times[:3]))}" if times else f"never {happened}"


class AtRamps(Expectation):
    """`ramp` names one ramp or several."""

    ramp: Annotated[tuple[Name, ...], BeforeValidator(listed)] = ()

    def fault(self, site: Site) -> str | None:
        ids = [ramp.id.lower() for ramp in self._eligible(site)]
        if self.ramp and not site.is_corridor:
            return "ramp: the site has only one; remove this key"
        if unknown := [name for name in self.ramp if name.lower() not in ids]:
            return f"ramp: {unknown[0]!r} is not one that this can be expected of; use {', '.join(ids)}"
        return super().fault(site)

    def _eligible(self, site: Site) -> Sequence[Ramp]:
        return site.meters

    def _ramps(self, site: Site) -> list[Ramp]:
        """Those named, or else all."""
        named = [name.lower() for name in self.ramp]
        return [ramp for ramp in self._eligible(site) if not named or ramp.id.lower() in named]

    def _place(self) -> str:
        return f" at {', '.join(self.ramp)}" if self.ramp else ""


def seconds(duration: float) -> str:
    return DURATION.show(duration)


def when(run: Run, row: int) -> str:
    return f"at {seconds(run.trace['t_s'][row])}"
