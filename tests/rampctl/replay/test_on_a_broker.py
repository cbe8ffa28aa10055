"""Recording and publishing, with real processes."""

import json
import resource
import signal
import sys
import time

import numpy as np
import pytest

from bridge.data.recording import IMPORTED_SITE, Recording, Session, part_paths
from bridge.protocol.codec import encode
from bridge.protocol.messages import MeterReport, Override, Tick
from rampctl.data.time_window import Window
from rampctl.replay.open_loop import replay
from rampctl.replay.publish import Destination
from rampctl.replay.publish import publish as publish_recording
from rampctl.sites import open_site, site_path
from tests.processes import wait_until
from tests.rampctl.replay.recordings import readings, record_loop, tap_of, verdict_of
from tests.rampctl.replay.test_ramp_counts import imported, small_site

ON_UNIX_TIME = ("--clock", "unix", "--set", "control.period=0.05 s")


def recorded(path, kind):
    return list(Recording(path).messages(kinds=[kind]))


def wait_for_commands(heard, count):
    seen = len(heard.messages("command"))
    wait_until(lambda: len(heard.messages("command")) >= seen + count)


def limit_files(process, size):
    """Writes beyond it really fail, as on a full disk."""
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_real_time_run_with_jitter_verifies_through_a_reload_and_kill_9(
    mosquitto, spawn, tap, cli, tmp_path
):
    site, heard, broker = tmp_path / "site.toml", tap(mosquitto.address), ("--broker", mosquitto.url)
    site.write_text(site_path("three-loops").read_text())
    words = ("controller", site, *broker, "--record", "run.mcap", "--rotate-mb", 0.05)
    controller = spawn(*words)
    rough = ("--set", "plant.jitter=10 s", "--set", "plant.duration=unlimited", "--set", "plant.loss=0.1")
    spawn("plant", site, *broker, *rough, "--speed", 50, "--wait", 60)
    wait_for_commands(heard, 70)
    site.write_text(site.read_text().replace('"finite-time"', '"backstepping"'))
    controller.send_signal(signal.SIGHUP)
    heard.next("status", lambda status: status.law == "backstepping")
    wait_for_commands(heard, 30)
    controller.end()
    controller = spawn(*words)
    wait_for_commands(heard, 40)
    heard.publish("three-loops", Override(t=heard.messages("tick")[-1].t, action="off"))
    heard.next("status", lambda status: status.mode == "off")
    controller.end()

    published, kept = heard.messages("command"), recorded(tmp_path / "run.mcap", "command")
    assert set(published) <= set(kept)
    assert sum(isinstance(item, Session) for item in Recording(tmp_path / "run.mcap").entries()) == 3
    assert len(part_paths(tmp_path / "run.mcap")) > 2
    facts = json.loads(cli("replay", "run.mcap", "--verify", "--json").stdout)
    assert (facts["verified"], facts["matched"]) == (True, len(kept))


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_raises_an_alarm_and_metering_goes_on(mosquitto, spawn, tap, tmp_path):
    def alarms(status):
        return [alarm.name for alarm in status.alarms]

    heard = tap(mosquitto.address)
    controller = spawn(
        "controller", "textbook", "--broker", mosquitto.url, *ON_UNIX_TIME, "--record", "a.mcap"
    )
    wait_for_commands(heard, 5)
    limit_files(controller, (tmp_path / "a.mcap").stat().st_size + 100)
    heard.next("status", lambda status: "recording-failed" in alarms(status))
    wait_for_commands(heard, 10)
    limit_files(controller, resource.RLIM_INFINITY)
    heard.next("status", lambda status: "recording-failed" not in alarms(status))
    wait_for_commands(heard, 3)
    controller.stop()

    numbers = [command.seq for command in heard.messages("command")]
    assert numbers == list(range(1, len(numbers) + 1))
    verdict = verdict_of(tmp_path / "a.mcap")
    assert (verdict.matched >= 5, verdict.differed, verdict.unchecked >= 3) == (True, 0, True)


def test_a_tap_of_a_lockstep_run_survives_kill_9_and_verifies(embedded, spawn, tmp_path):
    broker, short = ("--broker", embedded.url), ("--set", "plant.duration=60 s")
    recorder = spawn("record", "--out", "tap.mcap", *broker, "--rotate-mb", 0.1)
    recorder.wait_for("recording")
    spawn("controller", "textbook", *broker)
    spawn("plant", "textbook", *broker, *short, "--lockstep").finish()
    path = tmp_path / "tap.mcap"
    wait_until(lambda: any(command.t == 60 for command in recorded(path, "command")))
    recorder.end()
    verdict = verdict_of(path, open_site("textbook"))
    assert (verdict.matched, verdict.failure) == (61, None)


