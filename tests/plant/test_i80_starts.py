"""Jams measured on I-80, some with an end in free flow, as the plant's start."""

import numpy as np
import pytest

from bridge.units import FOOT
from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.plant.driving import profile_setting

ROAD = (
    *("road.outlet=merge", "road.length=500 m", "road.lanes=6", "road.free_speed=15.7 m/s"),
    *("road.jam_density=594 veh/km", "target.density=392 veh/km", "road.relaxation_time=30 s"),
    *("control.delay=6 s", "plant.delay=6 s", "plant.duration=600 s"),
)
LEAST_TIME = 6 + 500 / 5.34 + 500 / 5.02


@pytest.mark.parametrize("column", [200, 240, 280, 320])
def test_finite_time_clears_a_measured_jam_and_a_fixed_rate_does_not(column, data_dir, tmp_path):
    def means(name):
        (path,) = (data_dir / "ngsim-i80").glob(f"*{name}*")
        return np.loadtxt(path)[2:80, column : column + 4].reshape(6, -1).mean(axis=1)

    positions = (np.arange(6) + 0.5) * 500 / 6
    start = profile_setting(tmp_path, positions, means("Density") / FOOT, means("Velocity") * FOOT)
    # The waves are large and the rate meets its limits, so the linear theory's time is not reached.
    assert simulate(open_site("textbook", [*ROAD, start])).settling_time_s < 1.5 * LEAST_TIME
    assert simulate(open_site("textbook", [*ROAD, start, "control.law=fixed"])).settling_time_s is None
