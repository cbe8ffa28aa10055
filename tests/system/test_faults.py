"""Real processes on Mosquitto, and things going wrong."""

import itertools
import json
import math
import signal
import socket
import sys
import time

import msgpack
import pytest

from bridge.protocol.codec import encode
from bridge.protocol.messages import Command, Override, Profile, Reading, Tick
from bridge.protocol.topics import topic_for
from tests.processes import wait_until

# Runs rampctl with `time.time` moved by the number in a file: what a process sees when the clock is set.
WITH_SETTABLE_CLOCK = """
import pathlib, time
real = time.time
time.time = lambda: real() + float(pathlib.Path("offset").read_text())
from rampctl.cli.main import main
main()
"""


def profile(t, density=125.0):
    return Profile(t=t, density_veh_km=[density] * 10, speed_km_h=[28.0] * 10)


def lock_meter(heard, lasting=600):
    heard.next("status")
    lock = Override(t=time.time(), action="lock", rate_veh_h=555, expires_t=time.time() + lasting)
    heard.publish("textbook", lock)
    heard.next("status", lambda status: status.lock == lock)
    return lock


def alarms(status):
    return {alarm.name for alarm in status.alarms}


def drivers(heard):
    """Who commanded, in turn, having checked that no period was commanded twice or out of order."""
    commands = heard.messages("command")
    assert all(earlier.t < later.t for earlier, later in itertools.pairwise(commands))
    return [sender for sender, _ in itertools.groupby(command.sender for command in commands)]


def pid_of(sender):
    return int(sender.split("-")[-2])


def let_periods_pass(heard, count):
    seen = len(heard.messages("command"))
    wait_until(lambda: len(heard.messages("command")) >= seen + count)


def test_after_the_broker_restarts_commands_resume_and_none_is_from_the_outage(mosquitto, heard, field):
    controller = field()
    lock = lock_meter(heard)
    mosquitto.process.end()
    controller.wait_for("no broker at")
    time.sleep(1)
    heard.heard.clear()
    back_at = time.time()
    mosquitto.start()
    status = heard.next("status")
    assert min(command.t for command in wait_until(lambda: heard.messages("command"))) >= back_at - 0.2
    assert status.lock == lock
    assert "periods-missed" in alarms(status)
    controller.stop()


def test_while_the_broker_is_frozen_commands_stop_with_the_lease_instead_of_piling_up(
    mosquitto, heard, field
):
    field()
    heard.next("command")
    mosquitto.process.send_signal(signal.SIGSTOP)
    frozen_at = time.time()
    time.sleep(4.5)
    thawed_at = time.time()
    mosquitto.process.send_signal(signal.SIGCONT)
    heard.next("command", lambda command: command.t > thawed_at)
    assert not [each for each in heard.messages("command") if frozen_at + 3 < each.t < thawed_at - 0.2]
    assert len(drivers(heard)) == 1


def test_a_killed_controller_comes_back_with_its_commands_in_flight_and_its_lock(heard, field):
    first = field("--state", "one")
    lock = lock_meter(heard)
    let_periods_pass(heard, 3)
    first.end()
    wait_until(lambda: heard.messages("farewell"))
    before = heard.messages("status")[-1]
    field("--state", "another")
    after = heard.next("status", lambda status: status.sender != before.sender)
    assert after.lock == lock
    assert after.seq > before.seq
    assert set(before.in_flight_sent_t[1:]) < set(after.in_flight_sent_t)
    assert heard.messages("command")[-1].rate_veh_h == 555


def test_a_restart_does_not_wait_out_a_long_period(heard, field):
    first = field(period="1 h")
    before = heard.next("command")
    first.end()
    field(period="1 h")
    heard.next("command", lambda command: command.sender != before.sender)


