"""How closely each law holds SUMO's standing queue through 160 s of delay, from loops alone."""

import numpy as np

from benchmarks.studies.sumo_study import run_study
from rampctl.compare import Comparison, Entrant
from rampctl.run import Run

DELAY = 160.0
# The queue forms, and the first commands land, before the error is taken.
SETTLING = 600.0
ERROR = "rms_error_veh"
LAWS = (
    Entrant("fixed"),
    Entrant("uncompensated"),
    Entrant("finite-time", ("control.compensate=false",), label="no compensation"),
    Entrant("finite-time"),
)


def count_error(run: Run) -> dict[str, float]:
    """The vehicles that SUMO really has on the segment, less the target."""
    times = run.trace["t_s"]
    error = run.trace["vehicles"][times >= min(SETTLING, times[-1])] - run.site.target_vehicles
    return {ERROR: float(np.sqrt(np.mean(error**2))), "mean_error_veh": float(error.mean())}


def verdict(comparison: Comparison) -> str:
    ours, without = (
        np.array([trial[ERROR] for trial in comparison.row(label, DELAY).trials], dtype=float)
        for label in ("finite-time", "no compensation")
    )
    return (
        f"Compensation leaves {ours.mean() / without.mean():.2f} of the rms error "
        f"({(ours / without).max():.2f} on the worst seed); the aim is at most 0.5."
    )


if __name__ == "__main__":
    run_study("sumo-queue", LAWS, [DELAY], count_error, verdict)
