"""The road built from a site file, held against SUMO's own records and against arithmetic."""

import xml.etree.ElementTree as ET
from itertools import groupby

import numpy as np
import pytest

from bridge.errors import InputError
from bridge.units import VEH_H
from plant_sim.roads.interface import Conditions
from tests.plant_sim.driving import lanes_of


def conditions(rate=600, demand=0, ramp_demand=None, capacity=5000):
    rate, demand, ramp_demand, capacity = (
        None if flow is None else flow * VEH_H for flow in (rate, demand, ramp_demand, capacity)
    )
    return Conditions([rate], demand, [ramp_demand], capacity=capacity)


def count(lanes):
    return sum(lane.vehicles for lane in lanes)


def test_loops_count_the_vehicles_that_passed_and_agree_with_sumos_own_output(road, sumo, tmp_path):
    model = road(f"plant.sumo.keep={tmp_path / 'kept'}", "plant.sumo.arrivals=random")
    beyond, readings = set(), []
    for t in range(1, 601):
        model.advance(t, conditions(demand=2600, capacity=2200))
        for edge in ("merge", "downstream"):
            for car in sumo.edge.getLastStepVehicleIDs(edge):
                clear = edge == "downstream" or sumo.vehicle.getLanePosition(car) >= 4.99
                if clear and car.startswith("through"):
                    beyond.add(car)
        if t % 30 == 0:
            readings.append([lanes_of(model, 0), lanes_of(model, 1)])
    model.close()
    ours = np.array(readings)
    assert ours[:, 1, :, 0].sum() == len(beyond) > 200

    intervals = list(ET.parse(tmp_path / "kept" / "loops.xml").getroot())
    keys = ("nVehContrib", "occupancy", "harmonicMeanSpeed")
    for index, name in enumerate(("In", "out")):
        for lane in (0, 1):
            rows = [row for row in intervals if row.get("id") == f"{name}_{lane}"]
            vehicles, occupancy, speed = np.array([[float(row.get(key)) for key in keys] for row in rows]).T
            counted, occupied, pace = ours[:, index, lane].T
            assert occupancy.max() > 30, "the queue should reach this loop"
            assert np.abs(counted - vehicles).max() <= 1
            assert 100 * occupied.sum() / 600 == pytest.approx(occupancy.mean(), rel=0.02)
            assert counted.sum() / pace.sum() == pytest.approx(
                vehicles.sum() / (vehicles / speed).sum(), rel=0.1
            )


@pytest.mark.parametrize(("lanes", "rates"), [(1, (0, 240, 730, 1250, 1700)), (2, (500, 1700))])
def test_the_signal_delivers_its_rate_one_car_a_green(road, sumo, lanes, rates):
    model = road(f"ramp.lanes={lanes}", "ramp.max_rate=1700 veh/h")
    model.advance(40, conditions(rate=0))
    t, seen = 40, set()
    for rate in rates:
        steps = []
        for _ in range(360):
            t += 1
            model.advance(t, conditions(rate))
            lights = sumo.trafficlight.getRedYellowGreenState("meter")
            crossed = [set(sumo.lane.getLastStepVehicleIDs(f"link_{lane}")) - seen for lane in range(lanes)]
            seen.update(*crossed)
            steps.append((lights, list(map(len, crossed))))
        assert sum(sum(cars) for _, cars in steps) == pytest.approx(rate / 10, abs=2)
        for lane in range(lanes):
            for light, phase in groupby(steps, lambda step, lane=lane: step[0][lane]):
                assert sum(cars[lane] for _, cars in phase) <= (light == "G")


def test_greens_that_nobody_used_are_not_saved_up(road):
    model = road("plant.ramp_demand=1 veh/h")
    model.advance(600, conditions(rate=360, ramp_demand=0))
    model.advance(720, conditions(rate=360, ramp_demand=1500))
    assert 9 <= model.read_ramps()[0].passed <= 12


def test_a_dark_meter_holds_nobody_and_lights_up_safely(road):
    model = road("plant.ramp_demand=1 veh/h")
    model.advance(300, conditions(rate=None, ramp_demand=1200))
    assert model.state().waits[0] < 5
    assert model.read_ramps()[0].passed == pytest.approx((300 - 330 / 15) * 1200 * VEH_H, abs=2)
    model.advance(360, conditions(rate=0, ramp_demand=1200))
    assert model.read_ramps()[0].passed <= 2
    assert model.state().out_of_range is None


