"""Turns a request for a comparison into its trials, and finds whatever is wrong with it before any is run."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bridge.errors import InputError
from bridge.site import Site
from controller.laws.registry import UNMETERED, law_class
from rampctl.analysis.purpose import damps_waves, days_of, has_random_days, is_random, why_no_saving
from rampctl.compare.entrants import Entrant
from rampctl.compare.folds import Fold
from rampctl.compare.parameters import Parameter, parameters_of
from rampctl.compare.results import Row
from rampctl.compare.trials import Measure, Trial
from rampctl.simulation import check_runnable, controller_for
from rampctl.sites import changed

MAX_ROWS = 400
_LEAST_BUDGET, _BUDGET_A_KEY = 24, 6
# Measured days are run again with other dice, as often as takes about this much work or this many runs.
# A run's work is its control periods times its stations, ramps and bottlenecks.
_MEASURED_WORK, _MOST_MEASURED_RUNS = 1_900_000, 80
# A bottleneck costs the law as much as this many stations do.
_A_BOTTLENECK = 3
# The lessons and the fewest runs of the doubtful cases take as long as this many more runs would.
_OTHER_WORK = 27
_MEASURED_TUNING_RUNS = 8
# Unmetered, a measured day breaks down whatever the risk, and needs no storage and no commands.
_ONLY_FOR_METERING = re.compile(
    r"(plant\.bottlenecks\.\d+\.(capacity|breakdown\.scale)|ramps\.[^=]+\.storage|(control|plant)\.delay)="
)
_BETWEEN_STATIONS = re.compile(r"plant\.bottlenecks\.\d+\.position=")


@dataclass
class Entry:
    """What is to be run for one row."""

    row: Row
    trial: Trial
    unmetered: Trial | None
    """The same road with no metering; None where no saving can be shown."""
    teacher: Site | None
    """The unmetered road from whose readings the law learns first, if it does."""
    parameters: list[Parameter]
    folds: list[Fold] = field(default_factory=list)
    prepared: list[Trial] = field(default_factory=list)
    """`trial` as it has learnt and been tuned for each of its folds."""

    def on_seed(self, seed: int) -> Trial:
        own = zip(self.prepared, self.folds, strict=True)
        return next(trial for trial, fold in own if seed in fold.judged).on_seed(seed)

    def on_other_road(self, settings: Sequence[str]) -> "Entry":
        """The law as it has been tuned, on the road that `settings` make.

        It must learn that road afresh, unless its stations read the same measured days there.
        """
        is_measured = bool(self.trial.site.plant.measured)
        others = [each for each in settings if not (is_measured and _ONLY_FOR_METERING.match(each))]
        reads_the_same = is_measured and all(map(_BETWEEN_STATIONS.match, others))
        teacher = None if reads_the_same or not self.teacher else changed(self.teacher, settings)

        def moved(trial: Trial) -> Trial:
            return replace(
                trial, site=changed(trial.site.with_learnt(None) if teacher else trial.site, settings)
            )

        trial = moved(self.trial)
        unmetered = moved(self.unmetered) if others and self.unmetered else self.unmetered
        row = Row(self.row.label, self.row.delay_s, trial.site)
        return Entry(row, trial, unmetered, teacher, [], self.folds, list(map(moved, self.prepared)))


def plan(
    site: Site, entrants: list[Entrant], delays: Sequence[float | None], measure: Measure | None, learn: bool
) -> list[Entry]:
    if len(entrants) * len(delays) > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS} pairs of law and delay; split the comparison")
    entries = [
        _entry(site, entrant, delay, measure, learn) for delay, entrant in itertools.product(delays, entrants)
    ]
    ((label, _), count) = Counter((each.row.label, each.row.delay_s) for each in entries).most_common(1)[0]
    if count > 1:
        raise InputError(f"--law: {label} is given twice; drop one, or name it with label=NAME")
    return entries


def _entry(site: Site, entrant: Entrant, delay: float | None, measure: Measure | None, learn: bool) -> Entry:
    variant = entrant.applied_to(site, delay)
    # A dark meter has no commands to be late, so one set of unmetered days serves every delay. A single site
    # keeps its released figures, in which the meter runs its own rate until the first command lands.
    dark_delay = 0.0 if site.is_corridor else delay
    if variant.control.law == UNMETERED:
        variant = entrant.applied_to(site, dark_delay)
    row = Row(entrant.name_at(variant), site.plant.delay if delay is None else float(delay), variant)
    own = None if isinstance(entrant.law, str) else entrant.law
    check_runnable(variant)
    try:
        controller_for(variant, own)
    except InputError as error:
        raise InputError(f"{row.label}: {error}\nchoose the laws to compare with --law") from error
    trial, control, off = Trial(variant, own, measure), variant.control, entrant.unmetered()
    unmetered = trial if control.law == UNMETERED else Trial(off.applied_to(site, dark_delay), None, measure)
    uses_model = control.law != UNMETERED and (control.predict or law_class(control.law).uses_cell_model)
    return Entry(
        row,
        trial,
        None if why_no_saving(variant) else unmetered,
        off.applied_to(site, None) if learn and uses_model and control.learnt is None else None,
        [each for each in parameters_of(variant, entrant.law) if not entrant.pins(each.key)],
    )


def usual_days(site: Site) -> tuple[int, int]:
    """How many days to report, and to tune on. A day of SUMO costs a hundred times one of a cell model."""
    if days := days_of(site):
        count = len(days.layout.names)
        places = len(site.detectors) + len(site.ramps) + _A_BOTTLENECK * len(site.plant.bottlenecks)
        affordable = _MEASURED_WORK / (places * site.plant.duration / site.control.period) - _OTHER_WORK
        return count * max(round(min(affordable, _MOST_MEASURED_RUNS) / count), 1), _MEASURED_TUNING_RUNS
    if has_random_days(site):
        return (10, 4) if site.plant.model == "sumo" else (100, 32)
    return (1, 1) if site.is_corridor and not is_random(site) else (5, 2)


def usual_budget(entries: list[Entry]) -> int:
    """One budget for all, enough for the law with the most keys."""
    return max(_LEAST_BUDGET, *(_BUDGET_A_KEY * len(entry.parameters) for entry in entries))


def usual_objective(site: Site, entries: list[Entry]) -> str:
    """With no ramp demand nobody's wait is counted, and the least time spent is had by shutting the ramp."""
    return "settling" if damps_waves(site, (each.row.site.control.law for each in entries)) else "time-spent"
