"""A run's time as a chart shows it, and the thinning that keeps a long run's page small."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bridge.arrays import Floats
from bridge.units import UNIX_TIME_FROM
from rampctl.report.drawing import panels
from rampctl.run import Run

_MOST_COLUMNS = 900


@dataclass(frozen=True)
class TimeAxis:
    start: float
    end: float
    period: float
    zone: tzinfo = UTC
    """In which Unix times are written."""

    @classmethod
    def covering(cls, runs: Iterable[Run]) -> "TimeAxis":
        runs = list(runs)
        period = max(run.site.control.period for run in runs)
        start = min(float(run.trace["t_s"].min()) for run in runs)
        end = max(float(run.trace["t_s"].max()) for run in runs)
        return cls(start, max(end, start + period), period, _zone_of(runs[0]))

    @property
    def _unit(self) -> tuple[str, float]:
        span = self.end - self.start
        return ("s", 1.0) if span <= 2400 else ("min", 60.0) if span <= 4 * 3600 else ("h", 3600.0)

    @property
    def short_label(self) -> str:
        return f"time ({self._unit[0]})"

    @property
    def label(self) -> str:
        since = f" from {self.stamp(self.start)}" if self.start > UNIX_TIME_FROM else ""
        return self.short_label + since

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.place(self.start)), float(self.place(self.end))

    def place(self, t: Floats | float) -> Floats:
        origin = self.start if self.start > UNIX_TIME_FROM else 0.0
        return np.asarray((t - origin) / self._unit[1])

    def stamp(self, t: float) -> str:
        if self.start <= UNIX_TIME_FROM:
            return f"{round(t / self._unit[1], 2):,.10g} {self._unit[0]}"
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=t)
        return f"{moment.astimezone(self.zone):%Y-%m-%d %H:%M:%S %Z}"

    def line(self, t: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Points to plot. A long series keeps the least and the greatest of each stretch: no peak is lost."""
        if len(t) <= 2 * _MOST_COLUMNS:
            return self.place(t), values
        starts = np.linspace(0, len(t), _MOST_COLUMNS, endpoint=False).astype(int)
        extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
        return self.place(np.repeat(t[starts], 2)), extremes.ravel()

    def picture(self, t: Floats, field: Floats) -> Floats:
        """`field[t, x]` averaged over equal stretches of this axis, as `[x, stretch]`; NaN without data."""
        step = max(self.period, float(np.median(np.diff(t)))) if len(t) > 1 else self.period
        count = max(1, min(_MOST_COLUMNS, int((self.end - self.start) / step + 1e-6)))
        share = (t - self.start) / (self.end - self.start)
        stretch = np.minimum((share * count + 1e-6).astype(int), count - 1)
        means = np.full((field.shape[1], count), np.nan)
        for cell, series in enumerate(field.T):
            known = np.isfinite(series)
            samples = np.bincount(stretch[known], minlength=count)
            totals = np.bincount(stretch[known], series[known], minlength=count)
            np.divide(totals, samples, out=means[cell], where=samples > 0)
        return means


def time_panels(
    count: int, columns: int, height: float, time: TimeAxis, y_label: str, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """`panels` with this axis along the bottom."""
    figure, grid = panels(
        count, columns, height, time.label if columns == 1 else time.short_label, y_label, **layout
    )
    for axes in grid:
        axes.set_xlim(time.limits)
        prune = "upper" if columns > 1 else None
        axes.xaxis.set_major_locator(MaxNLocator(6 // columns + 1, steps=[1, 2, 3, 5, 10], prune=prune))
    return figure, grid


def _zone_of(run: Run) -> tzinfo:
    """Every stamp names its zone, so UTC is a safe stand-in for one that this machine does not know."""
    try:
        return ZoneInfo(run.facts.get("time_zone") or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return UTC
