"""Tunes laws on days of their own, dropping a poor candidate before it has been tried on all of them."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from rampctl.compare.dispatch import Dispatcher
from rampctl.compare.parameters import Parameter, first_guesses
from rampctl.compare.results import Tuned
from rampctl.compare.search import Point, Search
from rampctl.compare.trials import Figures, Trial
from rampctl.sites import changed

# Fewer days than this say too little to drop anything.
_LEAST_DAYS = 4
# A candidate is dropped when it trails the leader by this many standard errors of their paired difference.
_CLEARLY_WORSE = 1.5
# More candidates than this in a round are halved after each part of the days.
_CROWD = 4


@dataclass
class Tuning:
    """The search for one law at one delay."""

    trial: Trial
    parameters: list[Parameter]
    budget: int
    days: dict[Point, list[float]] = field(default_factory=dict)
    """Each candidate's cost on each of the days that it has been tried on."""

    def __post_init__(self) -> None:
        steps = [parameter.first_step for parameter in self.parameters]
        self.search = Search(first_guesses(self.parameters), steps, self.budget)

    def trial_at(self, point: Point) -> Trial:
        pairs = zip(self.parameters, point, strict=True)
        settings = [f"{parameter.key}={parameter.text(at)}" for parameter, at in pairs]
        return replace(self.trial, site=changed(self.trial.site, settings))

    def best_values(self) -> list[Tuned]:
        return [
            Tuned(parameter.key, parameter.text(at), parameter.text(0), parameter.text(1), parameter.edge(at))
            for parameter, at in zip(self.parameters, self.search.best, strict=True)
        ]

    def enter(self, points: list[Point], days: int) -> None:
        """A dropped candidate counts as the best, plus what it lost to the best on the days that it ran."""
        costs = self.search.costs
        costs |= {
            point: statistics.fmean(self.days[point]) for point in points if len(self.days[point]) == days
        }
        best = self.search.best
        for point in points:
            own = self.days[point]
            behind = statistics.fmean(own) - statistics.fmean(self.days[best][: len(own)])
            costs.setdefault(point, costs[best] + max(behind, 0.0))

    def survivors(self, points: list[Point], days: int) -> list[Point]:
        """Those of `points` that may still beat the best so far and each other, going by the first `days`."""
        rivals = [self.search.best, *points] if self.search.costs else points
        ranked = sorted(rivals, key=lambda point: sum(self.days[point][:days]))
        if len(points) > _CROWD:
            ranked = ranked[: max(_CROWD, math.ceil(len(ranked) / 2))]
        lead = self.days[ranked[0]][:days]
        kept = {point for point in points if point in ranked and not _trails(self.days[point], lead)}
        if not self.search.costs:
            # The site's own values run every day, so that a few unlucky ones cannot tune a law for the worse.
            kept.add(points[0])
        return [point for point in points if point in kept]


def tune(tunings: list[Tuning], seeds: Sequence[int], figure: str, dispatcher: Dispatcher) -> None:
    """The searches advance together, so that each round has work for every core."""
    parts = sorted({count for count in (len(seeds) // 4, len(seeds) // 2) if count >= _LEAST_DAYS})
    while any(proposed := [tuning.search.propose() for tuning in tunings]):
        racing, begin = proposed, 0
        for end in (*parts, len(seeds)):
            asked = [(each, point) for each, points in zip(tunings, racing, strict=True) for point in points]
            found = dispatcher.on_seeds([each.trial_at(point) for each, point in asked], seeds[begin:end])
            for (tuning, point), days in zip(asked, found, strict=True):
                duration = tuning.trial.site.plant.duration
                tuning.days.setdefault(point, []).extend(_cost(day, figure, duration) for day in days)
            if end < len(seeds):
                racing = [
                    points and tuning.survivors(points, end)
                    for tuning, points in zip(tunings, racing, strict=True)
                ]
                dispatcher.most -= (len(asked) - sum(map(len, racing))) * (len(seeds) - end)
            begin = end
        for tuning, points in zip(tunings, proposed, strict=True):
            tuning.enter(points, len(seeds))
    dispatcher.most -= len(seeds) * sum(tuning.budget - len(tuning.search.costs) for tuning in tunings)


def _trails(costs: Sequence[float], leaders: Sequence[float]) -> bool:
    behind = [own - other for own, other in zip(costs, leaders, strict=True)]
    return statistics.fmean(behind) > _CLEARLY_WORSE * statistics.stdev(behind) / math.sqrt(len(behind))


def _cost(day: Figures, figure: str, duration: float) -> float:
    """Runs that never settle rank after all that do, and among themselves by how far off they stay."""
    value = day[figure]
    return duration * (1 + (day["rms_deviation"] or 0.0)) if value is None else value
