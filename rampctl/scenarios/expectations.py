"""What a scenario can expect of a run. A new kind is one class and one line in KINDS."""

import difflib
import math
from abc import abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from bridge.arrays import Floats
from bridge.site import Site
from bridge.site.fields import AnyCase, Duration, Flow, Name, Number, Section, Share
from bridge.units import DURATION, FLOW, VEH_H
from controller.alarms import ALARMS
from controller.laws.registry import known_mode
from rampctl.analysis.headline import counts_ramp_queue
from rampctl.run import Event, Run

# No meter can tell rates this close apart.
_SAME_RATE_VEH_H = 0.5
_NO_STATUS = "the controller published no status"

Finding = tuple[bool, str]


@dataclass(frozen=True)
class Verdict:
    kind: str
    expected: str
    passed: bool
    found: str


class Expectation(Section):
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
                return f"{key} is past the run's end; set plant.duration to {_s(getattr(self, key))} or more"
        return None


class _Throughout(Expectation):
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
            return f"after and until are less than a period apart; allow {_s(site.control.period)} or more"
        return super().fault(site)

    def _span(self) -> str:
        start = f" from {_s(self.after)}" if self.after else ""
        return start if self.until is None else f"{start} until {_s(self.until)}"

    def _worst(self, run: Run, badness: Floats) -> int:
        """The row in the span where `badness` is greatest."""
        times = run.trace["t_s"]
        inside = (times >= self.after) & (times <= (math.inf if self.until is None else self.until))
        return int(np.flatnonzero(inside)[badness[inside].argmax()])


class _InTime(Expectation):
    """Must happen between `after` and `by`."""

    after: Duration = 0.0
    by: Duration

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.by < self.after:
            raise ValueError("by must not be earlier than after")
        return self

    def _span(self) -> str:
        return f" between {_s(self.after)} and {_s(self.by)}" if self.after else f" by {_s(self.by)}"

    def _judge_times(self, times: list[float], happened: str) -> Finding:
        if timely := [t for t in times if self.after <= t <= self.by]:
            return True, f"{happened} at {_s(timely[0])}"
        return False, f"{happened} at {', '.join(map(_s, times[:3]))}" if times else f"never {happened}"


class Settles(Expectation):
    by: Duration

    def wording(self, site: Site) -> str:
        return f"settles by {_s(self.by)}"

    def fault(self, site: Site) -> str | None:
        initial = site.plant.initial
        if site.plant.model != "sumo" and initial.shape == "rest" and initial.density is None:
            return 'the road starts at rest, so it has nothing to settle from; expect a "deviation" instead'
        return super().fault(site)

    def judge(self, run: Run) -> Finding:
        if (settled := run.settling_time_s) is None:
            deviation = run.trace["deviation"]
            return False, f"never: the deviation went from {deviation[0]:.1%} to {deviation[-1]:.1%}"
        return settled <= self.by, f"settled at {_s(settled)}"


class Deviation(_Throughout):
    at_most: Annotated[Number, Field(gt=0, le=1)]

    def wording(self, site: Site) -> str:
        return f"deviation at most {100 * self.at_most:g}%{self._span()}"

    def judge(self, run: Run) -> Finding:
        row = self._worst(run, run.trace["deviation"])
        worst = float(run.trace["deviation"][row])
        return worst <= self.at_most, f"{worst:.2%} {_when(run, row)}"


class Wait(_Throughout):
    at_most: Duration | None = None

    def wording(self, site: Site) -> str:
        return f"nobody waits over {_s(self._limit(site))}{self._span()}"

    def fault(self, site: Site) -> str | None:
        if not counts_ramp_queue(site):
            return "the ramp is always queued, so it has no waits; set plant.ramp_demand"
        if math.isinf(self._limit(site)):
            return "the site has no ramp.max_wait; give at_most"
        return super().fault(site)

    def judge(self, run: Run) -> Finding:
        row = self._worst(run, run.trace["wait_s"])
        longest = float(run.trace["wait_s"][row])
        return longest <= self._limit(run.site), f"{longest:.0f} s {_when(run, row)}"

    def _limit(self, site: Site) -> float:
        return (site.ramp.max_wait or math.inf) if self.at_most is None else self.at_most


