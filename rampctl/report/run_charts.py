"""The charts of one or several runs. Each is empty when no run holds what it shows."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from bridge.arrays import Floats
from bridge.units import KM_H, VEH_H, VEH_KM
from rampctl.report.drawing import INK, SOFT, WIDTH, colour_of, legend_above, panels, to_html
from rampctl.report.page import Html
from rampctl.report.time_axis import TimeAxis
from rampctl.run import AT_REST, SETTLED_SHARE, Run

Runs = Mapping[str, Run]

_MODE_COLOURS = {
    "dark": "#c9ced6",
    "off": "#8a93a0",
    "fixed": "#56b4e9",
    "alinea": "#009e73",
    "backstepping": "#0072b2",
    "flushing": "#e69f00",
    "fallback": "#d55e00",
    "locked": "#cc79a7",
}
_TARGET_STATE = {"target_alpha": "α", "target_beta": "β", "target_z": "z"}
_QUEUES = {
    "ramp_queue_veh": "ramp queue (veh)",
    "wait_s": "wait on the ramp (s)",
    "inlet_queue_veh": "inlet queue (veh)",
}


def deviation_chart(runs: Runs, time: TimeAxis) -> Html:
    if not any(_holds(run, "deviation") for run in runs.values()):
        return Html()
    figure, (axes,) = _time_panels(1, 1, 2.4, time, "deviation")
    _log_scale(axes, [run.trace["deviation"] for run in runs.values() if _holds(run, "deviation")], 4)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    thresholds = set()
    for index, (label, run) in enumerate(runs.items()):
        if not _holds(run, "deviation"):
            continue
        t, deviation = run.trace["t_s"], run.trace["deviation"]
        axes.plot(*time.line(t, deviation), color=colour_of(index), label=label, zorder=3 - index / len(runs))
        if not run.open_loop and SETTLED_SHARE * deviation[0] > AT_REST:
            threshold = SETTLED_SHARE * float(deviation[0])
            thresholds.add(threshold)
            if settled := run.settling_time_s:
                axes.plot(
                    time.place(t[0] + settled), threshold, "o", color=colour_of(index), mec="w", zorder=4
                )
    for threshold in thresholds:
        axes.axhline(threshold, color=SOFT, linewidth=0.9, linestyle="--")
    if len(thresholds) == 1:
        axes.text(
            1.008, min(thresholds), "settled", color=SOFT, va="center", transform=axes.get_yaxis_transform()
        )
    if len(runs) > 1:
        legend_above(axes)
    return to_html(figure, "Deviation from the target over time, on a log scale")


def space_time_charts(runs: Runs, time: TimeAxis) -> list[Html]:
    runs = {label: run for label, run in runs.items() if np.isfinite(run.density_veh_km).any()}
    if not runs:
        return []
    site = next(iter(runs.values())).site
    density = [time.picture(run.trace["t_s"], run.density_veh_km) for run in runs.values()]
    speed = [time.picture(run.trace["t_s"], run.speed_km_h) for run in runs.values()]
    return [
        _space_time(runs, time, density, site.target.density / VEH_KM, "density (veh/km)", "RdBu_r"),
        _space_time(runs, time, speed, site.target_speed / KM_H, "speed (km/h)", "RdBu"),
    ]


def rate_chart(runs: Runs, time: TimeAxis) -> Html:
    figure, grid = _time_panels(len(runs), min(len(runs), 2), 1.9 if len(runs) == 1 else 1.4, time, "veh/h")
    for index, (axes, (label, run)) in enumerate(zip(grid, runs.items(), strict=True)):
        looks = {
            "recorded_veh_h": (colour_of(index + 1), 3.0),
            "commanded_veh_h": (SOFT, 0.9),
            "applied_veh_h": (colour_of(index), 1.8),
        }
        for column, (colour, width) in looks.items():
            if _holds(run, column):
                points = time.line(run.trace["t_s"], run.trace[column])
                name = column.removesuffix("_veh_h")
                axes.plot(*points, color=colour, linewidth=width, drawstyle="steps-post", label=name)
        if axes.lines:
            legend_above(axes)
        else:
            axes.text(0.5, 0.5, "the meter stayed dark", color=SOFT, ha="center", transform=axes.transAxes)
        axes.set_title(label if len(runs) > 1 else "")
    low, high = grid[0].get_ylim()
    ramp = next(iter(runs.values())).site.ramp
    for axes in grid:
        for limit in (ramp.min_rate / VEH_H, ramp.max_rate / VEH_H):
            if low <= limit <= high or high < 1:
                axes.axhline(limit, color=SOFT, linewidth=0.9, linestyle=":")
    return to_html(figure, "Commanded and applied metering rate over time")


def queue_chart(runs: Runs, time: TimeAxis) -> Html:
    columns = [column for column in _QUEUES if any(_holds(run, column, 0.01) for run in runs.values())]
    if not columns:
        return Html()
    figure, grid = _time_panels(len(columns), 1, 1.25, time, "", share_y=False)
    ramp = next(iter(runs.values())).site.ramp
    limits = {"ramp_queue_veh": ramp.storage, "wait_s": ramp.max_wait}
    for axes, column in zip(grid, columns, strict=True):
        for index, (label, run) in enumerate(runs.items()):
            if column in run.trace:
                axes.plot(
                    *time.line(run.trace["t_s"], run.trace[column]), color=colour_of(index), label=label
                )
        if limit := limits.get(column):
            axes.axhline(limit, color=SOFT, linewidth=0.9, linestyle=":")
        axes.set_title(_QUEUES[column])
        axes.set_ylim(bottom=0)
    if len(runs) > 1:
        legend_above(grid[0])
    return to_html(figure, "Queues and waiting time")


def target_state_chart(runs: Runs, time: TimeAxis) -> Html:
    runs = {label: run for label, run in runs.items() if any(_holds(run, name, 0) for name in _TARGET_STATE)}
    if not runs:
        return Html()
    figure, grid = _time_panels(len(runs), min(len(runs), 2), 1.9, time, "largest magnitude (veh/s)")
    series = [run.trace[name] for run in runs.values() for name in _TARGET_STATE if name in run.trace]
    _log_scale(grid[0], series, 7)
    grid[0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-")))
    for axes, (label, run) in zip(grid, runs.items(), strict=True):
        for index, (column, symbol) in enumerate(_TARGET_STATE.items()):
            if column in run.trace:
                axes.plot(
                    *time.line(run.trace["t_s"], run.trace[column]), color=colour_of(index), label=symbol
                )
        axes.set_title(label)
        legend_above(axes)
    return to_html(figure, "The target state over time, on a log scale")


def mode_chart(runs: Runs, time: TimeAxis) -> Html:
    figure, (axes,) = _time_panels(1, 1, 0.42 * len(runs), time, "")
    used: dict[str, str] = {}
    for row, run in enumerate(runs.values()):
        changes = [event for event in run.events if event.kind == "mode"]
        edges = time.place(np.array([*(event.t for event in changes), run.trace["t_s"][-1]]))
        colours = [used.setdefault(event.name, _MODE_COLOURS.get(event.name, INK)) for event in changes]
        axes.broken_barh(list(zip(edges, np.diff(edges), strict=False)), (row - 0.2, 0.6), facecolors=colours)
        raised = time.place(np.array([event.t for event in run.events if event.kind == "alarm"]))
        if raised.size:
            axes.plot(raised, np.full(raised.size, row - 0.33), "v", color="#c62828", clip_on=False)
    axes.set_yticks(range(len(runs)), [str(row + 1) if len(runs) > 1 else "" for row in range(len(runs))])
    axes.set_ylim(len(runs) - 0.5, -0.5)
    axes.tick_params(left=False)
    axes.grid(visible=False)
    if used:
        legend_above(axes, [Patch(color=colour) for colour in used.values()], list(used))
    return to_html(figure, "The controller's mode over time, and its alarms")


def _holds(run: Run, column: str, above: float = -math.inf) -> bool:
    return column in run.trace and bool((run.trace[column] > above).any())


def _time_panels(
    count: int, columns: int, height: float, time: TimeAxis, y_label: str, *, share_y: bool = True
) -> tuple[Figure, list[Axes]]:
    figure, grid = panels(count, columns, height, time.label, y_label, share_y=share_y)
    for axes in grid:
        axes.set_xlim(time.limits)
        prune = "upper" if columns > 1 else None
        axes.xaxis.set_major_locator(MaxNLocator(12 // columns + 1, steps=[1, 2, 3, 5, 10], prune=prune))
    return figure, grid


def _log_scale(axes: Axes, series: list[Floats], decades: int) -> None:
    """Shows at most `decades`: far below the peak, a curve tells only of rounding."""
    values = np.concatenate(series)
    values = np.maximum(values[np.isfinite(values)], AT_REST)
    top = 1.6 * values.max()
    axes.set_yscale("log")
    axes.set_ylim(min(max(values.min() / 1.6, top / 10**decades), top / 100), top)
    axes.yaxis.set_minor_locator(NullLocator())


def _colour_scale(pictures: list[Floats], target: float) -> TwoSlopeNorm:
    """White at the target. The range is a typical run's, so one wild run does not bleach the others."""
    ranges = [np.nanpercentile(picture, [0.2, 99.8]) for picture in pictures if np.isfinite(picture).any()]
    low, high = np.median(ranges, axis=0) if ranges else (target, target)
    below, above = max(target - low, 0.01 * target), max(high - target, 0.01 * target)
    if max(below, above) < min(2 * min(below, above), target):
        below = above = max(below, above)
    return TwoSlopeNorm(target, max(target - max(below, above / 4), 0.0), target + max(above, below / 4))


