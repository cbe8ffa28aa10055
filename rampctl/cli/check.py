"""`rampctl check`."""

from typing import Any

from rampctl.cli.options import AsJson, Settings, SiteName


def command(site: SiteName, settings: Settings = None, as_json: AsJson = False) -> None:
    """Validate a site and show what theory predicts for it."""
    from rampctl.analysis.assessment import assess
    from rampctl.cli.output import print_json, print_table, results
    from rampctl.sites import open_site

    facts = assess(open_site(site, settings or ()))
    if as_json:
        print_json(facts)
        return
    results.print(f"{facts['site']}: valid")
    print_table(_rows(facts))
    for warning in facts["warnings"]:
        results.print(f"note: {warning}")


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    lines = {
        "law": "{law}, {delay_s:g} s of delay, {outlet} outlet",
        "sensing": "{detectors} stations" if facts["detectors"] else "the whole profile",
        "target": "{target_density_veh_km:.4g} veh/km at {target_speed_km_h:.3g} km/h, "
        "{target_flow_veh_h:.0f} veh/h",
        "regime": "{regime} (critical density {critical_density_veh_km:.4g} veh/km, "
        "capacity {capacity_veh_h:.0f} veh/h)",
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
