"""A user's law on a thread of its own, so that a slow or hung one holds up nothing else."""

import asyncio
import contextlib
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from types import SimpleNamespace
from typing import Any, cast

from controller.laws.inputs import LawInputs
from controller.laws.own import Law, LawError, OwnLaw

_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
_SHOWN = ("now", "site", "delay_s", "ramps", "readings", "road", "predicted_road")


class ThreadedLaw(OwnLaw):
    """`begin` asks the law, and `decide` takes its answer if there is one by then.

    The law is built on the same thread, since some things, such as an SQLite connection, work only on the
    thread that made them. An executor would not do: at exit it waits for a law that never returns.
    """

    runs_apart = True

    def __init__(self, inputs: LawInputs, make: Callable[[], Law], strict: bool) -> None:
        self._jobs: _Jobs = SimpleQueue()
        threading.Thread(
            target=_work, args=(self._jobs,), name=f"law of {inputs.site.id}", daemon=True
        ).start()
        weakref.finalize(self, self._jobs.put, None)
        super().__init__(inputs, lambda: self._submit(make).result(), strict)
        self._asked_for: float | None = None

    def begin(self, inputs: LawInputs) -> Future[Any] | None:
        """None if it is still busy with an earlier period, and so is not worth waiting for."""
        if not self._job.done():
            return None
        # It may go on reading its inputs after the controller has moved on, so it gets a copy.
        seen = SimpleNamespace(**{name: getattr(inputs, name) for name in _SHOWN})
        self._asked_for = inputs.now
        return self._submit(partial(self._law.decide, cast(LawInputs, seen)))

    def _ask(self, inputs: LawInputs) -> object:
        if self._asked_for != inputs.now or not self._job.done():
            raise LawError("it has not answered within the period")
        return self._job.result()

    def _submit(self, call: Callable[[], Any]) -> Future[Any]:
        self._job: Future[Any] = Future()
        self._jobs.put((call, self._job))
        return self._job


def when_done(job: Future[Any], then: Callable[[], None]) -> None:
    """Calls `then` in the running event loop, unless that has been closed."""
    loop = asyncio.get_running_loop()

    def tell(_: object) -> None:
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(then)

    job.add_done_callback(tell)


def _work(jobs: _Jobs) -> None:
    for call, job in iter(jobs.get, None):
        try:
            job.set_result(call())
        except KeyboardInterrupt as error:
            # No key press reaches this thread, so the law itself raised it.
            job.set_exception(LawError(f"it raised {error!r}"))
        except BaseException as error:
            job.set_exception(error)
