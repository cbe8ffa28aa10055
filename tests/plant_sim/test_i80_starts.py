"""Jams measured on I-80, some with an end in free flow, as the start of a run in three processes."""

import json

import numpy as np
import pytest

from bridge.units import FOOT
from tests.plant_sim.driving import profile_setting
from tests.processes import embedded, spawn  # noqa: F401

ROAD = (
    *("road.outlet=merge", "road.length=500 m", "road.lanes=6", "road.free_speed=15.7 m/s"),
    *("road.jam_density=594 veh/km", "target.density=392 veh/km", "road.relaxation_time=30 s"),
    *("control.delay=6 s", "plant.delay=6 s", "plant.duration=450 s"),
)
LEAST_TIME = 6 + 500 / 5.34 + 500 / 5.02


@pytest.mark.parametrize("column", [200, 240, 280, 320])
def test_only_feedback_clears_a_measured_jam(column, data_dir, tmp_path, embedded, spawn):  # noqa: F811
    def means(name):
        (path,) = (data_dir / "ngsim-i80").glob(f"*{name}*")
        return np.loadtxt(path)[2:80, column : column + 4].reshape(6, -1).mean(axis=1)

    positions = (np.arange(6) + 0.5) * 500 / 6
    start = profile_setting(tmp_path, positions, means("Density") / FOOT, means("Velocity") * FOOT)

    def settling_time(law):
        settings = (f"--set={each}" for each in (*ROAD, start, f"control.law={law}", f"id={law}"))
        words = ["textbook", "--broker", embedded.url, *settings]
        spawn("controller", *words)
        return json.loads(spawn("plant", *words, "--lockstep", "--json").finish().out)["settling_time_s"]

    # The waves are large and the rate meets its limits, so the linear theory's time is not reached.
    assert settling_time("finite-time") < 1.5 * LEAST_TIME
    assert settling_time("fixed") is None
