"""One figure of a run, for `Run.plot`."""

from matplotlib import pyplot
from matplotlib.figure import Figure

from rampctl.analysis.purpose import counts_ramp_queue, damps_waves
from rampctl.report.drawing import colour_of, report_style
from rampctl.report.ramp_charts import MOST_PANELS, ramp_series
from rampctl.report.road_pictures import draw_road, shadings
from rampctl.report.time_axis import TimeAxis
from rampctl.run import Run


def overview(run: Run) -> Figure:
    """It is one of pyplot's figures, so that `pyplot.show` and notebooks find it."""
    site, time = run.site, TimeAxis.covering([run])
    columns = {"applied_veh_h": "rate (veh/h)"}
    if counts_ramp_queue(site):
        columns["ramp_queue_veh"] = "ramp queue (veh)"
    with report_style():
        heights = [2, *[1] * len(columns)]
        figure, (road, *below) = pyplot.subplots(
            len(heights),
            sharex=True,
            figsize=(8, 1.5 * sum(heights)),
            height_ratios=heights,
            layout="constrained",
        )
        speed, _ = shadings([run], damps_waves(site, [site.control.law]))
        figure.colorbar(draw_road(road, run, time, speed, site.is_corridor), ax=road, label=speed.label)
        road.set_title(f"{site.id}: {run.law}")
        for axes, (column, label) in zip(below, columns.items(), strict=True):
            for index, ramp in enumerate(site.meters):
                points = time.line(run.trace["t_s"], ramp_series(run, column, ramp))
                axes.plot(
                    *points, color=colour_of(index), label=ramp.id, linewidth=1.2, drawstyle="steps-post"
                )
            axes.set_ylabel(label)
        if 1 < len(site.meters) <= MOST_PANELS:
            below[-1].legend(loc="upper right", ncols=2)
        below[-1].set(xlabel=time.label, xlim=time.limits)
    return figure
