"""The parts of a comparison's report that give the evidence for a verdict on measured days."""

from collections.abc import Iterator

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bridge.arrays import Floats
from bridge.data.days_file import MeasuredDays
from bridge.site import Site
from bridge.units import KM_H
from rampctl.analysis.fit_words import fit_rows
from rampctl.analysis.purpose import days_of
from rampctl.compare.estimates import Estimate, Saving
from rampctl.compare.evidence import Evidence
from rampctl.compare.measured_verdict import METERED
from rampctl.compare.verdict import hours
from rampctl.measurements.travel import zone_lengths
from rampctl.report.drawing import clock_axis, to_html
from rampctl.report.page import Html, section, table, tag
from rampctl.report.road_pictures import SPEEDS
from rampctl.report.units import Units


def evidence_sections(site: Site, evidence: Evidence, saving: Saving, law: str) -> list[Html]:
    """Call it within `report_style`."""
    return [
        _pictures(site, evidence, law),
        _savings(evidence, saving, law),
        _waits(evidence),
        *_fit(site),
        _assumed(site),
    ]


def _pictures(site: Site, evidence: Evidence, law: str) -> Html:
    days, units = days_of(site), Units(site.road)
    assert days is not None
    fastest = max(site.road.diagram_at(x).free_speed for x in days.layout.stations_m)
    norm, parts = Normalize(0, fastest / KM_H * units.speed_scale), []
    for title, lost, *speeds in evidence.pictures:
        named = zip(("Measured", "Simulated, no metering", f"Simulated, {law}"), speeds, strict=True)
        figures = (_picture(site, days, name, speed, norm) for name, speed in named)
        losses = (
            f"In this run drivers lose {hours(lost[0])} veh·h unmetered, and {hours(lost[1])} under {law}."
        )
        parts += [tag("h3", title), tag("p", losses, css="note"), tag("div", *figures, css="trio")]
    bar = Figure(figsize=(5.2, 0.62))
    colours, axes = ScalarMappable(norm, SPEEDS), bar.add_axes((0.2, 0.72, 0.6, 0.2))
    bar.colorbar(colours, cax=axes, orientation="horizontal", label=f"speed ({units.speed})")
    note = (
        "Traffic runs upward, and red is slow. The usual day has the median measured delay. Each metered "
        "picture is one run, which may go better or worse than the mean, and it does not show the ramps' "
        "queues. The time lost includes them."
    )
    return section("Speed along the road", note, *parts, to_html(bar, "The colours of speed"))


def _picture(site: Site, days: MeasuredDays, title: str, speed: Floats, norm: Normalize) -> Html:
    layout, units = days.layout, Units(site.road)
    ends = np.append(0.0, np.cumsum(zone_lengths(np.array(layout.stations_m), site.road.length)))
    places = [units.position(each) for each in ends.tolist()]
    times = (layout.clock_s or 0.0) + np.arange(len(speed) + 1) * layout.period_s
    figure = Figure(figsize=(3.7, 2.9))
    axes = figure.add_axes((0.16, 0.16, 0.79, 0.74))
    axes.pcolormesh(
        times, places, speed.T / KM_H * units.speed_scale, cmap=SPEEDS, norm=norm, rasterized=True
    )
    axes.set(title=title, ylabel=units.position_label, ylim=(places[0], places[-1]))
    clock_axis(axes, has_dates=layout.clock_s is not None)
    axes.grid(visible=False)
    return to_html(figure, f"{title}: speed along the road over the day")


def _savings(evidence: Evidence, saving: Saving, law: str) -> Html:
    def row(name: str, saved: Estimate, lost: float) -> list[str]:
        mean = saved.mean or 0.0
        interval = (
            "–" if saved.low is None or saved.high is None else f"{hours(saved.low)} to {hours(saved.high)}"
        )
        return [
            name,
            hours(mean),
            interval,
            f"{mean / lost:z.0%}" if saving.share is not None and lost else "–",
        ]

    lost = saving.unmetered_veh_h
    rows = [row(f"{law}, all days", saving.saved_veh_h, lost)]
    for name, half in zip(("1st, 3rd, …", "2nd, 4th, …"), evidence.halves, strict=False):
        rows.append(row(f"{law}, the {name} day", half.saved_veh_h, half.unmetered_veh_h))
    rows += [
        row(f"Ending a capacity drop of {each.capacity_drop:.1%}", each.saved_veh_h, lost)
        for each in evidence.ceilings
    ]
    note = (
        "Vehicle-hours a day against no metering, with all waits counted; a negative saving is a cost. The "
        "law's intervals cover the choice of days, the chance in breakdowns, and the doubt in the capacity "
        "drop and in where each bottleneck lies. Each day was judged with what the law had learnt from "
        "others. The last rows let every queue's head pass that much more, with nobody waiting for it."
    )
    header = ["", "saved (veh·h)", "95% interval", "of time lost"]
    times = [
        [name, *(f"{evidence.travel_time_min[key][each]:.1f}" for each in ("unmetered", "metered"))]
        for key, name in (("mean", "Mean over the day"), ("peak", "At the day's worst"))
    ]
    trips = table(["Minutes along the whole road", "no metering", law], times, "figures")
    return section("What is saved, and the most that could be", note, table(header, rows, "figures"), trips)


def _waits(evidence: Evidence) -> Html:
    def whole(value: float | None) -> str:
        return "–" if value is None else f"{value:,.0f}"

    rows = [
        [
            each.ramp,
            whole(each.vehicles_a_day),
            hours(each.wait_veh_h),
            *map(whole, (each.mean_wait_s, each.longest_wait_s, each.limit_s)),
        ]
        for each in evidence.ramps
    ]
    header = ["ramp", "vehicles a day", "waiting (veh·h a day)", "mean wait (s)", "longest (s)", "limit (s)"]
    note = "Upstream first. The mean is over all the day's vehicles, and the longest is from any run."
    return section("Who waits", note, table(header, rows, "figures"))


def _fit(site: Site) -> Iterator[Html]:
    if site.fit:
        note = (
            "The unmetered model against the data. It replays each day's own counts and queue heads, so this "
            "is no forecast. FHWA's criteria are those of its Traffic Analysis Toolbox III (2019)."
        )
        left_out = list(site.fit.replayed.left_out.items()) if site.fit.replayed else []
        stations = [table(["station left out", "why"], left_out)] if left_out else []
        yield section("How well the days were reproduced", note, table((), fit_rows(site.fit)), *stations)


def _assumed(site: Site) -> Html:
    rows = [[each.name, each.value, each.why] for each in site.assumed]
    fit = site.fit and site.fit.replayed
    notes = (
        [METERED[fit.metered].replace("`", ""), *(f"{each[0].upper()}{each[1:]}." for each in fit.cautions)]
        if fit
        else []
    )
    notes.append("Drivers keep their routes and times of departure, and a ramp's queue blocks no street.")
    if site.fit and site.fit.credit:
        notes.append(f"Data: {site.fit.credit}.")
    listed = tag("ul", *(tag("li", each) for each in notes))
    return section("What was assumed", "", table(["value", "taken as", "basis"], rows), listed)