def test_record_keeps_bad_payloads_and_other_files_and_only_the_sites_named(mosquitto, spawn, tap, tmp_path):
    heard, path = tap(mosquitto.address), tmp_path / "tap.mcap"
    words = ("record", "one", "--out", path, "--broker", mosquitto.url)
    recorder = spawn(*words, "--json")
    recorder.wait_for("recording")
    heard.publish("two", Tick(t=1))
    heard.send("one", "tick", b"\xc1")
    heard.publish("one", Tick(t=2))
    wait_until(lambda: recorded(path, "tick"))
    assert json.loads(recorder.stop().out)["sites"] == {"one": 2}
    assert "already exists" in spawn(*words).finish(2).err
    spawn(*words, "--append", "--duration", "0.1 s").finish()
    recording = Recording(path)
    assert list(recording.messages()) == [Tick(t=2)]
    assert (recording.undecodable, len(recording.parts)) == ({"malformed": 1}, 2)


def test_a_published_replay_reaches_only_its_own_id_and_a_controller_there_answers_alike(
    mosquitto, spawn, tap, tmp_path
):
    site, heard = open_site("three-loops", ["plant.duration=100 s"]), tap(mosquitto.address)
    record_loop(site, tmp_path / "run.mcap")
    broker = ("--broker", mosquitto.url)
    spawn("controller", "three-loops", "--set", "id=three-loops-replay", *broker).wait_for(
        "driving the meter"
    )
    began = time.monotonic()
    spawn("replay", "run.mcap", *broker, "--speed", 50, "--out", "out").finish()

    assert {site_id for _, site_id, message in heard.heard if message.kind != "farewell"} == {
        "three-loops-replay"
    }
    assert "one" not in {command.sender for command in heard.messages("command")}
    assert all(tick.open_loop for tick in heard.messages("tick"))
    assert max(when for when, _, message in heard.heard if message.kind == "tick") > began + 2.5 + 99 / 50
    here = replay(Recording(tmp_path / "run.mcap"), site.id, site, Window()).trace["commanded_veh_h"].tolist()
    wait_until(lambda: len(heard.messages("command")) == len(here))
    assert [command.rate_veh_h for command in heard.messages("command")] == here
    reported = np.genfromtxt(tmp_path / "out/trace.csv", delimiter=",", names=True)[
        "commanded_veh_h"
    ].tolist()
    assert reported == here[: len(reported)]


@pytest.fixture
def publish(mosquitto, spawn, tmp_path):
    lock = Override(t=20, action="lock", rate_veh_h=300, expires_t=1e9)
    tap_of(tmp_path / "a.mcap", [lock, *readings(range(20, 80, 20))])
    return lambda *words: spawn("replay", "a.mcap", "--broker", mosquitto.url, *words)


def report_until_ended(heard, process):
    while process.poll() is None:
        heard.send(
            "field-replay", "meter", encode(MeterReport(t=time.time(), event="fallback", rate_veh_h=900))
        )
        time.sleep(0.05)


def test_nothing_is_published_where_a_meter_is_heard(publish, mosquitto, tap):
    heard, process = tap(mosquitto.address), publish()
    report_until_ended(heard, process)
    assert "Nothing was published" in process.finish(1).err
    assert {message.kind for _, _, message in heard.heard} == {"meter"}


def test_a_meter_that_speaks_up_later_stops_the_replay(publish, mosquitto, tap):
    heard, process = tap(mosquitto.address), publish()
    heard.next("tick")
    report_until_ended(heard, process)
    assert "The replay stopped after" in process.finish(1).err


def test_a_quiet_real_site_is_known_by_its_kept_status(publish, mosquitto, spawn, tap):
    heard = tap(mosquitto.address)
    controller = spawn("controller", "textbook", "--broker", mosquitto.url, *ON_UNIX_TIME)
    heard.next("status")
    controller.end()
    assert "run it on Unix time" in publish("--as", "textbook").finish(1).err
    assert not heard.messages("tick")


def test_the_real_id_takes_an_explicit_flag_and_even_then_no_override_is_sent(publish, mosquitto, tap):
    heard = tap(mosquitto.address)
    assert "--allow-live" in publish("--as", "field").finish(2).err
    assert not heard.heard
    publish("--as", "field", "--allow-live", "--speed", 1000).finish()
    wait_until(lambda: len(heard.messages("tick", "field")) == 41)
    assert {message.kind for _, _, message in heard.heard} == {"reading", "tick"}


@pytest.mark.parametrize(
    ("words", "complaint"),
    [(["--speed", 2], "add --broker"), ([], "holds no settings; give --site")],
)
def test_options_that_do_not_add_up_are_refused(cli, tmp_path, words, complaint):
    tap_of(tmp_path / "a.mcap", readings([20]))
    assert complaint in cli("replay", "a.mcap", *words, status=2).stderr


def test_imported_ramp_counts_are_published_on_the_ramps_own_topic(mosquitto, tap, tmp_path):
    heard, destination = tap(mosquitto.address), Destination(mosquitto.address, "road-replay", 3000, True)
    with imported(tmp_path, lambda n: [("oak", "on-ramp", 50 + n, 6)], [300, 600]) as recording:
        publish_recording(recording, IMPORTED_SITE, small_site({"id": "oak"}), Window(), destination)
    assert [each.arrived_veh for each in heard.messages("ramp", "road-replay.oak")] == [50, 51]
