"""Expectations of the controller itself: its modes, its alarms and its response time."""

import difflib
import math
from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator

from bridge.site import Site
from bridge.site.fields import AnyCase, Duration, Name, Share
from bridge.site.layout import Ramp
from controller.alarms import ALARMS
from controller.laws.registry import known_mode
from rampctl.events import Event
from rampctl.run import Run
from rampctl.scenarios.expectations.interface import (
    AtRamps,
    Expectation,
    Finding,
    InTime,
    Throughout,
    seconds,
)

_NO_STATUS = "the controller published no status"


class InMode(AtRamps, InTime):
    """At each ramp that is named; if none is, at any."""

    name: Annotated[str, AnyCase, AfterValidator(known_mode)]

    def wording(self, site: Site) -> str:
        return f"mode {self.name}{self._place()}{self._span()}"

    def judge(self, run: Run) -> Finding:
        changes = [event for event in run.events if event.kind == "mode"]
        if not changes:
            return False, _NO_STATUS
        tags = map(run.site.tag, self._ramps(run.site))
        findings = {tag: self._at([event for event in changes if event.ramp == tag]) for tag in tags}
        return _deciding(findings, needs_all=bool(self.ramp))

    def _at(self, changes: list[Event]) -> Finding:
        earlier = [event for event in changes if event.t <= self.after]
        if earlier and earlier[-1].name == self.name:
            return True, f"entered at {seconds(earlier[-1].t)}"
        return self._judge_times([event.t for event in changes if event.name == self.name], "entered")


def _alarm_name(name: str) -> str:
    """Another controller may have alarms of its own, so only a near miss is refused."""
    if name not in ALARMS and (near := difflib.get_close_matches(name, ALARMS, n=1, cutoff=0.85)):
        raise ValueError(f"{name!r} is not an alarm; did you mean {near[0]!r}?")
    return name


AlarmName = Annotated[Name, AnyCase, AfterValidator(_alarm_name)]


class _OfAlarms(AtRamps):
    """`ramp` or `detector` narrows it to the alarms about those."""

    detector: Name | None = None

    def fault(self, site: Site) -> str | None:
        ids = [each.id for each in site.detectors]
        if self.detector is not None and self.detector not in ids:
            return f"detector: the site has no {self.detector!r}; it has {', '.join(ids) or 'none'}"
        return "give ramp or detector, but not both" if self.detector and self.ramp else super().fault(site)

    def _eligible(self, site: Site) -> Sequence[Ramp]:
        return site.ramps

    def _place(self) -> str:
        return f" at {self.detector}" if self.detector else super()._place()

    def _subjects(self, site: Site) -> list[str]:
        """An empty one stands for any."""
        return [ramp.id for ramp in self._ramps(site)] if self.ramp else [self.detector or ""]


class AlarmRaised(_OfAlarms, InTime):
    """For each subject that is named."""

    name: AlarmName

    def wording(self, site: Site) -> str:
        return f"alarm {self.name}{self._place()}{self._span()}"

    def judge(self, run: Run) -> Finding:
        if not run.events:
            return False, _NO_STATUS
        findings = {
            each: self._judge_times([event.t for event in _alarms(run, "alarm", self.name, [each])], "raised")
            for each in self._subjects(run.site)
        }
        return _deciding(findings, needs_all=True)


class NoAlarm(_OfAlarms, Throughout):
    """Without a name, none at all."""

    name: AlarmName | None = None

    def wording(self, site: Site) -> str:
        return f"no alarm{f' {self.name}' if self.name else ''}{self._place()}{self._span()}"

    def judge(self, run: Run) -> Finding:
        if not run.events:
            return False, _NO_STATUS
        subjects = self._subjects(run.site)
        raised, cleared = (_alarms(run, kind, self.name, subjects) for kind in ("alarm", "cleared"))
        for alarm in raised:
            if self.after < alarm.t <= (math.inf if self.until is None else self.until):
                return False, f"{alarm.name!r} raised at {seconds(alarm.t)}"
        standing = Counter(alarm.name for alarm in raised if alarm.t <= self.after)
        standing -= Counter(alarm.name for alarm in cleared if alarm.t <= self.after)
        if standing:
            return False, f"{next(iter(standing))!r} still stood at {seconds(self.after)}"
        return True, "none"


class Responds(Expectation):
    """`within` is wall-clock time; by default, a period."""

    within: Duration | None = None
    may_miss: Share = 0.0

    def wording(self, site: Site) -> str:
        deadline = seconds(self._deadline(site))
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


def _alarms(run: Run, kind: str, name: str | None, subjects: list[str]) -> list[Event]:
    """An event's detail begins with its subject, if it has one."""
    return [
        event
        for event in run.events
        if event.kind == kind
        and name in (None, event.name)
        and ("" in subjects or event.detail.partition(" ")[0].removesuffix(":") in subjects)
    ]


def _deciding(findings: dict[str, Finding], needs_all: bool) -> Finding:
    """The first that fails, or where any will do the first that passes."""
    place, (passed, found) = (min if needs_all else max)(findings.items(), key=lambda item: item[1][0])
    return passed, f"{place}: {found}" if len(findings) > 1 else found
