"""The `rush-hour` table of docs/results.md: `python -m benchmarks.studies.rush_hour`.

ALINEA is tuned on the example's own morning. It then meets lighter and heavier ones, as it would on a road.
"""

from benchmarks.studies.corridors import FIRST_SEED
from benchmarks.table import markdown
from rampctl import Comparison, Entrant, compare, open_site

DEMAND_FACTORS = (0.90, 0.92, 0.94, 0.96, 0.98, 1.0, 1.01, 1.02, 1.03, 1.04)
SEEDS = 10
# The search is centred on the site's gain, and one fixed morning rewards a very low one.
LOW_GAIN = "control.alinea.gain=2 veh/h"


def tuned_alinea() -> Entrant:
    site = open_site("rush-hour", [f"plant.seed={FIRST_SEED}", LOW_GAIN])
    (row,) = compare(site, ["alinea"], seeds=1, budget=32, tuning_seeds=4).rows
    return Entrant("alinea", [f"{each.key}={each.value}" for each in row.tuned], label="alinea (tuned)")


def morning(factor: float, laws: list[str | Entrant], seeds: int = SEEDS) -> Comparison:
    site = open_site("rush-hour", {"plant.seed": FIRST_SEED, "plant.demand_factor": factor})
    return compare(site, ["off", *laws], seeds=seeds, budget=0, jobs=1)


def main() -> None:
    alinea = tuned_alinea()
    print(alinea.settings)
    rows = []
    for factor in DEMAND_FACTORS:
        off, *metered = morning(factor, [alinea, "auto", "predictive"]).rows
        without = off.estimate("time_spent_veh_h").mean or 0.0
        changes = (row.minus(off, "time_spent_veh_h") for row in metered)
        cells = (
            f"{(each.mean or 0) / without:+.1%} ± {((each.high or 0) - (each.mean or 0)) / without:.1%}"
            for each in changes
        )
        rows.append([f"{factor:.2f}", f"{without:.0f}", *cells])
    print(markdown(("Demand", "`off` (veh·h)", "`alinea`, tuned", "`auto`", "`predictive`"), rows))


if __name__ == "__main__":
    main()
