"""The folder that a comparison leaves: `report.html`, `summary.json` and `trials.csv`."""

from pathlib import Path

from rampctl.compare.results import Comparison
from rampctl.run_folder import csv_bytes, write_folder


def write_comparison(comparison: Comparison, folder: str | Path) -> Path:
    """Writes the three files of `comparison` into `folder`, replacing any. Returns the report's path.

    >>> import rampctl
    >>> site = rampctl.open_site("textbook", {"plant.duration": "1 min"})
    >>> rampctl.write_comparison(rampctl.compare(site, ["fixed"], seeds=1, jobs=1), "out").as_posix()
    'out/report.html'
    """
    # matplotlib is slow to load, and the workers, which import this package, have no use for it.
    from rampctl.report.comparison_page import comparison_page

    figures = list(comparison.rows[0].trials[0])
    rows = (
        [row.label, row.delay_s, seed, *map(trial.get, figures)]
        for row in comparison.rows
        for seed, trial in zip(comparison.seeds, row.trials, strict=True)
    )
    return write_folder(
        folder,
        comparison_page(comparison),
        {**comparison.summary(), "settings": comparison.site.to_table()},
        {"trials.csv": csv_bytes(["law", "delay_s", "seed", *figures], rows)},
    )
