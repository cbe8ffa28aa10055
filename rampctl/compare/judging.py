"""The verdict on a single run."""

from collections.abc import Callable
from dataclasses import replace

from controller.laws.registry import UNMETERED
from rampctl.analysis.purpose import has_random_days, is_random, why_no_saving
from rampctl.compare.study import compare
from rampctl.compare.trials import Trial
from rampctl.compare.verdict import Verdict, verdict_on
from rampctl.run import Run
from rampctl.sites import changed

_RANDOM_DAYS, _NOISY_DAYS = 20, 5
_QUICK_MODELS = ("ctm", "metanet")


def unpaired_verdict(run: Run) -> Verdict | None:
    """What can be said without another run. None for a replay, which claims nothing."""
    if run.open_loop or "time_lost_veh_h" not in run.facts:
        return None
    if reasons := why_no_saving(run.site):
        return Verdict.withholding(reasons)
    return verdict_on(run.law, run.site.plant.delay, run.site, [Trial(run.site).figures_of(run)], [])


def paired_verdict(
    run: Run, days: int | None, jobs: int | None, on_progress: Callable[[int, int], None] | None = None
) -> Verdict | None:
    """The run's law, untuned, against no metering on the run's own day and those that follow it."""
    site = run.site
    if days is None:
        if site.plant.model == "sumo" or site.plant.measured or not is_random(site):
            days = 1
        else:
            days = (
                _RANDOM_DAYS if has_random_days(site) and site.plant.model in _QUICK_MODELS else _NOISY_DAYS
            )
        # Starting a worker takes longer than these few runs.
        jobs = (
            1 if jobs is None and days <= _NOISY_DAYS and (site.plant.measured or not site.assumed) else jobs
        )
    if days == 0 or site.control.law == UNMETERED or why_no_saving(site):
        return unpaired_verdict(run)
    if site.plant.sumo.keep:
        # That folder now holds the run's own files.
        run = replace(run, site=(site := changed(site, ["plant.sumo.keep=none"])))
    law = [site.control.law]
    return compare(
        site,
        law,
        seeds=days,
        budget=0,
        jobs=jobs,
        learn=False,
        sensitivity=not site.plant.measured,
        made=[run],
        on_progress=on_progress,
    ).verdict