def test_a_lock_and_its_release_survive_the_loss_of_controller_and_broker(mosquitto, heard, field):
    def lose_both(controller):
        controller.end()
        mosquitto.process.end()
        wait_until(lambda: not heard.subscribed.is_set())
        mosquitto.start()
        assert heard.subscribed.wait(60)
        return field()

    controller = field()
    lock = lock_meter(heard)
    controller = lose_both(controller)
    assert heard.next("command").rate_veh_h == 555
    assert heard.next("status").lock == lock
    heard.publish("textbook", Override(t=time.time(), action="release"))
    heard.next("status", lambda status: status.lock is None)
    lose_both(controller)
    assert heard.next("command").rate_veh_h == 900


def test_a_state_file_that_is_damaged_newer_or_unwritable_is_reported(heard, field, tmp_path):
    (tmp_path / "kept").mkdir()
    path = tmp_path / "kept" / "textbook.json"
    path.write_text(json.dumps({"version": 2}))
    assert "version 2 is newer" in field("--state", "kept").finish(status=2).err
    path.unlink()
    path.mkdir()
    field("--state", "kept").wait_for("textbook.json cannot be read")
    lock_meter(heard)
    assert "state-unsaved" in alarms(heard.next("status"))


def test_of_three_started_at_once_one_drives_and_the_others_take_over_in_turn(heard, field):
    controllers = {process.pid: process for process in (field(), field(), field())}
    wait_until(lambda: sum("standing by" in process.err for process in controllers.values()) == 2)
    lock = lock_meter(heard)
    for number in (signal.SIGKILL, signal.SIGTERM):
        leader = heard.next("command").sender
        controllers[pid_of(leader)].send_signal(number)
        assert heard.next("status", lambda status, old=leader: status.sender != old).lock == lock
        let_periods_pass(heard, 3)
    assert len(drivers(heard)) == len(set(drivers(heard))) >= 3


def test_a_frozen_leader_is_replaced_and_stays_silent_when_it_wakes(heard, field):
    leader = field()
    name = heard.next("command").sender
    field().wait_for("standing by")
    # Just after a status it is idle. Frozen inside a publish, it would finish that one when it woke.
    heard.next("status")
    leader.send_signal(signal.SIGSTOP)
    successor = heard.next("command", lambda command: command.sender != name).sender
    leader.send_signal(signal.SIGCONT)
    leader.wait_for("standing by")
    let_periods_pass(heard, 5)
    assert drivers(heard) == [name, successor]


def test_a_standby_takes_over_a_lockstep_bench_which_still_settles(mosquitto, heard, spawn):
    words = ["textbook", "--broker", mosquitto.url]
    leader = spawn("controller", *words)
    leader.wait_for("driving the meter")
    spawn("controller", *words).wait_for("standing by")
    plant = spawn("plant", *words, "--lockstep", "--speed", 200, "--json", "--set", "plant.duration=300 s")
    heard.next("command", lambda command: command.t >= 20)
    leader.end()
    summary = json.loads(plant.finish().out)
    assert len({command.sender for command in heard.messages("command")}) == 2
    assert summary["settling_time_s"] <= 215
    assert summary["timing"]["missed_deadlines"] == 0


def test_when_the_wall_clock_steps_commands_go_on_and_a_lock_keeps_its_time_left(heard, field, tmp_path):
    def set_clock(offset):
        (tmp_path / "draft").write_text(str(offset))
        (tmp_path / "draft").replace(tmp_path / "offset")

    set_clock(0)
    field(program=[sys.executable, "-c", WITH_SETTABLE_CLOCK])
    lock = lock_meter(heard)
    let_periods_pass(heard, 3)
    for offset in (7200, -7200, -7230):
        in_flight = len(heard.messages("status")[-1].in_flight_sent_t)
        set_clock(offset)
        status = heard.next("status", lambda status, at=offset: abs(status.t - time.time() - at) < 10)
        assert status.t * 5 == pytest.approx(round(status.t * 5), abs=1e-4)
        assert status.lock.expires_t == pytest.approx(lock.expires_t + offset, abs=0.5)
        assert (status.mode, len(status.in_flight_sent_t) >= in_flight) == ("locked", True)


