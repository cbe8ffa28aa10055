"""The corridor tables of docs/results.md: `python -m benchmarks.studies.corridors NAME [--out FOLDER]`."""

import argparse
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from benchmarks.table import markdown
from rampctl import Comparison, Entrant, compare, open_site, write_comparison
from rampctl.compare.tables import tables
from rampctl.report.comparison_page import draw_saving
from rampctl.report.drawing import report_style

# No law was developed or tuned on the days from here on.
FIRST_SEED = 700_000
# The usual gain is for one ramp and no delay. The search starts, and is centred, where a corridor does
# better.
START = {"control.alinea.gain": "150 veh/h", "control.hero.activation": 0.1}
UNPREDICTED = Entrant("predictive", {"control.predict": False}, "predictive (no prediction)")
# What the search found for HERO with no delay, which is the case that a predicted road stands in for.
UNDELAYED_HERO = {
    "control.alinea.target_occupancy": 14.75,
    "control.alinea.gain": "1500 veh/h",
    "control.alinea.proportional_gain": "30.93 veh/h",
    "control.hero.activation": 0.01,
    "control.hero.queue_gain": 1.85,
    "control.hero.start_load": 1.016,
}
PRESENT_HERO = Entrant("hero", UNDELAYED_HERO, "hero (present road)")
PREDICTED_HERO = Entrant("hero", {**UNDELAYED_HERO, "control.predict": True}, "hero (predicted road)")


class Study(NamedTuple):
    """The arguments of one comparison."""

    site: str
    laws: tuple[str | Entrant, ...]
    delays: tuple[float, ...]
    days: int
    tuning_days: int
    budget: int


STUDIES = {
    "four-ramps": Study(
        "four-ramps", ("off", "alinea", "density-adaptive", "hero", "predictive"), (0, 120), 400, 40, 30
    ),
    "prediction": Study(
        "four-ramps", ("off", PRESENT_HERO, PREDICTED_HERO, UNPREDICTED, "predictive"), (120,), 400, 1, 0
    ),
    "sumo-corridor": Study("sumo-corridor", ("off", "hero", "predictive"), (120,), 32, 8, 16),
    "hegyi": Study("hegyi", ("off", "alinea", "hero", "predictive"), (0,), 1, 1, 30),
}


def run(study: Study, jobs: int | None = None) -> Comparison:
    site = open_site(study.site, {**START, "plant.seed": FIRST_SEED})
    return compare(
        site,
        study.laws,
        study.delays,
        study.days,
        budget=study.budget,
        tuning_seeds=study.tuning_days,
        jobs=jobs,
    )


def draw(comparison: Comparison, path: Path) -> None:
    with report_style():
        figure = Figure(figsize=(7, 3.8), layout="constrained")
        axes = figure.subplots()
        draw_saving(axes, comparison)
        axes.legend()
        figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=STUDIES)
    parser.add_argument("--out", type=Path, default=Path("runs/results"))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    found, folder = run(STUDIES[options.name], options.jobs), options.out / options.name
    write_comparison(found, folder)
    for table in tables(found, every_pair=True):
        print(table.title, markdown(table.header, table.rows), *table.notes, sep="\n", end="\n\n")
    if len(found.delays) > 1:
        draw(found, folder / "saving.png")


if __name__ == "__main__":
    main()
