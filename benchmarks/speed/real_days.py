"""Fits and verdicts on real freeways: `RAMPCTL_DATA=... python -m benchmarks real_days`."""

import csv
import gzip
import os
import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.studies.real_roads import ROADS, calibrate, corridors
from benchmarks.table import Row

_MOST_FIT, _MOST_GROWTH = 30.0, 12.0
_COPIES = 10
_MOST_VERDICT, _MOST_VARIED = 180.0, 600.0


def _seconds(folder: Path, *words: str | Path) -> tuple[float, float]:
    """Of the whole command: on the clock, and of processor time."""
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "rampctl", *words], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _repeated(source: Path, out: Path) -> Path:
    """The same days again, five weeks later each time."""
    with gzip.open(source, "rt") as file:
        header, *rows = csv.reader(file)
    with out.open("w", newline="") as file:
        csv.writer(file).writerow(header)
        for copy in range(_COPIES):
            later = timedelta(weeks=5 * copy)
            csv.writer(file).writerows(
                [datetime.fromisoformat(start) + later, *rest] for start, *rest in rows
            )
    return out


def measure() -> list[Row]:
    if not os.environ.get("RAMPCTL_DATA"):
        return [("Fits and verdicts on real roads", "", "not measured: set RAMPCTL_DATA", False)]
    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), corridors() / "i405n.csv.gz"
        for index, road in enumerate(ROADS):
            calibrate(road, folder / f"{index}.toml")
        fit = ("--corridor", "--start", "10:00", "--end", "21:00", "--out", "timed.toml", "--force")
        once, tenfold = (
            _seconds(folder, "calibrate", each, *fit)[1]
            for each in (data, _repeated(data, folder / "long.csv"))
        )
        rows = [
            (
                "Fit of I-405's 22 days, processor time",
                f"{_MOST_FIT:g} s",
                f"{once:.1f} s",
                once <= _MOST_FIT,
            ),
            (
                "Ten times the days",
                f"{_MOST_GROWTH:g} × as long",
                f"{tenfold / once:.1f} ×",
                tenfold <= _MOST_GROWTH * once,
            ),
        ]
        for index, road in enumerate(ROADS):
            plain, varied = (
                _seconds(folder, "compare", f"{index}.toml", "--jobs", "2", "--no-resume", option)[0]
                for option in ("--no-sensitivity", "--sensitivity")
            )
            target, is_met = (
                f"{_MOST_VERDICT:g} s; {_MOST_VARIED:g} s",
                plain <= _MOST_VERDICT and varied <= _MOST_VARIED,
            )
            rows.append(
                (
                    f"Verdict on {road}; with its assumed values varied",
                    target,
                    f"{plain:.0f} s; {varied:.0f} s",
                    is_met,
                )
            )
    return rows
