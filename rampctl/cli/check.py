"""`rampctl check`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rampctl.cli.options import AsJson, Settings, SiteName

if TYPE_CHECKING:
    from rampctl.report.units import Units

Facts = dict[str, Any]


def command(
    site: SiteName,
    settings: Settings = None,
    live: Annotated[
        bool,
        typer.Option(
            "--live", help="Check it for a controller only: it need not be a run that can be simulated."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a site, build its road, and show the capacities and set points that will be used."""
    from rampctl.analysis.assessment import assess
    from rampctl.cli.output import print_json, print_table, results
    from rampctl.report.units import Units
    from rampctl.sites import open_site

    opened = open_site(site, settings or ())
    facts, units = assess(opened, live), Units(opened.road)
    if as_json:
        print_json(facts)
        return
    results.print(f"{facts['site']}: valid")
    rows = _corridor_rows(facts, units) if facts["corridor"] else _single_site_rows(facts)
    print_table((name, units.converted(text)) for name, text in [*rows, *_rows_in_use(facts, units)])
    for warning in facts["warnings"]:
        results.print(f"note: {warning}")


def _corridor_rows(facts: Facts, units: "Units") -> list[tuple[str, str]]:
    counts = f"meters: {len(facts['meters'])}, " + "ramps: {ramps}, exits: {exits}".format(**facts)
    return [
        ("law", "{law}, {delay_s:g} s of delay".format(**facts)),
        ("road", f"{units.length(facts['length_m'])} ({counts})"),
        ("sensing", f"{facts['detectors']} stations" if facts["detectors"] else "the whole profile"),
    ]


def _single_site_rows(facts: Facts) -> list[tuple[str, str]]:
    lines = {
        "law": "{law}, {delay_s:g} s of delay, {outlet} outlet",
        "sensing": "{detectors} stations" if facts["detectors"] else "the whole profile",
        "target": "{target_density_veh_km:.4g} veh/km at {target_speed_km_h:.3g} km/h, "
        "{target_flow_veh_h:.0f} veh/h",
        "regime": "{regime} (critical density {critical_density_veh_km:.4g} veh/km)",
    }
    if facts["regime"] == "congested":
        lines["wave speeds"] = (
            "{downstream_wave_speed_m_s:.3g} m/s downstream, {upstream_wave_speed_m_s:.3g} m/s upstream"
        )
    if facts["round_trip_s"] is not None:
        lines["round trip"] = "{round_trip_s:.0f} s"
        lines["small gain"] = "|R k0| = {small_gain:.3g}, of which the law cancels {reflection_cancel:.0%}"
    lines["settling time"] = (
        "no prediction for this law"
        if facts["predicted_settling_time_s"] is None
        else "about {predicted_settling_time_s:.0f} s, for small waves seen in full"
    )
    return [(name, line.format(**facts)) for name, line in lines.items()]


def _rows_in_use(facts: Facts, units: "Units") -> Iterator[tuple[str, str]]:
    def place(entry: Facts) -> str:
        if units.road.first_milepost is None:
            return units.length(entry["position_m"])
        return f"{units.position_label} {units.position(entry['position_m']):.2f}"

    if facts["model"]:
        unknown = "" if facts["plant_capacities"] else ", whose capacities show only in a run"
        yield "plant", f"the {facts['model']} model{unknown}"
    for each in facts["plant_capacities"]:
        flow, discharge = (f"{each[key]:,.0f} veh/h" for key in ("capacity_veh_h", "discharge_veh_h"))
        if each["kind"] == "road":
            yield "capacity", f"{flow} from {place(each)}"
        else:
            yield (
                "bottleneck",
                f"{flow} at {place(each)}" + f", and {discharge} once broken down" * (flow != discharge),
            )
    for each in facts["meters"]:
        name = f"{each['ramp']} at {place(each)}: " if facts["corridor"] else ""
        yield "meter", name + _meter_text(each, facts["delay_s"])
    for each in facts["learnt_bottlenecks"]:
        yield "learnt", f"a bottleneck at {place(each)} that discharges {each['discharge_veh_h']:,.0f} veh/h"
    if facts["assumed"]:
        yield "assumed", "; ".join(f"{name}: {value}" for name, value in facts["assumed"].items())


def _meter_text(meter: Facts, usual_delay: float) -> str:
    parts = {
        "{min_rate_veh_h:,.0f} to {max_rate_veh_h:,.0f} veh/h": True,
        "stores {storage_veh}": meter["storage_veh"],
        "waits up to {max_wait_s:g} s": meter["max_wait_s"],
        "{delay_s:g} s of delay": meter["delay_s"] != usual_delay,
        "set point {target_occupancy_pct:.3g}% occupancy": meter["target_occupancy_pct"],
        "read at {detector}": meter["detector"],
    }
    return ", ".join(text.format(**meter) for text, is_shown in parts.items() if is_shown)
