"""A run's main figures in words, the same on the terminal and in the report."""

from bridge.site import Site
from rampctl.run import AT_REST, Run


def counts_ramp_queue(site: Site) -> bool:
    """Unless the site or the user's own SUMO routes give a demand, the ramp always has a vehicle ready."""
    plant = site.plant
    return plant.ramp_demand is not None or (plant.model == "sumo" and plant.sumo.config is not None)


def headline(run: Run) -> dict[str, str]:
    summary = run.summary()
    duration = f"{summary['duration_s']:,.10g} s"
    if run.open_loop:
        verified = summary.get("verified")
        return {
            "replayed": duration,
            "changes of mode": str(max(sum(event.kind == "mode" for event in run.events) - 1, 0)),
            "alarms raised": str(sum(event.kind == "alarm" for event in run.events)),
            **({} if verified is None else {"commands": "as recorded" if verified else "differ"}),
        }
    settled = summary["settling_time_s"]
    figures = {"settling time": f"not in {duration}" if settled is None else f"{settled:,.10g} s"}
    if settled is None and (summary["initial_deviation"] or 0.0) <= AT_REST:
        figures["settling time"] = "began at rest"
    for key, name in (("final_deviation", "final deviation"), ("rms_deviation", "rms deviation")):
        if summary[key] is not None:
            figures[name] = f"{100 * summary[key]:.2f}%"
    if "time_spent_veh_h" in summary:
        figures["total time spent"] = f"{summary['time_spent_veh_h']:,.1f} veh·h"
    if "longest_wait_s" in summary and counts_ramp_queue(run.site):
        figures["longest wait"] = f"{summary['longest_wait_s']:,.0f} s"
    return figures
