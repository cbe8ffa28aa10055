"""Expectations of the road as a whole."""

from contextlib import closing
from typing import Annotated, Self

from pydantic import Field, model_validator

from bridge.site import Site, site_from_table
from bridge.site.events import METER_EVENTS
from bridge.site.fields import Duration, Number
from controller.laws.registry import UNMETERED
from rampctl.analysis.purpose import counts_ramp_queue
from rampctl.run import Run
from rampctl.scenarios.expectations.interface import Expectation, Finding, Throughout, seconds, when
from rampctl.simulation import ClosedLoop

_METER_KEYS = ("meter", "delay", "jitter", "loss")
_NO_TARGET = 'a corridor has no target to deviate from; give it a [target], or expect "time-saved"'


class Settles(Expectation):
    """The wave that the run starts with has died away by then."""

    by: Duration

    def wording(self, site: Site) -> str:
        return f"settles by {seconds(self.by)}"

    def fault(self, site: Site) -> str | None:
        initial = site.plant.initial
        if site.is_corridor and site.given_target is None:
            return _NO_TARGET
        if site.plant.model != "sumo" and initial.shape == "rest" and initial.density is None:
            return 'the road starts at rest, so it has nothing to settle from; expect a "deviation" instead'
        return super().fault(site)

    def judge(self, run: Run) -> Finding:
        if (settled := run.settling_time_s) is None:
            deviation = run.trace["deviation"]
            return False, f"never: the deviation went from {deviation[0]:.1%} to {deviation[-1]:.1%}"
        return settled <= self.by, f"settled at {seconds(settled)}"


class Deviation(Throughout):
    """The road stays this near its target."""

    at_most: Annotated[Number, Field(gt=0, le=1)]

    def wording(self, site: Site) -> str:
        return f"deviation at most {100 * self.at_most:g}%{self._span()}"

    def fault(self, site: Site) -> str | None:
        return _NO_TARGET if site.is_corridor and site.given_target is None else super().fault(site)

    def judge(self, run: Run) -> Finding:
        row = self._worst(run, run.trace["deviation"])
        worst = float(run.trace["deviation"][row])
        return worst <= self.at_most, f"{worst:.2%} {when(run, row)}"


class TimeSaved(Expectation):
    """Against the same day with no metering, ramp queues included. A negative figure allows a cost."""

    at_least: Annotated[Number, Field(ge=-100, le=1)] | None = None
    """A share of the time that the unmetered day loses."""
    at_least_veh_h: Number | None = None

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.at_least is None) == (self.at_least_veh_h is None):
            raise ValueError("give either at_least, a share such as 0.1, or at_least_veh_h")
        return self

    def wording(self, site: Site) -> str:
        least = self.at_least or self.at_least_veh_h or 0.0
        amount = (
            f"{abs(least):g} veh·h" if self.at_least is None else f"{100 * abs(least):g}% of the time lost"
        )
        return f"{'costs at most' if least < 0 else 'saves at least'} {amount}"

    def fault(self, site: Site) -> str | None:
        if not counts_ramp_queue(site):
            return "the ramp's queue is not counted, so holding vehicles seems free; set plant.ramp_demand"
        return super().fault(site)

    def judge(self, run: Run) -> Finding:
        with closing(ClosedLoop(_unmetered(run.site))) as loop:
            unmetered = loop.finish().facts["time_lost_veh_h"]
        lost = run.facts["time_lost_veh_h"]
        least = (self.at_least_veh_h or 0.0) + (self.at_least or 0.0) * unmetered
        return unmetered - lost >= least, f"lost {lost:,.1f} veh·h, against {unmetered:,.1f} with no metering"


def _unmetered(site: Site) -> Site:
    """The same traffic, incidents and weather, but no fault that could light a meter."""
    table = site.to_table()
    table["control"]["law"], plant = UNMETERED, table["plant"]
    plant["events"] = [each for each in plant["events"] if each["kind"] not in (*METER_EVENTS, "outage")]
    for keys in (plant, *plant["ramps"].values()):
        for key in _METER_KEYS:
            keys.pop(key, None)
    return site_from_table(table, source=site.id)
