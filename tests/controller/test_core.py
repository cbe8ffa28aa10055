import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.protocol.codec import decode, encode
from bridge.protocol.messages import Command, MeterReport, Override, Profile, RampReading, Reading, Tick
from controller.core import MAX_INBOX
from tests.controller.drive import alarms, controller_for, reading, stations, tick, uniform


def applied(t, command, **changes):
    fields = {
        "event": "applied",
        "rate_veh_h": command.rate_veh_h,
        "seq": command.seq,
        "command_t": command.t,
    }
    return MeterReport(t=t, **fields | changes)


def run_with_meter(controller, true_delay, until, start=0, sent=None, **changes):
    sent = {} if sent is None else sent
    for t in range(start, until):
        landed = [applied(t, sent[t - true_delay], **changes)] if t - true_delay in sent else []
        sent[t] = tick(controller, t, uniform(t, 121), *landed)
    return sent


def test_a_road_at_its_target_gets_the_nominal_rate_and_its_red_time():
    command = tick(controller_for("textbook"), 0, uniform(0))
    assert command.rate_veh_h == pytest.approx(900)
    assert command.red_s == pytest.approx(2 * 3600 / 900 - 1.3 - 0.7)
    assert command.expires_t > 40


def test_behind_a_merge_the_law_counts_excess_vehicles_and_those_in_flight():
    controller = controller_for("textbook", "road.outlet=merge", "control.law=backstepping")
    gain = 0.0125 / (1 + 0.0125 / 2)
    in_flight = 0.0
    for t in range(30):
        extra = tick(controller, t, uniform(t, 124)).rate_veh_h / 3600 - 0.25
        assert extra == pytest.approx(-gain * (4 + in_flight))
        in_flight += extra


def test_the_history_holds_the_limited_rate_not_the_wished_one():
    controller = controller_for("textbook", "road.outlet=merge")
    assert tick(controller, 0, uniform(0, 149)).rate_veh_h == 240
    assert controller.status().in_flight_veh_h == [pytest.approx(240)]


def test_an_old_reading_is_predicted_over_its_age_too():
    def rate(delay, age):
        profile = Profile(t=100.0 - age, density_veh_km=[118, 125, 119, 122], speed_km_h=[29, 27, 30, 28])
        return tick(controller_for("textbook", f"control.delay={delay} s"), 100, profile).rate_veh_h

    assert rate(delay=40, age=25) == pytest.approx(rate(delay=65, age=0))
    assert rate(delay=40, age=25) != pytest.approx(rate(delay=40, age=0), abs=1)


def test_duplicate_late_future_and_foreign_messages_are_counted_and_change_nothing():
    clean, pestered = controller_for("textbook"), controller_for("textbook")
    junk = [uniform(200, 140), uniform(199, 140), uniform(1e6, 140), reading(200, "stranger")]
    assert tick(pestered, 200, uniform(200, 122), *junk) == tick(clean, 200, uniform(200, 122))
    assert pestered.handle(Tick(t=200)) == pestered.handle(Tick(t=199)) == []
    assert pestered.status().dropped == {"duplicate": 2, "late": 2, "future": 1, "unexpected": 1}


def test_a_flood_is_bounded_and_the_newest_messages_survive():
    controller = controller_for("textbook")
    flood = [uniform(-1000.0)] * (MAX_INBOX + 10)
    assert tick(controller, 0, *flood, uniform(0, 125)) == tick(
        controller_for("textbook"), 0, uniform(0, 125)
    )
    assert controller.drops.counts["overflow"] == 11


def test_when_sensors_stop_it_falls_back_and_says_so():
    controller = controller_for("textbook", "ramp.fallback_rate=700 veh/h")
    tick(controller, 0, uniform(0, 125))
    assert [tick(controller, t) for t in range(1, 60)][-1].rate_veh_h == 700
    assert controller.status().mode == "fallback"
    assert ("blind", "") in alarms(controller)