def test_when_the_plant_restarts_a_lock_keeps_its_time_left(mosquitto, heard, spawn):
    def tick(t, run):
        heard.publish("textbook", Tick(t=t, run=run, lockstep=True))
        return wait_until(
            lambda: [each for each in heard.messages("status") if (each.run, each.t) == (run, t)]
        )[0]

    spawn("controller", "textbook", "--broker", mosquitto.url).wait_for("driving the meter")
    tick(499, "first")
    heard.publish("textbook", Override(t=499, action="lock", rate_veh_h=555, expires_t=600))
    tick(500, "first")
    again = tick(0, "second")
    assert (again.rate_veh_h, again.lock.expires_t, again.in_flight_sent_t[-1]) == (555, 100, 0)


def test_when_sensors_go_silent_it_falls_back_and_says_so(mosquitto, heard, spawn):
    spawn("controller", "textbook", "--broker", mosquitto.url).wait_for("driving the meter")
    for t in range(200):
        if t < 10 or t >= 190:
            heard.publish("textbook", profile(t))
        heard.publish("textbook", Tick(t=t))
    wait_until(lambda: any(status.t == 199 for status in heard.messages("status")))
    seen = {status.t: (status.mode, "blind" in alarms(status)) for status in heard.messages("status")}
    assert [seen[9], seen[189], seen[199]] == [
        ("backstepping", False),
        ("fallback", True),
        ("backstepping", False),
    ]


def test_bad_messages_are_counted_and_never_reach_the_meter(mosquitto, heard, field):
    heard.client.publish(
        topic_for("textbook", "override"), encode(Override(t=time.time(), action="off")), 1, True
    )
    controller = field()
    heard.next("status")
    now = time.time()
    good = profile(now).model_dump()
    for payload in (
        b"\xc1 not MessagePack",
        msgpack.packb({**good, "density_veh_km": [-1.0] * 10}),
        msgpack.packb({**good, "speed_km_h": [float("nan")] * 10}),
        msgpack.packb({**good, "padding": bytes(100_000)}),
        b"\x91" * 5000 + b"\x00",
        encode(profile(now + 3600)),
    ):
        heard.send("textbook", "profile", payload)
    heard.publish("textbook", Tick(t=0))
    expected = {"malformed": 2, "non-finite": 1, "oversized": 2, "future": 1, "late": 1, "unexpected": 1}
    heard.next("status", lambda status: status.dropped == expected)
    assert {command.rate_veh_h for command in heard.messages("command")} == {900}
    assert "dropped a message (non-finite" in controller.stop().err


def test_a_flood_on_one_site_is_shut_out_and_every_site_goes_on(mosquitto, heard, field):
    """The backlog is built while the controller is stopped, so a fast machine meets as much as a slow."""
    heard.client.unsubscribe("rampctl/v1/#")
    heard.client.subscribe([(topic_for("+", kind), 0) for kind in ("command", "status")])
    controller = field(sites=["textbook", "three-loops"], period="1 s")
    heard.next("status", site_id="textbook")
    heard.next("status", site_id="three-loops")
    topic = topic_for("textbook", "reading").encode()
    body = len(topic).to_bytes(2) + topic + b"junk"
    junk = bytes([0x30, len(body)]) + body
    with socket.create_connection(("127.0.0.1", mosquitto.port)) as flooder:
        flooder.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01f")
        controller.send_signal(signal.SIGSTOP)
        # The answer to a ping comes once the broker has passed on all that went before it.
        flooder.sendall(junk * 30_000 + b"\xc0\x00")
        assert flooder.recv(6, socket.MSG_WAITALL).endswith(b"\xd0\x00")
        controller.send_signal(signal.SIGCONT)
        began = time.time()

        def flood_and_look():
            flooder.sendall(junk * 200)
            heard.publish(
                "three-loops",
                Reading(t=time.time(), detector="middle", interval_s=20, count_veh=20, speed_km_h=28),
            )
            return heard.messages("status", "textbook")[-1].t > began + 8

        wait_until(flood_and_look, timeout=120)
    flooded, spared = (heard.next("status", site_id=site_id) for site_id in ("textbook", "three-loops"))
    for site_id in ("textbook", "three-loops"):
        times = [command.t for command in heard.messages("command", site_id) if command.t > began]
        assert times[:8] == [math.ceil(began) + period for period in range(8)]
    assert "flooded" in alarms(flooded)
    assert ("flooded" in alarms(spared), spared.dropped) == (False, {})
    assert next(each.t for each in spared.stations if each.id == "middle") > began + 6
    # It was shut out three times, and each time what was already on its way was passed over unread.
    assert 1000 <= sum(flooded.dropped.values()) < 10_000
    assert len(controller.stop().err.splitlines()) < 100


