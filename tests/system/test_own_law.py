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
from tests.system.test_faults import alarms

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
