"""The folder that a comparison leaves: `report.html`, `summary.json` and `trials.csv`."""

from pathlib import Path

from rampctl.compare.results import Comparison
from rampctl.report.comparison_page import comparison_page
from rampctl.run_folder import csv_bytes, write_folder


def write_comparison(comparison: Comparison, folder: Path) -> Path:
    """Returns the report's path. Call `check_writable` before the comparison."""
    rows = (
        [row.label, row.delay_s, seed, *trial.values()]
        for row in comparison.rows
        for seed, trial in zip(comparison.seeds, row.trials, strict=True)
    )
    return write_folder(
        folder,
        comparison_page(comparison),
        {**comparison.summary(), "settings": comparison.site.to_table()},
        {"trials.csv": csv_bytes(["law", "delay_s", "seed", *comparison.figures], rows)},
    )
