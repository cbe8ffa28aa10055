"""Orders with real processes on Mosquitto. RAMPCTL_TRIES=20 repeats the loss of the broker."""

import json
import os
import signal
import sys
import time

import pytest

from bridge.data.recording import Recording
from bridge.protocol.messages import Override
from rampctl.sites import EXAMPLES
from tests.processes import wait_until
from tests.system.test_faults import WITH_SETTABLE_CLOCK, alarms, let_periods_pass, lock_meter, pid_of

FIXED = "--set=control.law=fixed"
# While the file `full` exists, no file can grow: what a process sees of a disk without a free block.
ON_A_FULL_DISK = """
import errno, io, os, pathlib
real = pathlib.Path.open
class Full(io.FileIO):
    def write(self, data):
        if os.path.exists("full"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return super().write(data)
def open_(path, mode="r", *args, **options):
    if "r" in mode:
        return real(path, mode, *args, **options)
    file = (io.BufferedRandom if "+" in mode else io.BufferedWriter)(Full(path, mode))
    return file if "b" in mode else io.TextIOWrapper(file, "utf-8")
pathlib.Path.open = open_
from rampctl.cli.main import main
main()
"""
FULL_DISK = [sys.executable, "-c", ON_A_FULL_DISK]


def lose(mosquitto, heard):
    mosquitto.process.end()
    wait_until(lambda: not heard.subscribed.is_set())
    heard.heard.clear()


def restore(mosquitto, heard):
    mosquitto.start()
    assert heard.subscribed.wait(60)


def release(heard):
    heard.publish("textbook", Override(t=time.time(), action="release"))
    heard.next("status", lambda status: status.lock is None)


@pytest.mark.parametrize("attempt", range(int(os.environ.get("RAMPCTL_TRIES", 1))))
def test_a_lock_survives_a_new_standby_and_a_broker_that_forgets(mosquitto, heard, field, attempt):
    first = field(FIXED, "--state=first")
    lock = lock_meter(heard)
    lose(mosquitto, heard)
    second = field(FIXED, "--state=second")
    second.wait_for("no broker at")
    restore(mosquitto, heard)
    second.wait_for("order-taken")
    let_periods_pass(heard, 3)
    first.end()
    assert heard.next("status", lambda status: pid_of(status.sender) == second.pid).lock == lock
    assert {command.rate_veh_h for command in heard.messages("command")} == {555}


def test_a_standby_that_missed_a_release_and_wins_the_lease_is_put_right(mosquitto, heard, field):
    active = field(FIXED, "--state=active")
    heard.next("status")
    standby = field(FIXED, "--state=standby")
    heard.publish("textbook", Override(t=time.time(), action="off"))
    standby.wait_for("order-taken")
    standby.end()
    release(heard)
    active.send_signal(signal.SIGSTOP)
    lose(mosquitto, heard)
    restore(mosquitto, heard)
    standby = field(FIXED, "--state=standby")
    assert heard.next("status").mode == "off"
    active.send_signal(signal.SIGCONT)
    assert pid_of(heard.next("status", lambda status: status.mode == "fixed").sender) == standby.pid


def test_on_a_full_disk_it_starts_meters_alarms_and_keeps_a_release(mosquitto, heard, field, tmp_path):
    words = [FIXED, "--state=state", "--record=day.mcap"]
    controller = field(*words, program=FULL_DISK)
    heard.next("status")
    heard.publish("textbook", Override(t=time.time(), action="off"))
    heard.next("status", lambda status: status.lock)
    (tmp_path / "full").touch()
    release(heard)
    assert {"state-unsaved", "journal-failed", "recording-failed"} <= alarms(heard.next("status"))
    controller.end()
    lose(mosquitto, heard)
    restore(mosquitto, heard)
    controller = field(*words, program=FULL_DISK)
    status = heard.next("status")
    assert (status.rate_veh_h, "recording-failed" in alarms(status)) == (900, True)
    (tmp_path / "full").unlink()
    heard.next("status", lambda status: "recording-failed" not in alarms(status))
    controller.stop()
    recording = Recording(tmp_path / "day.mcap")
    assert list(recording.messages(kinds=["command"]))[-1].t > status.t
    assert "could not write" in " ".join(recording.warnings)


