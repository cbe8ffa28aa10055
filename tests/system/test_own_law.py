"""A user's law in the daemon and in `replay`, and what a controller learns."""

import json
import signal

import pytest

from bridge.data.learnt_file import read_learnt
from bridge.data.recording import Recording, Session
from bridge.errors import InputError
from plant_sim.service import Pace
from rampctl.live.plant_run import run_on_broker
from rampctl.replay.recorded_sites import site_of
from rampctl.sites import open_site
from tests.processes import free_port, wait_until
from tests.system.test_faults import alarms, let_periods_pass, lock_meter, pid_of
from tests.system.test_health import health
from tests.system.test_many_sites import get

LAW = """
import pathlib, rampctl
pathlib.Path("loaded").touch()
class Mine(rampctl.Law):
    def decide(self, inputs):
        phase = inputs.now % 3
        if phase < 1:
            raise ZeroDivisionError("a slip")
        return {"ramp": float("nan") if phase < 2 else RATE}
RATE = 600
"""


def test_a_law_that_fails_gets_the_fallback_rate_and_replays_only_when_named(
    heard, field, spawn, cli, tmp_path
):
    (tmp_path / "mine.py").write_text(LAW)
    controller = field(
        "--set=control.law=mine.py:Mine", "--set=ramp.fallback_rate=777 veh/h", "--record=day.mcap"
    )
    for phase, expected in enumerate([(777, True), (777, True), (600, False)]):
        status = heard.next("status", lambda status, phase=phase: int(status.t % 3) == phase)
        assert (status.rate_veh_h, "law-failed" in alarms(status)) == expected
    assert 'mine.py", line 8' in controller.err
    controller.send_signal(signal.SIGTERM)
    assert controller.wait(60) == 0
    (tmp_path / "loaded").unlink()
    for words in ([], ["--verify"], ["--set=control.delay=1 s"]):
        assert "a recording never loads code" in cli("replay", "day.mcap", *words, status=2).stderr
    assert not (tmp_path / "loaded").exists()
    words = ["replay", "day.mcap", "--verify", "--json", "--set=control.law=mine.py:Mine"]
    replay = spawn(*words)
    assert (replay.wait(200), json.loads(replay.out)["verified"]) == (0, True)


def test_a_reload_takes_up_an_edit_of_the_law(heard, field, tmp_path):
    steady = LAW.replace("inputs.now % 3", "2")
    (tmp_path / "mine.py").write_text(steady)
    controller = field("--set=control.law=mine.py:Mine")
    assert heard.next("command").rate_veh_h == 600
    (tmp_path / "mine.py").write_text(steady + "RATE = (")
    controller.send_signal(signal.SIGHUP)
    assert heard.next("status", lambda status: "reload-failed" in alarms(status)).rate_veh_h == 600
    (tmp_path / "mine.py").write_text(steady + "RATE = 700")
    controller.send_signal(signal.SIGHUP)
    heard.next("command", lambda command: command.rate_veh_h == 700)


@pytest.mark.parametrize("law", ["mine.py:Mine", "os:system", " MINE.py:Mine", "some-entry-point", ["x"]])
def test_no_law_or_file_that_a_recording_names_reaches_the_site(law):
    table = open_site("textbook").to_table()
    table["control"]["law"] = law
    table["plant"] = {"model": "sumo", "sumo": {"network": "secret.xml"}}
    session = Session(site="textbook", table=table, sender="x")
    assert site_of(session).control.law == "fixed"
    assert "secret" not in str(site_of(session).to_table())
    with pytest.raises(InputError, match="never loads code"):
        site_of(session, ["control.delay=1 s"], to_run=True)
    table["control"]["learnt"] = "secret.json"
    with pytest.raises(InputError, match="a recording may not"):
        site_of(Session(site="textbook", table=table, sender="x"))


