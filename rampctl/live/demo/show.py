"""The demo itself: the site's own law through three processes, and the other laws beside it."""

import importlib
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from rich.progress import Progress

from bridge.errors import InputError
from bridge.site import Site, load_site
from bridge.units import VEH_H
from rampctl.cli.output import messages, progress_bar
from rampctl.live.demo.children import Children
from rampctl.live.demo.feed import Moment, read_feed
from rampctl.run import Run
from rampctl.simulation import simulate

LAWS = ("finite-time", "backstepping", "uncompensated", "fixed")
_LINES_OFF_A_TERMINAL = 10


class _Audience(threading.Thread):
    """Shows the plant's progress, and keeps the run that it ends with."""

    def __init__(self, pipe: IO[bytes], bar: Progress, duration: float) -> None:
        super().__init__(daemon=True)
        self.result: Run | None = None
        self.under_way = threading.Event()
        self._pipe, self._bar, self._duration = pipe, bar, duration
        self._task = bar.add_task("starting the plant (the first time, it compiles)", total=duration)

    def run(self) -> None:
        lines = 0
        for item in read_feed(self._pipe):
            if isinstance(item, Run):
                self.result = item
                return
            self.under_way.set()
            self._bar.update(self._task, completed=item.t, description=_describe(item))
            if self._bar.disable and item.t >= lines * self._duration / _LINES_OFF_A_TERMINAL:
                lines += 1
                messages.print(_describe(item))


def _describe(moment: Moment) -> str:
    commanded, applied = (
        "dark" if rate is None else f"{rate / VEH_H:4.0f}" for rate in (moment.commanded, moment.applied)
    )
    return (
        f"t = {moment.t:5.0f} s   deviation {100 * moment.deviation:5.2f}%   "
        f"commanded {commanded}, applied {applied} veh/h"
    )


def play(
    site: Site, path: Path, settings: Sequence[str], children: Children, pipe: IO[bytes]
) -> tuple[dict[str, Run], dict[str, str]]:
    """The runs by law, the live one first, and why each law that is missing cannot run here."""
    others: dict[str, Run] = {}
    refusals: dict[str, str] = {}
    with progress_bar() as bar:
        audience = _Audience(pipe, bar, site.plant.duration)
        audience.start()
        importlib.import_module("rampctl.report.run_page")
        # By then the plant has compiled its scheme, and this process can load it from the cache.
        while audience.is_alive() and not audience.under_way.wait(0.1):
            children.check()
        for law in LAWS:
            children.check()
            if law != site.control.law:
                try:
                    others[law] = simulate(load_site(path, [*settings, f"control.law={law}"]))
                except InputError as error:
                    refusals[law] = str(error)
        while audience.is_alive():
            children.check()
            audience.join(0.1)
    if audience.result is None:
        raise children.failure("plant")
    return {site.control.law: audience.result, **others}, refusals
