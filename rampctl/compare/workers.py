"""Runs simulations in worker processes, one at a time in each, as SUMO requires."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial

from bridge.errors import InputError, RunError
from bridge.site import Site
from rampctl.run import Run
from rampctl.simulation import simulate

Figures = dict[str, float | None]
Measure = Callable[[Run], dict[str, float]]
Runner = Callable[[Sequence[Site]], Iterator[Figures]]

_FROM_SUMMARY = ("settling_time_s", "time_spent_veh_h", "longest_wait_s", "rms_deviation")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def workers(jobs: int, measure: Measure | None) -> Iterator[Runner]:
    """Gives a function from sites to their figures, in order. With one job no process is started."""
    trial = partial(_trial, measure=measure)
    if jobs == 1:
        yield partial(map, trial)
        return
    # Spawned, not forked: the caller may have threads, such as a progress bar's.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield partial(pool.map, trial)
    except BrokenProcessPool as error:
        raise RunError(
            "a worker process died; if memory is short use fewer --jobs, and in a script call compare() "
            'under `if __name__ == "__main__":`'
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _trial(site: Site, measure: Measure | None) -> Figures:
    # Every run would log its alarms and changes of mode, with nothing to tell the runs apart.
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        run = simulate(site)
    except (InputError, RunError) as error:
        which = f"{site.control.law} at {site.plant.delay:g} s of delay, seed {site.plant.seed}"
        raise (InputError if isinstance(error, InputError) else RunError)(f"{which}: {error}") from error
    finally:
        logging.disable(before)
    summary = run.summary()
    return {**{key: summary[key] for key in _FROM_SUMMARY}, **(measure(run) if measure else {})}


def _start_worker() -> None:
    """A worker ends without a word on Ctrl-C, and never outlives its parent."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
