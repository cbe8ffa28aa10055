"""Runs a comparison: laws learn and are tuned on some days, and are measured on others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice

from bridge.errors import InputError, RunError
from bridge.protocol.learnt import Learnt
from bridge.site import Site
from bridge.site.assumed import BOTTLENECK_POSITION, CAPACITY_DROP, IN_THE_INTERVAL
from bridge.units import DURATION
from rampctl.analysis.purpose import days_of, poor_fit
from rampctl.compare.dispatch import Dispatcher
from rampctl.compare.entrants import Entrant, usual_laws
from rampctl.compare.estimates import Saving
from rampctl.compare.evidence import evidence_trials, gather
from rampctl.compare.fingerprints import Fingerprints
from rampctl.compare.folds import folds_of
from rampctl.compare.journal import Journal
from rampctl.compare.plan import Entry, plan, usual_budget, usual_days, usual_objective
from rampctl.compare.results import Comparison, leading_row
from rampctl.compare.trials import Measure, Trial, figures_in
from rampctl.compare.tuning import Tuning, tune
from rampctl.compare.verdict import Case
from rampctl.compare.workers import available_cores, workers
from rampctl.run import Run
from rampctl.simulation import LawChoice, check_runnable

OBJECTIVES = {"time-spent": "time_spent_veh_h", "settling": "settling_time_s", "deviation": "rms_deviation"}
MAX_SEEDS = 10_000
MAX_TUNING_SEEDS = 1000
MAX_BUDGET = 1000
MAX_JOBS = 256
DAYS_A_CASE = 20
_LEAST_RUNS_A_CASE = 5


def compare(
    site: Site,
    laws: Iterable[LawChoice | Entrant] = (),
    delays: Iterable[float | str] = (),
    seeds: int | None = None,
    *,
    budget: int | None = None,
    tuning_seeds: int | None = None,
    objective: str | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    learn: bool = True,
    sensitivity: bool = True,
    resume: bool = True,
    measure: Measure | None = None,
    made: Iterable[Run] = (),
    on_progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Runs every law at every delay on the same days, each paired with no metering.

    In a script, call it under `if __name__ == "__main__":`, since each worker process imports the script.

    Args:
        site: from `open_site`.
        laws: names, classes derived from `Law`, instances, or `Entrant`s. Default: the site's law, and its
            baselines unless the days are measured ones.
        delays: in seconds, or as text such as `"2 min"`. Default: the site's.
        seeds: how many days to report, from `plant.seed` up. Default: 5, 100 on a road with random days,
            or each measured day once or more.
        budget: candidates tried in tuning a law at a delay; 0 for no tuning. Default: 24, or 6 a key.
        tuning_seeds: how many other days to tune on. Default: 2, or 32 on a road with random days.
        objective: what tuning minimises: `time-spent`, `settling` or `deviation`.
        jobs: worker processes. Default: one a core. The results do not depend on it.
        cluster: the address of a Dask scheduler, whose workers make the runs instead.
        learn: first give a law that models the road the readings of up to five other, unmetered days.
        sensitivity: find the saving again at each end of the range of each of the site's assumed values.
            On measured days the capacity drop and the bottlenecks' positions are varied in any case, as part
            of the interval.
        resume: keep finished runs on disk until the end, so that the same call carries on if interrupted.
        measure: a function from a `Run` to a dict of figures of your own, which join every table.
        made: runs that you already have, of laws given by name, which are then not made again.
        on_progress: told the runs done, and the most that there can be.

    >>> import rampctl
    >>> site = rampctl.open_site("textbook", {"plant.duration": "1 min"})
    >>> rampctl.compare(site, ["fixed", "finite-time"], delays=[0, "40 s"], seeds=2, jobs=1)
    <Comparison on textbook of fixed, finite-time: 2 days>
    """
    check_runnable(site)
    measured = days_of(site)
    if measured and (fault := poor_fit(site)):
        raise RunError(f"{fault}\nnothing was run; `rampctl simulate` still runs one of its days")
    days, tuning_days = usual_days(site)
    days = _count("seeds", seeds, days, 1, MAX_SEEDS)
    tuning_days = _count("tuning-seeds", tuning_seeds, tuning_days, 1, MAX_TUNING_SEEDS)
    jobs = _count("jobs", jobs, min(available_cores(), MAX_JOBS), 1, MAX_JOBS)
    entries = plan(site, _entrants(site, laws), _seconds(delays) or [None], measure, learn)
    budget = _count("budget", budget, usual_budget(entries), 0, MAX_BUDGET)
    objective = objective or usual_objective(site, entries)
    if objective not in OBJECTIVES:
        raise InputError(f"--objective {objective!r:.60}: choose one of {', '.join(OBJECTIVES)}")

    rows, first = [entry.row for entry in entries], site.plant.seed
    leader = entries[rows.index(leading_row(site, rows))]
    reported, count = list(range(first, first + days)), len(measured.layout.names) if measured else None
    other_roads = _other_roads(leader, sensitivity, bool(measured) and days > 1)
    case_seeds, ceiling_seeds = reported[: _runs_a_case(days, count)], reported[:count]
    budget *= count != 1
    for entry in entries:
        entry.folds = folds_of(reported, tuning_days * bool(entry.parameters and budget), count)
        entry.prepared = [entry.trial] * len(entry.folds)
    tuned = [entry for entry in entries if entry.folds[0].tuned_on]
    tuned_on = [seed for fold in tuned[0].folds for seed in fold.tuned_on] if tuned else []
    most = sum(_runs(entry, days) for entry in entries) + len(tuned) * budget * len(tuned_on)
    most += sum(_runs(leader.on_other_road(settings), len(case_seeds)) for *_, settings in other_roads)
    baseline = leader.unmetered if measured and leader.row.meters and days > 1 else None
    if baseline:
        most += sum(map(len, evidence_trials(baseline, reported, ceiling_seeds, leader.on_seed)))

    fingerprints = Fingerprints()
    journal = Journal(fingerprints.of_all(entry.trial for entry in entries) if resume else None)
    for run in made:
        trial = Trial(run.site, None, measure)
        journal.results[fingerprints.of(trial)] = trial.result_of(run)
    with workers(min(jobs, most), cluster) as runner:
        dispatcher = Dispatcher(runner, journal, fingerprints, most, on_progress)
        _learn(entries, dispatcher)
        _tune(tuned, budget, OBJECTIVES[objective], dispatcher)
        _measure(entries, reported, count, dispatcher)
        cases, evidence = _cases(leader, other_roads, case_seeds, count, dispatcher), None
        if baseline:
            trials = evidence_trials(baseline, reported, ceiling_seeds, leader.on_seed)
            evidence = gather(leader.row, reported, ceiling_seeds, list(map(dispatcher.results, trials)))
    journal.discard()
    return Comparison(site, rows, reported, tuned_on, budget, objective, cases, evidence)


