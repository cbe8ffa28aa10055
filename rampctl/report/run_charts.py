"""The charts of one or several runs. Each is empty when no run holds what it shows."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from bridge.arrays import Floats
from bridge.units import VEH_H
from rampctl.analysis.settling import AT_REST, SETTLED_SHARE
from rampctl.events import Event
from rampctl.report.drawing import COLOURS, SOFT, colour_of, shortened, to_html
from rampctl.report.page import Html
from rampctl.report.time_axis import TimeAxis, time_panels
from rampctl.run import Run

Runs = Mapping[str, Run]

# The modes that any law can be in. A law's own modes take the remaining colours in turn.
_MODE_COLOURS = {
    "dark": "#c9ced6",
    "off": "#8a93a0",
    "flushing": "#e69f00",
    "fallback": "#d55e00",
    "locked": "#cc79a7",
}
_OTHER_COLOURS = [colour for colour in COLOURS if colour not in _MODE_COLOURS.values()]
_TARGET_STATE = {"target_alpha": "α", "target_beta": "β", "target_z": "z"}
_QUEUES = {
    "ramp_queue_veh": "ramp queue (veh)",
    "wait_s": "wait on the ramp (s)",
    "inlet_queue_veh": "inlet queue (veh)",
}


def deviation_chart(runs: Runs, time: TimeAxis) -> Html:
    if not any(_holds(run, "deviation") for run in runs.values()):
        return Html()
    figure, (axes,) = time_panels(1, 1, 2.4, time, "deviation")
    _log_scale(axes, [run.trace["deviation"] for run in runs.values() if _holds(run, "deviation")], 4)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    thresholds = set()
    for index, run in enumerate(runs.values()):
        if not _holds(run, "deviation"):
            continue
        t, deviation = run.trace["t_s"], run.trace["deviation"]
        axes.plot(*time.line(t, deviation), color=colour_of(index), zorder=3 - index / len(runs))
        if not run.open_loop and SETTLED_SHARE * deviation[0] > AT_REST:
            threshold = SETTLED_SHARE * float(deviation[0])
            thresholds.add(threshold)
            if settled := run.settling_time_s:
                axes.plot(
                    time.place(t[0] + settled), threshold, "o", color=colour_of(index), mec="w", zorder=4
                )
    for threshold in thresholds:
        axes.axhline(threshold, color=SOFT, linewidth=0.9, linestyle="--")
    return to_html(figure, "Deviation from the target over time, on a log scale", key_of(runs))


def key_of(runs: Runs) -> dict[str, str]:
    """The colour of each run, if there are several."""
    return {label: colour_of(index) for index, label in enumerate(runs) if len(runs) > 1}


def rate_chart(runs: Runs, time: TimeAxis) -> Html:
    figure, grid = time_panels(len(runs), min(len(runs), 2), 2.4 if len(runs) == 1 else 1.1, time, "veh/h")
    key: dict[str, str] = {}
    for index, (axes, (label, run)) in enumerate(zip(grid, runs.items(), strict=True)):
        looks = {
            "recorded_veh_h": (colour_of(1), 3.0),
            "commanded_veh_h": (SOFT, 0.9),
            "applied_veh_h": (colour_of(index), 1.5),
        }
        for column, (colour, width) in looks.items():
            if _holds(run, column):
                points = time.line(run.trace["t_s"], run.trace[column])
                key.setdefault(column.removesuffix("_veh_h"), colour)
                axes.plot(*points, color=colour, linewidth=width, drawstyle="steps-post")
        if not axes.lines:
            axes.text(0.5, 0.5, "the meter stayed dark", color=SOFT, ha="center", transform=axes.transAxes)
        axes.set_title(label if len(runs) > 1 else "")
    low, high = grid[0].get_ylim()
    ramp = next(iter(runs.values())).site.ramp
    for axes in grid:
        for limit in (ramp.min_rate / VEH_H, ramp.max_rate / VEH_H):
            if low <= limit <= high or high < 1:
                axes.axhline(limit, color=SOFT, linewidth=0.9, linestyle=":")
    return to_html(figure, "Commanded and applied metering rate over time", key if len(runs) == 1 else {})


def queue_chart(runs: Runs, time: TimeAxis) -> Html:
    columns = [column for column in _QUEUES if any(_holds(run, column, 0.01) for run in runs.values())]
    if not columns:
        return Html()
    figure, grid = time_panels(len(columns), 1, max(2.4 / len(columns) - 0.15, 0.8), time, "", share_y=False)
    ramp = next(iter(runs.values())).site.ramp
    limits = {"ramp_queue_veh": ramp.storage, "wait_s": ramp.max_wait}
    for axes, column in zip(grid, columns, strict=True):
        for index, run in enumerate(runs.values()):
            if column in run.trace:
                axes.plot(*time.line(run.trace["t_s"], run.trace[column]), color=colour_of(index))
        if limit := limits.get(column):
            axes.axhline(limit, color=SOFT, linewidth=0.9, linestyle=":")
        axes.set_title(_QUEUES[column])
        axes.set_ylim(bottom=0)
    return to_html(figure, "Queues and waiting time", key_of(runs))


def target_state_chart(runs: Runs, time: TimeAxis) -> Html:
    runs = {label: run for label, run in runs.items() if any(_holds(run, name, 0) for name in _TARGET_STATE)}
    if not runs:
        return Html()
    figure, grid = time_panels(len(runs), min(len(runs), 2), 1.9, time, "largest magnitude (veh/s)")
    series = [run.trace[name] for run in runs.values() for name in _TARGET_STATE if name in run.trace]
    _log_scale(grid[0], series, 7)
    grid[0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-")))
    for axes, (label, run) in zip(grid, runs.items(), strict=True):
        for index, column in enumerate(_TARGET_STATE):
            if column in run.trace:
                axes.plot(*time.line(run.trace["t_s"], run.trace[column]), color=colour_of(index))
        axes.set_title(label)
    key = {symbol: colour_of(index) for index, symbol in enumerate(_TARGET_STATE.values())}
    return to_html(figure, "The target state over time, on a log scale", key)


def mode_chart(runs: Runs, time: TimeAxis) -> Html:
    """A band for each meter of each run. An alarm that concerns no one ramp is marked on the first."""
    bands: list[tuple[str, Run, list[Event]]] = []
    for label, run in runs.items():
        for index, ramp in enumerate(run.site.meters[::-1]):
            tag = run.site.tag(ramp)
            name = " ".join(filter(None, [label * (len(runs) > 1), tag]))
            own = [event for event in run.events if event.ramp == tag or not (index or event.ramp)]
            bands.append((shortened(name, 13), run, own))
    margin = {"left": 1.15} if len(bands) > 1 else {}
    figure, (axes,) = time_panels(1, 1, 0.15 + 0.22 * len(bands), time, "", **margin)
    used: dict[str, str] = {}
    for row, (_, run, events) in enumerate(bands):
        changes = [event for event in events if event.kind == "mode"]
        for event in changes:
            others = len(used.keys() - _MODE_COLOURS.keys())
            used.setdefault(
                event.name, _MODE_COLOURS.get(event.name, _OTHER_COLOURS[others % len(_OTHER_COLOURS)])
            )
        edges = time.place(np.array([*(event.t for event in changes), run.trace["t_s"][-1]]))
        colours = [used[event.name] for event in changes]
        axes.broken_barh(list(zip(edges, np.diff(edges), strict=False)), (row - 0.2, 0.6), facecolors=colours)
        raised = time.place(np.array([event.t for event in events if event.kind == "alarm"]))
        if raised.size:
            axes.plot(raised, np.full(raised.size, row - 0.33), "v", color="#c62828", clip_on=False)
    axes.set_yticks(range(len(bands)), [name for name, *_ in bands])
    axes.set_ylim(len(bands) - 0.5, -0.5)
    axes.tick_params(left=False)
    axes.grid(visible=False)
    return to_html(figure, "Each meter's mode over time, and the alarms", used)


def _holds(run: Run, column: str, above: float = -math.inf) -> bool:
    return column in run.trace and bool((run.trace[column] > above).any())


def _log_scale(axes: Axes, series: list[Floats], decades: int) -> None:
    """Shows at most `decades`: far below the peak, a curve tells only of rounding."""
    values = np.concatenate(series)
    values = np.maximum(values[np.isfinite(values)], AT_REST)
    top = 1.6 * values.max()
    axes.set_yscale("log")
    axes.set_ylim(min(max(values.min() / 1.6, top / 10**decades), top / 100), top)
    axes.yaxis.set_minor_locator(NullLocator())
