"""The command line that the SUMO studies share."""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from bridge.errors import InputError, RunError
from rampctl.cli.output import print_table, progress_bar, results
from rampctl.compare import Comparison, Entrant, compare
from rampctl.compare.folder import write_comparison
from rampctl.compare.tables import tables
from rampctl.compare.workers import Measure
from rampctl.run_folder import choose_folder
from rampctl.sites import open_site

# A road that is partly queue and partly free is never uniform, so these say nothing about it.
_OF_WAVES = ("settling_time_s", "rms_deviation")


def run_study(
    example: str,
    laws: Sequence[str | Entrant],
    delays: Sequence[float],
    measure: Measure,
    verdict: Callable[[Comparison], str],
    budget: int = 0,
) -> None:
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--budget", type=int, default=budget, help="candidates in tuning a law at a delay")
    parser.add_argument("--jobs", type=int, help="processes; default: one a core")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", dest="settings")
    parser.add_argument("--out", type=Path, help="a new folder for the report")
    options = parser.parse_args()
    began = time.monotonic()
    try:
        site = open_site(example, options.settings)
        folder = choose_folder(options.out, f"{example}-study", False)
        with progress_bar() as bar:
            task = bar.add_task(example, total=None)
            comparison = compare(
                site,
                laws,
                delays,
                options.seeds,
                budget=options.budget,
                objective="time-spent",
                jobs=options.jobs,
                measure=measure,
                on_progress=lambda done, total: bar.update(task, completed=done, total=total),
            )
        report = write_comparison(comparison, folder)
    except (InputError, RunError) as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"error: {error}\n")
    for row in comparison.rows:
        row.trials = [{key: trial[key] for key in trial if key not in _OF_WAVES} for trial in row.trials]
    for table in tables(comparison):
        print_table(table.rows, table.header)
        results.print("\n".join(table.notes) + "\n")
    results.print(f"{verdict(comparison)}\nreport: {report} ({time.monotonic() - began:.0f} s)")