def _space_time(
    runs: Runs, time: TimeAxis, pictures: list[Floats], target: float, quantity: str, colours: str
) -> Html:
    columns = len(runs) if len(runs) <= 4 else 3
    figure, grid = _time_panels(len(runs), columns, 1.9 if len(runs) == 1 else 1.55, time, "position (m)")
    scale = _colour_scale(pictures, target)
    for axes, (label, run), picture in zip(grid, runs.items(), pictures, strict=True):
        image = axes.imshow(
            picture,
            cmap=colormaps[colours].with_extremes(bad="#aab1bb"),
            norm=scale,
            origin="lower",
            aspect="auto",
            interpolation="none",
            extent=(*time.limits, 0, run.site.road.length),
        )
        axes.set_title(label if len(runs) > 1 else quantity.split()[0])
        axes.spines[:].set_visible(True)
        axes.grid(visible=False)
    top = grid[columns - 1].get_position()
    bar_axes = figure.add_axes((top.x1 + 0.12 / WIDTH, top.y0, 0.12 / WIDTH, top.height))
    bar = figure.colorbar(image, cax=bar_axes, label=quantity, extend="both")
    bar_axes.set_yscale("linear")
    bar.set_ticks(MaxNLocator(5))
    return to_html(figure, f"Space-time picture of {quantity}")
