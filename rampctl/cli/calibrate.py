"""`rampctl calibrate`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError
from bridge.units import LENGTH, VEH_H, readable
from rampctl.cli.options import AsJson, Force, quantity
from rampctl.cli.selection_options import End, RecordedSite, Start

if TYPE_CHECKING:
    from rampctl.data.calibration.corridor.proposal import CorridorCalibration
    from rampctl.data.calibration.measured import Selection
    from rampctl.data.calibration.proposal import Calibration


Rows = list[tuple[str, ...]]


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A recording, a run folder, or files that `import` reads."),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="SITE.toml", help="The site file to write. The plot goes beside it, as PNG."),
    ],
    corridor: Annotated[
        bool,
        typer.Option(
            "--corridor", help="Fit the whole road, its bottlenecks and its demand, to replay the days."
        ),
    ] = False,
    stations: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID,...", help='The stations to use, with positions if need be: "a=0 m,b=400 m".'
        ),
    ] = None,
    road: Annotated[
        str | None, typer.Option(metavar="NAME", help='The road to use, of several in the data: "405 N".')
    ] = None,
    upstream: Annotated[
        str | None, typer.Option(metavar="LENGTH", help='Use the road from this position on: "12 m".')
    ] = None,
    downstream: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Use the road up to this position.")
    ] = None,
    start: Start = None,
    end: End = None,
    site: Annotated[
        str | None,
        typer.Option("--site", metavar="SITE", help="Keep this site's length, detectors, ramp and control."),
    ] = None,
    recorded_site: RecordedSite = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help='Pin a key, so that it is not fitted: road.gamma=1, road.jam_density="800 veh/km", '
            "road.free_speed, road.relaxation_time, target.density or any other. Repeatable.",
        ),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Fit a site to measured traffic, and say what the data cannot determine."""
    for path in files:
        if not os.path.lexists(path):
            raise InputError(f"{path}: no such file")

    from rampctl.cli.output import messages, print_json, print_table, results
    from rampctl.data.calibration.measured import Selection
    from rampctl.data.calibration.stations import parse_stations
    from rampctl.data.output_file import whole_file
    from rampctl.data.time_window import Window
    from rampctl.replay.recorded_sites import as_name
    from rampctl.sites import open_site

    selection = Selection(
        Window(start, end),
        None if stations is None else parse_stations(",".join(stations)),
        -math.inf if upstream is None else quantity("--upstream", LENGTH, upstream),
        math.inf if downstream is None else quantity("--downstream", LENGTH, downstream),
        None if site is None else open_site(site),
        recorded_site,
        road,
    )
    if not out.name or out.suffix.lower() == ".png":
        raise InputError(f"--out {out}: name a file for the site, such as site.toml")
    plot = out.with_name(f"{out.stem}.png")
    with (
        whole_file(out, force=force, inputs=files) as site_draft,
        whole_file(plot, force=force, inputs=files) as plot_draft,
    ):
        fit = _fit_corridor if corridor else _fit_segment
        result, picture, rows = fit(files, selection, as_name(out.stem), settings or [])
        site_draft.write_text(result.text, encoding="utf-8")
        plot_draft.write_bytes(picture)
    if as_json:
        print_json({**result.summary(), "site_file": str(out), "plot": str(plot)})
    else:
        print_table(rows)
        results.print(f"wrote {out} and {plot}")
    for note in result.notes:
        messages.print(f"note: {note}")


def _fit_segment(
    files: list[Path], selection: "Selection", name: str, settings: list[str]
) -> tuple["Calibration", bytes, Rows]:
    from rampctl.cli.output import progress_bar
    from rampctl.data.calibration.from_fields import is_run_folder, read_run_folder
    from rampctl.data.calibration.plot import scatter_png
    from rampctl.data.calibration.proposal import calibrate, pinned_values
    from rampctl.data.calibration.sources import open_measurements, read_recording

    pinned = pinned_values(settings)
    if len(files) == 1 and is_run_folder(files[0]):
        measured = read_run_folder(files[0], selection)
    else:
        with open_measurements(files, selection.site) as recording, progress_bar() as bar:
            task = bar.add_task("reading", total=recording.size)
            measured = read_recording(
                recording, selection, pinned, lambda: bar.update(task, completed=recording.bytes_read)
            )
    if measured.site and measured.site.is_corridor:
        raise InputError(f"{measured.site.id} is a corridor; fit it with --corridor")
    result = calibrate(measured, name, ", ".join(path.name for path in files), settings)
    return result, scatter_png(result), _segment_rows(result)