class RateLimits(_Throughout):
    """The meter clamps what it is sent, so the commands are judged as well as what was applied."""

    def wording(self, site: Site) -> str:
        return f"rates within {_range(site.ramp.min_rate, site.ramp.max_rate)}{self._span()}"

    def judge(self, run: Run) -> Finding:
        ramp = run.site.ramp
        for name in ("commanded", "applied"):
            rates = run.trace[f"{name}_veh_h"]
            excess = _excess(rates, ramp.min_rate, ramp.max_rate, dark=-math.inf)
            if excess[row := self._worst(run, excess)] > _SAME_RATE_VEH_H:
                return False, f"{name} {_rate(rates[row])} {_when(run, row)}"
        return True, f"nearest a limit: {_rate(rates[row])} {_when(run, row)}"


class AppliedRate(_Throughout):
    at_least: Flow = 0.0
    at_most: Flow

    def wording(self, site: Site) -> str:
        return f"the meter runs {_range(self.at_least, self.at_most)}{self._span()}"

    def fault(self, site: Site) -> str | None:
        return "at_least is above at_most; swap them" if self.at_least > self.at_most else super().fault(site)

    def judge(self, run: Run) -> Finding:
        rates = run.trace["applied_veh_h"]
        excess = _excess(rates, self.at_least, self.at_most, dark=math.inf)
        row = self._worst(run, excess)
        return bool(excess[row] <= _SAME_RATE_VEH_H), f"{_rate(rates[row])} {_when(run, row)}"


class MeterFollows(_Throughout):
    within: Duration
    tolerance: Flow = _SAME_RATE_VEH_H * VEH_H

    def wording(self, site: Site) -> str:
        return f"the meter runs a rate commanded in the last {_s(self.within)}{self._span()}"

    def fault(self, site: Site) -> str | None:
        if self.within >= min(self.until or math.inf, site.plant.duration):
            return "within is as long as the time watched, so no meter could fail; shorten it"
        return super().fault(site)

    def judge(self, run: Run) -> Finding:
        ramp, rates = run.site.ramp, run.trace["applied_veh_h"]
        limited = np.clip(run.trace["commanded_veh_h"], ramp.min_rate / VEH_H, ramp.max_rate / VEH_H)
        # Dark equals only dark, whatever the tolerance.
        asked, applied = np.nan_to_num(limited, nan=-1e9), np.nan_to_num(rates, nan=-1e9)
        # Until the first command can have landed, the meter is on its own.
        gaps = np.where(run.trace["t_s"] < self.within, 0.0, math.inf)
        for age in range(math.floor(self.within / run.site.control.period + 1e-9) + 1):
            gaps[age:] = np.minimum(gaps[age:], np.abs(applied[age:] - asked[: asked.size - age]))
        if gaps[row := self._worst(run, gaps)] > self.tolerance / VEH_H:
            return False, f"{_rate(rates[row])} {_when(run, row)}, which was not among them"
        return True, "always"


class InMode(_InTime):
    name: Annotated[str, AnyCase, AfterValidator(known_mode)]

    def wording(self, site: Site) -> str:
        return f"mode {self.name}{self._span()}"

    def judge(self, run: Run) -> Finding:
        changes = [event for event in run.events if event.kind == "mode"]
        if not changes:
            return False, _NO_STATUS
        earlier = [event for event in changes if event.t <= self.after]
        if earlier and earlier[-1].name == self.name:
            return True, f"entered at {_s(earlier[-1].t)}"
        return self._judge_times([event.t for event in changes if event.name == self.name], "entered")


def _alarm_name(name: str) -> str:
    """Another controller may have alarms of its own, so only a near miss is refused."""
    if name not in ALARMS and (near := difflib.get_close_matches(name, ALARMS, n=1, cutoff=0.85)):
        raise ValueError(f"{name!r} is not an alarm; did you mean {near[0]!r}?")
    return name