def test_the_meter_applies_no_expired_repeated_or_reordered_command_and_falls_back(mosquitto, heard, spawn):
    def command(t, rate, lasting=100):
        return Command(t=t, sender="test", seq=int(t), rate_veh_h=rate, expires_t=t + lasting)

    settings = ["plant.delay=2 s", "plant.duration=30 s", "ramp.fallback_after=10 s"]
    words = ["--lockstep", "--wait", 1, "--json", *(f"--set={setting}" for setting in settings)]
    script = {
        0: [command(0, 500)],
        1: [command(1, 1111, lasting=1)],
        2: [command(2, 600), command(2, 1222)],
        3: [command(1.5, 1333), command(3, 700)],
    }

    def answer(_client, _userdata, message):
        for each in script.pop(msgpack.unpackb(message.payload)["t"], []):
            heard.publish("textbook", each)

    heard.client.message_callback_add(topic_for("textbook", "tick"), answer)
    spawn("plant", "textbook", "--broker", mosquitto.url, *words).finish()
    wait_until(lambda: any(report.event == "fallback" for report in heard.messages("meter")))
    reports = dict.fromkeys((report.t, report.event, report.rate_veh_h) for report in heard.messages("meter"))
    assert list(reports) == [
        (2, "applied", 500),
        (3, "expired", 500),
        (4, "applied", 600),
        (5, "superseded", 600),
        (5, "applied", 700),
        (15, "fallback", 900),
    ]


def test_commands_from_something_without_a_lease_raise_an_alarm_and_change_nothing(heard, field):
    field()
    lock = lock_meter(heard)
    before = heard.next("status")
    assert "rival-controller" not in alarms(before)
    heard.publish(
        "textbook", before.model_copy(update={"sender": "cabinet", "t": before.t + 1, "lock": None})
    )
    heard.publish("textbook", Command(t=time.time(), sender="old\ncabinet", seq=1, rate_veh_h=1, expires_t=0))
    after = heard.next("status", lambda status: "rival-controller" in alarms(status))
    assert after.lock == lock
    assert any(alarm.detail.endswith(": old cabinet") for alarm in after.alarms)


def test_left_to_choose_its_clock_it_waits_for_evidence_and_then_keeps_to_it(mosquitto, heard, spawn):
    words = ["controller", "textbook", "--broker", mosquitto.url, "--set", "control.period=0.2 s"]
    controller = spawn(*words)
    heard.next("lease")
    heard.publish("textbook", profile(0))
    wait_until(lambda: len(heard.messages("lease")) >= 3)
    assert not heard.messages("command")
    heard.publish("textbook", profile(time.time()))
    assert heard.next("status").run == "unix"
    heard.publish("textbook", Tick(t=0))
    assert heard.next("status", lambda status: "unexpected" in status.dropped).run == "unix"
    controller.stop()
    spawn(*words)
    heard.next("status", lambda status: pid_of(status.sender) != controller.pid)
    heard.publish("textbook", Tick(t=5, run="a-bench"))
    assert heard.next("status", lambda status: status.run == "a-bench").t == 5
