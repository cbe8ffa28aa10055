"""`rampctl export`."""

from pathlib import Path
from typing import Annotated

import typer

from rampctl.cli.options import AsJson, Force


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
    site_id: Annotated[str | None, typer.Option("--site-id", metavar="ID", help="Only this site.")] = None,
    station: Annotated[
        list[str] | None,
        typer.Option("--station", metavar="ID,ID", help="Of the readings, only these stations'. Repeatable."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a recording as CSV or JSON Lines."""
    from bridge.recording import Recording
    from rampctl.cli.output import messages, print_json, progress_bar, results
    from rampctl.export import export

    recording = Recording(file)
    with progress_bar() as bar:
        task = bar.add_task("exporting", total=1.0)
        exported = export(
            recording,
            out,
            site=site_id,
            kinds=_listed(kind),
            detectors=_listed(station),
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


def _listed(options: list[str] | None) -> list[str]:
    return [word.strip() for option in options or () for word in option.split(",") if word.strip()]
