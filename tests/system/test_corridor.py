"""A corridor through the services: each ramp is a site of its own on the wire."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from bridge.data.recording import Recording
from bridge.protocol.messages import Command, Override
from plant_sim.service import Pace
from rampctl.live.plant_run import run_on_broker
from rampctl.simulation import simulate
from rampctl.sites import EXAMPLES, open_site
from tests.processes import wait_until
from tests.system.test_closed_loop import assert_same_bits, flags

RAMPS = ("alder", "birch", "cedar", "dogwood")
ALINEA = ["control.law=alinea", "control.alinea.target_occupancy=9", "plant.duration=40 min"]
LOCKSTEP = Pace(None, lockstep=True)
METER = Path(__file__).parents[2] / "examples" / "meter.py"


def test_lockstep_gives_the_trace_of_simulate_and_both_recordings_verify(mosquitto, spawn, cli, tmp_path):
    settings = [*ALINEA, "plant.jitter=40 s", "plant.loss=0.1"]
    broker, site = ["--broker", mosquitto.url], open_site("four-ramps", settings)
    controller = spawn("controller", "four-ramps", *broker, *flags(settings), "--record", "seen.mcap")
    tap = spawn("record", "four-ramps", *broker, "--out", "tap.mcap")
    controller.wait_for("driving the meter")
    tap.wait_for("recording")
    run = run_on_broker(site, mosquitto.address, LOCKSTEP)
    assert_same_bits(run, simulate(site))
    controller.stop()
    wait_until(lambda: any(m.t == 2400 for m in Recording(tmp_path / "tap.mcap").messages(kinds=["status"])))
    tap.stop()
    seen = Recording(tmp_path / "seen.mcap")
    assert (seen.sites(), sorted(seen.ramps("four-ramps"))) == (["four-ramps"], list(RAMPS))
    assert len({command.rate_veh_h for command in seen.messages("four-ramps", kinds=["command"])}) > 50
    for words in (["seen.mcap"], ["tap.mcap", "--site", "four-ramps", *flags(settings)]):
        assert json.loads(cli("replay", *words, "--verify", "--json").stdout)["matched"] == 81 * 4

    follower = spawn("controller", "four-ramps", *broker, *flags(settings), "--set=id=four-ramps-replay")
    follower.wait_for("driving the meter")
    cli("replay", "seen.mcap", *broker, "--speed", 3000, "--out", "published")
    cli("replay", "seen.mcap", "--out", "here")
    published, here = (
        np.genfromtxt(tmp_path / name / "trace.csv", delimiter=",", names=True)
        for name in ("published", "here")
    )
    assert np.nanmax(here["ramp_queue_veh"]) > 1
    assert np.array_equal(published["ramp_queue_veh"], here["ramp_queue_veh"], equal_nan=True)


def test_a_hundred_stations_and_forty_ramps_that_send_the_same_bytes_keep_lockstep(
    mosquitto, spawn, tmp_path
):
    table = {
        "id": "long",
        "road": {"length": "50 km", "lanes": 3},
        "detectors": [
            {"id": f"s{n}", "position": f"{250 + 500 * n} m", "interval": "10 s"} for n in range(100)
        ],
        "ramps": [{"id": f"r{n}", "position": f"{1200 * (n + 1)} m", "max_wait": "4 min"} for n in range(40)],
        "control": {"law": "alinea", "period": "60 s", "delay": "60 s"},
        "plant": {
            "delay": "60 s",
            "duration": "5 min",
            "demand": "1000 veh/h",
            "ramps": {f"r{n}": {"demand": "120 veh/h"} for n in range(40)},
        },
    }
    (tmp_path / "long.toml").write_text(tomlkit.dumps(table))
    site, statuses = open_site(tmp_path / "long.toml"), []
    spawn("controller", "long.toml", "--broker", mosquitto.url).wait_for("driving the meter")
    run = run_on_broker(site, mosquitto.address, LOCKSTEP, lambda _, status: statuses.append(status))
    assert_same_bits(run, simulate(site))
    last = [status for status in statuses if status][-1]
    assert len(last.stations) == 100
    assert [(each.delay_measured, each.queue_veh is not None) for each in last.ramps] == [(True, True)] * 40


def test_in_lockstep_the_plant_waits_for_the_last_meters_command(mosquitto, heard, spawn):
    def answer(ramp):
        command = Command(t=0, sender="other", seq=0, rate_veh_h=500, expires_t=999)
        heard.publish(f"four-ramps.{ramp}", command)

    spawn("plant", "four-ramps", "--broker", mosquitto.url, "--lockstep")
    heard.next("tick")
    for ramp in (*RAMPS[:3], RAMPS[0]):
        answer(ramp)
    assert [heard.next("tick").t for _ in range(3)] == [0, 0, 0]
    answer(RAMPS[3])
    assert heard.next("tick", lambda tick: tick.t > 0).t == 30


def test_a_standby_takes_over_every_ramp_with_its_own_order(heard, field):
    words = {"sites": ["four-ramps"], "period": "0.5 s"}
    leader = field("--set=control.law=fixed", "--state=one", **words)
    leader.wait_for("driving the meter")
    field("--set=control.law=fixed", "--state=other", **words).wait_for("standing by")
    lock = Override(t=time.time(), action="lock", rate_veh_h=555, expires_t=time.time() + 600)
    heard.publish("four-ramps.birch", lock)
    heard.publish("four-ramps.cedar", Override(t=time.time(), action="off"))
    before = heard.next("status", lambda status: status.ramps[2].lock, "four-ramps")
    leader.end()
    after = heard.next("status", lambda status: status.sender != before.sender, "four-ramps")
    assert [heard.next("command", site_id=f"four-ramps.{r}").rate_veh_h for r in RAMPS] == [
        900,
        555,
        None,
        900,
    ]
    assert heard.next("status", site_id="four-ramps.birch").lock == lock
    assert all(before.t in ramp.in_flight_sent_t for ramp in after.ramps)
    assert {site for _, site, message in heard.heard if message.kind == "lease"} == {"four-ramps"}


def test_an_id_that_is_another_sites_ramp_is_refused_or_raises_an_alarm(
    heard, field, cli, mosquitto, tmp_path
):
    text = (EXAMPLES / "textbook.toml").read_text()
    (tmp_path / "twin.toml").write_text(text.replace('"textbook"', '"four-ramps.birch"'))
    complaint = "the id 'four-ramps.birch' is also that of"
    field("--set=control.law=fixed", sites=["four-ramps", "twin.toml"]).wait_for(complaint)
    field("--set=control.law=fixed", sites=["twin.toml"])
    heard.next(
        "status", lambda status: "rival-controller" in {alarm.name for alarm in status.alarms}, "four-ramps"
    )
    assert complaint in cli("plant", "twin.toml", "four-ramps", "--broker", mosquitto.url, status=2).stderr


def test_external_meters_are_waited_for_and_one_that_dies_holds_up_no_other(mosquitto, heard, spawn):
    settings = [*ALINEA, "plant.duration=20 min"]
    spawn("controller", "four-ramps", "--broker", mosquitto.url, *flags(settings)).wait_for("driving the")
    words = [METER, "--port", mosquitto.port, "--delay", 120]
    meters = [spawn(*words, "--site", f"four-ramps.{ramp}", program=[sys.executable]) for ramp in RAMPS]
    for meter in meters:
        meter.wait_for("metering")
    site = open_site("four-ramps", [*settings, "plant.meter=external"])
    first, second = (run_on_broker(site, mosquitto.address, LOCKSTEP) for _ in range(2))
    assert_same_bits(first, second)
    assert [report.t - report.command_t for report in heard.messages("meter")[:100]] == [120] * 100

    meters[1].end()
    heard.heard.clear()
    run_on_broker(site, mosquitto.address, Pace(None, lockstep=True, patience=5))
    last = wait_until(lambda: [s for s in heard.messages("status", "four-ramps") if s.t == 1200])[0]
    assert [alarm.subject for alarm in last.alarms if alarm.name == "meter-silent"] == ["birch"]
    assert [ramp.mode for ramp in last.ramps] == ["alinea"] * 4
    assert [ramp.delay_s for ramp in last.ramps] == pytest.approx([120] * 4)
