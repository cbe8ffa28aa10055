import numpy as np
import pytest

from bridge.protocol.messages import MeterReport
from plant_sim.devices import meter
from tests.plant_sim.driving import AT_REST, command, events, plant_for, run_until, vehicles_on


def reports(plant, t, rate=...):
    return run_until(plant, t, rate, "meter")


def applied_veh_h(plant):
    return plant.sample().applied * 3600


@pytest.mark.parametrize("delay", [0, 0.25, 7, 7.6])
def test_a_command_acts_on_the_road_exactly_one_delay_later(delay):
    plant = plant_for(*AT_REST, f"plant.delay={delay} s")
    plant.receive(command(0, 1260))
    (report,) = reports(plant, 10)
    assert (report.event, report.t, report.command_t, report.rate_veh_h) == ("applied", delay, 0, 1260)
    assert vehicles_on(plant) == pytest.approx(120 + 0.1 * (10 - delay), abs=1e-10)


def test_tenths_of_a_second_add_up():
    plant = plant_for("control.period=0.1 s", "plant.delay=0.2 s", "plant.duration=3 s")
    while not plant.finished:
        plant.receive(command(plant.t, 1000))
        *others, tick = plant.advance()
        assert all(message.t == tick.t for message in others)
    assert plant.t == 3


def test_runs_its_own_rate_before_the_first_command_and_when_commands_stop():
    plant = plant_for("ramp.fallback_rate=800 veh/h", "ramp.fallback_after=30 s", "plant.delay=5 s")
    assert reports(plant, 50) == []
    assert applied_veh_h(plant) == pytest.approx(800)
    plant.receive(command(50, None))
    dark, fallback = reports(plant, 200)
    assert (dark.t, dark.rate_veh_h) == (55, None)
    assert (fallback.event, fallback.t, fallback.rate_veh_h) == ("fallback", 85, pytest.approx(800))


@pytest.mark.parametrize(("asked", "limit"), [(0, 240), (50_000, 1700)])
def test_reports_the_limit_that_it_really_applied(asked, limit):
    plant = plant_for("plant.delay=0 s")
    assert reports(plant, 1, asked)[0].rate_veh_h == pytest.approx(limit)
    assert applied_veh_h(plant) == pytest.approx(limit)


def test_an_expired_command_is_reported_with_its_arrival_and_not_applied():
    plant = plant_for()
    plant.receive(command(0, 500, expires_t=39.0))
    (report,) = reports(plant, 50)
    assert (report.event, report.received_t, report.rate_veh_h) == ("expired", 40, pytest.approx(900))


def test_repeated_reordered_and_future_commands_are_never_applied():
    plant = plant_for("plant.delay=0 s")
    run_until(plant, 10)
    for t, rate in [(9, 1000), (9, 300), (5, 400), (9, 500), (11, 600)]:
        plant.receive(command(t, rate))
    assert [(each.event, each.command_t) for each in reports(plant, 20)] == [
        ("applied", 9),
        ("superseded", 5),
    ]
    assert applied_veh_h(plant) == pytest.approx(1000)
    assert plant.drops.counts == {"duplicate": 2, "future": 1}


def test_a_restarted_controller_is_obeyed_though_its_numbers_begin_again():
    plant = plant_for("plant.delay=0 s")
    run_until(plant, 10, 1000)
    plant.receive(command(10, 700, seq=0, sender="another"))
    assert applied_veh_h(plant) == pytest.approx(700)


def test_a_command_due_after_its_expiry_is_refused_on_arrival():
    plant = plant_for()
    plant.receive(command(0, 500, due_t=1e9, expires_t=100.0))
    assert [(each.event, each.t) for each in reports(plant, 200)] == [("expired", 40)]


