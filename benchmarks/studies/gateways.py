"""`four-ramps` through each protocol, beside the direct run and no metering.

The days are the first from a fixed seed on that do, and do not, break down without metering.
"""

import itertools
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import fmean

import rampctl
from benchmarks.table import markdown

FIRST_SEED = 7000
CALM_DAYS, JAMMED_DAYS = 1, 5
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


def demo(seed: int, protocol: str) -> list[float]:
    """The time spent through the protocol, direct, and without metering."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["four-ramps", "--via", protocol, f"--set=plant.seed={seed}", "--speed=1e6", "--out", folder]
        command = [sys.executable, "-m", "rampctl", "demo", *words, "--json"]
        runs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["runs"]
    return [run["time_spent_veh_h"] for run in runs.values()]


def time_spent(seed: int) -> list[float]:
    """Without metering, direct, and through each protocol."""
    with ThreadPoolExecutor() as threads:
        results = list(threads.map(partial(demo, seed), PROTOCOLS))
    _, direct, unmetered = results[0]
    return [unmetered, direct, *(each[0] for each in results)]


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
