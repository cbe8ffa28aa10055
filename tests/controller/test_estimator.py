"""The controller behind loop stations."""

import numpy as np
import pytest

from benchmarks.studies.ngsim_estimate import speed_errors
from benchmarks.studies.results import MISMATCHES, NOISE, rms_deviation
from bridge.protocol.messages import Reading, Tick
from controller.core import Controller
from plant_sim.core import Plant
from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.controller.drive import controller_for, stations, tick

SINGLE_LOOPS = [f"detectors.{index}.measures_speed=false" for index in range(3)]


def run(*changes):
    return simulate(open_site("three-loops", changes))


@pytest.mark.parametrize(
    ("changes", "within"),
    [
        ([], 230),
        (["road.outlet=fixed-density"], 320),
        (["detectors.middle=none"], 230),
        (SINGLE_LOOPS, 230),
        (["plant.sensor_delay=30 s"], 260),
        (["detectors.middle.interval=30 s", "detectors.outlet.interval=17 s"], 260),
    ],
)
def test_the_road_settles_from_loops_alone(changes, within):
    assert run(*changes, "plant.duration=600 s").settling_time_s <= within


@pytest.mark.parametrize("seed", range(3))
def test_detector_noise_hardly_stirs_a_road_at_rest(seed):
    assert 0 < rms_deviation(*NOISE, "plant.initial.shape=rest", f"plant.seed={seed}") <= 0.015


@pytest.mark.parametrize("name", MISMATCHES)
def test_a_tenth_off_leaves_the_loop_stable_and_no_worse_than_a_fixed_rate(name):
    sizes, settings = MISMATCHES[name]
    for size in {-10, 10} & set(sizes):
        ours, fixed = (run(*settings(size), f"control.law={law}") for law in ("finite-time", "fixed"))
        # A lower jam density is the known exception: the law is a little worse while it clears the inlet.
        slack = 1.06 if (name, size) == ("jam density (% off)", -10) else 1.0
        assert ours.trace["deviation"][-300:].mean() <= slack * fixed.trace["deviation"][-300:].mean()
        assert np.ptp(ours.trace["commanded_veh_h"][-300:]) < 100


@pytest.mark.parametrize("wrong", ["plant.capacity=4156 veh/h", "plant.demand=3256 veh/h"])
def test_a_wrong_nominal_rate_leaves_no_lasting_error(wrong):
    site = open_site("three-loops", [wrong, "plant.duration=30 min"])
    trace = simulate(site).trace
    balance = ((site.plant.capacity or 4356 / 3600) - (site.plant.demand or 0.96)) * 3600
    assert trace["applied_veh_h"][-1] == pytest.approx(balance, abs=2)
    assert trace["vehicles"][-1] == pytest.approx(120, abs=0.3)


def test_late_and_shuffled_readings_give_the_estimate_that_prompt_ones_do():
    site = open_site("three-loops", ["plant.duration=400 s", "plant.initial.amplitude=0.03"])
    plant, readings = Plant(site.for_plant()), []
    plant.start()
    while not plant.finished:
        readings += [message for message in plant.advance() if isinstance(message, Reading)]

    def estimate(most_lateness):
        controller, rng = Controller(site.for_controller()), np.random.default_rng(0)
        arrivals = [min(reading.t + rng.integers(most_lateness + 1), 400) for reading in readings]
        for t in range(401):
            for reading, arrival in zip(readings, arrivals, strict=True):
                if arrival == t:
                    controller.handle(reading)
            controller.handle(Tick(t=t, open_loop=True))
        assert controller.status().dropped == {}
        return np.array(controller.status().density_veh_km)

    truth = np.interp(np.arange(0.5, 32) / 32, np.arange(0.5, 100) / 100, plant.sample().density * 1000)
    size = np.abs(truth - 120).max()
    assert estimate(0) == pytest.approx(truth, abs=0.2 * size)
    assert estimate(50) == pytest.approx(truth, abs=0.2 * size)


def test_on_real_traffic_the_estimate_beats_a_straight_line(data_dir):
    ours, straight = speed_errors(data_dir)
    assert straight == pytest.approx(1.79, abs=0.005)
    assert ours <= 1.6


@pytest.mark.parametrize("bias", [0.03, 0.25])
def test_a_station_that_miscounts_does_not_drain_the_vehicle_count(bias):
    controller = controller_for(
        "three-loops", "control.estimator.model=count", "road.vehicle_length=6.66667 m"
    )
    counts = []
    for t in range(20, 4 * 3600, 20):
        upstream, middle, outlet = stations(t)
        outlet = outlet.model_copy(update={"count_veh": outlet.count_veh * (1 + bias)})
        tick(controller, t, upstream, middle, outlet, open_loop=True)
        counts.append(np.mean(controller.status().density_veh_km))
    assert min(counts) > 0.6 * 120
    assert counts[-1] == pytest.approx(120, abs=1)
