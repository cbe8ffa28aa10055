"""The demo itself: the site's own law through real processes, and the runs that are set beside it."""

import importlib
import threading
from collections.abc import Callable
from functools import partial
from typing import IO

from rich.progress import Progress

from bridge.errors import InputError
from bridge.site import Site
from bridge.units import KM_H, VEH_H
from controller.laws.registry import UNMETERED, short_name
from rampctl.analysis.purpose import damps_waves
from rampctl.cli.output import messages, progress_bar
from rampctl.live.demo.children import Children
from rampctl.live.demo.feed import Moment, read_feed
from rampctl.report.units import Units
from rampctl.run import Run
from rampctl.simulation import simulate

WAVE_LAWS = ("finite-time", "backstepping", "uncompensated", "fixed")
_LINES_OFF_A_TERMINAL = 10
_RATES_SHOWN = 6


class _Audience(threading.Thread):
    """Shows the plant's progress, and keeps the run that it ends with."""

    def __init__(
        self, pipe: IO[bytes], bar: Progress, duration: float, describe: Callable[[Moment], str]
    ) -> None:
        super().__init__(daemon=True)
        self.result: Run | None = None
        self.under_way = threading.Event()
        self._pipe, self._bar, self._duration, self._describe = pipe, bar, duration, describe
        self._task = bar.add_task("starting the plant (the first time, it compiles)", total=duration)

    def run(self) -> None:
        lines = 0
        for item in read_feed(self._pipe):
            if isinstance(item, Run):
                self.result = item
                return
            self.under_way.set()
            self._bar.update(self._task, completed=item.t, description=self._describe(item))
            if self._bar.disable and item.t >= lines * self._duration / _LINES_OFF_A_TERMINAL:
                lines += 1
                messages.print(self._describe(item))


def _rates(rates: list[float | None]) -> str:
    shown = ["dark" if rate is None else f"{rate / VEH_H:4.0f}" for rate in rates[:_RATES_SHOWN]]
    return " ".join(shown + ["..."] * (len(rates) > _RATES_SHOWN))


def _describe_wave(moment: Moment) -> str:
    return (
        f"t = {moment.t:5.0f} s   deviation {100 * moment.deviation:5.2f}%   "
        f"commanded {_rates(moment.commanded)}, applied {_rates(moment.applied)} veh/h"
    )


def _describe_traffic(units: Units, moment: Moment) -> str:
    speed = moment.lowest_speed / KM_H * units.speed_scale
    return (
        f"t = {moment.t / 60:3.0f} min   slowest {speed:3.0f} {units.speed}   "
        f"{moment.ramp_queue:3.0f} queued   meters {_rates(moment.applied)} veh/h"
    )


def play(
    site: Site, via: str | None, children: Children, pipe: IO[bytes]
) -> tuple[dict[str, Run], dict[str, str]]:
    """The runs by their labels, the live one first, and why each law that is missing cannot run here."""
    own, waves = site.control.law, damps_waves(site, [site.control.law])
    laws = {short_name(law): law for law in (own, *(WAVE_LAWS if waves else [UNMETERED]))}
    live_label = f"{short_name(own)} via {via}" if via else short_name(own)
    laws.pop(live_label, None)
    others: dict[str, Run] = {}
    refusals: dict[str, str] = {}
    with progress_bar() as bar:
        describe = _describe_wave if waves else partial(_describe_traffic, Units(site.road))
        audience = _Audience(pipe, bar, site.plant.duration, describe)
        audience.start()
        importlib.import_module("rampctl.report.run_page")
        # By then the plant has compiled its scheme, and this process can load it from the cache.
        while audience.is_alive() and not audience.under_way.wait(0.1):
            children.check()
        for label, law in laws.items():
            children.check()
            try:
                others[label] = simulate(site, law=law)
            except InputError as error:
                refusals[label] = str(error)
        while audience.is_alive():
            children.check()
            audience.join(0.1)
    if audience.result is None:
        raise children.failure("plant")
    return {live_label: audience.result, **others}, refusals
