"""Where trials run: in this process, in worker processes, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import cloudpickle

from bridge.errors import InputError, RunError
from rampctl.compare.trials import Measure, Trial
from rampctl.extras import needs_extra

__all__ = ["Measure", "Runner", "available_cores", "workers"]

Runner = Callable[[Sequence[Trial]], Iterator[tuple[int, Any]]]
"""Gives each trial's index and result as it finishes."""

_CONNECT_S, _FIRST_WORKER_S = 10, 60


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers(jobs: int, cluster: str | None = None) -> AbstractContextManager[Runner]:
    """With one job and no cluster, no process is started."""
    if cluster is not None:
        return _cluster(cluster)
    if jobs > 1:
        return _processes(jobs)
    return nullcontext(lambda trials: enumerate(map(Trial.perform, trials)))


@contextmanager
def _processes(jobs: int) -> Iterator[Runner]:
    # Spawned, not forked: the caller may have threads, such as a progress bar's.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)

    def run(trials: Sequence[Trial]) -> Iterator[tuple[int, Any]]:
        indices = {pool.submit(_perform, _packed(trial)): index for index, trial in enumerate(trials)}
        return ((indices[future], future.result()) for future in as_completed(indices))

    try:
        yield run
    except BrokenProcessPool as error:
        raise RunError(
            "a worker process died; if memory is short use fewer --jobs, and in a script call compare() "
            'under `if __name__ == "__main__":`'
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Runner]:
    """The scheduler gives the trials of a worker that dies to another."""
    with needs_extra("cluster", "--cluster"):
        import distributed
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--cluster {address!r:.80}: give a scheduler's, as in tcp://HOST:8786") from error
    except OSError as error:
        raise RunError(f"--cluster {address:.80}: no Dask scheduler answers there") from error

    def run(trials: Sequence[Trial]) -> Iterator[tuple[int, Any]]:
        futures = client.map(_perform, [_packed(trial) for trial in trials], pure=False, batch_size=1000)
        indices = {future.key: index for index, future in enumerate(futures)}
        for future in dask.as_completed(futures, loop=client.loop):
            yield indices[future.key], future.result()
            future.release()

    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError as error:
            raise RunError(f"--cluster {address}: it has no workers; start one with `dask worker`") from error
        try:
            yield run
        except dask.KilledWorker as error:
            raise RunError(f"--cluster {address}: one run killed every worker that tried it") from error
        except CancelledError as error:
            raise RunError(f"--cluster {address}: the scheduler was lost or cancelled the runs") from error


def _packed(trial: Trial) -> bytes:
    """A class or function that a worker could not import, such as a notebook's, is sent as its code."""
    try:
        return bytes(cloudpickle.dumps(trial))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"a law or measure cannot be sent to workers ({error}); use jobs=1") from error


def _perform(packed: bytes) -> Any:
    return pickle.loads(packed).perform()


def _start_worker() -> None:
    """A worker ends without a word on Ctrl-C, and never outlives its parent."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
