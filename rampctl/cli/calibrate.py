"""`rampctl calibrate`."""

import contextlib
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError
from bridge.units import LENGTH, readable
from rampctl.cli.options import AsJson, Force, comma_list, quantity
from rampctl.cli.selection_options import ChosenDays, End, RecordedSite, Start

if TYPE_CHECKING:
    from rampctl.data.calibration.corridor.proposal import CorridorCalibration
    from rampctl.data.calibration.proposal import Calibration
    from rampctl.measurements.selection import Selection


Rows = list[tuple[str, ...]]
_MOST_INCIDENTS = 5


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A recording, a run folder, or files that `import` reads."),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="SITE.toml", help="The site file to write. Its picture and its days go beside it."
        ),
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
    skip: Annotated[list[str] | None, typer.Option(metavar="ID,...", help="Stations to leave out.")] = None,
    days: ChosenDays = None,
    start: Start = None,
    end: End = None,
    metered: Annotated[
        bool | None,
        typer.Option("--metered/--unmetered", help="Whether the road's ramps were metered on these days."),
    ] = None,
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

    from bridge.data.days_file import SUFFIX
    from rampctl.cli.output import messages, print_json, print_table, results
    from rampctl.data.day_choice import DayChoice
    from rampctl.data.output_file import whole_file
    from rampctl.data.time_window import Window
    from rampctl.measurements.selection import Selection, parse_stations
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
        DayChoice.parse(None if days is None else ",".join(days)),
        tuple(comma_list(skip)),
    )
    if not corridor and (days is not None or metered is not None):
        raise InputError(
            "--days, --metered and --unmetered need --corridor; for a segment use --start and --end"
        )
    if not out.name or out.suffix.lower() == ".png":
        raise InputError(f"--out {out}: name a file for the site, such as site.toml")
    paths = {"site_file": out, "plot": out.with_name(f"{out.stem}.png")}
    paths |= {"days_file": out.with_name(out.stem + SUFFIX)} if corridor else {}
    result: Calibration | CorridorCalibration
    with contextlib.ExitStack() as stack:
        drafts = [stack.enter_context(whole_file(path, force=force, inputs=files)) for path in paths.values()]
        if corridor:
            result, contents, rows = _fit_corridor(files, selection, out.stem, settings or [], metered)
        else:
            result, contents, rows = _fit_segment(files, selection, as_name(out.stem), settings or [])
        for draft, content in zip(drafts, (result.text.encode(), *contents), strict=True):
            draft.write_bytes(content)
    if as_json:
        print_json({**result.summary(), **{key: str(path) for key, path in paths.items()}})
    else:
        print_table(rows)
        *first, last = map(str, paths.values())
        results.print(f"wrote {', '.join(first)} and {last}")
    for note in result.notes:
        messages.print(f"note: {note}")


def _fit_segment(
    files: list[Path], selection: "Selection", name: str, settings: list[str]
) -> tuple["Calibration", list[bytes], Rows]:
    from rampctl.cli.output import progress_bar
    from rampctl.data.calibration.from_fields import read_run_folder
    from rampctl.data.calibration.plot import scatter_png
    from rampctl.data.calibration.proposal import calibrate, pinned_values
    from rampctl.data.calibration.sources import read_recording
    from rampctl.measurements.sources import is_run_folder, open_measurements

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
    return result, [scatter_png(result)], _segment_rows(result)


def _fit_corridor(
    files: list[Path], selection: "Selection", name: str, settings: list[str], metered: bool | None
) -> tuple["CorridorCalibration", list[bytes], Rows]:
    from rampctl.cli.output import progress_bar
    from rampctl.data.calibration.corridor.plot import speeds_png
    from rampctl.data.calibration.corridor.proposal import calibrate_corridor
    from rampctl.measurements.surveys import read_surveys

    with progress_bar() as bar:
        task = bar.add_task("reading", total=None)
        surveys = read_surveys(files, selection)
        bar.update(task, description="fitting")
        result = calibrate_corridor(
            surveys,
            selection,
            name,
            settings,
            metered,
            lambda done, total: bar.update(task, completed=done, total=total),
        )
    return result, [speeds_png(result), result.fitted.days.to_bytes()], _corridor_rows(result)


def _corridor_rows(result: "CorridorCalibration") -> Rows:
    from rampctl.analysis.fit_words import fit_rows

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
    facts = result.summary()
    for each in facts["bottlenecks"]:
        drop = f"capacity drop {each['capacity_drop']:.1%} ({each['basis']})"
        flow = f"discharges {each['discharge_veh_h']:,.0f} veh/h"
        rows.append(
            (
                "main bottleneck" if len(rows) == 2 else "bottleneck",
                f"at {place(each['position_m'])}: {flow}, {drop}",
            )
        )
    for each in facts["incidents"][:_MOST_INCIDENTS]:
        when = f"{each['day']}, {days.time_of_day(each['at_s'])} to {days.time_of_day(each['until_s'])}"
        rows.append(
            ("incident", f"at {place(each['position_m'])}: {when}, {each['capacity_veh_h']:,.0f} veh/h")
        )
    if more := facts["incidents"][_MOST_INCIDENTS:]:
        rows.append(("incident", f"and {len(more)} more; --json lists them all"))
    verdict = (
        f"too poor for a verdict: {'; '.join(quality.faults)}"
        if quality.faults
        else "good enough for a verdict"
    )
    return [
        *rows,
        *fit_rows(quality),
        ("assumed", "; ".join(f"{each.name}: {each.value}" for each in site.assumed)),
        ("fit", verdict),
        *(("try", each) for each in quality.advice),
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
