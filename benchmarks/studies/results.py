"""The figures of docs/results.md: `python -m benchmarks.studies.results [FOLDER]`, which takes the chart."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.table import markdown
from rampctl.report.drawing import SOFT, colour_of, report_style
from rampctl.simulation import simulate
from rampctl.sites import open_site

LAWS = ("fixed", "uncompensated", "backstepping", "finite-time")
OUTLETS = ("fixed-density", "merge")
NOISE = ("plant.noise.flow=0.03 veh/s", "plant.noise.speed=0.3 m/s")
ERRORS = (-30, -20, -10, -5, 0, 5, 10, 20, 30)
SEEDS = range(10)

# What is wrong, by how much, and the settings that make it so on `three-loops`.
MISMATCHES: dict[str, tuple[tuple[int, ...], Callable[[int], list[str]]]] = {
    "free speed (% off)": (ERRORS, lambda n: [f"plant.road.free_speed={0.4 * (100 + n)} m/s"]),
    "relaxation time (% off)": (ERRORS, lambda n: [f"plant.road.relaxation_time={0.6 * (100 + n)} s"]),
    # A jam density 20% lower would be the target itself.
    "jam density (% off)": (
        (-15, *ERRORS[2:]),
        lambda n: [f"plant.road.jam_density={1.5 * (100 + n)} veh/km"],
    ),
    "inflow (% off)": (ERRORS, lambda n: [f"plant.demand={34.56 * (100 + n)} veh/h"]),
    "jitter (± s)": ((0, 5, 10, 20, 30, 40), lambda n: [f"plant.jitter={n} s"]),
    "messages lost (%)": (
        (0, 10, 30, 50, 70, 90),
        lambda n: [f"plant.loss={n / 100}", f"plant.sensor_loss={n / 100}"],
    ),
}


def settling(name: str, *settings: str) -> str:
    seconds = simulate(open_site(name, settings)).settling_time_s
    return "-" if seconds is None else f"{seconds:.0f}"


def rms_deviation(*settings: str) -> float:
    """Over a whole run of `three-loops`."""
    return float(np.sqrt(np.mean(simulate(open_site("three-loops", settings)).trace["deviation"] ** 2)))


def settling_table() -> str:
    def row(outlet: str, delay: int) -> list[object]:
        settings = (f"road.outlet={outlet}", f"control.delay={delay} s", f"plant.delay={delay} s")
        return [outlet, delay, *(settling("textbook", *settings, f"control.law={law}") for law in LAWS)]

    return markdown(("Outlet", "D", *LAWS), (row(o, delay) for o in OUTLETS for delay in (40, 100, 200, 400)))


def field_table() -> str:
    single = [f"detectors.{index}.measures_speed=false" for index in range(3)]
    cases = {
        "Three stations": ("three-loops",),
        "The two end stations": ("three-loops", "detectors.middle=none"),
        "Three single loops, with no speed": ("three-loops", *single),
        "Three stations reporting 30 s late": ("three-loops", "plant.sensor_delay=30 s"),
        "Told 40 s, truly 60 s": ("textbook", "plant.delay=60 s"),
        "Told 40 s, truly 20 s": ("textbook", "plant.delay=20 s"),
        "Truly 60 s, not measured": ("textbook", "plant.delay=60 s", "control.measure_delay=false"),
        "±10 s of jitter": ("textbook", "plant.jitter=10 s"),
        "±10 s of jitter, scheduled": ("textbook", "plant.jitter=10 s", "control.schedule=true"),
    }
    rows = ([name, *(settling(*case, f"road.outlet={o}") for o in OUTLETS)] for name, case in cases.items())
    return markdown(("Case", *OUTLETS), rows)


def noise_table() -> str:
    rows = []
    for outlet in OUTLETS:
        settings = (*NOISE, "plant.initial.shape=rest", f"road.outlet={outlet}")
        values = [rms_deviation(*settings, f"plant.seed={seed}") for seed in SEEDS]
        rows.append([outlet, f"{np.mean(values):.2%}", f"{max(values):.2%}"])
    return markdown(("Outlet", "Mean of 10 seeds", "Worst"), rows)


def chart_mismatches(path: Path) -> str:
    """Draws the chart, and returns its points at 10 (percent or seconds) as a table."""
    rows = []
    with report_style():
        figure = Figure(figsize=(11, 6), layout="constrained")
        for axes, (name, (sizes, settings)) in zip(
            figure.subplots(2, 3).flat, MISMATCHES.items(), strict=True
        ):
            ours = [100 * rms_deviation(*settings(size)) for size in sizes]
            fixed = [100 * rms_deviation(*settings(size), "control.law=fixed") for size in sizes]
            axes.semilogy(sizes, fixed, "s--", color=SOFT, label="fixed")
            axes.semilogy(sizes, ours, "o-", color=colour_of(0), label="finite-time")
            axes.set(xlabel=name, ylabel="rms deviation (%)", ylim=(1, 400))
            axes.yaxis.set_major_formatter("{x:g}")
            rows += [
                [name, size, f"{one:.1f}%", f"{other:.1f}%"]
                for size, one, other in zip(sizes, ours, fixed, strict=True)
                if abs(size) == 10
            ]
        figure.axes[0].legend()
        figure.savefig(path, dpi=90)
    return markdown(("What is wrong", "By", "finite-time", "fixed"), rows)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "runs/results")
    folder.mkdir(parents=True, exist_ok=True)
    for table in (settling_table, field_table, noise_table):
        print(table(), end="\n\n", flush=True)
    print(chart_mismatches(folder / "robustness.png"), f"\nwrote {folder / 'robustness.png'}", sep="\n")
