"""Whether metering helped, in plain sentences that are the same on the terminal and in the reports."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from bridge.site import Site
from bridge.site.assumed import IN_THE_INTERVAL
from controller.laws.registry import UNMETERED
from rampctl.analysis.purpose import days_of, has_random_days, is_random
from rampctl.compare.estimates import Estimate, Saving
from rampctl.compare.trials import WAIT_AT, Figures

# A difference of less than this many veh·h would be written as 0.0.
NOTHING = 0.05


@dataclass(frozen=True)
class Case:
    """The saving with one assumed value at an end of its range. With no `assumption`, as the file has it."""

    assumption: str
    value: str
    saved_veh_h: Estimate


@dataclass(frozen=True)
class Verdict:
    """The answer to "would metering help here?".

    Attributes:
        sentences: the answer first, then who waits and what the answer rests on.
        outcome: `saves`, `costs`, `unclear` (the interval covers zero), `no-difference`, `unmetered` (no
            law that meters was run) or `withheld`.
        withheld: the reasons why no saving is shown, if there are any.
    """

    sentences: list[str]
    outcome: str
    withheld: list[str] = field(default_factory=list)
    law: str | None = None
    delay_s: float | None = None
    saving: Saving | None = None
    cases: list[Case] = field(default_factory=list)

    @classmethod
    def withholding(cls, reasons: list[str]) -> "Verdict":
        return cls([f"No saving is shown, because {'; and '.join(reasons)}."], "withheld", reasons)


def verdict_on(
    label: str,
    delay: float,
    site: Site,
    days: Sequence[Figures],
    unmetered: Sequence[Figures],
    cases: Sequence[Case] = (),
    saving: Saving | None = None,
) -> Verdict:
    """`days` and `unmetered` are the figures of the same seeds under the law and with no metering.

    `saving` is theirs, where its interval must cover more than these runs' own scatter.
    """
    if site.control.law == UNMETERED or not unmetered:
        lost, jammed = _mean(days, "time_lost_veh_h"), _mean(days, "breakdown_min")
        how = "With no metering" if site.control.law == UNMETERED else f"Under {label}"
        sentences = [
            f"{how}, drivers lose {hours(lost)} veh·h a day against free flow, and the road is broken down "
            f"for {jammed:,.0f} min.",
            "To see whether metering helps, run `rampctl compare` on this site.",
        ]
        return Verdict(sentences, "unmetered", law=label, delay_s=delay)
    saving = saving or Saving.of(days, unmetered)
    late = f"{delay:g} s of" if delay else "no"
    outcome, answer = _answer(f"{label}, with {late} delay,", site, saving)
    sentences = [answer, _waits(site, days, unmetered), *_risks(site, saving), *_assumptions(site, cases)]
    return Verdict(sentences, outcome, [], label, delay, saving, list(cases))


def hours(value: float) -> str:
    return f"{value:z,.0f}" if abs(value) >= 10 else f"{value:z.1f}"


def _answer(law: str, site: Site, saving: Saving) -> tuple[str, str]:
    saved = saving.saved_veh_h
    mean, count = saved.mean or 0.0, saved.known
    low, high = (mean, mean) if saved.low is None or saved.high is None else (saved.low, saved.high)
    basis, kind = f"over {count:,} simulated days", "simulated"
    if measured := days_of(site):
        basis, kind = f"over {count:,} measured days", "measured"
        basis = basis if len(measured.layout.names) > 1 else f"over {count:,} runs of the one measured day"
    if max(abs(low), abs(high)) < NOTHING:
        return "no-difference", f"Against no metering, {law} neither saves nor costs time on this road."
    if low <= 0 <= high:
        return "unclear", (
            f"Against no metering, {law} shows no clear difference: it {'saves' if mean > 0 else 'costs'} "
            f"{hours(abs(mean))} veh·h a day, but the 95% interval {basis} runs from a cost of "
            f"{hours(-low)} to a saving of {hours(high)}."
        )
    if low < high:
        basis = f"95% interval {' to '.join(map(hours, sorted((abs(low), abs(high)))))}, {basis}"
    elif is_random(site) and count == 1:
        basis = f"one {kind} day, so there is no interval"
        basis += ", and days on this road differ widely" * has_random_days(site)
    else:
        basis = "every simulated day is the same, so there is no interval"
    verb = "saves" if mean > 0 else "costs"
    share = ""
    if saving.share is not None:
        part = "of" if mean > 0 else "on top of"
        share = (
            f": {abs(saving.share):,.0%} {part} the {hours(saving.unmetered_veh_h)} veh·h that drivers lose"
        )
    return verb, f"Against no metering, {law} {verb} {hours(abs(mean))} veh·h a day ({basis}){share}."


def _waits(site: Site, days: Sequence[Figures], unmetered: Sequence[Figures]) -> str:
    longest = {
        ramp: max(day[WAIT_AT + ramp.id if site.is_corridor else "longest_wait_s"] or 0.0 for day in days)
        for ramp in site.ramps
    }
    ramp = max(longest, key=longest.__getitem__)
    if longest[ramp] < 1:
        return "Nobody waits on a ramp."
    total, before = _mean(days, "ramp_wait_veh_h"), _mean(unmetered, "ramp_wait_veh_h")
    text = f"Drivers on the ramp{'s' * (len(longest) > 1)} wait {hours(total)} veh·h a day in all"
    text += f" ({hours(before)} with no metering)" * (before >= NOTHING)
    text += f", which is counted; the longest wait{' on any day' * (len(days) > 1)} is {longest[ramp]:,.0f} s"
    text += f", at {ramp.id}" * (len(longest) > 1)
    text += f" (limit {ramp.max_wait:,.0f} s)." if ramp.max_wait else "."
    if (overflow := _mean(days, "queue_overflow_veh_h")) >= NOTHING:
        text += f" Queues overflow the ramps' storage for {hours(overflow)} veh·h a day."
    return text


def _risks(site: Site, saving: Saving) -> Iterator[str]:
    count, calm = saving.saved_veh_h.known, saving.calm_cost_veh_h
    if count == 1 or saving.saved_veh_h.low == saving.saved_veh_h.high:
        return
    if calm and calm.mean is not None and saving.calm_days < count:
        yield (
            f"On the {saving.calm_days:,} of {count:,} days that would not have broken down, it "
            f"{'saves' if calm.mean <= -NOTHING else 'costs'} {hours(abs(calm.mean))} veh·h a day."
        )
    if saving.worst_loss_veh_h >= NOTHING:
        when = "In the run in which" if site.plant.measured else "On the day when"
        yield f"{when} it did most harm, it cost {hours(saving.worst_loss_veh_h)} veh·h."


def _assumptions(site: Site, cases: Sequence[Case]) -> Iterator[str]:
    if not site.assumed:
        return
    varied = [case for case in cases if case.assumption]
    if varied:
        means = [case.saved_veh_h.mean or 0.0 for case in cases]
        count = varied[0].saved_veh_h.known
        fewer = f" (on {count} of the days)" * (count > 1 and not site.plant.measured)
        text = (
            f"Over the plausible range of the assumed values, the saving runs from {hours(min(means))} to "
            f"{hours(max(means))} veh·h a day{fewer}"
        )
        yield text + (", so the answer depends on them." if min(means) < NOTHING <= max(means) else ".")
    for assumption in site.assumed:
        if assumption.name in IN_THE_INTERVAL and (
            own := [c for c in varied if c.assumption == assumption.name]
        ):
            ends = " and ".join(f"{hours(case.saved_veh_h.mean or 0.0)} at {case.value}" for case in own)
            yield f"The {assumption.name} is taken as {assumption.value}; the saving is {ends}."
    tried = {case.assumption for case in varied}
    if untried := [f"{each.name} ({each.value})" for each in site.assumed if each.name not in tried]:
        yield f"Assumed, and not varied here: {', '.join(untried)}."
    if site.fit is None and any(each.name == "demand" for each in site.assumed):
        yield "The demand was not measured on this road, so this is an illustration and not a forecast."


def _mean(days: Sequence[Figures], figure: str) -> float:
    return statistics.fmean(day[figure] or 0.0 for day in days)
