"""A corridor built from a site file, held against SUMO's own records and against arithmetic."""

import math
import xml.etree.ElementTree as ET

import numpy as np
import pytest

from bridge.errors import InputError
from bridge.units import KM_H, VEH_H
from plant_sim.roads.interface import Conditions
from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.plant_sim.driving import lanes_of

# The example's drivers and ramps on a road that costs little to simulate, and that starts empty.
SHORT = (
    "road.length=1500 m",
    "plant.initial.density=0 veh/km",
    'ramps=[{id="a", position="400 m", lanes=2, storage=20, max_rate="1800 veh/h"},'
    ' {id="b", position="1100 m", lanes=2, storage=20, max_rate="1800 veh/h"}]',
    'exits=[{id="y", position="900 m"}, {id="x", position="350 m"}]',
    'detectors=[{id="in", position="0 m"}, {id="mid", position="800 m"}, {id="out", position="1500 m"}]',
    'plant.ramps={a={demand="600 veh/h"}, b={demand="600 veh/h"}}',
    "plant.exits={x={share=0.1}, y={share=0.1}}",
)


@pytest.fixture
def corridor(road):
    return lambda *settings: road(*settings, site="sumo-corridor", base=SHORT)


def conditions(rates=(None, None), demand=0, ramps=(0, 0), shares=(0, 0), **others):
    rates = [None if rate is None else rate * VEH_H for rate in rates]
    return Conditions(rates, demand * VEH_H, [flow * VEH_H for flow in ramps], shares, **others)


def count(model, detector):
    return sum(lane.vehicles for lane in lanes_of(model, detector))


def drive(model, start, end, given):
    for t in range(start + 10, end + 1, 10):
        model.advance(t, given)
        state = model.state()
    return state


def test_each_meter_delivers_its_own_rate_and_its_cars_reach_merging_speed(corridor, sumo):
    model = corridor()
    model.advance(t := 60, conditions((0, 0), ramps=(2000, 2000)))
    for rates in ((240, 1800), (1300, 700)):
        model.read_ramps()
        model.advance(t := t + 360, given := conditions(rates, ramps=(2000, 2000)))
        assert [ramp.passed for ramp in model.read_ramps()] == pytest.approx(np.array(rates) / 10, abs=2.5)
    speeds = {}
    for second in range(t + 1, t + 60):
        model.advance(second, given)
        speeds |= {car: sumo.vehicle.getSpeed(car) for car in sumo.edge.getLastStepVehicleIDs("link.b")}
    merged = [speeds[car] for car in speeds.keys() - sumo.edge.getLastStepVehicleIDs("link.b")]
    assert np.mean(merged) > 70 * KM_H


def test_a_dark_meter_costs_no_more_time_than_no_meter(corridor):
    def time_spent(*settings):
        return drive(corridor(*settings), 0, 400, conditions(ramps=(1200, 0))).time_spent

    assert time_spent() == pytest.approx(time_spent("ramps.a.metered=false"), rel=0.003)


def test_every_vehicle_and_every_second_is_accounted_for_as_in_sumos_own_output(corridor, tmp_path):
    model = corridor(f"plant.sumo.keep={tmp_path / 'kept'}", "plant.arrivals=even", "ramps.a.metered=false")
    drive(model, 0, 600, conditions((None, 400), 1800, (360, 600), (0.4, 0.2)))
    state = drive(model, 600, 1020, conditions((None, 900), shares=(0.4, 0.2)))
    through, by_y, by_x = count(model, 2), *state.exited
    ramps = model.read_ramps()
    model.close()
    assert [(ramp.arrived, ramp.passed) for ramp in ramps] == [(60, 60), (100, 100)]
    assert state.served == through + by_x + by_y == 300 + 60 + 100
    # Each exit takes its share of what reaches it, within three standard deviations.
    assert by_x == pytest.approx(0.2 * 300, abs=3 * math.sqrt(300 * 0.16))
    assert by_y == pytest.approx(0.4 * (360 - by_x), abs=3 * math.sqrt(300 * 0.24))
    rows = list(ET.parse(tmp_path / "kept" / "loops.xml").getroot())
    assert sum(int(row.get("nVehContrib")) for row in rows if row.get("id") == "y#exit_0") == by_y

    # The road runs 50 m past both ends, an exit is 50 m long, and a ramp is 130 m at 15 m/s and a 274 m link.
    metres = 300 * 400 + (300 - by_x) * 50 + (360 - by_x) * 500 + (through - 100) * 650 + 100 * 450
    metres += (by_x + by_y) * 50 + 160 * 274
    assert state.free_flow_time == pytest.approx(metres / (100 * KM_H) + 160 * 130 / 15, rel=0.03)
    # Ramp b's queue grows to 33 in 600 s and drains in 133 s: a triangle, whose tip is beyond the storage.
    assert state.overflows == pytest.approx([0, 733 * 13.3**2 / 33.3 / 2], rel=0.3)
    assert state.breakdown_time == 0


