"""Expectations of meters and ramp queues. On a corridor each must hold at every ramp that it is for."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.site import Site
from bridge.site.fields import Duration, Flow
from bridge.site.layout import Ramp
from bridge.units import FLOW, VEH_H
from rampctl.analysis.purpose import counts_ramp_queue
from rampctl.run import Run
from rampctl.scenarios.expectations.interface import AtRamps, Finding, Throughout, seconds, when
from rampctl.tracing import column_of

# No meter can tell rates this close apart.
_SAME_RATE_VEH_H = 0.5


class _Margin(NamedTuple):
    excess: float
    """Over the limit; zero or less passes."""
    found: str


class _AtEachRamp(AtRamps, Throughout):
    @abstractmethod
    def _measure(self, run: Run, ramp: Ramp) -> _Margin: ...

    def judge(self, run: Run) -> Finding:
        margins = {run.site.tag(ramp): self._measure(run, ramp) for ramp in self._ramps(run.site)}
        tag, (excess, found) = max(margins.items(), key=lambda item: item[1].excess)
        return bool(excess <= 0), f"{tag}: {found}" if len(margins) > 1 and math.isfinite(
            min(excess, 0)
        ) else found


class Wait(_AtEachRamp):
    """Without `at_most`, each ramp that has a `max_wait` is held to its own."""

    at_most: Duration | None = None

    def wording(self, site: Site) -> str:
        limits = {self._limit(ramp) for ramp in self._ramps(site)}
        limit = seconds(limits.pop()) if len(limits) == 1 else "their ramp's limit"
        return f"nobody waits over {limit}{self._place()}{self._span()}"

    def fault(self, site: Site) -> str | None:
        if not counts_ramp_queue(site):
            return "the ramp is always queued, so it has no waits; set plant.ramp_demand"
        unlimited = [math.isinf(self._limit(ramp)) for ramp in self._ramps(site)]
        if unlimited and (any if self.ramp else all)(unlimited):
            return "the ramp has no max_wait; give at_most"
        return super().fault(site)

    def _eligible(self, site: Site) -> Sequence[Ramp]:
        return site.ramps

    def _measure(self, run: Run, ramp: Ramp) -> _Margin:
        waits = _column(run, ramp, "wait_s")
        row = self._worst(run, waits)
        return _Margin(waits[row] - self._limit(ramp), f"{waits[row]:.0f} s {when(run, row)}")

    def _limit(self, ramp: Ramp) -> float:
        return (ramp.max_wait or math.inf) if self.at_most is None else self.at_most


class RateLimits(_AtEachRamp):
    """The meter clamps what it is sent, so the commands are judged as well as what was applied."""

    def wording(self, site: Site) -> str:
        ranges = {_range(ramp.min_rate, ramp.max_rate) for ramp in self._ramps(site)}
        limits = ranges.pop() if len(ranges) == 1 else "each ramp's limits"
        return f"rates within {limits}{self._place()}{self._span()}"

    def _measure(self, run: Run, ramp: Ramp) -> _Margin:
        for name in ("commanded", "applied"):
            rates = _column(run, ramp, f"{name}_veh_h")
            excess = _excess(rates, ramp.min_rate, ramp.max_rate, dark=-math.inf)
            if excess[row := self._worst(run, excess)] > 0:
                return _Margin(excess[row], f"{name} {_rate(rates[row])} {when(run, row)}")
        return _Margin(excess[row], f"nearest a limit: {_rate(rates[row])} {when(run, row)}")


class AppliedRate(_AtEachRamp):
    """The meter is on, and runs a rate in this range."""

    at_least: Flow = 0.0
    at_most: Flow

    def wording(self, site: Site) -> str:
        return f"the meter{self._place()} runs {_range(self.at_least, self.at_most)}{self._span()}"

    def fault(self, site: Site) -> str | None:
        return "at_least is above at_most; swap them" if self.at_least > self.at_most else super().fault(site)

    def _measure(self, run: Run, ramp: Ramp) -> _Margin:
        rates = _column(run, ramp, "applied_veh_h")
        excess = _excess(rates, self.at_least, self.at_most, dark=math.inf)
        row = self._worst(run, excess)
        return _Margin(excess[row], f"{_rate(rates[row])} {when(run, row)}")


class MeterFollows(_AtEachRamp):
    """The meter runs a rate that was commanded no longer ago than `within`."""

    within: Duration
    tolerance: Flow = _SAME_RATE_VEH_H * VEH_H

    def wording(self, site: Site) -> str:
        return (
            f"the meter{self._place()} runs a rate commanded in the last {seconds(self.within)}{self._span()}"
        )

    def fault(self, site: Site) -> str | None:
        if self.within >= min(self.until or math.inf, site.plant.duration):
            return "within is as long as the time watched, so no meter could fail; shorten it"
        return super().fault(site)

    def _measure(self, run: Run, ramp: Ramp) -> _Margin:
        rates = _column(run, ramp, "applied_veh_h")
        limited = np.clip(_column(run, ramp, "commanded_veh_h"), ramp.min_rate / VEH_H, ramp.max_rate / VEH_H)
        # Dark equals only dark, whatever the tolerance.
        asked, applied = np.nan_to_num(limited, nan=-1e9), np.nan_to_num(rates, nan=-1e9)
        # Until the first command can have landed, the meter is on its own.
        gaps = np.where(run.trace["t_s"] < self.within, 0.0, math.inf)
        for age in range(math.floor(self.within / run.site.control.period + 1e-9) + 1):
            gaps[age:] = np.minimum(gaps[age:], np.abs(applied[age:] - asked[: asked.size - age]))
        if gaps[row := self._worst(run, gaps)] > self.tolerance / VEH_H:
            return _Margin(gaps[row], f"{_rate(rates[row])} {when(run, row)}, which was not among them")
        return _Margin(-math.inf, "always")


def _column(run: Run, ramp: Ramp, name: str) -> Floats:
    return run.trace[column_of(name, run.site.tag(ramp))]


def _excess(rates_veh_h: Floats, least: float, most: float, dark: float) -> Floats:
    """How far each rate lies outside the range, in veh/h; negative inside it."""
    excess = np.maximum(least / VEH_H - rates_veh_h, rates_veh_h - most / VEH_H) - _SAME_RATE_VEH_H
    return np.where(np.isnan(excess), dark, excess)


def _rate(rate_veh_h: float) -> str:
    return "dark" if math.isnan(rate_veh_h) else f"{rate_veh_h:.0f} veh/h"


def _range(least: float, most: float) -> str:
    return FLOW.show(most) if least == most else f"{least / VEH_H:.6g} to {FLOW.show(most)}"
