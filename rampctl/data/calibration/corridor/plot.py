"""Measured and simulated speed along the corridor, side by side."""

import io

import numpy as np
from matplotlib.figure import Figure

from bridge.units import KM_H, MILE, MPH
from rampctl.data.calibration.corridor.proposal import CorridorCalibration
from rampctl.measurements.grids import ratio
from rampctl.report.drawing import INK, clock_axis, report_style

_MOST_DAYS = 4


def speeds_png(calibration: CorridorCalibration) -> bytes:
    """Of many days, a few from the busiest to the quietest."""
    model, replay, quality = calibration.fitted.model, calibration.fitted.replay, calibration.quality
    days, ruler = model.flows.days, model.ruler
    length, length_unit, speed, speed_unit = (
        (MILE, "mi", MPH, "mph") if ruler.us_units else (1000.0, "km", KM_H, "km/h")
    )
    zones = model.zones
    edges = np.array([ruler.milepost(x) for x in np.append(0.0, np.cumsum(zones))]) / length
    by_time = np.argsort(-(days.density @ zones).sum(axis=1))
    shown = by_time[np.unique(np.linspace(0, len(by_time) - 1, _MOST_DAYS).round().astype(int))]
    speeds = (
        np.where(calibration.fitted.queues.screened.seen, days.speed, np.nan),
        ratio(replay.flow, replay.density),
    )
    times = (days.clock or 0.0) + np.arange(len(days.times) + 1) * days.period
    top = float(np.median(model.sections.free_speed)) / speed * 1.05
    out = io.BytesIO()
    with report_style():
        figure = Figure(
            figsize=(10, 1.4 + (3.4 if len(shown) == 1 else 2.1 * len(shown))), layout="constrained"
        )
        grid = figure.subplots(len(shown), 2, sharex=True, sharey=True, squeeze=False)
        for row, day in zip(grid, shown.tolist(), strict=True):
            for axes, values, title in zip(row, speeds, ("Measured", "Simulated, unmetered"), strict=True):
                mesh = axes.pcolormesh(times, edges, values[day].T / speed, cmap="RdYlBu", vmin=0, vmax=top)
                axes.set_title(f"{title}: {days.names[day]}")
                axes.grid(False)
            for each in calibration.site.plant.bottlenecks:
                row[1].axhline(
                    ruler.milepost(each.position) / length, color=INK, linestyle="--", linewidth=0.7
                )
            row[0].set(ylabel=f"{length_unit}, travel upward", ylim=edges[[0, -1]])
        for axes in grid[-1]:
            clock_axis(axes, has_dates=days.clock is not None)
        figure.colorbar(mesh, ax=grid, label=f"speed ({speed_unit})", aspect=20 + 8 * len(shown))
        figure.suptitle(
            f"{calibration.site.id}: {quality.measured_time_spent_veh_h:,.0f} veh·h measured, "
            f"{quality.simulated_time_spent_veh_h:,.0f} simulated; {quality.agreement:.0%} of periods agree\n"
            "Dashed lines are bottlenecks, and white is missing data"
        )
        figure.savefig(out, format="png", dpi=110)
    return out.getvalue()
