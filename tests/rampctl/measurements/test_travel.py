import numpy as np
import pytest

from bridge.units import MILE, MPH, VEH_H
from rampctl.data.calibration.corridor import fhwa
from rampctl.measurements.travel import delayed_density, time_spent, travel_times, zone_lengths


def test_delay_is_the_time_beyond_what_60_mph_would_take():
    """3,000 vehicles drive a mile at 30 mph, which takes each a minute more, and another at 70 mph."""
    zones = zone_lengths(np.array([0.5, 1.5]) * MILE, 2 * MILE)
    flow = np.full((12, 2), 3000 * VEH_H)
    density = flow / (np.array([30, 70]) * MPH)
    assert time_spent(density, zones, 300) == pytest.approx(3000 * (120 + 3600 / 70))
    assert time_spent(delayed_density(flow, density), zones, 300) == pytest.approx(3000 * 60)


def test_a_trip_meets_the_speeds_of_the_periods_that_it_runs_into():
    """From second 150: 3 km at 20 m/s, then 1 km at 10 m/s and 2 km at 5 m/s, with 1 km of that at 25 m/s."""
    speed = np.array([[20.0, 1.0], [10.0, 5.0], [25.0, 25.0]])
    times = travel_times(speed, np.array([4000.0, 2000.0]), 300)
    assert times[0] == pytest.approx(150 + 100 + 200 + 40)
    assert times[2] == pytest.approx(6000 / 25)


@pytest.mark.parametrize(
    ("errors", "met"),
    [
        ([0] * 9, (True, True, True, True)),
        # The days are 1 apart, so σ and B are both 1.
        ([0.5] * 9, (True, True, True, False)),
        ([2.5, -2.5, 0, 0, 0, 0, 0, 0, 0], (False, True, True, True)),
        ([0, 0, 0, 0, 1.5, 0, 0, 0, 0], (True, False, True, True)),
        ([1.5, -1.5] * 4 + [0], (True, False, False, True)),
    ],
)
def test_each_fhwa_criterion_fails_on_its_own_kind_of_error(errors, met):
    peak = np.array([5.0, 6, 7, 9, 12, 9, 8, 6, 5])
    days = peak + np.array([[-1], [0], [1]])
    assert fhwa.representative_day(days) == 1
    assert fhwa.criteria(days, 1, peak + errors, worst_is_high=True) == met