def test_a_new_clock_gives_the_same_commands_as_a_new_controller():
    used = controller_for("textbook")
    run_with_meter(used, 60, 100)
    fresh = controller_for("textbook")
    for t in range(5):
        first, second = (tick(each, t, uniform(t, 123), run="second") for each in (used, fresh))
        assert first.rate_veh_h == second.rate_veh_h


@pytest.mark.parametrize("true_delay", [20, 60])
def test_the_delay_is_measured_from_the_first_report(true_delay):
    controller = controller_for("textbook")
    run_with_meter(controller, true_delay, true_delay + 1)
    assert (controller.status().delay_s, controller.status().delay_measured) == (true_delay, True)
    assert ("delay-differs", "") in alarms(controller)


def test_a_step_in_the_delay_is_followed():
    controller = controller_for("textbook")
    sent = run_with_meter(controller, 40, 100)
    run_with_meter(controller, 25, 110, start=100, sent=sent)
    assert controller.status().delay_s == 25


def test_measuring_can_be_switched_off():
    controller = controller_for("textbook", "control.measure_delay=false")
    run_with_meter(controller, 60, 80)
    assert controller.status().delay_s == 40


def test_a_meter_that_runs_another_rate_or_says_nothing_raises_an_alarm():
    stubborn, silent, good = (controller_for("textbook") for _ in range(3))
    run_with_meter(stubborn, 40, 120, rate_veh_h=1500.0)
    run_with_meter(silent, 1000, 120)
    run_with_meter(good, 40, 120)
    assert alarms(stubborn) == {("meter-not-following", "")}
    assert alarms(silent) == {("meter-silent", "")}
    assert alarms(good) == set()


def test_a_lock_holds_within_the_limits_until_it_expires():
    controller = controller_for("textbook")
    lock = Override(t=0, action="lock", rate_veh_h=5000, expires_t=10, note="incident")
    rates = [tick(controller, t, uniform(t), *[lock][t:]).rate_veh_h for t in range(11)]
    assert rates[:10] == [1700] * 10
    assert rates[10] < 1700


def test_off_lasts_until_released_and_a_replayed_override_is_ignored():
    controller = controller_for("textbook")
    off = Override(t=0, action="off")
    assert tick(controller, 0, uniform(0), off).rate_veh_h is None
    assert tick(controller, 5, uniform(5), Override(t=5, action="release")).rate_veh_h is not None
    assert tick(controller, 6, uniform(6), off).rate_veh_h is not None


def test_a_lock_keeps_its_remaining_time_when_the_clock_begins_again():
    controller = controller_for("textbook")
    tick(controller, 1000, Override(t=1000, action="lock", rate_veh_h=500, expires_t=1030))
    assert tick(controller, 0, run="second").rate_veh_h == 500
    assert controller.status().lock.expires_t == 30


@pytest.mark.parametrize(("dated", "expires"), [(1000.5, 1101), (0, 100)])
def test_an_override_that_meets_a_new_clock_is_obeyed_by_whichever_clock_dated_it(dated, expires):
    controller = controller_for("textbook")
    tick(controller, 1001 - 1e-9)
    lock = Override(t=dated, action="lock", rate_veh_h=500, expires_t=expires)
    assert tick(controller, 0, lock, run="second").rate_veh_h == 500
    assert controller.status().lock.expires_t == pytest.approx(100)


def test_an_override_is_not_late_for_having_waited_out_a_long_period():
    controller = controller_for("textbook", "control.period=5 min")
    tick(controller, 0)
    assert tick(controller, 300, Override(t=1, action="off")).rate_veh_h is None


def test_a_flood_does_not_push_out_an_override():
    flood = [uniform(0)] * (2 * MAX_INBOX)
    assert tick(controller_for("textbook"), 0, Override(t=0, action="off"), *flood).rate_veh_h is None


def test_an_expired_command_is_no_longer_in_flight():
    controller = controller_for("textbook")
    first = tick(controller, 0, uniform(0))
    tick(controller, 1, uniform(1), applied(1, first, event="expired"))
    assert controller.status().in_flight_sent_t == [1]


