"""A corridor's rates and queues, ramp by ramp."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps

from bridge.arrays import Floats
from bridge.site.layout import Ramp
from bridge.units import VEH_H
from rampctl.report.drawing import BAR_ROOM, SOFT, colour_bar, colour_of, shortened, to_html
from rampctl.report.page import Html
from rampctl.report.run_charts import Runs, key_of
from rampctl.report.time_axis import TimeAxis, time_panels
from rampctl.run import Run
from rampctl.tracing import column_of

# With more meters than this, each is a band of colour and not a panel.
MOST_PANELS = 6
_RATE = "applied_veh_h"
_LABELS = {_RATE: "rate (veh/h)", "ramp_queue_veh": "queue (veh)"}


def ramp_chart(runs: Runs, time: TimeAxis, column: str) -> Html:
    """The last ramp is at the top, as in the pictures of the road."""
    ramps = next(iter(runs.values())).site.meters[::-1]
    if len(ramps) > MOST_PANELS:
        return _bands(runs, time, column, ramps)
    unit = _LABELS[column].partition("(")[2][:-1]
    figure, grid = time_panels(len(ramps), 1, max(2.4 / len(ramps) - 0.28, 0.62), time, unit)
    for axes, ramp in zip(grid, ramps, strict=True):
        series = [ramp_series(run, column, ramp) for run in runs.values()]
        for index, (run, values) in enumerate(zip(runs.values(), series, strict=True)):
            style = "steps-post" if column == _RATE else "default"
            axes.plot(*time.line(run.trace["t_s"], values), color=colour_of(index), lw=1.2, drawstyle=style)
        if column != _RATE and ramp.storage:
            axes.axhline(ramp.storage, color=SOFT, linewidth=0.9, linestyle=":")
        elif column == _RATE and not any(np.isfinite(values).any() for values in series):
            axes.text(0.5, 0.4, "the meter stayed dark", color=SOFT, ha="center", transform=axes.transAxes)
        axes.set_title(ramp.id)
    grid[0].set_ylim(0, 1.05 * max(ramp.max_rate for ramp in ramps) / VEH_H if column == _RATE else None)
    return to_html(figure, f"Each ramp's {_LABELS[column]} over time", key_of(runs))


def ramp_series(run: Run, column: str, ramp: Ramp) -> Floats:
    """A replay in which no meter reported has only the commands. NaN where the run has neither."""
    for name in (column, "commanded_veh_h") if column == _RATE and run.open_loop else (column,):
        values = run.trace.get(column_of(name, run.site.tag(ramp)))
        if values is not None and np.isfinite(values).any():
            return values
    return np.full(len(run.trace["t_s"]), np.nan)


def _bands(runs: Runs, time: TimeAxis, column: str, ramps: Sequence[Ramp]) -> Html:
    figure, grid = time_panels(len(runs), 1, 0.15 * len(ramps), time, "", top=BAR_ROOM, left=1.15)
    pictures = [
        time.picture(run.trace["t_s"], np.column_stack([ramp_series(run, column, ramp) for ramp in ramps]))
        for run in runs.values()
    ]
    if column == _RATE:
        colours, most = colormaps["viridis"], max(ramp.max_rate for ramp in ramps) / VEH_H
    else:
        colours, most = colormaps["YlOrRd"], np.fmax.reduce(pictures, axis=None, initial=1.0)
    for axes, label, picture in zip(grid, runs, pictures, strict=True):
        extent = (*time.limits, len(ramps) - 0.5, -0.5)
        image = axes.imshow(
            picture, colours, vmin=0, vmax=most, aspect="auto", interpolation="none", extent=extent
        )
        axes.set_yticks(range(len(ramps)), [shortened(ramp.id, 14) for ramp in ramps], size="small")
        axes.set_title(label if len(runs) > 1 else "")
        axes.grid(visible=False)
    colour_bar(figure, image, _LABELS[column])
    return to_html(figure, f"Each ramp's {_LABELS[column]} over time")
