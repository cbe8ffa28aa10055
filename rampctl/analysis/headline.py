"""A run's main figures in words, the same on the terminal and in the report."""

from typing import Any

from rampctl.analysis.purpose import counts_ramp_queue, damps_waves, why_no_saving
from rampctl.analysis.settling import AT_REST
from rampctl.run import Run


def headline(run: Run, waves: bool | None = None) -> dict[str, str]:
    """`waves` says whether the aim is to damp a wave. Without it, the run's own site and law decide."""
    summary, site = run.summary(), run.site
    if run.open_loop:
        verified = summary.get("verified")
        same = "as recorded, to within rounding" if summary.get("rounded") else "as recorded"
        return {
            "replayed": f"{summary['duration_s']:,.10g} s",
            "changes of mode": str(max(sum(e.kind == "mode" for e in run.events) - len(site.meters), 0)),
            "alarms raised": str(sum(event.kind == "alarm" for event in run.events)),
            **({} if verified is None else {"commands": same if verified else "differ"}),
        }
    if waves is None:
        waves = damps_waves(site, [site.control.law])
    layouts = {
        "time_lost_veh_h": ("time lost", "{:z,.1f} veh·h", not waves),
        "time_spent_veh_h": ("total time spent", "{:,.1f} veh·h", not (waves and why_no_saving(site))),
        "throughput_veh": ("throughput", "{:,.0f} veh", not waves),
        "breakdown_min": ("in breakdown", "{:,.0f} min", not waves),
        "longest_wait_s": ("longest wait", "{:,.0f} s", counts_ramp_queue(site)),
        "queue_overflow_veh_h": ("queue overflow", "{:,.1f} veh·h", any(ramp.storage for ramp in site.ramps)),
    }
    return (_of_waves(summary) if waves else {}) | {
        name: layout.format(summary[key])
        for key, (name, layout, shown) in layouts.items()
        if shown and key in summary
    }


def _of_waves(summary: dict[str, Any]) -> dict[str, str]:
    settled = summary["settling_time_s"]
    figures = {
        "settling time": f"not in {summary['duration_s']:,.10g} s"
        if settled is None
        else f"{settled:,.10g} s"
    }
    if settled is None and (summary["initial_deviation"] or 0.0) <= AT_REST:
        figures["settling time"] = "began at rest"
    for key, name in (("final_deviation", "final deviation"), ("rms_deviation", "rms deviation")):
        if summary[key] is not None:
            figures[name] = f"{100 * summary[key]:.2f}%"
    return figures
