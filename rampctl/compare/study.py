"""Runs a comparison: laws learn and are tuned on some days, and are measured on others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from bridge.errors import InputError
from bridge.protocol.learnt import Learnt
from bridge.site import Site
from bridge.units import DURATION
from rampctl.compare.dispatch import Dispatcher
from rampctl.compare.entrants import Entrant, usual_laws
from rampctl.compare.estimates import Saving
from rampctl.compare.fingerprints import Fingerprints
from rampctl.compare.journal import Journal
from rampctl.compare.plan import Entry, plan, usual_budget, usual_days, usual_objective
from rampctl.compare.results import Comparison, leading_row
from rampctl.compare.trials import Measure, Trial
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
# Tuning seeds begin at least this far after the site's own, and never meet those that are reported.
TUNING_OFFSET = 1000
LEARNING_DAYS = 5
DAYS_A_CASE = 20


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
        laws: names, classes derived from `Law`, instances, or `Entrant`s. Default: the site's law and its
            baselines.
        delays: in seconds, or as text such as `"2 min"`. Default: the site's.
        seeds: how many days to report, from `plant.seed` up. Default: 5, or 100 on a road with random days.
        budget: candidates tried in tuning a law at a delay; 0 for no tuning. Default: 24, or 6 a key.
        tuning_seeds: how many other days to tune on. Default: 2, or 32 on a road with random days.
        objective: what tuning minimises: `time-spent`, `settling` or `deviation`.
        jobs: worker processes. Default: one a core. The results do not depend on it.
        cluster: the address of a Dask scheduler, whose workers make the runs instead.
        learn: first give a law that models the road the readings of five unmetered tuning days.
        sensitivity: find the saving again at each end of the range of each of the site's assumed values.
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
    other_roads = _other_roads(leader) if sensitivity else []
    tuned = [entry for entry in entries if entry.parameters and budget]
    reported, apart = list(range(first, first + days)), first + max(TUNING_OFFSET, days)
    tuned_on = list(range(apart, apart + tuning_days)) if tuned else []
    learnt_on = tuple(range(apart, apart + LEARNING_DAYS))
    most = sum(_runs(entry, days) for entry in entries) + len(tuned) * budget * tuning_days
    most += len(other_roads) * _runs(leader, min(days, DAYS_A_CASE))

    fingerprints = Fingerprints()
    journal = Journal(fingerprints.of_all(entry.trial for entry in entries) if resume else None)
    for run in made:
        trial = Trial(run.site, None, measure)
        journal.results[fingerprints.of(trial)] = trial.figures_of(run)
    with workers(min(jobs, most), cluster) as runner:
        dispatcher = Dispatcher(runner, journal, fingerprints, most, on_progress)
        _learn(entries, learnt_on, dispatcher)
        _tune(tuned, budget, tuned_on, OBJECTIVES[objective], dispatcher)
        _measure(entries, reported, dispatcher)
        cases = _cases(leader, other_roads, learnt_on, reported[:DAYS_A_CASE], dispatcher)
    journal.discard()
    return Comparison(site, rows, reported, tuned_on, budget, objective, cases)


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


def _runs(entry: Entry, days: int) -> int:
    return bool(entry.teacher) + days * (1 + bool(entry.unmetered))


def _learn(entries: list[Entry], seeds: tuple[int, ...], dispatcher: Dispatcher) -> None:
    lessons = [(entry, Trial(entry.teacher, learning_seeds=seeds)) for entry in entries if entry.teacher]
    for (entry, _), learnt in zip(lessons, dispatcher.results([trial for _, trial in lessons]), strict=True):
        site = entry.trial.site.with_learnt(learnt and Learnt.model_validate(learnt))
        entry.trial, entry.row.learning_seeds = replace(entry.trial, site=site), list(seeds)


def _tune(entries: list[Entry], budget: int, seeds: list[int], figure: str, dispatcher: Dispatcher) -> None:
    tunings = [Tuning(entry.trial, entry.parameters, budget) for entry in entries]
    tune(tunings, seeds, figure, dispatcher)
    for entry, tuning in zip(entries, tunings, strict=True):
        entry.trial = tuning.trial_at(tuning.search.best)
        entry.row.tuned, entry.row.candidates = tuning.best_values(), len(tuning.search.costs)


def _measure(entries: list[Entry], seeds: list[int], dispatcher: Dispatcher) -> None:
    trials = [trial for entry in entries for trial in (entry.trial, entry.unmetered) if trial]
    found = iter(dispatcher.on_seeds(trials, seeds))
    for entry in entries:
        entry.row.site, entry.row.trials = entry.trial.site, next(found)
        entry.row.unmetered = next(found) if entry.unmetered else []


def _other_roads(leader: Entry) -> list[tuple[str, str, Sequence[str]]]:
    """The name, value and settings of each end of each assumption's range."""
    if not (leader.unmetered and leader.row.meters):
        return []
    found: list[tuple[str, str, Sequence[str]]] = []
    for assumption in leader.row.site.assumed:
        for end in assumption.alternatives:
            try:
                leader.on_other_road(end.set)
            except InputError as error:
                raise InputError(
                    f"the assumed {assumption.name} cannot be set to {end.value}: {error}\n"
                    "mend its [[assumed]] table, or add --no-sensitivity"
                ) from error
            found.append((assumption.name, end.value, end.set))
    return found


def _cases(
    leader: Entry,
    other_roads: list[tuple[str, str, Sequence[str]]],
    learnt_on: tuple[int, ...],
    seeds: list[int],
    dispatcher: Dispatcher,
) -> list[Case]:
    """The first is the file's own road, on the same days as the rest."""
    if not other_roads:
        return []
    entries = [leader.on_other_road(settings) for *_, settings in other_roads]
    _learn(entries, learnt_on, dispatcher)
    _measure(entries, seeds, dispatcher)
    named = [("", "", ()), *other_roads]
    return [
        Case(name, value, Saving.of(row.trials[: len(seeds)], row.unmetered[: len(seeds)]).saved_veh_h)
        for (name, value, _), row in zip(named, (each.row for each in (leader, *entries)), strict=True)
    ]
