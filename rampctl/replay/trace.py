"""A run from a controller's statuses, which is all that a replay knows of the road."""

import math
from typing import Any

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.messages import Command
from bridge.protocol.status import MeterStatus, Status
from bridge.site import Site
from bridge.units import KM_H, VEH_KM
from rampctl.analysis.settling import deviation
from rampctl.events import EventLog
from rampctl.run import Run
from rampctl.tracing import column_of

# Beyond about 160 MB of fields, every other row is dropped.
_MOST_VALUES = 10_000_000
_VALUES_A_ROW = 50


class Trace:
    """A row for each status, with the columns of a simulated run."""

    def __init__(self) -> None:
        self.latest: Status | None = None
        self.periods = 0
        self._log = EventLog()
        self._rows: list[Floats] = []
        self._columns: dict[str, None] = {}
        self._fields: list[Floats | None] = []
        self._recorded: dict[str, dict[float, float | None]] = {}
        self._cells = 0
        self._stride = 1
        self._shift = 0.0
        self._restarts = 0

    def add(self, status: Status) -> None:
        if self.latest and status.t <= self.latest.t:
            if status.t == self.latest.t:
                return
            self._shift += self.latest.t + status.period_s - status.t
            self._restarts += 1
        self.latest, t = status, status.t + self._shift
        self._log.add(status.model_copy(update={"t": t}) if self._shift else status)
        self.periods += 1
        if (self.periods - 1) % self._stride:
            return
        row = {"t_s": t, **_columns_of(status)}
        if status.ramps:
            del row["commanded_veh_h"], row["applied_veh_h"]
        for ramp in status.ramps:
            row |= {column_of(name, ramp.ramp): value for name, value in _columns_of(ramp).items()}
        # A ramp that a reload adds is not one of the run's site, and is left out.
        self._columns = self._columns or dict.fromkeys(row)
        self._rows.append(np.array([row.get(name) for name in self._columns], dtype=float))
        self._fields.append(self._picture(status))
        if len(self._rows) * max(self._cells, len(self._columns), _VALUES_A_ROW) > _MOST_VALUES:
            self._rows, self._fields, self._stride = self._rows[::2], self._fields[::2], 2 * self._stride

    def add_recorded(self, command: Command) -> None:
        """What the controller that was there said."""
        self._recorded.setdefault(command.ramp, {})[command.t + self._shift] = command.rate_veh_h

    def _picture(self, status: Status) -> Floats | None:
        cells = len(status.density_veh_km)
        if not cells or cells != len(status.speed_km_h):
            return None
        self._cells = self._cells or cells
        picture = np.array([status.density_veh_km, status.speed_km_h])
        return picture if cells == self._cells else picture[:, (_centres(self._cells) * cells).astype(int)]

    def run(self, site: Site, facts: dict[str, Any], notes: list[str]) -> Run:
        cells = self._cells or 1
        blind = np.full((2, cells), math.nan)
        density, speed = np.stack([blind if each is None else each for each in self._fields], axis=1)
        t, *columns = np.array(self._rows).T
        trace = {"t_s": t, "deviation": deviation(site, density * VEH_KM, speed * KM_H)}
        trace |= zip(list(self._columns)[1:], columns, strict=True)
        for ramp, recorded in self._recorded.items():
            times = sorted(recorded)
            rates = np.array([None, *(recorded[each] for each in times)], dtype=float)
            trace[column_of("recorded_veh_h", ramp)] = rates[np.searchsorted(times, t, side="right")]
        if self._restarts:
            notes = [*notes, f"the clock went back {self._restarts} time(s); in the report, time runs on"]
        if self._stride > 1:
            notes = [
                *notes,
                f"the run folder has one period in {self._stride}; --start and --end show a part",
            ]
        facts = {**facts, "periods": self.periods, "notes": notes}
        x = _centres(cells) * site.road.length
        return Run(site, trace, x, density, speed, self._log.events, open_loop=True, facts=facts)


def _columns_of(meter: MeterStatus) -> dict[str, float | None]:
    return {
        "commanded_veh_h": meter.rate_veh_h,
        "applied_veh_h": meter.applied_veh_h,
        "ramp_queue_veh": meter.queue_veh,
        "wait_s": meter.wait_s,
        "delay_s": meter.delay_s,
    }


def _centres(cells: int) -> Floats:
    return (np.arange(cells, dtype=float) + 0.5) / cells
