"""The paper's second experiment: `python -m benchmarks.studies.i80 [FOLDER]`.

With RAMPCTL_DATA it calibrates on NGSIM I-80, draws the scatter, and starts each law from the measured jam.
Without, the laws start from the example's sine.
"""

import os
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bridge.units import FOOT, KM_H, VEH_KM
from rampctl.analysis.settling import SETTLED_SHARE
from rampctl.cli.output import print_table
from rampctl.data.calibration.plot import draw_scatter
from rampctl.data.calibration.proposal import Calibration, calibrate
from rampctl.data.calibration.sources import read_recording
from rampctl.data.importers import ImportOptions, open_data
from rampctl.measurements.selection import Selection
from rampctl.report import write_report
from rampctl.report.drawing import SOFT, colour_of, report_style
from rampctl.run import Run
from rampctl.simulation import simulate
from rampctl.sites import open_site

LAWS = ("finite-time", "backstepping", "uncompensated", "alinea", "fixed")
CLEAN_WINDOW = "2:80,196:348"
# The deepest jam of the quarter hour comes first.
COLUMNS = (280, 200, 240, 320)
_ROWS, _ROWS_A_CELL, _COLUMNS_A_PROFILE = slice(2, 80), 13, 4


def calibrated(data: Path) -> Calibration:
    files = sorted((data / "ngsim-i80").glob("*.txt"))
    with open_data(files, ImportOptions(window=CLEAN_WINDOW)) as recording:
        return calibrate(read_recording(recording, Selection(), {}), "i80", "NGSIM I-80")


def write_profile(data: Path, column: int, path: Path) -> Path:
    """Means over 79 m and 20 s, since a 6 m cell holds too few vehicles to have a density."""

    def means(quantity: str) -> list[float]:
        matrix = np.loadtxt(data / "ngsim-i80" / f"NGSIM_US80_5pm_{quantity}_Data.txt")
        block = matrix[_ROWS, column : column + _COLUMNS_A_PROFILE]
        return list(block.reshape(-1, _ROWS_A_CELL * _COLUMNS_A_PROFILE).mean(axis=1))

    density, speed = means("Density"), means("Velocity")
    cell = open_site("i80").road.length / len(density)
    rows = [
        f"0,{(index + 0.5) * cell},{each / FOOT / VEH_KM},{speed[index] * FOOT / KM_H}"
        for index, each in enumerate(density)
    ]
    path.write_text("\n".join(["time_s,position_m,density_veh_km,speed_km_h", *rows, ""]))
    return path


def run_laws(profile: Path | None, laws: tuple[str, ...] = LAWS) -> dict[str, Run]:
    start = ["plant.initial=none", f"plant.initial.file={profile}"] if profile else []
    return {law: simulate(open_site("i80", [f"control.law={law}", *start])) for law in laws}


def draw_deviations(axes: Axes, runs: dict[str, Run]) -> None:
    for index, (law, run) in enumerate(runs.items()):
        look = {"color": SOFT, "linestyle": "--"} if law == "fixed" else {"color": colour_of(index)}
        axes.semilogy(run.trace["t_s"], run.trace["deviation"], label=law, zorder=9 - index, **look)
    settled = SETTLED_SHARE * runs["fixed"].trace["deviation"][0]
    axes.axhline(settled, color=SOFT, linewidth=0.9, linestyle=":", label="settled")
    axes.set(xlabel="time (s)", ylabel="deviation from the target", xlim=(0, None), ylim=(1e-3, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    axes.legend(loc="lower right")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    data = Path(named) if (named := os.environ.get("RAMPCTL_DATA")) else None
    starts: dict[str, Path | None] = {}
    if data:
        starts = {f"column {each}": write_profile(data, each, folder / f"{each}.csv") for each in COLUMNS}
    results = {start: run_laws(profile) for start, profile in (starts | {"sine": None}).items()}
    rows = [
        (
            start,
            *("-" if run.settling_time_s is None else f"{run.settling_time_s:.0f}" for run in runs.values()),
        )
        for start, runs in results.items()
    ]
    print_table(rows, ("settling time (s) from", *LAWS))
    start, runs = next(iter(results.items()))
    with report_style():
        figure = Figure(figsize=(11 if data else 6, 4.2), layout="constrained")
        panels = figure.subplots(1, 2 if data else 1, squeeze=False)[0]
        if data:
            draw_scatter(panels[0], calibrated(data))
            panels[0].set_title("I-80, 13 April 2005 (data: US FHWA, NGSIM)")
        draw_deviations(panels[-1], runs)
        panels[-1].set_title("The simulated road, from " + ("the measured jam" if data else "a sine"))
        figure.savefig(folder / "i80.png", dpi=90)
    write_report(runs, folder / "report.html")
    print(f"wrote {folder / 'i80.png'} and {folder / 'report.html'}, from the {start}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/i80"))
