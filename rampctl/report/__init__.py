"""Self-contained HTML reports: no script, and nothing fetched from anywhere."""

from collections.abc import Mapping
from pathlib import Path

from rampctl.run import Run

__all__ = ["render_report", "write_report"]


def render_report(runs: Mapping[str, Run]) -> str:
    """One page for one run, or for several runs of a site side by side under their labels."""
    # matplotlib is slow to load, and a command that refuses its input should not wait for it.
    from rampctl.report.run_page import run_page

    return run_page(runs)


def write_report(runs: Mapping[str, Run], path: Path) -> None:
    path.write_text(render_report(runs), encoding="utf-8")