def test_a_queue_covers_the_middle_loop_and_then_the_entrance_loop(corridor):
    """Of a storage of 20. While the middle loop is clear, the controller believes in no more than 12."""
    model = corridor("plant.arrivals=even")
    covered = []
    for vehicles in (6, 13, 34):
        start = 150 * len(covered)
        model.advance(
            start + 60, conditions((0, 0), ramps=(60 * (vehicles - model.state().ramp_queues[0]), 0))
        )
        model.advance(start + 120, conditions((0, 0)))
        model.read_ramps()
        model.advance(start + 150, conditions((0, 0)))
        ramp = model.read_ramps()[0]
        covered.append((ramp.passage_occupied > 0, ramp.mid_occupied > 0, ramp.occupied > 0))
    assert covered == [(False, False, False), (False, True, False), (False, True, True)]


def test_an_incident_passes_its_capacity_and_is_a_breakdown_only_while_it_lasts(corridor):
    model = corridor('plant.events=[{kind="incident", at="0 s", position="700 m", capacity="0 veh/h"}]')
    assert drive(model, 0, 100, conditions(demand=2800, incidents=[math.inf])).breakdown_time == 0
    t = 100
    for capacity in (2400, 1300):
        given = conditions(demand=2800, incidents=[capacity * VEH_H])
        model.advance(t + 100, given)
        count(model, 1)
        state = drive(model, t + 100, t := t + 400, given)
        assert count(model, 1) * 12 == pytest.approx(capacity, rel=0.07)
    assert state.breakdown_time > 500
    assert state.out_of_range is None


def test_a_lane_drop_is_a_bottleneck_and_rain_lowers_what_it_passes(corridor):
    model = corridor('road.sections=[{position="700 m", lanes=1, free_speed="80 km/h"}]')
    flows, t = [], 0
    for weather in (1.0, 0.7):
        model.advance(t + 100, given := conditions(demand=2600, weather=weather))
        lanes_of(model, 1)
        model.advance(t := t + 460, given)
        (lane,) = lanes_of(model, 1)
        flows.append(10 * lane.vehicles)
    assert 1400 < flows[0] < 2100
    assert flows[1] / flows[0] == pytest.approx(0.7, abs=0.1)
    assert model.state().speed[-10:].mean() < 80 * KM_H


def test_an_awkward_layout_runs_without_losing_a_vehicle(corridor):
    """Ramps at both ends, an exit beside an acceleration lane, and a lane that begins inside one."""
    model = corridor(
        "ramps.a.position=0 m",
        "ramps.b.position=1500 m",
        "exits.x.position=120 m",
        "exits.y.position=1500 m",
        'road.sections=[{position="60 m", lanes=3}, {position="800 m", lanes=2}]',
        "plant.arrivals=even",
    )
    drive(model, 0, 200, conditions((900, 900), 1800, (360, 360), (0.2, 0.2)))
    assert drive(model, 200, 400, conditions((900, 900))).served == 100 + 20 + 20


def test_two_lanes_stay_in_order_when_the_merge_backs_up_to_the_signal(corridor, sumo):
    """The controller's wait limit takes a ramp to be first in, first out."""
    model = corridor("ramps.a.storage=55", 'plant.bottlenecks=[{position="700 m", discharge="2400 veh/h"}]')
    came, went = {}, {}
    for t in range(1, 1001):
        model.advance(t, conditions((240 if t < 240 else 1800, 0), 2600, (1000, 0)))
        on_the_ramp = sumo.edge.getLastStepVehicleIDs("ramp.a")
        came |= {car: t for car in on_the_ramp if car not in came}
        went |= {car: t for car in came if car not in on_the_ramp and car not in went}
    assert len(went) < 0.7 * 1800 * VEH_H * 760, "the merge should hold the ramp back"
    left = np.array([went[car] for car in came if car in went])
    assert (left - np.sort(left)).max() < 45


def test_a_seed_gives_the_same_arrivals_under_every_law():
    def entered(law):
        settings = [*SHORT, f"control.law={law}", "plant.duration=6 min", "plant.seed=3"]
        over = '[["0 s", "{} veh/h"], ["2 min", "0 veh/h"]]'.format
        settings += [f"plant.demand={over(3000)}", *(f"plant.ramps.{r}.demand={over(1500)}" for r in "ab")]
        samples = []
        simulate(open_site("sumo-corridor", settings), lambda sample, _: samples.append(sample))
        return samples[-1].served, samples[-1].exited

    assert entered("off") == entered("alinea")
    assert entered("off")[0] > 60


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("ramps.b.position=430 m", "ramps.b.position: .* acceleration lane"),
        ("ramps.b.max_rate=4000 veh/h", "ramps.b.max_rate: .* at most 3600 veh/h"),
        ("plant.sumo.drivers.tau=0.5 s", "drivers.tau"),
        (
            'plant.bottlenecks=[{position="1 km", discharge="3000 veh/h", capacity="3500 veh/h"}]',
            "plant.bottlenecks.0.capacity: .* drivers decide",
        ),
    ],
)
def test_what_sumo_cannot_build_is_refused_by_name(corridor, setting, complaint):
    with pytest.raises(InputError, match=complaint):
        corridor(setting)
