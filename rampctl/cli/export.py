"""`rampctl export`."""

from pathlib import Path
from typing import Annotated

import typer

from rampctl.cli.options import AsJson, Force, comma_list
from rampctl.cli.selection_options import RecordedSite


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording; its later parts are followed.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .csv or .jsonl file to write.")],
    kind: Annotated[
        list[str] | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="Only these messages: reading, profile, command, meter, status, ... Repeatable. "
            "A CSV holds one kind, by default the readings or profiles.",
        ),
    ] = None,
    recorded_site: RecordedSite = None,
    stations: Annotated[
        list[str] | None, typer.Option(metavar="ID,...", help="Of the readings, only these stations'.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a recording as CSV or JSON Lines."""
    from bridge.data.recording import Recording
    from rampctl.cli.output import messages, print_json, progress_bar, results
    from rampctl.data.export import export

    recording = Recording(file)
    with progress_bar() as bar:
        task = bar.add_task("exporting", total=1.0)
        exported = export(
            recording,
            out,
            site=recorded_site,
            kinds=comma_list(kind),
            detectors=comma_list(stations),
            force=force,
            progress=lambda share: bar.update(task, completed=share),
        )
    for warning in recording.warnings:
        messages.print(f"warning: {warning}")
    for reason, count in recording.undecodable.items():
        messages.print(f"warning: {count:,} payloads could not be decoded and were left out ({reason})")
    if as_json:
        print_json(
            {
                "out": str(out),
                "rows": exported.rows,
                "messages": exported.written,
                "other_kinds": exported.other_kinds,
                "undecodable": recording.undecodable,
                "warnings": recording.warnings,
            }
        )
        return
    kinds = ", ".join(f"{name} {count:,}" for name, count in exported.written.items())
    results.print(f"wrote {out}: {exported.rows:,} rows (messages: {kinds})")
    if exported.other_kinds and not kind:
        results.print(f"not in this table: {', '.join(exported.other_kinds)}; choose one with --kind")