def test_jitter_is_uniform_and_overtaken_commands_are_superseded():
    heard = reports(plant_for("plant.jitter=10 s"), 3000, 900)
    delays = np.array([each.received_t - each.command_t for each in heard])
    assert 30 <= delays.min() < 30.1
    assert 49.9 < delays.max() <= 50
    assert delays.std() == pytest.approx(10 / np.sqrt(3), rel=0.04)
    applied = [each for each in heard if each.event == "applied"]
    assert (np.diff([each.command_t for each in applied]) > 0).all()
    assert [each.previous_command_t for each in applied[1:]] == [each.command_t for each in applied[:-1]]


def test_a_due_time_turns_jitter_into_a_constant_delay():
    plant = plant_for("plant.jitter=10 s")
    heard = []
    while plant.t < 200:
        plant.receive(command(plant.t, 900, due_t=plant.t + 50))
        heard += reports(plant, plant.t + 1)
    assert [(each.event, each.t - each.command_t) for each in heard] == [("applied", 50)] * 151
    assert all(each.received_t < each.t for each in heard)


def test_loss_is_seeded():
    def survivors(seed):
        plant = plant_for("plant.loss=0.3", "plant.delay=0 s", f"plant.seed={seed}")
        return [each.command_t for each in reports(plant, 2000, 900)]

    assert len(survivors(1)) == pytest.approx(1400, abs=4 * np.sqrt(2000 * 0.3 * 0.7))
    assert survivors(1) == survivors(1) != survivors(2)


def test_a_delay_step_holds_for_the_commands_sent_during_it():
    plant = plant_for(events("kind='delay', at='10 s', until='20 s', delay='45 s'"))
    delays = {each.command_t: each.received_t - each.command_t for each in reports(plant, 100, 900)}
    assert [delays[t] for t in (9, 10, 19, 20)] == [40, 45, 45, 40]


def test_an_outage_cuts_both_ways_but_the_clock_runs_on():
    plant = plant_for("plant.delay=0 s", events("kind='outage', at='10 s', until='20 s'"))
    messages = run_until(plant, 30, lambda t: 500 if 10 <= t < 20 else 900)
    assert {each.kind for each in messages if 10 <= each.t < 20} == {"tick"}
    assert {each.rate_veh_h for each in messages if each.kind == "meter"} == {900}
    assert sum(each.kind == "profile" for each in messages) == 20


@pytest.mark.parametrize(("extra", "stuck"), [("", 609), (", rate='300 veh/h'", 300)])
def test_a_meter_that_ignores_commands_reports_the_rate_it_is_stuck_at(extra, stuck):
    plant = plant_for("plant.delay=0 s", events(f"kind='meter-ignores', at='10 s', until='20 s'{extra}"))
    rates = {each.t: each.rate_veh_h for each in reports(plant, 30, lambda t: 600 + t)}
    assert [rates[t] for t in (9, 10, 19, 20)] == pytest.approx([609, stuck, stuck, 620])


def test_a_silent_meter_still_obeys():
    plant = plant_for("plant.delay=0 s", events("kind='meter-silent', at='0 s'"))
    assert reports(plant, 5, 1000) == []
    assert applied_veh_h(plant) == pytest.approx(1000)


def test_a_flood_of_held_commands_is_bounded(monkeypatch):
    monkeypatch.setattr(meter, "MOST_WAITING", 50)
    plant = plant_for()
    for number in range(80):
        plant.receive(command(-number, 900, seq=number))
    assert plant.drops.counts == {"flood": 30}


def test_an_external_meter_is_followed_and_commands_are_not():
    plant = plant_for(*AT_REST, "plant.meter=external", "plant.delay=0 s")
    assert reports(plant, 10, 300) == []
    plant.receive(MeterReport(t=10.0, event="applied", rate_veh_h=1800.0))
    plant.receive(MeterReport(t=9.0, event="applied", rate_veh_h=300.0))
    run_until(plant, 20, 300)
    assert vehicles_on(plant) == pytest.approx(120 + 0.25 * 10)
    assert plant.drops.counts == {"late": 1}


def test_its_own_meter_pays_no_heed_to_reports():
    plant = plant_for()
    plant.receive(MeterReport(t=0.0, event="applied", rate_veh_h=300.0))
    assert applied_veh_h(plant) == pytest.approx(900)
