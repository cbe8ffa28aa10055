"""The units of work of a comparison: one day under one law, or what is learnt from unmetered days."""

import copy
import logging
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bridge.arrays import Floats
from bridge.data.days_file import MeasuredDays
from bridge.errors import InputError, RunError
from bridge.site import Site
from bridge.units import KM_H
from bridge.version import __version__
from controller.laws.own import Law
from rampctl.analysis.purpose import days_of
from rampctl.measurements.travel import travel_times, zone_lengths
from rampctl.run import Run
from rampctl.simulation import ClosedLoop
from rampctl.sites import changed

Figures = dict[str, float | None]
Measure = Callable[[Run], dict[str, float]]

FIGURES = (
    "settling_time_s",
    "time_spent_veh_h",
    "longest_wait_s",
    "rms_deviation",
    "time_lost_veh_h",
    "throughput_veh",
    "breakdown_min",
    "ramp_wait_veh_h",
    "queue_overflow_veh_h",
)
WAIT_AT = "longest_wait_s."
"""With a ramp's id, the name of that ramp's own figure."""
QUEUED_AT = "ramp_wait_veh_h."
OF_A_RAMP = (WAIT_AT, QUEUED_AT)
TRAVEL_TIMES = ("travel_time_min", "peak_travel_time_min")
"""Along the whole road on a measured day: the mean over all times of departure, and the longest."""
SPEEDS = "speed_m_s"
"""Beside a measured day's figures, its result has the speed at each station in each period."""
# SUMO runs one simulation in a process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Trial:
    """What a worker is sent. Its result is plain JSON data, the same wherever it runs."""

    site: Site
    law: Law | type[Law] | None = None
    """In place of the one that the site names."""
    measure: Measure | None = None
    learning_seeds: tuple[int, ...] = ()
    """With these, the result is what a controller learns on those days, and not the figures of a run."""
    release: str = __version__

    def on_seed(self, seed: int) -> Self:
        plant = self.site.plant.model_copy(update={"seed": seed})
        return replace(self, site=self.site.model_copy(update={"plant": plant}))

    def figures_of(self, run: Run) -> Figures:
        summary = run.summary()
        own = self.measure(run) if self.measure else {}
        return {
            **{key: summary[key] for key in FIGURES},
            **{WAIT_AT + name: ramp["longest_wait_s"] for name, ramp in summary.get("ramps", {}).items()},
            **self._of_a_measured_day(run, summary),
            **{key: None if value is None else float(value) for key, value in own.items()},
        }

    def result_of(self, run: Run) -> dict[str, Any]:
        days = days_of(self.site)
        return self.figures_of(run) | ({SPEEDS: _speeds(run, days)[0].round(2).tolist()} if days else {})

    def _of_a_measured_day(self, run: Run, summary: dict[str, Any]) -> Figures:
        if not (days := days_of(self.site)):
            return {}
        times = travel_times(*_speeds(run, days), days.layout.period_s) / 60
        waits = {QUEUED_AT + name: ramp["ramp_wait_veh_h"] for name, ramp in summary["ramps"].items()}
        return dict(zip(TRAVEL_TIMES, (float(times.mean()), float(times.max())), strict=True)) | waits

    def perform(self) -> Any:
        if self.release != __version__:
            raise RunError(f"a worker has rampctl {__version__}; install {self.release} on every worker")
        with _ONE_AT_A_TIME:
            # Every run would log its alarms and changes of mode, with nothing to tell the runs apart.
            before = logging.root.manager.disable
            logging.disable(logging.WARNING)
            try:
                return self._result()
            except (InputError, RunError) as error:
                site, kind = self.site, InputError if isinstance(error, InputError) else RunError
                which = f"{site.control.law} at {site.plant.delay:g} s of delay, seed {site.plant.seed}"
                raise kind(f"{which}: {error}") from error
            finally:
                logging.disable(before)

    def _result(self) -> Any:
        if self.learning_seeds:
            learnt = None
            for seed in self.learning_seeds:
                day = changed(self.site.with_learnt(learnt), ["control.predict=true", f"plant.seed={seed}"])
                with closing(ClosedLoop(day, figures_only=True)) as loop:
                    loop.finish()
                    learnt = loop.controller.learnt
            return learnt and learnt.model_dump(mode="json")
        with closing(ClosedLoop(self.site, copy.deepcopy(self.law), self.measure is None)) as loop:
            run = loop.finish()
        return self.result_of(run)


def figures_in(result: dict[str, Any]) -> Figures:
    return {key: value for key, value in result.items() if key != SPEEDS}


def _speeds(run: Run, days: MeasuredDays) -> tuple[Floats, Floats]:
    """[period, station]: distance over time in the road that each station stands for; and its length."""
    zones = zone_lengths(np.array(days.layout.stations_m), run.site.road.length)
    cells = np.append(0.0, run.x_m + run.x_m[0])
    # The length of each cell that lies in each zone.
    overlaps = np.diff(np.clip(np.append(0.0, np.cumsum(zones)), cells[:-1, None], cells[1:, None]), axis=1)
    t, period = run.trace["t_s"], days.layout.period_s
    starts = np.searchsorted(t, np.arange(0.0, max(t[-1], 1e-9), period)).clip(max=len(t) - 1)
    weights = run.density_veh_km + 1e-9
    distance, time = (
        np.add.reduceat(each @ overlaps, starts) for each in (weights * run.speed_km_h * KM_H, weights)
    )
    return distance / np.maximum(time, 1e-12), zones