def _fit_corridor(
    files: list[Path], selection: "Selection", name: str, settings: list[str]
) -> tuple["CorridorCalibration", bytes, Rows]:
    from rampctl.cli.output import progress_bar
    from rampctl.data.calibration.corridor.plot import speeds_png
    from rampctl.data.calibration.corridor.proposal import calibrate_corridor
    from rampctl.data.calibration.corridor.surveys import read_surveys

    with progress_bar() as bar:
        task = bar.add_task("reading", total=None)
        surveys = read_surveys(files, selection)
        bar.update(task, description="fitting")
        result = calibrate_corridor(surveys, selection, name, settings)
    return result, speeds_png(result), _corridor_rows(result)


def _corridor_rows(result: "CorridorCalibration") -> Rows:
    site, quality, model = result.site, result.quality, result.fitted.model
    days, place = model.flows.days, model.ruler.rough_place
    counted = sum(each.basis == "counted" for each in model.flows.junctions)
    which = days.names[0] if quality.days == 1 else f"{quality.days} days"
    rows: Rows = [
        (
            "data",
            f"{which}, {days.time_of_day(0.0)} to {days.time_of_day(days.duration)}, "
            f"{len(days.stations)} stations",
        ),
        (
            "road",
            f"{place(0.0)} to {place(model.length)}, {len(site.ramps)} ramps ({len(site.meters)} "
            "metered) and "
            f"{len(site.exits)} exits, of which {counted} are counted",
        ),
    ]
    for each in result.bottlenecks:
        before = f", breaks down at {each.flow / VEH_H:,.0f} veh/h" if each.flow else ", no capacity drop"
        flows = f"discharges {each.discharge / VEH_H:,.0f} veh/h{before} ({each.basis})"
        rows.append(("bottleneck", f"at {place(each.head.position)}: {flows}"))
    for head in model.heads:
        for day, start, end, capacity in head.incidents:
            when = " to ".join(days.time_of_day(period * days.period) for period in (start, end))
            when = when if quality.days == 1 else f"{days.names[day]}, {when}"
            rows.append(("incident", f"at {place(head.position)}: {when}, {capacity / VEH_H:,.0f} veh/h"))
    spent = (
        f"{quality.measured_time_spent_veh_h:,.0f} veh·h measured, {quality.simulated_time_spent_veh_h:,.0f}"
    )
    return [
        *rows,
        ("time spent", f"{spent} simulated ({quality.time_error:+.1%})"),
        ("agreement", f"{quality.agreement:.1%} of stations' periods, on congested or not"),
        ("assumed", "; ".join(f"{each.name}: {each.value}" for each in site.assumed)),
        (
            "fit",
            f"too poor for a verdict: {'; '.join(quality.faults)}"
            if quality.faults
            else "good enough for a verdict",
        ),
    ]


def _segment_rows(result: "Calibration") -> Rows:
    table, facts = readable(result.site.to_table()), result.summary()
    rows: Rows = [
        (f"{part}.{key}", str(table[part][key]), result.origin(key))
        for part in ("road", "target")
        for key in table[part]
        if key in result.basis
    ]
    if facts["wave_speed_m_s"] is not None:
        waves = result.fit.waves
        seen = (
            f"measured {waves.speed:.3g} m/s, correlation {waves.correlation:.2f}"
            if waves
            else "not measured"
        )
        rows.append(("wave speed", f"{facts['wave_speed_m_s']:.3g} m/s", seen))
    return rows
