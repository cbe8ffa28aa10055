"""The `rush-hour` tables of docs/results.md: `python -m benchmarks.rush_hour`. About 20 core-minutes.

The first is the usual search. Its steps in the set point are coarse for this road, so the second pins the
baselines' set points in turn and searches only their gains.
"""

import subprocess
import sys

COMPARE = (sys.executable, "-m", "rampctl", "compare", "rush-hour", "--seeds=10", "--tuning-seeds=3")
KEY = "control.alinea"
SET_POINTS = {"alinea": (16, 17, 17.5), "pi-alinea": (17, 17.5)}

SEARCHED = ("--law=off,alinea,pi-alinea,auto", "--delay=0s,120s", "--budget=24")
PINNED = (
    *(
        f"--law={law},{KEY}.target_occupancy={point},label={law}-{point}"
        for law, points in SET_POINTS.items()
        for point in points
    ),
    f"--law=auto,{KEY}.target_occupancy=18,{KEY}.gain=20 veh/h,{KEY}.proportional_gain=50 veh/h,label=as-is",
    "--delay=120s",
    "--budget=8",
)

if __name__ == "__main__":
    for study in (SEARCHED, PINNED):
        subprocess.run([*COMPARE, *study, *sys.argv[1:]], check=True)