def test_every_order_and_reload_is_in_the_journal(mosquitto, heard, field, cli, tmp_path):
    def order(*words, status=0):
        done = cli("override", *words, "--broker", mosquitto.url, status=status)
        return done.stdout + done.stderr

    def entries():
        return list(map(json.loads, (tmp_path / "state" / "journal.jsonl").read_text().splitlines()))

    text = (EXAMPLES / "four-ramps.toml").read_text()
    (tmp_path / "i5.toml").write_text(text)
    controller = field(FIXED, "--state=state", sites=["i5.toml"], period="0.5 s")
    heard.next("status")
    said = order(
        "four-ramps", "--ramp=birch", "--rate=600 veh/h", "--for=3 s", "--by=Ana", "--note=crash\nlane 2"
    )
    assert said.startswith("four-ramps.birch: locked at 600 veh/h")
    controller.wait_for("order-expired")
    assert order("four-ramps.cedar", "--off").startswith("four-ramps.cedar: switched off")
    assert "its meters are alder, birch" in order("four-ramps", "--ramp=elm", "--off", status=2)
    table = [
        line.split()
        for line in cli("watch", "four-ramps", "--once", "--broker", mosquitto.url).stdout.splitlines()
    ]
    assert [(row[0], row[4]) for row in table[1:] if row[0].startswith("four-ramps")][::3] == [
        ("four-ramps", "mixed"),
        ("four-ramps.cedar", "off"),
    ]
    assert "station s3 lane 2 is out of use" in order("four-ramps", "--detector=s3", "--lane=2", "--off")
    assert order("four-ramps", "--release").count("released") == 4
    (tmp_path / "i5.toml").write_text(text.replace("storage = 60", "storage = 50", 1))
    controller.send_signal(signal.SIGHUP)
    wait_until(lambda: entries()[-1]["event"] == "reload")
    lock = ("four-ramps.birch", "Ana", "lock at 600 veh/h for 3 s", "crash\nlane 2")
    rows = [tuple(entry[key] for key in ("event", "site", "by", "what", "why")) for entry in entries()]
    assert rows[:3] == [(event, *lock) for event in ("order-received", "order-taken", "order-expired")]
    assert [row[1] for row in rows if (row[0], row[3]) == ("order-taken", "release")] == [
        f"four-ramps.{ramp}" for ramp in ("birch", "cedar", "alder", "dogwood")
    ]
    assert (rows[-2][0], rows[-2][3]) == ("settings-changed", "ramps.alder.storage: 60 -> 50")


def test_a_lock_that_has_run_out_stays_ended_after_a_restart_with_a_slow_clock(
    mosquitto, heard, field, tmp_path
):
    first = field(FIXED, "--state=kept")
    lock_meter(heard, lasting=2)
    heard.next("status", lambda status: status.lock is None)
    first.end()
    lose(mosquitto, heard)
    restore(mosquitto, heard)
    (tmp_path / "offset").write_text("-3600")
    field(FIXED, "--state=kept", program=[sys.executable, "-c", WITH_SETTABLE_CLOCK])
    heard.next("status")
    (tmp_path / "draft").write_text("0")
    (tmp_path / "draft").replace(tmp_path / "offset")
    heard.next("status", lambda status: abs(status.t - time.time()) < 60)
    assert {each.rate_veh_h for each in heard.messages("command")} == {900}


# While the file `frozen` exists, nothing can be written or removed, whoever the user is.
ON_A_READ_ONLY_DISK = """
import errno, os, sys
def refuse(event, args):
    writes = event == "open" and isinstance(args[1], str) and "r" not in args[1]
    if (writes or event == "os.remove") and "kept" in str(args[0]) and os.path.exists("frozen"):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))
sys.addaudithook(refuse)
from rampctl.cli.main import main
main()
"""


def test_a_release_that_cannot_be_saved_says_so_and_the_lock_returns_with_an_alarm(
    mosquitto, heard, field, cli, tmp_path
):
    first = field(FIXED, "--state=kept", program=[sys.executable, "-c", ON_A_READ_ONLY_DISK])
    lock_meter(heard)
    (tmp_path / "frozen").touch()
    assert "may not last" in cli("override", "textbook", "--release", "--broker", mosquitto.url).stderr
    first.end()
    lose(mosquitto, heard)
    restore(mosquitto, heard)
    field(FIXED, "--state=kept")
    assert "order-restored" in alarms(heard.next("status"))
    release(heard)
    assert "order-restored" not in alarms(heard.next("status"))


@pytest.mark.parametrize("name", ["textbook.json", "learnt/textbook.json"])
def test_a_saved_file_that_is_cut_short_raises_an_alarm(heard, field, tmp_path, name):
    (tmp_path / "kept" / "learnt").mkdir(parents=True)
    (tmp_path / "kept" / name).write_text('{"version": 1, "sta')
    field(FIXED, "--state=kept")
    (alarm,) = (each for each in heard.next("status").alarms if each.name == "state-unread")
    assert f": {name}," in alarm.detail