def _count(option: str, given: int | None, usual: int, least: int, most: int) -> int:
    if given is not None and not (hasattr(given, "__index__") and least <= given <= most):
        raise InputError(f"--{option} {given!r:.60}: use a whole number from {least} to {most}")
    return usual if given is None else int(given)


def _entrants(site: Site, laws: Iterable[LawChoice | Entrant]) -> list[Entrant]:
    chosen = list(laws) if isinstance(laws, Iterable) and not isinstance(laws, str) else [laws]
    return [law if isinstance(law, Entrant) else Entrant(law) for law in chosen or usual_laws(site)]


def _seconds(delays: Iterable[float | str]) -> list[float | None]:
    chosen = list(delays) if isinstance(delays, Iterable) and not isinstance(delays, str) else [delays]
    return list(dict.fromkeys(DURATION.parse(each) if isinstance(each, str) else each for each in chosen))


def _runs_a_case(runs: int, count: int | None) -> int:
    """On `count` measured days, a quarter of the comparison's, with each day equally often if it can be."""
    if count is None:
        return DAYS_A_CASE
    return max(min(runs // 4, DAYS_A_CASE) // count * count, min(count, _LEAST_RUNS_A_CASE))


def _runs(entry: Entry, days: int) -> int:
    lessons = sum(bool(entry.teacher and fold.learnt_on) for fold in entry.folds)
    return lessons + days * (1 + bool(entry.unmetered))


def _learn(entries: list[Entry], dispatcher: Dispatcher) -> None:
    lessons = [
        (entry, index, Trial(entry.teacher, learning_seeds=fold.learnt_on))
        for entry in entries
        for index, fold in enumerate(entry.folds)
        if entry.teacher and fold.learnt_on
    ]
    results = dispatcher.results([trial for *_, trial in lessons])
    for (entry, index, lesson), learnt in zip(lessons, results, strict=True):
        site = entry.prepared[index].site.with_learnt(learnt and Learnt.model_validate(learnt))
        entry.prepared[index] = replace(entry.prepared[index], site=site)
        entry.row.learning_seeds = sorted({*entry.row.learning_seeds, *lesson.learning_seeds})


def _tune(entries: list[Entry], budget: int, figure: str, dispatcher: Dispatcher) -> None:
    """Tuned laws have the same folds. The row shows the first fold's settings."""
    for index, fold in reversed(list(enumerate(entries[0].folds if entries else ()))):
        tunings = [Tuning(entry.prepared[index], entry.parameters, budget) for entry in entries]
        tune(tunings, fold.tuned_on, figure, dispatcher)
        for entry, tuning in zip(entries, tunings, strict=True):
            entry.prepared[index] = tuning.trial_at(tuning.search.best)
            entry.row.tuned, entry.row.candidates = tuning.best_values(), len(tuning.search.costs)


def _measure(entries: list[Entry], seeds: list[int], count: int | None, dispatcher: Dispatcher) -> None:
    """`count` is the number of measured days."""
    trials = [entry.on_seed(seed) for entry in entries for seed in seeds]
    trials += [entry.unmetered.on_seed(seed) for entry in entries if entry.unmetered for seed in seeds]
    found = map(figures_in, dispatcher.results(trials))
    for entry in entries:
        entry.row.site, entry.row.trials = entry.prepared[0].site, list(islice(found, len(seeds)))
        entry.row.days = [seed % count for seed in seeds] if count else []
    for entry in entries:
        entry.row.unmetered = list(islice(found, len(seeds) * bool(entry.unmetered)))


def _other_roads(leader: Entry, every: bool, widens: bool) -> list[tuple[str, str, Sequence[str]]]:
    """The name, value and settings of each end of the range of `every` assumption.

    If the comparison `widens` its interval, it needs those of `IN_THE_INTERVAL` in any case.
    """
    if not (leader.unmetered and leader.row.meters):
        return []
    found: list[tuple[str, str, Sequence[str]]] = []
    for assumption in leader.row.site.assumed:
        for end in (
            assumption.alternatives if every or (widens and assumption.name in IN_THE_INTERVAL) else ()
        ):
            try:
                leader.on_other_road(end.set)
            except InputError as error:
                raise InputError(
                    f"the assumed {assumption.name} cannot be set to {end.value}: {error}\n"
                    f"mend its [[assumed]] table{', or add --no-sensitivity' * every}"
                ) from error
            found.append((assumption.name, end.value, end.set))
    return found


def _cases(
    leader: Entry,
    other_roads: list[tuple[str, str, Sequence[str]]],
    seeds: list[int],
    count: int | None,
    dispatcher: Dispatcher,
) -> list[Case]:
    """The first is the file's own road, on the same days as the rest.

    On measured days, each is the leader's saving plus what the case changed in these runs. The changes of
    `IN_THE_INTERVAL` widen the leader's interval.
    """
    if not other_roads:
        return []
    entries = [leader.on_other_road(settings) for *_, settings in other_roads]
    _learn(entries, dispatcher)
    _measure(entries, seeds, count, dispatcher)
    named, runs = [("", "", ()), *other_roads], slice(len(seeds))
    cases = [
        Case(name, value, Saving.of(row.trials[runs], row.unmetered[runs], row.days[runs]).saved_veh_h)
        for (name, value, _), row in zip(named, (each.row for each in (leader, *entries)), strict=True)
    ]
    if not count or not (saving := leader.row.saving):
        return cases
    changes = [(each.saved_veh_h.mean or 0.0) - (cases[0].saved_veh_h.mean or 0.0) for each in cases]
    leader.row.doubts = [
        [change for each, change in zip(cases, changes, strict=True) if each.assumption == name]
        for name in (CAPACITY_DROP, BOTTLENECK_POSITION)
    ]
    return [
        replace(each, saved_veh_h=saving.saved_veh_h.moved(change))
        for each, change in zip(cases, changes, strict=True)
    ]
