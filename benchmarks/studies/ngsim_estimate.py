"""The estimator on real traffic: `python -m benchmarks.studies.ngsim_estimate` (needs RAMPCTL_DATA).

The road is calibrated on NGSIM I-80 from 5:00 to 5:15. The controller is then told only the past 30 s means
at the two ends of the section, from 5:16 on, and its speeds are compared with every 6 m x 5 s cell.
"""

import os
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.messages import Reading, Tick
from bridge.site import Site, site_from_table
from bridge.units import FOOT, KM_H
from controller.core import Controller
from rampctl.data.calibration.proposal import calibrate
from rampctl.data.calibration.sources import read_recording
from rampctl.data.importers import ImportOptions, open_data
from rampctl.measurements.selection import Selection

CELL, STEP = 6.0647, 5.0
ROWS, COLUMNS = slice(16, 80), slice(196, 346)
# The first quarter hour, less the false gaps at its end.
FITTED_ON = "16:80,0:174"
STEPS_A_READING, WARM_UP = 6, 90.0


def fitted_site(folder: Path) -> Site:
    with open_data(sorted(folder.glob("*.txt")), ImportOptions(window=FITTED_ON)) as recording:
        table = calibrate(read_recording(recording, Selection(), {}), "i80", "NGSIM I-80").site.to_table()
    length = f"{(ROWS.stop - ROWS.start - 1) * CELL} m"
    road = table["road"] | {"length": length, "lanes": 6}
    detectors = [{"id": "first", "position": "0 m"}, {"id": "last", "position": length}]
    parts = {
        "road": road,
        "target": table["target"],
        "control": {"period": f"{STEP} s"},
        "detectors": detectors,
    }
    return site_from_table({"id": "i80", **parts})


def speed_errors(data: Path) -> tuple[float, float]:
    """In m/s rms: the estimator's, and that of a straight line between the two latest readings."""
    folder = data / "ngsim-i80"
    density = np.loadtxt(folder / "NGSIM_US80_5pm_Density_Data.txt")[ROWS, COLUMNS] / FOOT
    speed = np.loadtxt(folder / "NGSIM_US80_5pm_Velocity_Data.txt")[ROWS, COLUMNS] * FOOT
    controller = Controller(fitted_site(folder).for_controller())
    places = np.linspace(0, 1, len(speed))
    estimated: list[Floats] = []
    lines: list[Floats] = []
    for column in range(speed.shape[1]):
        t = column * STEP
        if column and column % STEPS_A_READING == 0:
            past = slice(column - STEPS_A_READING, column)
            line = np.linspace(speed[0, past].mean(), speed[-1, past].mean(), len(speed))
            for name, row in (("first", 0), ("last", -1)):
                count = float(density[row, past] @ speed[row, past]) * STEP
                mean_speed = count / STEP / density[row, past].sum() / KM_H
                span = STEPS_A_READING * STEP
                controller.handle(
                    Reading(t=t, detector=name, interval_s=span, count_veh=count, speed_km_h=mean_speed)
                )
        controller.handle(Tick(t=t, open_loop=True))
        if t >= WARM_UP:
            cells = np.array(controller.status().speed_km_h) * KM_H
            estimated.append(np.interp(places, (np.arange(len(cells)) + 0.5) / len(cells), cells))
            lines.append(line)
    truth = speed[:, -len(lines) :].T
    first, second = (float(np.sqrt(np.mean((guess - truth) ** 2))) for guess in (estimated, lines))
    return first, second


if __name__ == "__main__":
    if "RAMPCTL_DATA" not in os.environ:
        raise SystemExit("set RAMPCTL_DATA to the folder of public traffic data (docs/development.md)")
    ours, straight = speed_errors(Path(os.environ["RAMPCTL_DATA"]))
    print(f"speed error: estimator {ours:.2f} m/s rms, straight line {straight:.2f} m/s rms")
