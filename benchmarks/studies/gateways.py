"""`four-ramps` through each protocol, beside the direct run and no metering.

The days are the first from a fixed seed on that do, and do not, break down without metering.
"""

import itertools
import json
import subprocess
import sys
import tempfile
from statistics import fmean
from typing import Any

import rampctl
from benchmarks.table import markdown

FIRST_SEED = 7000
CALM_DAYS, JAMMED_DAYS = 2, 6
PROTOCOLS = ("natch", "ntcip")


def days() -> dict[int, bool]:
    """Each chosen seed, and whether its day breaks down."""
    chosen: dict[int, bool] = {}
    for seed in itertools.count(FIRST_SEED):
        run = rampctl.simulate(rampctl.open_site("four-ramps", {"plant.seed": seed}), law="off")
        jams = run.summary()["breakdown_min"] > 0
        if sum(each == jams for each in chosen.values()) < (JAMMED_DAYS if jams else CALM_DAYS):
            chosen[seed] = jams
        if len(chosen) == CALM_DAYS + JAMMED_DAYS:
            break
    return chosen


def time_spent(seed: int) -> list[float]:
    """Without metering, direct, and through each protocol."""
    through = []
    for protocol in PROTOCOLS:
        with tempfile.TemporaryDirectory() as folder:
            words = [
                "four-ramps",
                "--via",
                protocol,
                f"--set=plant.seed={seed}",
                "--speed=1e6",
                "--out",
                folder,
            ]
            command = [sys.executable, "-m", "rampctl", "demo", *words, "--json"]
            runs: dict[str, Any] = json.loads(
                subprocess.run(command, capture_output=True, check=True).stdout
            )["runs"]
        live, direct, unmetered = (run["time_spent_veh_h"] for run in runs.values())
        through.append(live)
    return [unmetered, direct, *through]


def main() -> None:
    rows, jammed = [], []
    for seed, jams in sorted(days().items(), key=lambda day: day[::-1]):
        spent = time_spent(seed)
        jammed += [spent] * jams
        rows.append((seed, "yes" if jams else "no", *(f"{each:,.1f}" for each in spent)))
        print(*rows[-1], file=sys.stderr, flush=True)
    rows.append(("mean", "yes", *(f"{fmean(column):,.1f}" for column in zip(*jammed, strict=True))))
    print(markdown(("Seed", "Breaks down", "No metering", "Direct", "Natch", "NTCIP"), rows))


if __name__ == "__main__":
    main()