AlarmName = Annotated[Name, AnyCase, AfterValidator(_alarm_name)]


class AlarmRaised(_InTime):
    name: AlarmName

    def wording(self, site: Site) -> str:
        return f"alarm {self.name}{self._span()}"

    def judge(self, run: Run) -> Finding:
        if not run.events:
            return False, _NO_STATUS
        return self._judge_times([event.t for event in _alarms(run, "alarm", self.name)], "raised")


class NoAlarm(_Throughout):
    """Without a name, none at all."""

    name: AlarmName | None = None

    def wording(self, site: Site) -> str:
        return f"no alarm{f' {self.name}' if self.name else ''}{self._span()}"

    def judge(self, run: Run) -> Finding:
        if not run.events:
            return False, _NO_STATUS
        raised, cleared = _alarms(run, "alarm", self.name), _alarms(run, "cleared", self.name)
        for alarm in raised:
            if self.after < alarm.t <= (math.inf if self.until is None else self.until):
                return False, f"{alarm.name!r} raised at {_s(alarm.t)}"
        standing = Counter(alarm.name for alarm in raised if alarm.t <= self.after)
        standing -= Counter(alarm.name for alarm in cleared if alarm.t <= self.after)
        if standing:
            return False, f"{next(iter(standing))!r} still stood at {_s(self.after)}"
        return True, "none"


class Responds(Expectation):
    """`within` is wall-clock time; by default, a period."""

    within: Duration | None = None
    may_miss: Share = 0.0

    def wording(self, site: Site) -> str:
        deadline = _s(self._deadline(site))
        if self.may_miss:
            return f"misses at most {100 * self.may_miss:g}% of ticks, answering the rest within {deadline}"
        return f"responds to every tick within {deadline}"

    def judge(self, run: Run) -> Finding:
        deadline_ms = 1000 * self._deadline(run.site)
        if (timing := run.facts.get("timing")) is None:
            slowest = run.facts["slowest_period_ms"]
            return slowest <= deadline_ms, f"the slowest period took {slowest:.3g} ms of processor time"
        missed, ticks = timing["missed_deadlines"], timing["ticks"]
        found = f"missed {missed:,} of {ticks:,}"
        if timing["loop_latency_ms"] is None:
            return False, found
        slowest = timing["loop_latency_ms"]["max"]
        passed = missed <= self.may_miss * ticks and slowest <= deadline_ms
        return passed, f"{found}; the slowest answer took {slowest:,.1f} ms"

    def _deadline(self, site: Site) -> float:
        return site.control.period if self.within is None else self.within


KINDS: dict[str, type[Expectation]] = {
    "settles": Settles,
    "deviation": Deviation,
    "wait": Wait,
    "rate-limits": RateLimits,
    "applied-rate": AppliedRate,
    "meter-follows": MeterFollows,
    "mode": InMode,
    "alarm": AlarmRaised,
    "no-alarm": NoAlarm,
    "responds": Responds,
}


def _alarms(run: Run, kind: str, name: str | None) -> list[Event]:
    return [event for event in run.events if event.kind == kind and name in (None, event.name)]


def _excess(rates_veh_h: Floats, least: float, most: float, dark: float) -> Floats:
    """How far each rate lies outside the range, in veh/h; negative inside it."""
    excess = np.maximum(least / VEH_H - rates_veh_h, rates_veh_h - most / VEH_H)
    return np.where(np.isnan(excess), dark, excess)


def _s(seconds: float) -> str:
    return DURATION.show(seconds)


def _when(run: Run, row: int) -> str:
    return f"at {_s(run.trace['t_s'][row])}"


def _rate(rate_veh_h: float) -> str:
    return "dark" if math.isnan(rate_veh_h) else f"{rate_veh_h:.0f} veh/h"


def _range(least: float, most: float) -> str:
    return FLOW.show(most) if least == most else f"{least / VEH_H:.6g} to {FLOW.show(most)}"
