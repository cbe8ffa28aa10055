from types import SimpleNamespace

import pytest

from benchmarks.studies.ramp_queues import RAMPS, read_survey, replay
from bridge.protocol.messages import RampReading
from controller.estimation.queue_bounds import QueueBounds
from tests.controller.drive import alarms, controller_for, tick, uniform

# The law asks for far less than arrives, so the rate is the least that the limits allow.
HELD = ("control.law=alinea", "control.alinea.target_occupancy=5", "control.delay=0 s", "control.period=30 s")
LIMITS = ("ramp.storage=60", "ramp.max_wait=4 min")


def counts(t, arrived, passed, **occupancies):
    return RampReading(t=t, interval_s=30, arrived_veh=arrived, passed_veh=passed, **occupancies)


@pytest.mark.parametrize("ramp", RAMPS)
def test_real_ramps_are_followed_within_nine_vehicles_and_raise_no_alarm(ramp, data_dir):
    error, raised = replay(read_survey(data_dir / "udot-ramps", ramp), ramp)
    assert error < 9
    assert raised == set()


def test_the_queue_never_exceeds_the_storage_while_the_entrance_is_clear():
    controller = controller_for("textbook", "control.law=fixed", "ramp.storage=40")
    queues = []
    for t in range(30, 3600, 30):
        tick(controller, t, counts(t, 9 + t / 1e4, 7.5, queue_occupancy_pct=8 + t / 1e4))
        queues.append(controller.status().queue_veh)
    assert max(queues) == 40
    assert controller.status().ramp_loops.count_ratio == pytest.approx(7.5 / 9.2, abs=0.06)


def test_greens_that_the_mainline_blocks_do_not_empty_the_queue():
    controller = controller_for("textbook", "control.law=fixed", "ramp.storage=200")
    for t in range(30, 601, 30):
        tick(controller, t, counts(t, 6, 2, queue_occupancy_pct=10, passage_occupancy_pct=80))
    assert controller.status().queue_veh == pytest.approx(20 * (6 - 2))


def test_occupancies_alone_give_a_queue():
    controller = controller_for("textbook", "control.law=fixed", "ramp.storage=60")
    for t in range(30, 900, 30):
        tick(controller, t, counts(t, None, None, queue_occupancy_pct=10, mid_occupancy_pct=70 + t % 90 / 30))
    assert 30 <= controller.status().queue_veh < 60


@pytest.mark.parametrize("last_veh_h", [120, 1560])
def test_hours_without_counts_leave_no_stale_minimum_rate(last_veh_h):
    controller = controller_for("textbook", *HELD, *LIMITS)
    for t in range(30, 3 * 3600, 30):
        messages = [counts(t, last_veh_h / 120, last_veh_h / 120)] if t <= 300 else []
        command = tick(controller, t, uniform(t), *messages)
    assert command.rate_veh_h == pytest.approx(1.25 * 900)
    assert ("ramp-silent", "") in alarms(controller)


def test_a_stuck_entrance_loop_does_not_force_the_maximum_rate():
    controller, rate, rates = controller_for("textbook", *HELD, *LIMITS), 600, []
    for t in range(30, 3600, 30):
        passed = min(rate, 600) / 120
        rate = tick(controller, t, uniform(t), counts(t, 0, passed, queue_occupancy_pct=100)).rate_veh_h
        rates.append(rate)
    assert ("detector-stuck-on", "entrance loop") in alarms(controller)
    assert 550 < sum(rates[-60:]) / 60 < 900


def test_a_successor_inherits_the_faults_and_the_miscount():
    first, second = (controller_for("textbook", "control.law=fixed", *LIMITS) for _ in range(2))
    for t in range(30, 1801, 30):
        tick(first, t, counts(t, 3.2, 4, mid_occupancy_pct=100))
    second.handle(first.status())
    tick(second, 1830, counts(1830, 3.2, 4, mid_occupancy_pct=100))
    assert ("detector-stuck-on", "middle loop") in alarms(second)
    assert second.status().ramp_loops.count_ratio == pytest.approx(4 / 3.2, abs=0.04)


def test_loops_that_disagree_widely_raise_an_alarm():
    controller = controller_for("textbook", "control.law=fixed")
    for t in range(30, 1801, 30):
        tick(controller, t, counts(t, 2, 4))
    assert ("ramp-miscounting", "") in alarms(controller)


@pytest.mark.parametrize("count", [2 - 1e-12, 3.0])
def test_light_random_traffic_may_repeat_a_count(count):
    controller = controller_for("textbook", "control.law=off")
    for step, vehicles in enumerate([1, 4] * 8 + [count] * 7, 1):
        tick(controller, 30 * step, counts(30 * step, vehicles, vehicles, queue_occupancy_pct=1.5 * vehicles))
    assert not [name for name, _ in alarms(controller) if name.startswith("detector")]


@pytest.mark.parametrize(("middle", "most"), [(4.0, 60), (0.0, 100)])
def test_a_middle_loop_between_standing_vehicles_does_not_shorten_the_queue(middle, most):
    bounds = QueueBounds(100)
    bounds.update(
        SimpleNamespace(entrance_occupancy=5.0, middle_occupancy=middle, passage_occupancy=3.0), 1.0
    )
    assert bounds.most == pytest.approx(most)


def test_counts_as_slow_as_the_stations_are_awaited_before_the_alarm():
    slow = [f"detectors.{name}.interval=5 min" for name in ("upstream", "middle", "outlet")]
    counted, silent = (controller_for("three-loops", *HELD, *LIMITS, *slow) for _ in range(2))
    for t in range(1, 1800, 30):
        reading = RampReading(t=t, interval_s=300, arrived_veh=50, passed_veh=50)
        tick(counted, t, *[reading] * (t > 1 and t % 300 == 1))
        tick(silent, t)
        assert ("ramp-silent", "") not in alarms(counted)
        assert (("ramp-silent", "") in alarms(silent)) == (t - 1 > 300 + 120)