def test_a_closed_road_loses_no_vehicle_and_counts_every_second_of_every_queue(road):
    model = road("plant.ramp_demand=1 veh/h", "ramp.storage=10")
    span, demand, ramp_demand = 900, 1800, 720
    model.advance(span, conditions(rate=0, demand=demand, ramp_demand=ramp_demand, capacity=0))
    state = model.state()
    # Nobody leaves, so the vehicles present grow in a straight line. SUMO would teleport them after 300 s.
    assert state.time_spent == pytest.approx((demand + ramp_demand) * VEH_H * span**2 / 2, rel=0.005)
    assert state.ramp_queues[0] == pytest.approx(ramp_demand * VEH_H * span, abs=1)
    assert state.inlet_queue > 200
    assert state.density == pytest.approx(2 / 7.5, rel=0.1)
    assert state.waits[0] == pytest.approx(span - 130 / 15, abs=6)
    ramp = model.read_ramps()[0]
    assert ramp.passed == 0
    assert ramp.arrived == 13, "as many cars as stand in the 100 m between the queue detector and the signal"


def test_the_wait_includes_the_time_before_there_was_room_on_the_ramp(road):
    model = road("plant.ramp_demand=1 veh/h", "ramp.storage=5")
    model.advance(900, conditions(rate=360, ramp_demand=1080))
    # The car now at the line is number 90, and it arrived at a third of the time.
    assert model.state().waits[0] == pytest.approx(600, abs=15)
    assert model.read_ramps()[0].occupied > 0.25 * 900


@pytest.mark.parametrize("lanes", [1, 3])
def test_the_bottleneck_discharges_its_capacity_as_that_changes(road, lanes):
    model = road(f"road.lanes={lanes}", "plant.initial.density=50 veh/km")
    t = 0
    for per_lane in (1800, 700, 1400):
        given = conditions(rate=0, demand=lanes * 2100, capacity=lanes * per_lane)
        model.advance(t + 100, given)
        lanes_of(model, 2)
        model.advance(t := t + 400, given)
        assert count(lanes_of(model, 2)) * 12 == pytest.approx(lanes * per_lane, rel=0.06)


def test_the_exit_takes_its_share_before_the_segment(road):
    model = road("plant.exit_share=0.4")
    model.advance(1000, conditions(rate=0, demand=1800))
    assert count(lanes_of(model, 0)) == pytest.approx(0.6 * 500, abs=3 * (500 * 0.4 * 0.6) ** 0.5)


def test_the_road_starts_from_its_initial_profile(road):
    state = road(
        "plant.initial.shape=sine", "plant.initial.amplitude=0.3", "plant.initial.half_waves=2", base=()
    ).state()
    x = (np.arange(len(state.density)) + 0.5) / len(state.density)
    assert state.density == pytest.approx(0.085 * (1 + 0.3 * np.sin(2 * np.pi * x)), rel=0.1)


def test_a_seed_repeats_its_run_however_the_time_is_cut_and_another_seed_does_not(road):
    def run(seed, times):
        model = road(f"plant.seed={seed}", "plant.sumo.arrivals=random")
        for t in times:
            model.advance(t, conditions(demand=2500))
        return model.state().time_spent, lanes_of(model, 1)

    assert run(1, [90]) == run(1, [0.3, 17.5, 17.9, 90]) != run(2, [90])


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("road.outlet=fixed-density", "road.outlet: .* real merge"),
        ("plant.capacity_drop=0.1", "plant.capacity_drop"),
        ("control.period=2.5 s", "control.period: SUMO moves in steps of 1 s"),
        ("ramp.max_rate=2000 veh/h", "ramp.max_rate: .* at most 1800 veh/h"),
        ("detectors.far.lanes=3", "detectors.far.lanes"),
        ("plant.sumo.signal=J", "set config"),
    ],
)
def test_what_sumo_cannot_do_is_refused_by_name(road, setting, complaint):
    with pytest.raises(InputError, match=complaint):
        road(setting)


def test_kept_files_are_never_overwritten(road, tmp_path):
    (tmp_path / "loops.xml").write_text("earlier")
    with pytest.raises(InputError, match="not empty"):
        road(f"plant.sumo.keep={tmp_path}")
