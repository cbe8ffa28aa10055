"""`controller --shadow` on a real broker."""

import json
import time

from bridge.data.recording import Recording
from bridge.protocol.messages import Reading
from plant_sim.service import Pace
from rampctl.live.plant_run import run_on_broker
from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.processes import wait_until
from tests.system.test_closed_loop import assert_same_bits, flags


def test_alone_on_a_broker_it_publishes_nothing_but_its_own_topic(mosquitto, heard, field, cli, tmp_path):
    topics, hear = set(), heard.hear
    heard.hear = lambda message: (topics.add(message.topic), hear(message))
    shadow = field("--shadow", "--state", "state", sites=["three-loops"])
    assert heard.next("shadow").open_loop
    heard.publish("three-loops", Reading(t=time.time(), detector="middle", interval_s=20, count_veh=20))
    broker = ["--broker", mosquitto.url]

    assert "nothing was sent" in cli("override", "three-loops", "--off", *broker, status=1).stderr
    assert "out of use" in cli("override", "three-loops", "--detector", "middle", "--off", *broker).stdout
    shown = json.loads(cli("watch", "three-loops", "--json", *broker).stdout)["sites"]
    assert [(name, each["rate_veh_h"] > 0) for name, each in shown.items()] == [("three-loops:shadow", True)]
    shadow.stop()

    # The broker keeps one client's order, so by the time this comes back the shadow's last word has come.
    heard.publish("last", Reading(t=0, detector="word", interval_s=1))
    wait_until(lambda: heard.messages("reading", "last"))
    ours = {"three-loops/reading", "three-loops/override", "last/reading"}
    assert {topic.removeprefix("rampctl/v1/") for topic in topics} == ours | {"three-loops/shadow"}
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["shadow"]


def test_beside_a_controller_that_drives_it_changes_nothing_and_its_recording_verifies(
    mosquitto, heard, spawn, cli, tmp_path
):
    settings, broker = ["control.law=off", "plant.duration=40 min"], ["--broker", mosquitto.url]
    eager = flags(["control.law=alinea", "control.alinea.target_occupancy=5"])
    shadow = spawn("controller", "four-ramps", *broker, *eager, "--shadow", "--record", "shadow.mcap")
    shadow.wait_for("connected to")
    driving = spawn("controller", "four-ramps", *broker, *flags(settings))
    driving.wait_for("driving the meter")
    site = open_site("four-ramps", settings)
    assert_same_bits(run_on_broker(site, mosquitto.address, Pace(None, lockstep=True)), simulate(site))
    last = wait_until(lambda: [each for each in heard.messages("shadow") if each.t == 2400])[0]
    shadow.stop()

    assert "standing by" not in driving.err
    assert (
        {each.sender for kind in ("command", "lease", "status") for each in heard.messages(kind)}
        == {heard.messages("status")[0].sender}
        != {last.sender}
    )
    assert heard.messages("status", "four-ramps")[-1].alarms == []
    # It would hold most of the demand for half an hour, yet knows that the dark meters have held nobody.
    assert all(ramp.rate_veh_h is not None and ramp.queue_veh < 5 for ramp in last.ramps)
    assert last.alarms == []
    decided = list(Recording(tmp_path / "shadow.mcap").messages("four-ramps", kinds=["command"]))
    assert (
        json.loads(cli("replay", "shadow.mcap", "--verify", "--json").stdout)["matched"] == len(decided) > 300
    )
