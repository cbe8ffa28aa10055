"""The units of work of a comparison: one day under one law, or what is learnt from unmetered days."""

import copy
import logging
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self

from bridge.errors import InputError, RunError
from bridge.site import Site
from bridge.version import __version__
from controller.laws.own import Law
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
            **{key: None if value is None else float(value) for key, value in own.items()},
        }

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
                with closing(ClosedLoop(day)) as loop:
                    loop.finish()
                    learnt = loop.controller.learnt
            return learnt and learnt.model_dump(mode="json")
        with closing(ClosedLoop(self.site, copy.deepcopy(self.law), self.measure is None)) as loop:
            return self.figures_of(loop.finish())
