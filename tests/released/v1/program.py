"""A program against the Python names of version 0.1. It must keep running as it stands."""

import json
from pathlib import Path

import rampctl.compare
from bridge.errors import InputError, RunError
from rampctl.compare import Entrant, compare
from rampctl.run import Run
from rampctl.run_folder import write_run
from rampctl.simulation import simulate
from rampctl.sites import open_site


def most_vehicles(run: Run):
    return {"most_vehicles": float(run.trace["vehicles"].max())}


if __name__ == "__main__":
    settings = ["plant.duration=300 s", "plant.cells=25", "control.period=2 s"]
    run = simulate(open_site("textbook", settings))
    report = write_run(run, Path("out"))
    try:
        open_site("textbook", settings=["plant.delay=soon"])
    except (InputError, RunError) as error:
        refusal = type(error).__name__
    smith = Entrant("alinea", ("control.alinea.compensate=true",), label="smith")
    site = open_site("textbook", settings)
    found = compare(site, [smith, "finite-time"], delays=[40], seeds=2, budget=0, measure=most_vehicles)
    results = found.summary()["results"]
    printed = {
        "settling_time_s": run.settling_time_s,
        "final_deviation": run.summary()["final_deviation"],
        "shapes": [run.x_m.shape, run.density_veh_km.shape, run.speed_km_h.shape],
        "files": sorted(path.name for path in report.parent.iterdir()),
        "refusal": refusal,
        "same_function": rampctl.compare.compare is compare,
        "labels": [result["label"] for result in results],
        "compared_settling_s": found.row("finite-time", 40).estimate("settling_time_s").mean,
        "time_spent_veh_h": results[1]["time_spent_veh_h"]["mean"],
        "most_vehicles": results[1]["most_vehicles"]["mean"],
    }
    print(json.dumps(printed))
