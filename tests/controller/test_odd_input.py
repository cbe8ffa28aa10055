"""Readings and sites that are valid, but wrong or far from the usual."""

import pytest

from bridge.protocol.messages import Override, RampReading, Reading
from tests.controller.drive import alarms, by_lane, controller_for, reading, stations, tick, uniform

LOOPS = ("upstream", "middle", "outlet")
NOTHING = {"count_veh": 0.0, "occupancy_pct": 0.0, "speed_km_h": None}


def rates_at_rest(model, spoil):
    """The road is at its target, so the rate should stay nominal. `spoil` rewrites upstream's readings."""
    controller = controller_for("three-loops", f"control.estimator.model={model}", "control.period=20 s")
    rates = []
    for t in range(20, 420, 20):
        upstream, *others = stations(t)
        rates.append(tick(controller, t, *spoil(upstream), *others).rate_veh_h)
        controller.status()
    return rates


@pytest.mark.parametrize("model", ["waves", "count"])
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    "wild",
    [
        {"count_veh": 5000.0},
        {"count_veh": 0.0, "occupancy_pct": 100.0},
        {"count_veh": 4.0, "interval_s": 1e-3},
        {"count_veh": 4.0, "interval_s": 5e-324},
        {"interval_s": 86400.0},
        {"speed_km_h": 255.0},
    ],
    ids=str,
)
def test_one_impossible_reading_does_not_move_the_meter(model, late, wild):
    def spoil(good):
        if good.t != 200:
            return [good]
        return [good, good.model_copy(update=wild | {"t": 190.0})] if late else [good.model_copy(update=wild)]

    assert rates_at_rest(model, spoil) == pytest.approx([900] * 20, abs=1)


@pytest.mark.parametrize("model", ["waves", "count"])
def test_a_station_that_dies_in_heavy_traffic_is_never_read_as_an_empty_road(model):
    rates = rates_at_rest(model, lambda good: [good.model_copy(update=NOTHING) if good.t >= 200 else good])
    assert rates == pytest.approx([900] * 20, abs=1)


def test_a_road_that_drains_and_empties_is_believed():
    controller = controller_for("three-loops", "control.law=auto")
    for t in range(20, 400, 20):
        tick(controller, t, *stations(t, 120.0 / 3 ** max(t / 20 - 5, 0) if t < 260 else 0.0))
    assert [station.density_veh_km for station in controller.status().stations] == [0, 0, 0]


def test_a_blank_record_does_not_clear_a_lanes_fault():
    controller = controller_for("three-loops")
    tick(controller, 30, by_lane(30, "middle", (10, 8.0), (60, 30.0)))
    tick(controller, 60, Reading(t=60, detector="middle", interval_s=30))
    assert ("detector-chattering", "middle lane 2") in alarms(controller)


@pytest.mark.parametrize(("every", "interval"), [(20, 2.0), (300, 300.0)])
def test_readings_of_another_interval_than_the_sites_raise_no_alarm(every, interval):
    controller = controller_for("three-loops", "control.law=alinea")
    for t in range(0, 700, 5):
        tick(controller, t, *(reading(t, name, interval=interval) for name in LOOPS if t % every == 0))
        assert alarms(controller) <= {("meter-silent", "")}


def test_two_stations_at_one_place_are_not_enough():
    controller = controller_for("three-loops", "detectors.middle.position=0 m")
    tick(controller, 20, *stations(20)[:2])
    assert controller.status().mode == "fallback"


def test_auto_holds_its_rate_between_losing_the_estimate_and_handing_over():
    controller = controller_for("three-loops", "control.law=auto", "control.auto.dwell=10 min")
    tick(controller, 20, *stations(20, 125))
    rates = {t: tick(controller, t, reading(t, "outlet", 125)).rate_veh_h for t in range(40, 200, 20)}
    assert rates[180] == rates[80] != 900


def ramp(t, arrived, passed):
    return RampReading(t=t, interval_s=30, arrived_veh=arrived, passed_veh=passed)


@pytest.mark.parametrize("wild", [(1e6, 7.5), (7.5, 1e6)])
def test_an_impossible_ramp_count_is_a_gap_in_the_counts(wild):
    controller = controller_for("textbook", "control.law=fixed")
    tick(controller, 30, ramp(30, 17.5, 7.5))
    for t in range(60, 300, 30):
        tick(controller, t, ramp(t, *(wild if t == 240 else (7.5, 7.5))))
    # The gap is filled with a tenth more than the demand of 7.5 vehicles a reading.
    assert controller.status().queue_veh == pytest.approx(10.75)
    assert controller.status().dropped == {"malformed": 1}


@pytest.mark.parametrize(("flow", "left"), [(2, 4), (7.5, 30)])
def test_a_miscounted_queue_is_dropped_only_when_greens_go_unused(flow, left):
    """The meter allows 7.5 vehicles a reading. Those of the last minute may be driving up to it."""
    controller = controller_for("textbook", "control.law=fixed")
    tick(controller, 30, ramp(30, 30 + flow, flow))
    for t in range(60, 900, 30):
        tick(controller, t, ramp(t, flow, flow))
    assert controller.status().queue_veh == pytest.approx(left, abs=0.01)


def test_a_queue_last_counted_an_hour_ago_is_forgotten():
    controller = controller_for("textbook")
    tick(controller, 30, ramp(30, 40, 5))
    tick(controller, 3630, ramp(3630, 5, 5))
    assert controller.status().queue_veh == 0


def test_the_overload_alarm_ends_when_the_limits_no_longer_apply():
    controller = controller_for("textbook", "ramp.storage=20")
    tick(controller, 30, uniform(30), ramp(30, 40, 5))
    assert ("ramp-overloaded", "") in alarms(controller)
    tick(controller, 31, Override(t=31, action="off"))
    assert alarms(controller) == set()


def short_road(length, interval, *settings):
    places = [f"detectors.{index}.position={index * length / 2} m" for index in range(3)]
    intervals = [f"detectors.{index}.interval={interval} s" for index in range(3)]
    return controller_for("three-loops", f"road.length={length} m", *places, *intervals, *settings)


def test_a_road_that_waves_cross_many_times_between_readings_can_be_estimated():
    controller = short_road(20, 3600)
    command = tick(controller, 3600, *(reading(3600, name, interval=3600.0) for name in LOOPS))
    assert command.rate_veh_h == pytest.approx(900, abs=1)


def test_an_estimate_that_overflows_gives_the_fallback_rate():
    unstable = ("road.outlet=fixed-density", "target.density=140 veh/km", "road.relaxation_time=5 min")
    controller = short_road(50, 900, *unstable, "control.delay=0 s", "control.period=30 s")
    modes = set()
    for t in range(900, 3600, 30):
        readings = [reading(t, name, interval=900.0) for name in LOOPS if t % 900 == 0]
        rate = tick(controller, t, *readings).rate_veh_h
        modes.add(controller.status().mode)
        assert controller.status().mode != "fallback" or rate == 900
    assert "fallback" in modes
