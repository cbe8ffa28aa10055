"""What an agency's archive would hold of a simulated road's unmetered days: five-minute readings."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from bridge.protocol.messages import Command, RampReading, Reading, Tick
from bridge.site import Site
from bridge.units import KM_H
from controller.core import Controller
from plant_sim.core import Plant
from rampctl.sites import changed

_PERIOD = 300.0
# A Monday.
_FIRST_MORNING = datetime(2024, 3, 4, 6)
HEADER = ("start_time", "station", "kind", "position_m", "lanes", "count", "occupancy_pct", "speed_km_h")
Row = tuple[object, ...]


def day_rows(site: Site, seed: int, weekday: int) -> list[Row]:
    """Of the stations and of the traffic that each ramp let in, dated so many weekdays after the first."""
    site = changed(site, ["control.law=off", "control.delay=0 s", "plant.delay=0 s", f"plant.seed={seed}"])
    morning = _FIRST_MORNING + timedelta(days=weekday // 5 * 7 + weekday % 5)
    places = {each.id: ("mainline", each.position, site.lanes_at(each)) for each in site.detectors}
    places |= {each.id: ("on-ramp", each.position, each.lanes) for each in site.ramps}
    parts = defaultdict(list)
    for t, name, *values in _readings(site):
        parts[int((t - 1e-6) // _PERIOD), name].append(values)
    rows = []
    for (period, name), readings in sorted(parts.items()):
        count, occupancy, speed = np.array(readings, dtype=float).T
        pace = np.nansum(count / np.maximum(speed, KM_H))
        cells = [count.sum(), occupancy.mean(), count.sum() / pace if pace else np.nan]
        time = morning + timedelta(seconds=period * _PERIOD)
        rows.append(
            (time, name, *places[name], *("" if np.isnan(each) else round(each, 2) for each in cells))
        )
    return rows


def _readings(site: Site) -> Iterator[tuple[float, str, float | None, float | None, float | None]]:
    controller = Controller(site.for_controller())
    with closing(Plant(site.for_plant())) as plant:
        messages = plant.start()
        while True:
            for each in messages:
                if isinstance(each, Reading):
                    yield each.t, each.detector, each.count_veh, each.occupancy_pct, each.speed_km_h
                elif isinstance(each, RampReading):
                    yield each.t, each.ramp, each.passed_veh, None, None
                elif isinstance(each, Tick):
                    for command in controller.handle(each):
                        assert isinstance(command, Command)
                        plant.receive(command)
            if plant.finished:
                return
            messages = plant.advance()


def write_archive(path: Path, days: Iterable[list[Row]], with_ramps: bool = True) -> Path:
    with path.open("w", newline="") as file:
        rows = (row for day in days for row in day if with_ramps or row[2] == "mainline")
        csv.writer(file).writerows([HEADER, *rows])
    return path
