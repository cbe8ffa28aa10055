"""The direct measurement, on waves whose speed is written into them."""

import numpy as np
import pytest

from rampctl.data.calibration.traffic import Traffic
from rampctl.data.calibration.waves import measure_waves
from rampctl.measurements.grids import resample


def traffic_of(speed, step, x):
    density = np.full_like(speed, 0.1)
    return Traffic(step, np.array(x, dtype=float), density, speed, density * speed)


def travelling(wave_speed, step, x, periods, noise=0.3):
    random = np.random.default_rng(0)
    phase = np.arange(0, 7200, step)[:, None] + np.array(x) / wave_speed
    speed = 8 + sum(np.sin(2 * np.pi * phase / period + random.uniform(0, 6)) for period in periods)
    return traffic_of(speed + noise * random.standard_normal(speed.shape), step, x)


@pytest.mark.parametrize(
    ("wave_speed", "step", "x"),
    [
        (5.0, 30, [0, 420, 1100]),
        (4.0, 20, [0, 310]),
        (24.0, 1, range(0, 1000, 20)),
        (6.5, 5, range(0, 480, 12)),
    ],
)
def test_it_finds_the_speed_between_whole_samples_and_through_gaps(wave_speed, step, x):
    traffic = travelling(wave_speed, step, list(x), periods=[131, 170, 223, 290, 377])
    traffic.speed[np.random.default_rng(1).random(traffic.speed.shape) < 0.1] = np.nan
    assert measure_waves(traffic, traffic.known).speed == pytest.approx(wave_speed, rel=0.03)


def test_a_regular_wave_is_not_matched_with_the_one_before():
    traffic = travelling(10.0, 5, [0, 400], periods=[100])
    assert measure_waves(traffic, traffic.known).speed == pytest.approx(10.0, rel=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_unrelated_noise_has_no_wave(seed):
    traffic = traffic_of(8 + np.random.default_rng(seed).standard_normal((240, 3)), 30, [0, 400, 800])
    assert measure_waves(traffic, traffic.known) is None


def test_readings_are_shared_between_the_steps_they_overlap_and_a_gap_stays_a_gap():
    ends, values = np.array([20.0, 40.0, 60.0, 120.0]), np.array([3.0, 6.0, 9.0, 1.0])
    means = resample(ends, np.full(4, 20.0), values, 0, 120, 30)
    np.testing.assert_allclose(means, [4, 8, np.nan, 1])
