import numpy as np
import pytest

from bridge.protocol.messages import Reading
from tests.controller.drive import alarms, by_lane, controller_for, stations, tick

NAMES = ("upstream", "middle", "outlet")
TWO_LANES = (
    "road.free_speed=90 km/h",
    "road.lanes=2",
    "road.jam_density=300 veh/km",
    "target.density=240 veh/km",
    "control.law=auto",
)


def drive(controller, faulty, minutes=10, start=0, count=12):
    """Whole vehicles arrive at random; `faulty(lanes)` gives what the middle station reports."""
    rng = np.random.default_rng(start)
    for t in range(start + 30, start + 60 * minutes + 1, 30):
        lanes = {
            name: [(n, n * rng.uniform(0.7, 0.9)) for n in rng.poisson(count, 2).tolist()] for name in NAMES
        }
        lanes["middle"] = faulty(lanes["middle"])
        command = tick(controller, t, *(by_lane(t, name, *lanes[name]) for name in NAMES))
    return command


def detector_alarms(controller):
    return {alarm for alarm in alarms(controller) if alarm[0].startswith("detector")}


@pytest.mark.parametrize(
    ("fault", "lane"),
    [("dead", (0, 0)), ("stuck-on", (0, 100)), ("chattering", (45, 30)), ("frozen", (9, 55.5))],
)
def test_a_failed_lane_is_named_left_out_and_taken_back(fault, lane):
    controller = controller_for("three-loops", *TWO_LANES)
    drive(controller, lambda lanes: [(10, 8.0 + lanes[0][1] / 1000), lane], minutes=6)
    assert (f"detector-{fault}", "middle lane 2") in alarms(controller)
    drive(controller, lambda lanes: lanes, minutes=4, start=360)
    assert detector_alarms(controller) == set()


def test_the_working_lane_stands_in_for_the_failed_one():
    controller = controller_for("three-loops", *TWO_LANES)
    tick(controller, 30, by_lane(30, "middle", (10, 8.0), (0, 100)))
    middle = controller.status().stations[1]
    assert middle.flow_veh_h == pytest.approx(2 * 10 * 120)
    assert middle.density_veh_km == pytest.approx(0.08 * 300)


def test_stuck_loops_never_start_the_meter():
    controller = controller_for("three-loops", *TWO_LANES)
    for t in range(30, 1200, 30):
        assert (
            tick(controller, t, *(by_lane(t, name, (0, 100), (0, 100)) for name in NAMES)).rate_veh_h is None
        )
    assert {name for name, _ in alarms(controller)} >= {"detector-stuck-on", "blind"}


@pytest.mark.parametrize("count", [0.2, 2, 12])
def test_working_loops_raise_no_alarm_by_day_or_by_night(count):
    controller = controller_for("three-loops", *TWO_LANES)
    for hour in range(3):
        drive(controller, lambda lanes: lanes, minutes=60, start=3600 * hour, count=count)
        assert detector_alarms(controller) == set()


def test_a_steady_road_is_not_a_frozen_detector():
    controller = controller_for("three-loops")
    for t in range(20, 1200, 20):
        tick(controller, t, *stations(t))
    assert detector_alarms(controller) == set()


def test_a_reading_with_nothing_in_it_is_not_an_empty_road():
    controller = controller_for("three-loops")
    for t in range(20, 400, 20):
        upstream, _, outlet = stations(t)
        command = tick(controller, t, upstream, outlet, Reading(t=t, detector="middle", interval_s=20))
    assert command.rate_veh_h == pytest.approx(900, abs=0.01)
    assert detector_alarms(controller) == {("detector-silent", "middle")}


def test_a_lone_empty_record_does_not_clear_a_stuck_loop():
    controller = controller_for("three-loops", *TWO_LANES)
    for step, lane in enumerate([(0, 100)] * 6 + [(0, 0), (0, 100), (0, 0), (0, 100), (0, 100)], 1):
        tick(controller, 30 * step, by_lane(30 * step, "middle", (10, 8.0 + step), lane))
        assert step < 4 or ("detector-stuck-on", "middle lane 2") in alarms(controller)


def test_one_slow_vehicle_does_not_start_the_meter():
    controller = controller_for("three-loops", "control.law=auto")
    for t in range(20, 600, 20):
        readings = stations(t, 10.0)
        if t == 300:
            readings[1] = Reading(
                t=t, detector="middle", interval_s=20, count_veh=3, occupancy_pct=31, speed_km_h=2
            )
        assert tick(controller, t, *readings).rate_veh_h is None
