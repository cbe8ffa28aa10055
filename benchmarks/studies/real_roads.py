"""Fits and verdicts on three real freeways: `RAMPCTL_DATA=... python -m benchmarks.studies.real_roads PART`.

`fits` sets the unmetered runs of a comparison against the data. `verdicts` gives each road's verdict, and
`halves` fits alternate days apart. `example` writes the packaged example `i15` again.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from benchmarks.table import markdown
from rampctl import compare, open_site
from rampctl.analysis.purpose import days_of
from rampctl.compare.plan import usual_days
from rampctl.data.calibration.corridor.replay import replay
from rampctl.measurements.travel import delayed_density, time_spent, zone_lengths
from rampctl.sites import EXAMPLES, changed

ROADS = {
    "I-15, mornings": ("i15n", "05:00", "11:00"),
    "I-15, evenings": ("i15n", "13:00", "20:30"),
    "I-210": ("i210w", "04:30", "11:30"),
    "I-405": ("i405n", "10:00", "21:00"),
}
WITH_RAMPS = "I-210, with its ramps as `--site`"
I15_CREDIT = (
    "detectors on I-15 in Utah, as published by Yuan, Zhang, Yang and Zhe "
    "(2021) in github.com/UMD-Mtrail/Field-data-for-macroscopic-traffic-flow-model (MIT licence)"
)
_QUEUED_VEHICLE = 7.5


def corridors() -> Path:
    if not (data := os.environ.get("RAMPCTL_DATA")):
        sys.exit("set RAMPCTL_DATA to the folder of public traffic data (docs/development.md)")
    return Path(data, "corridors").resolve()


def calibrate(road: str, out: Path, *options: str) -> dict[str, Any]:
    """Runs the command, and returns what it prints with `--json`."""
    if road == WITH_RAMPS:
        return calibrate("I-210", out, "--site", str(i210_site(out.with_name("ramps.toml"))), *options)
    name, start, end = ROADS[road]
    words = [corridors() / f"{name}.csv.gz", "--start", start, "--end", end, "--out", out, *options]
    command = [
        sys.executable,
        "-m",
        "rampctl",
        "calibrate",
        "--corridor",
        "--json",
        "--force",
        *map(str, words),
    ]
    facts: dict[str, Any] = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return facts


def i210_site(path: Path) -> Path:
    """All its ramps and exits, each ramp with a meter and the storage of its length."""
    with (corridors() / "i210w-ramps.csv").open() as file:
        rows = list(csv.DictReader(file))
    stations = np.loadtxt(corridors() / "i210w.csv.gz", str, delimiter=",", usecols=(1, 2, 3), max_rows=200)

    def place(name: str, kilometres: str) -> dict[str, Any]:
        return {"id": name, "position": f"{kilometres} km"}

    def ramp(row: dict[str, str]) -> dict[str, Any]:
        lanes = int(row["lanes"])
        limits = {"lanes": max(lanes, 2), "max_rate": "1800 veh/h", "max_wait": "4 min"}
        return (
            place(row["id"], row["position_km"])
            | limits
            | {"storage": int(lanes * int(row["length_m"]) / _QUEUED_VEHICLE)}
        )

    table = {
        "id": "i210",
        "road": {"length": "26.6 km", "lanes": 4},
        "ramps": [ramp(row) for row in rows if row["kind"] == "on-ramp"],
        "exits": [place(row["id"], row["position_km"]) for row in rows if row["kind"] == "off-ramp"],
        "detectors": [
            place(name, x) for name, kind, x in np.unique(stations, axis=0).tolist() if kind == "mainline"
        ],
    }
    path.write_text(tomlkit.dumps(table))
    return path


def fit_figures(path: Path, runs: int | None = None) -> tuple[float, float, float, float]:
    """Of a comparison's unmetered runs: the median and worst error in time spent, and the two delays."""
    site = open_site(path)
    days = days_of(site)
    assert days is not None
    zones, period = zone_lengths(np.array(days.layout.stations_m), site.road.length), days.layout.period_s
    spent, errors, delays = time_spent(days.density, zones, period), [], []
    for seed in range(runs or usual_days(site)[0]):
        run = replay(changed(site, [f"plant.seed={seed}"]).for_plant(), period)
        errors.append(abs(run.time_spent.sum() / spent[seed % len(spent)] - 1))
        delays.append(time_spent(delayed_density(run.flow, run.density), zones, period) + run.waited.sum())
    measured = time_spent(delayed_density(days.flow, days.density), zones, period).mean()
    return float(np.median(errors)), max(errors), float(np.mean(delays)) / 3600, float(measured) / 3600


