"""Eight hours of I-880 under `auto`: `RAMPCTL_DATA=... python -m benchmarks.speed.replaying`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STATIONS = "400284,400041,400419"
MOST_SECONDS = 10.0
_RUNS = 3


def _seconds(folder: str, *words: str | Path) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "rampctl", *words], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def measure() -> list[tuple[str, str, str, bool]]:
    """The whole command, from its start to the written report; the best of three."""
    name, target = "Replay of eight hours of I-880, three stations, under auto", f"{MOST_SECONDS:g} s"
    data = os.environ.get("RAMPCTL_DATA")
    if not data:
        return [(name, target, "not measured: set RAMPCTL_DATA", False)]
    with tempfile.TemporaryDirectory() as folder:
        _seconds(folder, "import", *Path(data, "i880-loops").resolve().glob("*.csv"), "--out", "i880.mcap")
        _seconds(folder, "calibrate", "i880.mcap", "--stations", STATIONS, "--out", "i880.toml")
        replay = ("replay", "i880.mcap", "--site", "i880.toml", "--set", "control.law=auto")
        best = min(_seconds(folder, *replay) for _ in range(_RUNS))
    return [(name, target, f"{best:.1f} s", best < MOST_SECONDS)]


if __name__ == "__main__":
    for name, target, measured, met in measure():
        print(f"{name}: {measured}; target {target}, {'met' if met else 'MISSED'}")
