"""What can be said of a site before a run: its capacities and set points, and what theory predicts."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

from bridge.errors import InputError
from bridge.site import Site
from bridge.site.layout import Ramp
from bridge.units import KM_H, VEH_H, VEH_KM
from controller.laws.alinea import AlineaSettings, merge_detectors, set_point
from controller.laws.registry import kernel_design, law_class
from plant_sim.roads.interface import Capacity
from rampctl.analysis.settling import SETTLED_SHARE
from rampctl.simulation import ClosedLoop, check_runnable, controller_for
from rampctl.sites import changed


def assess(site: Site, live: bool = False) -> dict[str, Any]:
    """The content of `rampctl check --json`. Raises InputError for a site that `simulate` would refuse.

    With `live`, the site need only suit a controller, and no plant is built.
    """
    if live:
        controller_for(site)
    capacities = [] if live else _start_a_run(site)
    return {
        **_theory(site),
        "corridor": site.is_corridor,
        "length_m": site.road.length,
        "exits": len(site.exits),
        "ramps": len(site.ramps),
        "model": None if live else site.plant.model,
        "plant_capacities": [
            {
                "kind": each.name,
                "position_m": each.position,
                "capacity_veh_h": each.flow / VEH_H,
                "discharge_veh_h": each.discharge / VEH_H,
            }
            for each in capacities
        ],
        "meters": [_meter(site, ramp) for ramp in site.meters],
        "learnt_bottlenecks": [
            {"position_m": each.position_m, "discharge_veh_h": each.discharge_veh_h}
            for each in (site.control.learnt.bottlenecks if site.control.learnt else ())
        ],
        "assumed": {each.name: each.value for each in site.assumed},
        "warnings": [*_law_warnings(site), *_site_warnings(site)],
    }


def _start_a_run(site: Site) -> list[Capacity]:
    """By the very code that `simulate` uses, so that the two cannot disagree."""
    try:
        check_runnable(site)
    except InputError as error:
        raise InputError(f"{error}. If the file is only for the services, check it with --live") from None
    for assumption in site.assumed:
        for end in assumption.alternatives:
            try:
                check_runnable(changed(site, end.set))
            except InputError as error:
                raise InputError(
                    f"{site.id}: assumed: {assumption.name!r} cannot be set to {end.value}; mend or remove "
                    f"that entry. {error}"
                ) from None
    if site.plant.sumo.keep:
        # A check must not replace the output that an earlier run left there.
        site = changed(site, ["plant.sumo.keep=none"])
    with closing(ClosedLoop(site)) as loop:
        loop.observe()
        loop.decide()
        return loop.plant.capacities()


def _meter(site: Site, ramp: Ramp) -> dict[str, Any]:
    view, law = site.for_controller(), law_class(site.control.law)
    regulates = AlineaSettings in law.settings
    detectors = merge_detectors(view, ramp) if regulates else []
    return {
        "ramp": ramp.id,
        "position_m": ramp.position,
        "min_rate_veh_h": ramp.min_rate / VEH_H,
        "max_rate_veh_h": ramp.max_rate / VEH_H,
        "storage_veh": ramp.storage,
        "max_wait_s": ramp.max_wait,
        "delay_s": site.control.at(ramp).delay,
        "target_occupancy_pct": set_point(view, ramp) if regulates else None,
        "detector": detectors[0].id if detectors else None,
    }


def _theory(site: Site) -> dict[str, Any]:
    view, road = site.for_controller(), site.road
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
    return facts


def _law_warnings(site: Site) -> list[str]:
    found = law_class(site.control.law).notes(site.for_controller())
    if site.control.delay and not site.control.compensate:
        found.append("this law ignores the delay and may feed the waves; it is here for comparison")
    return found


def _site_warnings(site: Site) -> Iterator[str]:
    if site.road.outlet == "fixed-density":
        yield 'the fixed-density outlet reproduces the paper; a real road needs road.outlet = "merge"'
    for ramp in site.meters:
        key = f"ramps.{ramp.id}" if site.is_corridor else "ramp"
        if not site.is_corridor and ramp.nominal_rate in (ramp.min_rate, ramp.max_rate):
            yield "ramp.nominal_rate is at a limit, so the meter can correct in one direction only"
        if ramp.max_wait is not None and site.control.at(ramp).delay > ramp.max_wait * 0.75:
            yield f"the delay takes up most of {key}.max_wait, so the limit rests on a forecast of demand"
    yield from site.warnings
    if site.schedule and site.schedule.bench_start is None:
        yield "schedule.bench_start is not set, so a simulation has no time of day and ignores the schedule"
    for fault in site.fit.faults if site.fit else ():
        yield f"the fit is too poor for a verdict: {fault}"
