"""What a verdict says besides, on a road that is its measured days."""

from collections.abc import Iterator
from dataclasses import replace

from bridge.site import Site
from rampctl.compare.estimates import Saving
from rampctl.compare.evidence import Evidence
from rampctl.compare.verdict import NOTHING, Verdict, hours

# There is little to gain below the first share of the time lost, or the second of the time spent.
_OF_TIME_LOST, _OF_TIME_SPENT = 0.1, 0.002
METERED = {
    True: "The road was metered on these days. So “no metering” here is its present metering, the counts are "
    "of traffic that was let in, and the waits at its present meters are not counted.",
    False: "The road was not metered on these days, as you stated.",
    None: "It was not stated whether the road was metered on these days (`calibrate --metered` or "
    "`--unmetered`). If it was, as most congested roads are, this is a verdict against that metering.",
}


def on_measured_days(verdict: Verdict, site: Site, evidence: Evidence | None) -> Verdict:
    fit, saving = site.fit and site.fit.replayed, verdict.saving
    if saving is None:
        return verdict
    (answer, *rest), outcome = verdict.sentences, verdict.outcome
    first = [answer]
    if fit and fit.cannot_tell:
        outcome = "unclear"
        first = [
            f"These data cannot tell what metering would save: {'; and '.join(fit.cannot_tell)}.",
            f"On the road as it was fitted, a{answer[1:]}",
        ]
    more = ["For a verdict on all the measured days, run `rampctl compare` on this site."]
    if evidence:
        ceiling, is_small = _ceiling(
            evidence, saving, site.fit.measured_time_spent_veh_h if site.fit else 0.0
        )
        first = [f"There is little to gain here. {ceiling}", *first] if is_small else [*first, ceiling]
        more = list(_travel_and_halves(evidence))
    last = [METERED[fit.metered]] if fit else []
    return replace(verdict, sentences=[*first, *more, *rest, *last], outcome=outcome)


def _ceiling(evidence: Evidence, saving: Saving, spent: float) -> tuple[str, bool]:
    """The sentence, and whether even the high end is little."""
    likely, most = evidence.ceilings
    saved, highest = (max(each or 0.0, 0.0) for each in (likely.saved_veh_h.mean, most.saved_veh_h.mean))
    lost = max(saving.unmetered_veh_h, NOTHING)
    sentence = (
        f"Ending the capacity drop altogether could save {hours(saved)} veh·h a day ({saved / lost:.0%} of "
        f"the time lost) if the drop is {likely.capacity_drop:.1%}, and {hours(highest)} "
        f"({highest / lost:.0%}) if it is {most.capacity_drop:.1%}, the high end of its range."
    )
    highest = max(most.saved_veh_h.high or highest, saving.saved_veh_h.high or 0.0)
    return sentence, highest < max(_OF_TIME_LOST * lost, _OF_TIME_SPENT * spent)


def _travel_and_halves(evidence: Evidence) -> Iterator[str]:
    mean, peak = (evidence.travel_time_min[each] for each in ("mean", "peak"))
    yield (
        f"Once on the freeway, a trip along all of it takes {mean['metered']:.1f} min on average, against "
        f"{mean['unmetered']:.1f} with no metering; at the day's worst, {peak['metered']:.1f} against "
        f"{peak['unmetered']:.1f}."
    )
    if evidence.halves:
        means = [each.saved_veh_h.mean or 0.0 for each in evidence.halves]
        first, second = (f"{'saves' if each >= 0 else 'costs'} {hours(abs(each))}" for each in means)
        how = {
            True: "agree",
            False: "do not agree, so do not rely on the answer",
            None: "are too few to compare",
        }
        yield (
            f"Alternate days {how[evidence.halves_agree]}: it {first} veh·h a day on one half and {second} "
            "on the other."
        )
