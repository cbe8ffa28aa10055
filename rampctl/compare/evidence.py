"""The evidence for a verdict on measured days: the ceiling, the halves, the waits and the pictures."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from bridge.arrays import Floats
from bridge.data.days_file import MeasuredDays
from bridge.site import Site
from rampctl.analysis.purpose import days_of
from rampctl.compare.estimates import Estimate, Saving
from rampctl.compare.trials import QUEUED_AT, SPEEDS, TRAVEL_TIMES, WAIT_AT, Figures, Trial
from rampctl.data.corridor_file import MOST_DROP, USUAL_DROP
from rampctl.measurements.grids import ratio
from rampctl.measurements.travel import delayed_density, time_spent, zone_lengths
from rampctl.sites import changed


class Runs(Protocol):
    """A law's runs, as a `Row` has them."""

    site: Site
    trials: list[Figures]
    unmetered: list[Figures]
    days: list[int]
    doubts: list[list[float]]


@dataclass(frozen=True)
class Ceiling:
    """The time saved if every queue's head on the road passed what this capacity drop takes away too."""

    capacity_drop: float
    saved_veh_h: Estimate


@dataclass(frozen=True)
class RampWaits:
    """Under the law, over all runs."""

    ramp: str
    vehicles_a_day: float | None
    wait_veh_h: float
    mean_wait_s: float | None
    longest_wait_s: float
    limit_s: float | None


class Picture(NamedTuple):
    """One day's speeds, [period, station]."""

    title: str
    lost_veh_h: tuple[float, float]
    """Unmetered and metered."""
    measured: Floats
    unmetered: Floats
    metered: Floats


@dataclass(frozen=True)
class Evidence:
    """See docs/runs.md."""

    days: list[str]
    """The measured days that were run."""
    ceilings: list[Ceiling]
    """At the estimated capacity drop, and at the high end of its range."""
    halves: list[Saving]
    """The saving on alternate days; empty if only one half was run."""
    travel_time_min: dict[str, dict[str, float]]
    """`mean` and `peak`, each `unmetered` and `metered`."""
    ramps: list[RampWaits]
    pictures: list[Picture] = field(repr=False)

    @property
    def halves_agree(self) -> bool | None:
        """Their intervals overlap. None if either has no interval."""
        ends = [(each.saved_veh_h.low, each.saved_veh_h.high) for each in self.halves]
        known = [(low, high) for low, high in ends if low is not None and high is not None]
        return (
            max(low for low, _ in known) <= min(high for _, high in known) + 1e-9 if len(known) == 2 else None
        )

    def summary(self) -> dict[str, Any]:
        figures = asdict(replace(self, pictures=[]))
        del figures["pictures"]
        return figures | {"halves_agree": self.halves_agree}


def evidence_trials(
    unmetered: Trial, seeds: Sequence[int], ceiling_seeds: Sequence[int], metered: Callable[[int], Trial]
) -> list[list[Trial]]:
    """Those of each ceiling, then those of the pictures: the order in which `gather` takes their results.

    The pictures are of runs that the comparison has made already.
    """
    groups = []
    for drop in _drops(unmetered.site):
        factor = (unmetered.site.plant.measured.discharge_factor if unmetered.site.plant.measured else 1) / (
            1 - drop
        )
        site = changed(unmetered.site, [f"plant.measured.discharge_factor={min(factor, 2.0)}"])
        groups.append([replace(unmetered, site=site).on_seed(seed) for seed in ceiling_seeds])
    shown = _shown_seeds(unmetered.site, seeds).values()
    return [*groups, [trial for seed in shown for trial in (unmetered.on_seed(seed), metered(seed))]]


def gather(
    row: Runs, seeds: Sequence[int], ceiling_seeds: Sequence[int], results: list[list[Any]]
) -> Evidence:
    days, first = _days(row.site), slice(len(ceiling_seeds))
    *lifted, pictures = results
    ceilings = [
        Ceiling(drop, Saving.of(runs, row.unmetered[first], row.days[first]).saved_veh_h)
        for drop, runs in zip(_drops(row.site), lifted, strict=True)
    ]
    shown = [
        Picture(
            f"{title}, {days.layout.names[day]}",
            (off["time_lost_veh_h"], on["time_lost_veh_h"]),
            ratio(days.flow[day], days.density[day]),
            np.array(off[SPEEDS]),
            np.array(on[SPEEDS]),
        )
        for (title, seed), off, on in zip(
            _shown_seeds(row.site, seeds).items(), pictures[::2], pictures[1::2], strict=True
        )
        for day in [seed % len(days.layout.names)]
    ]
    times = {
        name: {"unmetered": _mean(row, row.unmetered, figure), "metered": _mean(row, row.trials, figure)}
        for name, figure in zip(("mean", "peak"), TRAVEL_TIMES, strict=True)
    }
    names = [days.layout.names[each] for each in sorted(set(row.days))]
    return Evidence(names, ceilings, _halves(row), times, _waits(row, days), shown)


def _days(site: Site) -> MeasuredDays:
    days = days_of(site)
    assert days is not None
    return days


def _drops(site: Site) -> tuple[float, float]:
    fit = site.fit and site.fit.replayed
    if fit and fit.capacity_drop is not None and fit.most_capacity_drop is not None:
        return fit.capacity_drop, fit.most_capacity_drop
    return USUAL_DROP, MOST_DROP


def _shown_seeds(site: Site, seeds: Sequence[int]) -> dict[str, int]:
    """The first run of the day with the median measured delay, and of the day with the most."""
    days = _days(site)
    zones = zone_lengths(np.array(days.layout.stations_m), site.road.length)
    delays = time_spent(delayed_density(days.flow, days.density), zones, days.layout.period_s)
    first = {seed % len(delays): seed for seed in reversed(seeds)}
    ranked = [first[day] for day in sorted(first, key=lambda day: delays[day])]
    return (
        {"The usual day": ranked[(len(ranked) - 1) // 2], "The worst day": ranked[-1]}
        if ranked[1:]
        else {"The day": ranked[0]}
    )


def _mean(row: Runs, runs: list[Figures], figure: str) -> float:
    return Estimate.of([each[figure] for each in runs], row.days).mean or 0.0


def _halves(row: Runs) -> list[Saving]:
    halves = [[index for index, day in enumerate(row.days) if day % 2 == half] for half in range(2)]
    return [
        Saving.of(
            [row.trials[n] for n in half],
            [row.unmetered[n] for n in half],
            [row.days[n] for n in half],
            row.doubts,
        )
        for half in halves
        if all(halves)
    ]


def _waits(row: Runs, days: MeasuredDays) -> list[RampWaits]:
    totals = days.inflows[sorted(set(row.days)), :, 1:].sum(axis=1).mean(axis=0) * days.layout.period_s
    vehicles = dict(zip(map(str.lower, days.layout.ramps), totals.tolist(), strict=True))
    found = []
    for ramp in row.site.meters:
        count, waited = vehicles.get(ramp.id.lower()), _mean(row, row.trials, QUEUED_AT + ramp.id)
        longest = max(each[WAIT_AT + ramp.id] or 0.0 for each in row.trials)
        found.append(
            RampWaits(
                ramp.id, count, waited, 3600 * waited / count if count else None, longest, ramp.max_wait
            )
        )
    return found
