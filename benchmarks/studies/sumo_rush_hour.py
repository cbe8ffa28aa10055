"""Time spent and longest wait in SUMO's rush hour, for no metering, tuned baselines and `auto`."""

from benchmarks.studies.sumo_study import run_study
from rampctl.compare import Comparison, Entrant
from rampctl.run import Run

DELAYS = (0.0, 60.0, 160.0)
BASELINES = ("off", "alinea", "pi-alinea")
# Pinned to the example's values at every delay; the baselines' search starts from the same ones.
AUTO = Entrant(
    "auto",
    ('control.alinea={target_occupancy=26, gain="60 veh/h", proportional_gain="60 veh/h"}',),
    label="auto",
)
TIME_SPENT = "time_spent_veh_h"
_QUEUED_KM_H = 40.0
_A_FEW_CARS = 5


def causes(run: Run) -> dict[str, float]:
    """The two ways to lose time here: a queue over the exit, and cars held back from a clear road."""
    minutes = run.site.control.period / 60
    queued = run.speed_km_h < _QUEUED_KM_H
    held_in_vain = (run.trace["ramp_queue_veh"] > _A_FEW_CARS) & ~queued.any(axis=1)
    return {
        "exit_blocked_min": float(queued[:, 0].sum()) * minutes,
        "held_in_vain_min": float(held_in_vain.sum()) * minutes,
    }


def verdict(comparison: Comparison) -> str:
    lines = []
    for delay in DELAYS:
        rows = [comparison.row(label, delay) for label in BASELINES]
        best = min(rows, key=lambda row: row.estimate(TIME_SPENT).mean or 0.0)
        gap = comparison.row("auto", delay).minus(best, TIME_SPENT)
        word = "ahead of" if (gap.high or 0) < 0 else "behind" if (gap.low or 0) > 0 else "level with"
        lines.append(f"At {delay:g} s auto is {word} the best baseline, {best.label}: {gap.mean:+.1f} veh·h.")
    return "\n".join(lines)


if __name__ == "__main__":
    run_study("sumo-rush-hour", [*BASELINES, AUTO], DELAYS, causes, verdict, budget=10)