def test_what_is_learnt_outlasts_controller_and_broker_and_replays_exactly(mosquitto, spawn, cli, tmp_path):
    site, path = open_site("four-ramps", ["plant.duration=40 min"]), tmp_path / "kept/learnt/four-ramps.json"
    path.parent.mkdir(parents=True)
    path.write_text("{")
    known = []
    for _ in range(2):
        words = ["--broker", mosquitto.url, "--state=kept", "--record=days.mcap"]
        controller = spawn("controller", "four-ramps", *words)
        controller.wait_for("driving the meter")
        run_on_broker(site, mosquitto.address, Pace(None, lockstep=True))
        controller.stop()
        known.append(read_learnt(path))
        mosquitto.process.end()
        mosquitto.start()
    sessions = [
        each for each in Recording(tmp_path / "days.mcap").entries(kinds=()) if isinstance(each, Session)
    ]
    assert [site_of(session).control.learnt for session in sessions] == [None, known[0]]
    assert known[0] != known[1]
    assert path.with_suffix(".unread").read_text() == "{"
    assert json.loads(cli("replay", "days.mcap", "--verify", "--json").stdout)["matched"] == 2 * 81 * 4


UNRULY = """
import asyncio, pathlib, sqlite3, time, rampctl
class Mine(rampctl.Law):
    def __init__(self):
        self.notes = sqlite3.connect(":memory:")
    def decide(self, inputs):
        self.notes.execute("select 1")
        exec(pathlib.Path("deed").read_text())
        return {ramp.id: 600 for ramp in inputs.ramps}
"""


def unruly(field, folder, deed, *words, **options):
    (folder / "mine.py").write_text(UNRULY)
    (folder / "deed").write_text(deed)
    return field("--set=control.law=mine.py:Mine", "--set=ramp.fallback_rate=777 veh/h", *words, **options)


def test_a_law_that_takes_longer_than_the_lease_commands_in_every_period(heard, field, tmp_path, cli):
    port = free_port()
    controller = unruly(
        field, tmp_path, "time.sleep(3.5)", "--metrics", port, "--record=day.mcap", period="6 s"
    )
    statuses = [heard.next("status") for _ in range(3)]
    assert [(each.t - statuses[0].t, each.rate_veh_h) for each in statuses] == [(0, 600), (6, 600), (12, 600)]
    assert [each.t for each in heard.messages("command")] == [each.t for each in statuses]
    code, body = get(port, "health")
    assert (code, json.loads(body)["missed_periods"]) == (200, {})
    controller.stop()
    (tmp_path / "deed").write_text("")
    replay = cli("replay", "day.mcap", "--verify", "--json", "--set=control.law=mine.py:Mine")
    assert json.loads(replay.stdout)["verified"]


@pytest.mark.parametrize("deed", ["time.sleep(1e6)", "while True: pass"])
def test_a_law_that_hangs_gives_way_to_the_fallback_and_holds_up_nothing(heard, field, tmp_path, deed):
    port = free_port()
    active = unruly(field, tmp_path, deed, "--metrics", port, period="1 s")
    status = heard.next("status")
    assert (status.rate_veh_h, alarms(status) & {"law-failed"}) == (777, {"law-failed"})
    standby = unruly(field, tmp_path, deed, period="1 s")
    standby.wait_for("standing by")
    lock_meter(heard)
    heard.next("command", lambda command: command.rate_veh_h == 555)
    wait_until(
        lambda: health(port) == (503, {"textbook": "the law fails, and the meters run their fallback rates"})
    )
    active.send_signal(signal.SIGTERM)
    assert active.wait(60) == 0
    heard.next("command", lambda command: (pid_of(command.sender), command.rate_veh_h) == (standby.pid, 555))
    standby.send_signal(signal.SIGTERM)
    assert standby.wait(60) == 0


def test_a_law_that_has_overrun_meters_again_when_it_is_quick_again(heard, field, tmp_path):
    unruly(field, tmp_path, "while not pathlib.Path('go').exists(): time.sleep(0.01)")
    assert heard.next("command").rate_veh_h == 777
    (tmp_path / "go").touch()
    heard.next("status", lambda status: status.rate_veh_h == 600 and "law-failed" not in alarms(status))


@pytest.mark.parametrize("error", ["asyncio.CancelledError", "KeyboardInterrupt", "GeneratorExit"])
def test_whatever_a_law_raises_is_a_failure_of_the_law(heard, field, tmp_path, error):
    controller = unruly(field, tmp_path, f"raise {error}")
    let_periods_pass(heard, 3)
    status = heard.next("status")
    assert (status.rate_veh_h, "law-failed" in alarms(status)) == (777, True)
    assert error.rpartition(".")[2] in controller.err
