import numpy as np
import pytest

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Reading, Tick
from controller.sensing.stations import StationView
from rampctl.sites import open_site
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


RUSH_HOUR = ("upstream", "one-third", "two-thirds", "outlet", "bottleneck")
FOUR_RAMPS = tuple(f"s{number}" for number in range(1, 19))
ROADS = pytest.mark.parametrize(
    ("road", "names"), [("rush-hour", RUSH_HOUR), ("four-ramps", FOUR_RAMPS)], ids=["site", "corridor"]
)


def totals(t, name, count, occupancy, speed=None):
    return Reading(
        t=t, detector=name, interval_s=30, count_veh=count, occupancy_pct=occupancy, speed_km_h=speed
    )


def rates(controller, t, readings):
    for each in readings:
        controller.handle(each)
    return [command.rate_veh_h for command in controller.handle(Tick(t=t))]


def three_lanes(rng, t, name, flow_veh_h, speed=100.0):
    """Whole vehicles of about 6 m, arriving at random."""
    count = int(rng.poisson(flow_veh_h / 120))
    return totals(
        t, name, count, count * rng.uniform(5, 7) / (speed / 3.6) / 90 * 100, speed if count else None
    )


@ROADS
@pytest.mark.parametrize("speed", [100.0, None])
@pytest.mark.parametrize("place", [0, 2, -1])
@pytest.mark.parametrize("fault", ["one lane stuck on", "full, with a count every 90 s"])
def test_a_stuck_loop_behind_totals_does_not_meter_an_empty_freeway(road, names, speed, place, fault):
    controller, rng = controller_for(road), np.random.default_rng(1)
    for t in range(30, 1800, 30):
        readings = [three_lanes(rng, t, name, 900) for name in names]
        if t > 600:
            two = three_lanes(rng, t, names[place], 600)
            bad = (two.count_veh, two.occupancy_pct + 100 / 3) if "lane" in fault else (t % 90 == 0, 100)
            readings[place] = totals(t, names[place], float(bad[0]), bad[1], speed if bad[0] else None)
        assert set(rates(controller, t, readings)) == {None} or t < 600
        assert t < 1200 or {subject for _, subject in detector_alarms(controller)} == {names[place]}


@ROADS
def test_every_station_dropping_to_zero_in_the_peak_is_a_fault_and_not_an_empty_road(road, names):
    law = "auto" if road == "rush-hour" else "density-adaptive"
    controller, rng = controller_for(road, f"control.law={law}"), np.random.default_rng(2)
    for t in range(30, 3600, 30):
        # The reading in which they fail is cut short.
        flow = 6000 if t < 1200 else 1000 * (t == 1200)
        commanded = rates(controller, t, [three_lanes(rng, t, name, flow, speed=50) for name in names])
        assert t < 1200 or commanded[-1] is not None
        assert t < 1560 or detector_alarms(controller) == {("detector-dead", name) for name in names}


@ROADS
def test_a_successor_inherits_the_faults(road, names):
    first, second, rng = controller_for(road), controller_for(road), np.random.default_rng(3)
    broken = {names[1]: (0, 0), names[2]: (30, 9, 100), names[3]: (20, 40, 100)}

    def readings(t):
        return [
            totals(t, name, *broken[name]) if name in broken and t > 600 else three_lanes(rng, t, name, 3600)
            for name in names
        ]

    for t in range(30, 1501, 30):
        rates(first, t, readings(t))
    second.handle(first.status())
    for t in range(1530, 1800, 30):
        rates(second, t, readings(t))
        assert detector_alarms(second) == {
            ("detector-dead", names[1]),
            ("detector-frozen", names[2]),
            ("detector-implausible", names[3]),
        }
    broken.clear()
    for t in range(1800, 2100, 30):
        rates(second, t, readings(t))
    assert detector_alarms(second) == set()


def test_a_standing_queue_is_believed_while_nothing_leaves_it():
    controller, rng = controller_for("four-ramps", "control.law=off"), np.random.default_rng(4)
    for t in range(30, 1500, 30):
        readings = [three_lanes(rng, t, name, 5000) for name in FOUR_RAMPS]
        if t > 600:
            readings = [totals(t, name, 0, 100 * (name == "s1")) for name in FOUR_RAMPS]
        rates(controller, t, readings)
        assert t <= 630 or controller.status().stations[0].density_veh_km == pytest.approx(3000 / 6.5)


def test_a_lane_without_values_is_named():
    controller = controller_for("three-loops", *TWO_LANES)
    drive(controller, lambda lanes: [lanes[0], (None, None)], minutes=10)
    assert detector_alarms(controller) == {("detector-silent", "middle lane 2")}


def test_a_lane_taken_out_of_use_is_left_out_until_it_is_given_back():
    site = open_site("three-loops", TWO_LANES).for_controller()
    view = StationView(site, Drops("site"))
    for t, out, flow_veh_h in [
        (30, {("middle", 2)}, 2400),
        (60, {("middle", None)}, None),
        (90, set(), 1800),
    ]:
        view.set_out_of_use(out)
        view.add(by_lane(t, "middle", (10, 8.0), (5, 4.0)), t)
        seen = view.observations(t).get("middle")
        assert (seen and round(seen.flow * 3600)) == flow_veh_h
        assert [alarm.name for alarm in view.alarms(t, 0)] == ["detector-out-of-use"] * len(out)
