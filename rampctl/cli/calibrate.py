"""`rampctl calibrate`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError
from bridge.units import LENGTH, readable
from rampctl.cli.options import AsJson, Force, quantity
from rampctl.cli.selection_options import End, RecordedSite, Start

if TYPE_CHECKING:
    from rampctl.data.calibration.measured import Measured, Selection
    from rampctl.data.calibration.proposal import Calibration


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A recording, a run folder, or files that `import` reads."),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="SITE.toml", help="The site file to write. The plot goes beside it, as PNG."),
    ],
    stations: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID,...", help='The stations to use, with positions if need be: "a=0 m,b=400 m".'
        ),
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

    from rampctl.cli.output import messages, print_json
    from rampctl.data.calibration.measured import Selection
    from rampctl.data.calibration.plot import scatter_png
    from rampctl.data.calibration.proposal import calibrate, pinned_values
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
    )
    if not out.name or out.suffix.lower() == ".png":
        raise InputError(f"--out {out}: name a file for the site, such as site.toml")
    plot = out.with_name(f"{out.stem}.png")
    with (
        whole_file(out, force=force, inputs=files) as site_draft,
        whole_file(plot, force=force, inputs=files) as plot_draft,
    ):
        measured = _read(files, selection, pinned_values(settings or ()))
        result = calibrate(
            measured, as_name(out.stem), ", ".join(path.name for path in files), settings or ()
        )
        site_draft.write_text(result.text, encoding="utf-8")
        plot_draft.write_bytes(scatter_png(result))
    if as_json:
        print_json({**result.summary(), "site_file": str(out), "plot": str(plot)})
    else:
        _show(result, out, plot)
    for note in result.notes:
        messages.print(f"note: {note}")


def _read(files: list[Path], selection: "Selection", pinned: dict[str, float]) -> "Measured":
    from rampctl.cli.output import progress_bar
    from rampctl.data.calibration.from_fields import FIELDS, read_run_folder
    from rampctl.data.calibration.sources import read_recording

    if len(files) == 1 and (files[0].is_dir() or files[0].name == FIELDS):
        return read_run_folder(files[0] if files[0].is_dir() else files[0].parent, selection)

    from rampctl.data.importers import open_data

    with open_data(files) as recording, progress_bar() as bar:
        task = bar.add_task("reading", total=recording.size)
        return read_recording(
            recording, selection, pinned, lambda: bar.update(task, completed=recording.bytes_read)
        )


def _show(result: "Calibration", out: Path, plot: Path) -> None:
    from rampctl.cli.output import print_table, results

    table, facts = readable(result.site.to_table()), result.summary()
    rows = [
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
    print_table(rows)
    results.print(f"wrote {out} and {plot}")
