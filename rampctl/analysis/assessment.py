"""What theory says about a site before anything is run."""

from typing import Any

from bridge.site import Site
from bridge.units import FLOW, KM_H, VEH_H, VEH_KM
from controller.core import Controller
from controller.laws.registry import kernel_design, law_class
from rampctl.run import SETTLED_SHARE


def assess(site: Site) -> dict[str, Any]:
    """The content of `rampctl check --json`. Raises InputError for a site that its law cannot control."""
    view, road = site.for_controller(), site.road
    Controller(view)
    design = kernel_design(view)
    facts: dict[str, Any] = {
        "site": site.id,
        "law": site.control.law,
        "outlet": road.outlet,
        "regime": "congested" if site.target.density > road.critical_density else "free flow",
        "critical_density_veh_km": road.critical_density / VEH_KM,
        "capacity_veh_h": road.capacity / VEH_H,
        "target_density_veh_km": site.target.density / VEH_KM,
        "target_speed_km_h": site.target_speed / KM_H,
        "target_flow_veh_h": site.target_flow / VEH_H,
        "delay_s": site.control.delay,
        "detectors": len(site.detectors),
        "downstream_wave_speed_m_s": site.target_speed,
        "upstream_wave_speed_m_s": road.upstream_wave_speed(site.target.density),
        "round_trip_s": design.model.round_trip if design else None,
        "small_gain": abs(design.model.loop_gain) if design else None,
        "reflection_cancel": design.cancel if design else None,
        "predicted_settling_time_s": None,
    }
    ignores_delay = site.control.law == "uncompensated" or not site.control.compensate
    if design and not (ignores_delay and site.control.delay):
        facts["predicted_settling_time_s"] = design.model.settling_time(
            site.control.delay, design.cancel, SETTLED_SHARE
        )
    return {**facts, "warnings": _law_warnings(site) + _site_warnings(site)}


def _law_warnings(site: Site) -> list[str]:
    found = law_class(site.control.law).notes(site.for_controller())
    if site.control.delay and not site.control.compensate:
        found.append("this law ignores the delay and may feed the waves; it is here for comparison")
    return found


def _site_warnings(site: Site) -> list[str]:
    ramp, found = site.ramp, []
    if site.road.outlet == "fixed-density":
        found.append('the fixed-density outlet reproduces the paper; a real road needs road.outlet = "merge"')
    if ramp.nominal_rate in (ramp.min_rate, ramp.max_rate):
        found.append("ramp.nominal_rate is at a limit, so the meter can correct in one direction only")
    fastest = ramp.lanes / (ramp.green + ramp.yellow)
    if ramp.max_rate > fastest:
        found.append(f"one vehicle a green gives at most {FLOW.show(fastest)}, less than ramp.max_rate")
    if ramp.max_wait is not None and site.control.delay > ramp.max_wait * 0.75:
        found.append("the delay takes up most of ramp.max_wait, so the limit rests on a forecast of demand")
    return found
