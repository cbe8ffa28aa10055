"""`rampctl import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from bridge.errors import InputError
from bridge.units import DURATION, LENGTH
from rampctl.cli.options import AsJson, Force, comma_list, quantity

if TYPE_CHECKING:
    from bridge.data.recording import DataLayout
    from rampctl.data.importers.summary import FileAccount, Summary

_STATIONS_SHOWN = 40
_FILES_SHOWN = 20
_FAULTS_SHOWN = 3
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".jsonl")


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="The data, and any files that place its stations.")
    ],
    out: Annotated[Path, _option("--out", "FILE.mcap", "The recording to write.")],
    stations: Annotated[
        list[str] | None, _option("--stations", "ID,...", "Keep only these stations. Repeatable.")
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("--where", "COLUMN=VALUE", "Keep only such rows: Location=i-80. Repeatable."),
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "--column",
            "ROLE=COLUMN[:UNIT]",
            "What a column holds, by its name or number: speed=Spd:mph. Roles: time, date, station, lane, "
            "lanes, road, direction, kind, position, interval, count, flow, density, occupancy, speed, "
            "observed, imputed, truck_count, truck_speed; count.2 is lane 2's.",
        ),
    ] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "The code page of a table that is not UTF-8: cp1251.")
    ] = None,
    missing: Annotated[
        list[float] | None, _option("--missing", "VALUE", 'A value that means "no data". Repeatable.')
    ] = None,
    min_observed: Annotated[
        float | None,
        _option("--min-observed", "PERCENT", "Leave out rows of which less was measured, and more imputed."),
    ] = None,
    time_zone: Annotated[
        str | None, _option("--time-zone", "ZONE", "Of time stamps that name none: America/Chicago.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, _option("--date-order", "dmy|mdy", "How to read 01/02/2024.")
    ] = None,
    interval: Annotated[
        str | None, _option("--interval", "DURATION", 'What one sample, matrix column or bin covers: "30 s".')
    ] = None,
    stamps: Annotated[
        Literal["start", "end"] | None,
        _option("--stamps", "start|end", "Which end of its interval a stamp marks."),
    ] = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="Traffic runs toward lower positions.")] = False,
    cell: Annotated[
        str | None, _option("--cell", "LENGTH", 'What one matrix row or trajectory bin covers: "20 m".')
    ] = None,
    matrix: Annotated[
        list[str] | None, _option("--matrix", "QUANTITY:UNIT", "What each matrix holds: density:veh/km.")
    ] = None,
    window: Annotated[
        str | None,
        _option("--window", "ROWS,COLUMNS", "Part of a matrix, from 0, ends left out: 2:80,196:348."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Turn detector data into a recording, or join several files into one.

    Recognises PeMS, PORTAL, the I-880 loops, MnDOT, WebTRIS, SUMO, Vissim, NGSIM trajectories, space-time
    matrices, recordings, and CSV, TSV or xlsx tables, gzip or not.
    """
    from rampctl.cli.output import print_json, progress_bar
    from rampctl.data.importers import ImportOptions, import_files

    if out.suffix.lower() in _TABLE_SUFFIXES:
        raise InputError(
            f"--out {out}: import writes a recording; name it {out.stem}.mcap, "
            "and make a table of that with `rampctl export`"
        )
    options = ImportOptions(
        stations=comma_list(stations),
        where=tuple(where or ()),
        columns=tuple(column or ()),
        sheet=sheet,
        encoding=encoding,
        missing=tuple(missing or ()),
        min_observed=None if min_observed is None else min_observed / 100,
        time_zone=time_zone,
        date_order=date_order,
        interval=None if interval is None else quantity("--interval", DURATION, interval),
        stamps=stamps,
        reverse=reverse,
        cell=None if cell is None else quantity("--cell", LENGTH, cell),
        matrices=tuple(matrix or ()),
        window=window,
    )
    with progress_bar() as bar:
        task = bar.add_task("reading", total=1.0)
        summary = import_files(
            files,
            out,
            options,
            force=force,
            progress=lambda stage, share: bar.update(task, description=stage, completed=min(share, 0.999)),
        )
    if as_json:
        print_json({"out": str(out), **summary.to_json()})
    else:
        _print_summary(summary, out)


def _print_summary(summary: "Summary", out: Path) -> None:
    from rampctl.cli.output import print_table, results
    from rampctl.data.time_window import show_time

    layout = summary.layout
    rows = [("read", _describe(file)) for file in summary.files[:_FILES_SHOWN]]
    if len(summary.files) > _FILES_SHOWN:
        rows.append(("read", f"and {len(summary.files) - _FILES_SHOWN:,} more files; --json lists them all"))
    rows.append(("used", f"{summary.rows_used:,} of {summary.rows:,} rows of data"))
    for label, tallies in (("left out", summary.left_out), ("made missing", summary.blanked)):
        rows += [
            (label, f"{each.count:,}: {reason} (first {each.first})") for reason, each in tallies.items()
        ]
    rows.append(("vehicles", f"{summary.vehicles:,.0f}"))
    rows.append(
        ("time", " to ".join(show_time(t, layout.time_zone) for t in (layout.first_t, layout.last_t)))
    )
    gaps = f"{summary.gaps:,} (intervals missing: {summary.missing_intervals:,})"
    rows.append(("gaps", gaps if summary.gaps else "none"))
    if faulty := [station.id for station in layout.stations if station.faults]:
        rows.append(("faulty", f"{', '.join(faulty):.300} (kept as reported)"))
    rows += [("note", note) for note in summary.notes if note not in summary.warnings]
    rows += [("warning", warning) for warning in summary.warnings]
    if layout.stations:
        rows.append(("wrote", f"{out}: {summary.readings:,} readings of {len(layout.stations):,} stations"))
        _print_stations(layout)
        results.print()
    else:
        rows.append(("wrote", f"{out}: {summary.profiles:,} profiles of {layout.length_m:,.1f} m of road"))
    print_table(rows)


def _describe(file: "FileAccount") -> str:
    others = f" (header, title and blank lines: {file.other_lines:,})" if file.other_lines else ""
    return f"{file.path}: {file.format}, {file.rows:,} rows{others}"


def _print_stations(layout: "DataLayout") -> None:
    from rampctl.cli.output import print_table, results

    rows = [
        (
            station.id,
            station.road + ("" if station.kind == "mainline" else f" ({station.kind})"),
            "" if station.position_m is None else f"{station.position_m:,.0f} m",
            str(station.lanes or ""),
            f"{station.interval_s:g} s",
            "yes" if station.measures_speed else "no",
            ", ".join(station.faults[:_FAULTS_SHOWN]) + ", ..." * (len(station.faults) > _FAULTS_SHOWN),
        )
        for station in layout.stations[:_STATIONS_SHOWN]
    ]
    print_table(rows, ("station", "road", "position", "lanes", "interval", "speed", "faults"))
    if len(layout.stations) > len(rows):
        results.print(f"and {len(layout.stations) - len(rows):,} more; --json lists them all")
