import numpy as np
import pytest

from bridge.errors import InputError
from bridge.protocol.codec import decode, encode
from tests.plant_sim.driving import AT_REST, events, plant_for, run_until, vehicles_on

TWO_LANES = ("road.lanes=2", "detectors.middle.lanes=2")
NOISE = ("plant.noise.flow=0.03 veh/s", "plant.noise.speed=0.3 m/s")


def readings(t, *settings, detector="middle"):
    plant = plant_for(*settings, site="three-loops")
    return [each for each in run_until(plant, t, kind="reading") if each.detector == detector]


def values(reading):
    return reading.count_veh, reading.occupancy_pct, reading.speed_km_h


def test_a_station_reads_flow_occupancy_and_speed():
    heard = readings(25, *AT_REST, "detectors.middle.interval=7.5 s", "road.vehicle_length=6 m", *TWO_LANES)
    assert [each.t for each in heard] == [7.5, 15, 22.5]
    assert values(heard[1]) == pytest.approx((0.96 * 7.5, 100 * 0.06 * 6, 28.8))
    assert [values(lane) for lane in heard[1].lanes] == [pytest.approx((0.48 * 7.5, 36, 28.8))] * 2


def test_a_single_loop_gives_no_speed():
    (reading,) = readings(20, *AT_REST, "detectors.middle.measures_speed=false")
    assert values(reading) == (pytest.approx(19.2), pytest.approx(80), None)
    assert reading.lanes is None


def test_counts_account_for_every_vehicle_between_stations():
    plant = plant_for("detectors.middle.position=333 m", site="three-loops")

    def upstream_of_middle():
        density = plant.sample().density
        return 10 * density[:33].sum() + 3 * density[33]

    before = np.array([upstream_of_middle(), vehicles_on(plant)])
    counts = dict.fromkeys(("upstream", "middle", "outlet"), 0)
    for reading in run_until(plant, 200, lambda t: 900 + 300 * np.sin(t / 20), "reading"):
        counts[reading.detector] += reading.count_veh
    gained = counts["upstream"] - np.array([counts["middle"], counts["outlet"]])
    assert [upstream_of_middle(), vehicles_on(plant)] == pytest.approx(before + gained, abs=1e-9)


def test_occupancy_and_speed_are_means_over_the_interval():
    plant = plant_for("control.period=0.1 s", site="three-loops")
    densities = [plant.sample().density[49:51].mean()]
    while plant.t < 20:
        messages = plant.advance()
        densities.append(plant.sample().density[49:51].mean())
    mean = np.trapezoid(densities, dx=0.1) / 20
    reading = next(each for each in messages if getattr(each, "detector", "") == "middle")
    assert reading.occupancy_pct == pytest.approx(100 * mean / 0.15, rel=1e-3)
    assert reading.speed_km_h == pytest.approx(3.6 * reading.count_veh / 20 / mean, rel=1e-3)


@pytest.mark.parametrize("position", [0, 3, 500, 1000])
def test_the_tail_of_a_queue_never_reads_faster_than_the_free_speed(position):
    station = (f"detectors.middle.position={position} m", "detectors.middle.interval=1 s")
    heard = readings(700, *AT_REST, *station, "plant.demand=0.3 veh/s", "plant.inlet=supply")
    assert 36 < max(each.speed_km_h for each in heard) / 3.6 <= 40 + 1e-9


def test_noise_has_the_stated_size_and_keeps_a_reading_consistent():
    heard = readings(2000, *AT_REST, *NOISE, "detectors.middle.interval=1 s")
    flow, occupancy, speed = np.array([values(each) for each in heard]).T
    assert (flow.mean(), speed.mean()) == pytest.approx((0.96, 28.8), rel=0.004)
    assert (flow.std(), speed.std() / 3.6) == pytest.approx((0.03, 0.3), rel=0.06)
    assert occupancy == pytest.approx(np.minimum(100 * flow / (speed / 3.6) / 0.15, 100))


def test_noise_is_seeded():
    assert readings(60, *NOISE) == readings(60, *NOISE) != readings(60, *NOISE, "plant.seed=1")


def test_a_profile_is_noisy_too():
    (profile,) = run_until(plant_for(*AT_REST, *NOISE, "plant.cells=2000"), 1, kind="profile")
    assert np.std(profile.speed_km_h) / 3.6 == pytest.approx(0.3, rel=0.06)


@pytest.mark.parametrize(("density", "expected"), [(0, (0, 0, None)), (150, (0, 100, 0))])
def test_an_empty_road_has_no_speed_and_a_standstill_has_zero(density, expected):
    still = (f"plant.initial.density={density} veh/km", "plant.demand=0 veh/h", "plant.capacity=0 veh/h")
    (reading,) = readings(20, *AT_REST, *still, *NOISE)
    assert values(reading) == pytest.approx(expected)


def test_readings_come_late_but_keep_their_time():
    plant = plant_for("plant.sensor_delay=12.5 s", site="three-loops")
    assert run_until(plant, 32, kind="reading") == []
    assert [each.t for each in run_until(plant, 33, kind="reading")] == [20] * 3


def test_sensor_loss_spares_the_ticks():
    messages = run_until(plant_for("plant.sensor_loss=0.25", "plant.delay=0 s"), 2000, 900)
    counts = [sum(each.kind == kind for each in messages) for kind in ("profile", "meter", "tick")]
    assert counts[:2] == pytest.approx([1500, 1500], abs=4 * np.sqrt(2000 * 0.25 * 0.75))
    assert counts[2] == 2000


def with_fault(kind, lane=""):
    fault = events(f"kind='detector-{kind}', at='20 s', until='60 s', detector='middle'{lane}")
    return readings(80, *TWO_LANES, fault)


@pytest.mark.parametrize(("kind", "expected"), [("dead", (0, 0, None)), ("stuck", (0, 100, None))])
def test_a_failed_station_reads_wrong_only_during_its_fault(kind, expected):
    healthy, failed = readings(80, *TWO_LANES), with_fault(kind)
    assert [values(each) for each in failed[1:3]] == [expected] * 2
    assert failed[::3] == healthy[::3]


def test_frozen_silent_and_chattering_stations():
    frozen = [values(each) for each in with_fault("frozen")]
    assert frozen[0] == frozen[1] == frozen[2] != frozen[3]
    assert [each.t for each in with_fault("silent")] == [20, 80]
    assert all(lane.count_veh >= 1.5 * 20 for lane in with_fault("chattering")[1].lanes)


def test_one_lane_can_fail_alone():
    healthy, dead = readings(40, *TWO_LANES)[1], with_fault("dead", ", lane=2")[1]
    assert (dead.lanes[0], dead.lanes[1].count_veh) == (healthy.lanes[0], 0)
    assert dead.count_veh == pytest.approx(healthy.count_veh / 2)
    silent = with_fault("silent", ", lane=2")[1]
    assert values(silent) == values(silent.lanes[1]) == (None, None, None)
    assert decode("reading", encode(silent)) == silent


def test_a_detector_past_the_end_of_the_road_is_refused():
    with pytest.raises(InputError, match=r"'outlet'.*plant.downstream.*200 m"):
        plant_for("detectors.outlet.position=1200 m", site="three-loops")