@pytest.mark.parametrize(("transit", "hold"), [(55, 55), (1800, 40)])
def test_a_schedule_waits_for_slow_commands_but_not_for_a_straggler(transit, hold):
    controller = controller_for("textbook", "control.schedule=true")
    run_with_meter(controller, 40, 60)
    report = MeterReport(t=60, event="expired", rate_veh_h=900, command_t=60 - transit)
    assert tick(controller, 60, report).due_t == 60 + hold


def test_a_successor_carries_on_with_the_commands_in_flight_and_the_measured_delay():
    first = controller_for("textbook")
    run_with_meter(first, 60, 100)
    second, ignorant = controller_for("textbook"), controller_for("textbook")
    second.handle(decode("status", encode(first.status())))
    rates = [tick(each, 100, uniform(100, 121)).rate_veh_h for each in (first, second, ignorant)]
    assert rates[1] == pytest.approx(rates[0])
    assert rates[2] != pytest.approx(rates[0], abs=1)


def test_a_successor_keeps_the_mode_and_the_estimate_until_its_own_readings_come():
    first, second = (controller_for("three-loops", "control.law=auto") for _ in range(2))
    for t in range(1, 205):
        tick(first, t, *(stations(t, 123) if t % 20 == 0 else []))
    second.handle(first.status())
    assert tick(second, 205).rate_veh_h == pytest.approx(tick(first, 205).rate_veh_h, abs=25)
    assert second.status().mode == "backstepping"


def test_on_a_recorded_road_the_estimate_does_not_depend_on_the_commands():
    def estimate(*overrides, open_loop):
        controller = controller_for("three-loops")
        tick(controller, 0, *overrides, open_loop=open_loop)
        for t in range(1, 115):
            tick(controller, t, *(stations(t) if t % 20 == 0 else []), open_loop=open_loop)
        return controller.status().speed_km_h

    lock = Override(t=0, action="lock", rate_veh_h=1700, expires_t=1000)
    assert estimate(lock, open_loop=True) == estimate(open_loop=True)
    assert estimate(lock, open_loop=False) != pytest.approx(estimate(open_loop=False), abs=0.1)


def maybe(most):
    return st.none() | st.floats(0, most)


times, spans = st.floats(-150, 40), st.floats(1e-9, 86400)
any_message = st.one_of(
    st.builds(
        Reading,
        t=times,
        detector=st.sampled_from(["upstream", "middle", "outlet"]),
        interval_s=spans,
        count_veh=maybe(1e7),
        occupancy_pct=maybe(100),
        speed_km_h=maybe(1000),
    ),
    st.builds(RampReading, t=times, interval_s=spans, arrived_veh=maybe(1e7), passed_veh=maybe(1e7)),
    st.builds(
        MeterReport,
        t=times,
        event=st.sampled_from(["applied", "expired", "superseded", "fallback"]),
        rate_veh_h=maybe(1e5),
        command_t=st.none() | st.floats(-1e11, 1e11),
        received_t=st.none() | st.floats(-1e11, 1e11),
        previous_command_t=st.none() | times,
    ),
)


@pytest.mark.parametrize("law", ["auto", "finite-time", "pi-alinea"])
@given(batches=st.lists(st.lists(any_message, max_size=6), min_size=5, max_size=20))
def test_no_valid_message_gives_a_rate_outside_the_limits(law, batches):
    limits = ("ramp.max_wait=4 min", "ramp.storage=40", "control.schedule=true")
    controller = controller_for("three-loops", f"control.law={law}", *limits)
    for step, batch in enumerate(batches):
        t = 20.0 * step
        shifted = [message.model_copy(update={"t": t + message.t}) for message in batch]
        command = decode("command", encode(tick(controller, t, *shifted, *stations(t))))
        assert isinstance(command, Command)
        assert command.rate_veh_h is None or 240 <= command.rate_veh_h <= 1700
        assert math.isfinite(decode("status", encode(controller.status())).delay_s)
