"""Plans a comparison, tunes its laws on some seeds, and measures them on others."""

import itertools
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from bridge.errors import InputError
from bridge.site import Site
from controller.core import Controller
from rampctl.analysis.headline import counts_ramp_queue
from rampctl.compare.entrants import WAVE_LAWS, Entrant, changed, usual_laws
from rampctl.compare.parameters import Parameter, first_guesses, parameters_of
from rampctl.compare.results import Comparison, Row, Tuned
from rampctl.compare.search import Point, Search
from rampctl.compare.workers import Figures, Measure, Runner, available_cores, workers

OBJECTIVES = {"time-spent": "time_spent_veh_h", "settling": "settling_time_s", "deviation": "rms_deviation"}
# Tuning seeds begin this far after the site's own, so they never meet the seeds that are reported.
MAX_SEEDS = 1000
MAX_BUDGET = 1000
MAX_ROWS = 400
MAX_JOBS = 256


@dataclass(frozen=True)
class _Tuning:
    row: Row
    parameters: list[Parameter]
    search: Search

    def site_at(self, point: Point) -> Site:
        settings = (
            f"{parameter.key}={parameter.text(at)}"
            for parameter, at in zip(self.parameters, point, strict=True)
        )
        return changed(self.row.site, settings)

    def adopt_best(self) -> None:
        best = self.search.best
        self.row.site = self.site_at(best)
        self.row.candidates = len(self.search.costs)
        self.row.tuned = [
            Tuned(parameter.key, parameter.text(at), parameter.text(0), parameter.text(1), parameter.edge(at))
            for parameter, at in zip(self.parameters, best, strict=True)
        ]


def compare(
    site: Site,
    laws: Iterable[str | Entrant] = (),
    delays: Iterable[float] = (),
    seeds: int = 5,
    *,
    budget: int = 24,
    tuning_seeds: int = 2,
    objective: str | None = None,
    jobs: int | None = None,
    measure: Measure | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Runs every law at every delay (s) on `seeds` seeds, counted from `plant.seed`.

    First each law that contains an ALINEA is tuned at each delay: up to `budget` candidates are tried on
    `tuning_seeds` other seeds, for the least `objective`. `measure` adds figures of the caller's own, and
    must be a module-level function. `on_progress` is told the runs done and the most there can be.
    """
    jobs = min(available_cores(), MAX_JOBS) if jobs is None else jobs
    _check_range("seeds", seeds, 1, MAX_SEEDS)
    _check_range("tuning-seeds", tuning_seeds, 1, MAX_SEEDS)
    _check_range("budget", budget, 0, MAX_BUDGET)
    _check_range("jobs", jobs, 1, MAX_JOBS)
    entrants = [Entrant(law) if isinstance(law, str) else law for law in list(laws) or usual_laws(site)]
    distinct: list[float | None] = list(dict.fromkeys(delays))
    rows, tunings = _plan(site, entrants, distinct or [None], budget)
    objective = objective or _usual_objective(site, rows)
    if objective not in OBJECTIVES:
        raise InputError(f"--objective {objective!r:.60}: choose one of {', '.join(OBJECTIVES)}")
    reported = [site.plant.seed + index for index in range(seeds)]
    tuned_on = [site.plant.seed + MAX_SEEDS + index for index in range(tuning_seeds if tunings else 0)]
    total = len(rows) * seeds + len(tunings) * budget * tuning_seeds
    done = itertools.count(1)

    with workers(min(jobs, total), measure) as runner:

        def run(sites: Sequence[Site]) -> Iterator[Figures]:
            for figures in runner(sites):
                if on_progress:
                    on_progress(next(done), total)
                yield figures

        _tune(tunings, tuned_on, OBJECTIVES[objective], run)
        for row, trials in zip(rows, _on_seeds([row.site for row in rows], reported, run), strict=True):
            row.trials = trials
    return Comparison(site, rows, reported, tuned_on, budget, objective)


def _usual_objective(site: Site, rows: list[Row]) -> str:
    """With no ramp demand nobody's wait is counted, and the least time spent is had by shutting the ramp."""
    damps_waves = any(row.site.control.law in WAVE_LAWS for row in rows)
    return "settling" if damps_waves or not counts_ramp_queue(site) else "time-spent"


def _check_range(option: str, value: int, least: int, most: int) -> None:
    if not least <= value <= most:
        raise InputError(f"--{option} {value}: use {least} to {most}")


def _plan(
    site: Site, entrants: list[Entrant], delays: Sequence[float | None], budget: int
) -> tuple[list[Row], list[_Tuning]]:
    """Finds whatever is wrong with the request before the first run."""
    if len(entrants) * len(delays) > MAX_ROWS:
        raise InputError(f"more than {MAX_ROWS} pairs of law and delay; split the comparison")
    rows, tunings = [], []
    for delay, entrant in itertools.product(delays, entrants):
        variant = entrant.applied_to(site, delay)
        row = Row(entrant.name_at(variant), site.plant.delay if delay is None else float(delay), variant)
        try:
            Controller(variant.for_controller())
        except InputError as error:
            raise InputError(f"{row.label}: {error}\nchoose the laws to compare with --law") from error
        rows.append(row)
        parameters = [parameter for parameter in parameters_of(variant) if not entrant.pins(parameter.key)]
        if parameters and budget:
            search = Search(
                first_guesses(parameters), [parameter.first_step for parameter in parameters], budget
            )
            tunings.append(_Tuning(row, parameters, search))
    ((label, _), count) = Counter((row.label, row.delay_s) for row in rows).most_common(1)[0]
    if count > 1:
        raise InputError(f"--law: {label} is given twice; drop one, or name it with label=NAME")
    return rows, tunings


def _tune(tunings: list[_Tuning], seeds: list[int], figure: str, run: Runner) -> None:
    """The searches advance together, so that each round has work for every core."""
    while asked := [(tuning, point) for tuning in tunings for point in tuning.search.propose()]:
        sites = [tuning.site_at(point) for tuning, point in asked]
        for (tuning, point), trials in zip(asked, _on_seeds(sites, seeds, run), strict=True):
            duration = tuning.row.site.plant.duration
            tuning.search.costs[point] = statistics.fmean(_cost(trial, figure, duration) for trial in trials)
    for tuning in tunings:
        tuning.adopt_best()


def _cost(trial: Figures, figure: str, duration: float) -> float:
    """Runs that never settle rank after all that do, and among themselves by how far off they stay."""
    value = trial[figure]
    return duration * (1 + (trial["rms_deviation"] or 0.0)) if value is None else value


def _on_seeds(sites: list[Site], seeds: list[int], run: Runner) -> list[list[Figures]]:
    seeded = [
        site.model_copy(update={"plant": site.plant.model_copy(update={"seed": seed})})
        for site in sites
        for seed in seeds
    ]
    figures = list(run(seeded))
    return [figures[start : start + len(seeds)] for start in range(0, len(figures), len(seeds))]
