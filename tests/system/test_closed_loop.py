"""Broker, controller and plant as three processes."""

import csv
import json
import random
import signal
import statistics
import time
import zlib

import numpy as np
import pytest

from bridge.protocol.codec import encode
from bridge.protocol.messages import Command, Tick
from controller.core import Controller
from plant_sim.core import Plant
from plant_sim.service import Pace
from rampctl.live.plant_run import run_on_broker
from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.processes import wait_until


def flags(settings):
    return [f"--set={setting}" for setting in settings]


def assert_same_bits(run, expected):
    assert run.trace.keys() == expected.trace.keys()
    for name, column in expected.trace.items():
        assert run.trace[name].tobytes() == column.tobytes(), name


@pytest.mark.parametrize(
    ("broker_name", "name", "first"),
    [("embedded", "textbook", "plant"), ("mosquitto", "three-loops", "controller")],
)
def test_lockstep_gives_the_trace_of_simulate_bit_for_bit(request, spawn, tmp_path, broker_name, name, first):
    broker = request.getfixturevalue(broker_name)
    settings = ["plant.duration=400 s"]
    words = [name, "--broker", broker.url, *flags(settings)]
    if first == "controller":
        controller = spawn("controller", *words)
        controller.wait_for("driving the meter")
    plant = spawn("plant", *words, "--lockstep", "--out", "run", "--json")
    if first == "plant":
        plant.wait_for("is `rampctl controller` running?")
        controller = spawn("controller", *words)
    summary = json.loads(plant.finish().out)
    expected = simulate(open_site(name, settings))
    with (tmp_path / "run" / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    for column, values in expected.trace.items():
        assert np.array_equal([float(row[column]) for row in rows], values, equal_nan=True), column
    assert np.array_equal(np.load(tmp_path / "run" / "fields.npz")["speed_km_h"], expected.speed_km_h)
    assert summary["settling_time_s"] == expected.settling_time_s < 300
    assert (summary["timing"]["ticks"], summary["timing"]["missed_deadlines"]) == (401, 0)
    controller.stop(signal.SIGINT if first == "plant" else signal.SIGTERM)


def test_a_plant_that_begins_again_is_controlled_as_if_for_the_first_time(any_broker, spawn):
    site = open_site("three-loops", ["plant.duration=120 s"])
    expected = simulate(site)
    controller = spawn("controller", "three-loops", "--broker", any_broker.url)
    for run_number in range(3):
        assert_same_bits(run_on_broker(site, any_broker.address, Pace(None, lockstep=True)), expected)
        if run_number == 1:
            # The next controller finds the last run's status retained, and must leave it alone.
            controller.end()
            spawn("controller", "three-loops", "--broker", any_broker.url)


def test_lockstep_survives_lost_repeated_and_reordered_messages(mosquitto, heard, spawn):
    site = open_site("three-loops", [f"detectors.{index}.interval=2 s" for index in range(3)])
    settings = flags(f"detectors.{index}.interval=2 s" for index in range(3))
    spawn("controller", "three-loops", "--broker", mosquitto.url, *settings).wait_for("driving the meter")
    plant, reference, chance = Plant(site.for_plant()), Controller(site.for_controller()), random.Random(1)
    messages = plant.start()
    while plant.t < 70:
        expected = [answer for message in messages for answer in reference.handle(message)]
        listed = [zlib.crc32(encode(message)) for message in messages[:-1]]
        batch = [*messages[:-1], Tick(t=plant.t, run="shuffled", lockstep=True, batch=listed)]
        for message in batch[chance.randrange(len(batch)) :] + chance.sample(batch, len(batch)):
            heard.publish(site.id, message)
        answer = wait_until(lambda: [each for each in heard.messages("command") if each.t == plant.t])[0]
        assert answer.rate_veh_h == expected[0].rate_veh_h
        plant.receive(answer)
        messages = plant.advance()
    assert len({command.rate_veh_h for command in heard.messages("command")}) > 30


def test_at_twenty_times_real_time_it_settles_and_the_delay_takes_a_twentieth(mosquitto, heard, spawn):
    spawn("controller", "textbook", "--broker", mosquitto.url)
    words = ["--speed", 20, "--wait", 100, "--set", "plant.duration=300 s", "--json"]
    summary = json.loads(spawn("plant", "textbook", "--broker", mosquitto.url, *words).finish().out)
    assert summary["settling_time_s"] is not None
    sent = {message.t: at for at, _, message in heard.heard if message.kind == "command"}
    delays = [at - sent[report.command_t] for at, _, report in heard.heard if report.kind == "meter"]
    assert len(delays) > 200
    assert statistics.median(delays) == pytest.approx(40 / 20, abs=0.1)
    for spread in (summary["timing"]["loop_latency_ms"], summary["timing"]["tick_lag_ms"]):
        assert 0 < spread["median"] <= spread["p99"] <= spread["max"]


def test_after_a_stall_the_plant_goes_on_at_its_pace_and_sends_no_burst(mosquitto, heard, spawn):
    words = ["textbook", "--broker", mosquitto.url]
    spawn("controller", *words).wait_for("driving the meter")
    plant = spawn("plant", *words, "--speed", 50, "--set", "plant.duration=150 s", "--json")
    heard.next("tick", lambda tick: tick.t >= 10)
    plant.send_signal(signal.SIGSTOP)
    time.sleep(2)
    seen, woken_at = heard.messages("tick")[-1].t, time.monotonic()
    plant.send_signal(signal.SIGCONT)
    assert json.loads(plant.finish().out)["timing"]["slipped_s"] > 1.9
    # Load can only make a tick later.
    ticks = [(at, message.t) for at, _, message in heard.heard if message.kind == "tick" and at > woken_at]
    assert all(at - woken_at >= (t - seen - 4) / 50 for at, t in ticks)
    assert len(ticks) > 100


def test_a_third_party_needs_only_to_answer_each_tick_and_its_silence_is_counted(mosquitto, heard):
    def answer(_client, _userdata, _message):
        heard.hear(_message)
        t = heard.messages("tick")[-1].t
        if t <= 5:
            heard.publish(
                "textbook", Command(t=t, sender="other", seq=0, rate_veh_h=500 + t, expires_t=t + 99)
            )

    heard.client.message_callback_add("rampctl/v1/textbook/tick", answer)
    site = open_site("textbook", ["plant.duration=60 s"])
    run = run_on_broker(site, mosquitto.address, Pace(None, lockstep=True, patience=2))
    assert run.trace["applied_veh_h"][39:47] == pytest.approx([900, 500, 501, 502, 503, 504, 505, 505])
    assert run.facts["timing"]["missed_deadlines"] == 55


def test_several_plants_share_a_connection_and_report_what_they_have_when_stopped(mosquitto, heard, spawn):
    sites = ["textbook", "three-loops", "--broker", mosquitto.url]
    spawn("controller", *sites)
    plant = spawn("plant", *sites, "--lockstep", "--json", "--set", "plant.duration=300 d")
    for site_id in sites[:2]:
        heard.next("status", lambda status: status.t > 300, site_id)
    summaries = json.loads(plant.stop().out)["sites"]
    assert 150 < summaries["textbook"]["settling_time_s"] < 215
    assert 150 < summaries["three-loops"]["settling_time_s"] < 300
    assert mosquitto.process.err.count("as rampctlplant") == 1


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["plant", "textbook", "--speed", "0"], "--speed 0"),
        (["plant", "textbook", "--speed", "nan"], "--speed nan"),
        (["plant", "textbook", "three-loops", "--set", "id=twin"], "give each its own"),
        (["controller", "textbook", "--set", "target.density=20 veh/km"], "congested"),
        (["controller", "."], "holds no site file"),
        (["controller", "textbook", "--metrics", "high"], "--metrics"),
        (["controller", "textbook", "--state", ".mosquitto.conf"], "name a folder"),
        (["override", "textbook"], "exactly one of"),
        (["override", "textbook", "--rate", "600"], "--rate: '600' has no unit"),
        (["override", "a/#", "--off"], "neither a site's id nor a site file"),
    ],
)
def test_bad_input_is_refused_before_the_broker_is_touched(cli, mosquitto, words, complaint):
    assert complaint in cli(*words, "--broker", mosquitto.url, status=2).stderr
    assert "New connection" not in mosquitto.process.err
