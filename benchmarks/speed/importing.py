"""Speed and memory of `rampctl import` on PeMS station raw.

    python -m benchmarks.speed.importing [--megabytes 2000] [--shuffled]

Method: 3,000 stations with two to six lanes and seeded random traffic are written as uncompressed PeMS raw
text of the given size, in order of time or, with `--shuffled`, with the 30 s samples in random order.
The real command then imports it in a process of its own, start-up included. The rate is rows over wall time,
or over the CPU time of all its threads if that is less, as it is on a busy machine. Memory is its peak
resident set. The count of vehicles must come out as generated. The files go in the system's temporary folder,
which needs room for four times the size, and are deleted.
"""

import argparse
import datetime
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

STATIONS = 3000
TARGET_ROWS_S = 200_000
TARGET_MEGABYTES = 500
_PATTERNS = 8
# Run by a small go-between, since a child's peak memory starts from that of the process that spawned it.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:]).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


def write_district(path: Path, megabytes: float, shuffled: bool) -> tuple[int, int]:
    """Returns the rows and the vehicles written."""
    random = np.random.default_rng(0)
    lanes = random.integers(2, 7, STATIONS)
    tails: list[str] = []
    vehicles: list[int] = []
    for _ in range(_PATTERNS * STATIONS):
        width = lanes[len(tails) % STATIONS]
        counts, speeds = random.integers(0, 18, width), random.integers(15, 80, width)
        cells = [f"{n},{n * 0.45 / v:.4f},{v}" if n else "0,0,0" for n, v in zip(counts, speeds, strict=True)]
        tails.append(f",{400000 + len(tails) % STATIONS},{','.join(cells)}{',,,' * (8 - width)}\n")
        vehicles.append(int(counts.sum()))
    texts, counted = np.array(tails, dtype=object), np.array(vehicles)
    row_bytes = len("01/16/2012 00:00:00") + np.mean([len(tail) for tail in tails])
    samples = np.arange(max(round(megabytes * 1e6 / row_bytes / STATIONS), 1))
    total = 0
    with path.open("w") as file:
        for sample in (random.permutation(samples) if shuffled else samples).tolist():
            moment = datetime.datetime(2012, 1, 16) + datetime.timedelta(seconds=30 * sample)
            stamp = moment.strftime("%m/%d/%Y %H:%M:%S")
            chosen = random.integers(0, _PATTERNS, STATIONS) * STATIONS + np.arange(STATIONS)
            file.write(stamp + stamp.join(texts[chosen]))
            total += int(counted[chosen].sum())
    return len(samples) * STATIONS, total


def measure(megabytes: float = 200, shuffled: bool = False) -> list[tuple[str, str, str, bool]]:
    """Rows of measure, target, measured and whether it is met."""
    with tempfile.TemporaryDirectory(prefix="rampctl-bench-") as folder:
        raw, out = Path(folder, "station_raw.txt"), Path(folder, "district.mcap")
        rows, vehicles = write_district(raw, megabytes, shuffled)
        command = [sys.executable, "-m", "rampctl", "import", str(raw), "--out", str(out), "--json"]
        started = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", _MEASURE, *command], capture_output=True, text=True)
        wall = time.perf_counter() - started
        size = raw.stat().st_size / 1e6
    if done.returncode:
        raise RuntimeError(f"the import failed: {done.stderr}")
    summary = json.loads(done.stdout)
    if (summary["rows_used"], summary["vehicles"]) != (rows, vehicles):
        raise RuntimeError(
            f"wrote {rows} rows of {vehicles} vehicles; the import found {summary['vehicles']}"
        )
    cpu, peak = map(float, done.stderr.split()[-2:])
    rate = rows / min(wall, cpu)
    # macOS counts bytes, Linux kibibytes.
    memory = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return [
        (
            f"Import of PeMS raw, {rows:,} rows",
            f"{TARGET_ROWS_S:,} rows/s",
            f"{rate:,.0f} rows/s ({cpu:.1f} s CPU, {wall:.1f} s wall)",
            rate >= TARGET_ROWS_S,
        ),
        (
            f"Peak memory importing {size:,.0f} MB",
            f"under {TARGET_MEGABYTES} MB",
            f"{memory:.0f} MB",
            memory < TARGET_MEGABYTES,
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Speed and memory of rampctl import on PeMS station raw.")
    parser.add_argument("--megabytes", type=float, default=200, help="size of the generated file")
    parser.add_argument("--shuffled", action="store_true", help="write the samples in random order")
    arguments = parser.parse_args()
    results = measure(arguments.megabytes, arguments.shuffled)
    for name, target, measured, met in results:
        print(f"{name}: {measured}; target {target}: {'met' if met else 'MISSED'}")
    sys.exit(0 if all(met for *_, met in results) else 1)
