"""The `rush-hour` tables of docs/results.md: `python -m benchmarks.studies.rush_hour`. About 30 core-minutes.

The first search starts from the example's gains. It ends near the low edge of its range, so the second starts
from there. The last table takes the second's settings to other mornings, whose mainline demand is scaled.
"""

import json
from collections.abc import Sequence

from benchmarks.table import markdown
from rampctl.compare import Comparison, Entrant, compare
from rampctl.compare.tables import tables
from rampctl.sites import open_site

LAWS = ("off", "fixed", "alinea", "pi-alinea", "auto")
DELAY = 120.0
SEEDS = 10
LOW_GAINS = ("control.alinea.gain=1 veh/h", "control.alinea.proportional_gain=2 veh/h")
DEMAND_SCALES = (0.96, 0.98, 1.0, 1.02, 1.04)


def search(settings: Sequence[str]) -> Comparison:
    found = compare(open_site("rush-hour", settings), LAWS, (0.0, DELAY), SEEDS, budget=32, tuning_seeds=8)
    for table in tables(found):
        print(markdown(table.header, table.rows), end="\n\n", flush=True)
    return found


def other_mornings(entrants: Sequence[Entrant]) -> str:
    demand = open_site("rush-hour").plant.demand
    assert isinstance(demand, tuple)
    rows = []
    for scale in DEMAND_SCALES:
        scaled = json.dumps([[f"{t} s", f"{scale * flow} veh/s"] for t, flow in demand])
        found = compare(
            open_site("rush-hour", [f"plant.demand={scaled}"]), entrants, (DELAY,), SEEDS, budget=0
        )
        spent = (row.estimate("time_spent_veh_h") for row in found.rows)
        rows.append([f"{scale - 1:+.0%}", *(f"{each.mean:.0f}" for each in spent)])
    return markdown(("Demand", *(row.label for row in found.rows)), rows)


def as_tuned(found: Comparison, law: str) -> Entrant:
    settings = tuple(f"{each.key}={each.value}" for each in found.row(law, DELAY).tuned)
    return Entrant(law, settings, label=f"{law}-tuned")


if __name__ == "__main__":
    search(())
    second = search(LOW_GAINS)
    untuned = [Entrant(law) for law in ("off", "alinea", "auto")]
    print(other_mornings([*untuned, as_tuned(second, "alinea"), as_tuned(second, "auto")]))
