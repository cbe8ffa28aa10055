"""`rampctl learn`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import RunError
from rampctl.cli.options import AsJson, Force, Settings, SiteName
from rampctl.cli.selection_options import ChosenDays, End, RecordedSite, Start

if TYPE_CHECKING:
    from bridge.protocol.learnt import Learnt


def command(
    site_name: SiteName,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, or files that `import` reads.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write, for control.learnt.")],
    settings: Settings = None,
    days: ChosenDays = None,
    start: Start = None,
    end: End = None,
    recorded_site: RecordedSite = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Find a road's bottlenecks and what they carry in recorded days, for the predictive law.

    --start and --end apply to each day.
    """
    from bridge.data.learnt_file import learnt_text
    from rampctl.cli.output import messages, print_json, progress_bar
    from rampctl.data.day_choice import DayChoice
    from rampctl.data.importers import open_data
    from rampctl.data.output_file import whole_file
    from rampctl.data.time_window import Window
    from rampctl.replay.learning import learn
    from rampctl.replay.recorded_sites import choose_site_id
    from rampctl.sites import open_site

    site, choice = open_site(site_name, settings or ()), DayChoice.parse(",".join(days) if days else None)
    with whole_file(out, force=force, inputs=files) as draft, progress_bar() as bar, ExitStack() as opened:
        task = bar.add_task("learning", total=None)
        recordings = (opened.enter_context(open_data(group)) for group in _groups(files))
        sources = [(each, choose_site_id(each, recorded_site, site)) for each in recordings]
        learnt, notes = learn(sources, site, choice, Window(start, end), lambda: bar.advance(task))
        if learnt is None or not learnt.stations:
            raise RunError("nothing was learnt: it takes over ten minutes of readings with traffic in them")
        draft.write_text(learnt_text(learnt), encoding="utf-8")
    if as_json:
        print_json({"file": str(out), "bottlenecks": learnt.model_dump()["bottlenecks"], "notes": notes})
    else:
        _show(learnt, out)
    for note in notes:
        messages.print(f"note: {note}")


def _groups(files: list[Path]) -> list[list[Path]]:
    """A bench's recordings each have a clock of their own, so recordings are taken in turn.

    Tables are joined.
    """
    from bridge.data.recording import Recording, is_recording

    days: list[list[Path]] = [[path for path in files if not is_recording(path)]]
    for path in filter(is_recording, files):
        if not any(path in day for day in days):
            days.append(list(Recording(path).parts))
    return [day for day in days if day]


def _show(learnt: "Learnt", out: Path) -> None:
    from rampctl.cli.output import print_table, results

    rows = [
        (
            each.after,
            f"{each.discharge_veh_h:,.0f}",
            str(len(flows := each.breakdown_flows_veh_h)),
            f"{sum(flows) / len(flows):,.0f}" if flows else "",
        )
        for each in learnt.bottlenecks
    ]
    if rows:
        print_table(rows, ("bottleneck after", "discharge (veh/h)", "breakdowns", "mean flow before (veh/h)"))
    else:
        results.print("Traffic did not break down on these days, so no bottleneck is known.")
    results.print(f"wrote {out}; to use it, set control.learnt to this file")