def fits(folder: Path) -> None:
    rows = []
    for road in (*ROADS, WITH_RAMPS):
        facts = calibrate(road, folder / "road.toml")
        median, worst, delay, measured = fit_figures(folder / "road.toml")
        criteria = f"{sum(facts['fhwa_travel_time'])}, {sum(facts['fhwa_bottleneck_flow'])}"
        errors = f"{median:.1%}, {worst:.1%}", f"{delay:,.0f}, {measured:,.0f}"
        rows.append(
            (
                road,
                len(facts["days"]),
                *errors,
                f"{facts['agreement']:.1%}",
                f"{facts['flow_added']:.1%}",
                criteria,
                facts["good_fit"],
            )
        )
    header = "Road", "Days", "Time spent: median, worst", "Delay: model, measured", "Agreement", "Flow added"
    print(markdown((*header, "FHWA criteria met", "Good fit"), rows))


def _verdict(path: Path) -> list[str]:
    found = compare(open_site(path), sensitivity=False)
    saving, evidence = found.verdict.saving, found.evidence
    assert saving is not None and evidence is not None  # noqa: PT018
    saved, lost = saving.saved_veh_h, saving.unmetered_veh_h
    ceilings = ", ".join(
        f"{(each.saved_veh_h.mean or 0) / lost:.0%} at {each.capacity_drop:.1%}" for each in evidence.ceilings
    )
    interval = f"{saved.mean:z,.0f} ({saved.low:z,.0f} to {saved.high:z,.0f})"
    return [f"{lost:,.0f}", interval, f"{saving.share:z.1%}", ceilings, found.verdict.outcome]


_VERDICT = ("Time lost", "Saved (95% interval)", "Of time lost", "Ending the drop", "Outcome")


def verdicts(folder: Path) -> None:
    rows = []
    for road in (*ROADS, WITH_RAMPS):
        calibrate(road, folder / "road.toml")
        rows.append([road, *_verdict(folder / "road.toml")])
    print(markdown(("Road", *_VERDICT), rows))


def halves(folder: Path) -> None:
    rows = []
    for road in ROADS:
        dates = [name.split()[-1] for name in calibrate(road, folder / "road.toml")["days"]]
        for half in range(2):
            main = calibrate(road, folder / "half.toml", "--days", ",".join(dates[half::2]))["bottlenecks"][0]
            place = [main["after_station"], f"{main['discharge_veh_h']:,.0f}"]
            rows.append([road, ("odd", "even")[half], *place, *_verdict(folder / "half.toml")])
            print(rows[-1], file=sys.stderr)
    print(markdown(("Road", "Days", "Main bottleneck after", "Discharge", *_VERDICT), rows))


def example(folder: Path, into: Path = EXAMPLES) -> None:
    calibrate("I-15, mornings", folder / "i15.toml", "--set", f"fit.credit={I15_CREDIT}")
    heading = (
        "# Ten weekday mornings on 13 km of I-15 north in Utah. `fit.credit`, below, names the data's "
        "source.\n"
    )
    (into / "i15.toml").write_text(heading + (folder / "i15.toml").read_text("utf-8"), "utf-8")
    (into / "i15.days.npz").write_bytes((folder / "i15.days.npz").read_bytes())


def main(parts: Sequence[str]) -> None:
    studies = {each.__name__: each for each in (fits, verdicts, halves, example)}
    if not parts or set(parts) - set(studies):
        sys.exit(f"choose from {', '.join(studies)}")
    for part in parts:
        with tempfile.TemporaryDirectory() as folder:
            studies[part](Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
