import json
import signal
import sys
import time
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bridge.protocol.messages import Override
from rampctl.sites import EXAMPLES
from tests.processes import free_port, wait_until

# Runs rampctl with a core that fails at the site `b` while a file called `broken` exists.
WITH_A_FAULT = """
import os
from controller.core import Controller
handle = Controller.handle
def fragile(self, message):
    if self.site.id == "b" and message.kind == "tick" and os.path.exists("broken"):
        raise ZeroDivisionError("a fault in the law")
    return handle(self, message)
Controller.handle = fragile
from rampctl.cli.main import main
main()
"""


@pytest.fixture
def write_site(tmp_path):
    (tmp_path / "city").mkdir()

    def write(name, site_id=None, rate=900):
        text = (EXAMPLES / "textbook.toml").read_text().replace('"textbook"', f'"{site_id or name}"')
        (tmp_path / "city" / f"{name}.toml").write_text(text.replace("900 veh/h", f"{rate} veh/h"))

    return write


def get(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}") as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def alarms(status):
    return {alarm.name: alarm.detail for alarm in status.alarms}


def test_a_folder_runs_over_one_connection_around_its_bad_files(
    mosquitto, heard, field, write_site, tmp_path
):
    write_site("a")
    write_site("b", rate=600)
    write_site("twin", site_id="a")
    write_site("wrong", rate=99999)
    (tmp_path / "city" / "notes.txt").write_text("not a site")
    port = free_port()
    controller = field("--metrics", port, "--log-json", sites=["city"])
    assert heard.next("command", site_id="a").rate_veh_h == 900
    assert heard.next("command", site_id="b").rate_veh_h == 600
    assert mosquitto.process.err.count("as rampctlcontro") == 1
    errors = [entry for entry in map(json.loads, controller.err.splitlines()) if entry["level"] == "error"]
    assert sorted(entry["message"].split(".toml")[0] for entry in errors) == ["city/twin", "city/wrong"]

    heard.send("b", "reading", b"junk")
    heard.next("status", lambda status: status.dropped, "b")
    samples = {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(get(port, "metrics")[1])
        for sample in family.samples
    }
    assert samples["rampctl_rate_vehicles_per_hour", "b"] == 600
    assert samples["rampctl_dropped_messages_total", "b", "malformed"] == 1
    assert samples["rampctl_commands_total", "a"] >= 1
    assert samples["rampctl_mode", "a", "fallback"] == samples["rampctl_leading", "a"] == 1
    assert samples["rampctl_refused_site_files",] == 2

    code, body = get(port, "health")
    assert (code, json.loads(body)["leading"]) == (200, 2)
    assert "cannot listen" in field("--metrics", port).finish(status=1).err
    mosquitto.process.end()
    wait_until(lambda: get(port, "health")[0] == 503)


def test_sighup_takes_good_changes_and_keeps_the_old_settings_of_a_bad_one(
    heard, field, write_site, tmp_path
):
    for name in ("changed", "spoilt", "removed"):
        write_site(name)
    controller = field(sites=["city"])
    heard.next("status", site_id="changed")
    lock = Override(t=time.time(), action="lock", rate_veh_h=555, expires_t=time.time() + 600)
    heard.publish("changed", lock)
    before = heard.next("status", lambda status: status.lock, "changed")
    write_site("changed", rate=700)
    write_site("spoilt", rate=-1)
    write_site("added")
    (tmp_path / "city" / "removed.toml").unlink()
    controller.send_signal(signal.SIGHUP)
    controller.wait_for("reloaded: 3 site(s), 1 file(s) refused")

    heard.next("command", site_id="added")
    spoilt = heard.next("status", alarms, "spoilt")
    assert spoilt.rate_veh_h == 900
    assert "ramp.nominal_rate" in alarms(spoilt)["reload-failed"]
    changed = heard.next("status", site_id="changed")
    assert changed.lock == lock
    assert before.t in changed.in_flight_sent_t
    heard.publish("changed", Override(t=time.time(), action="release"))
    heard.next("command", lambda command: command.rate_veh_h == 700, "changed")
    assert heard.messages("lease", "removed")[-1].hold_s == 0
    assert heard.messages("command", "removed")[-1].t < changed.t

    write_site("spoilt")
    controller.send_signal(signal.SIGHUP)
    heard.next("status", lambda status: "reload-failed" not in alarms(status), "spoilt")
    controller.stop()


def test_an_exception_at_one_site_disturbs_no_other_and_is_recovered_from(heard, field, write_site, tmp_path):
    write_site("a")
    write_site("b")
    controller = field(sites=["city"], program=[sys.executable, "-c", WITH_A_FAULT])
    heard.next("status", site_id="b")
    heard.publish("b", Override(t=time.time(), action="off"))
    heard.next("status", lambda status: status.lock, "b")
    (tmp_path / "broken").touch()
    heard.next("status", lambda status: "controller-fault" in alarms(status), "b")
    commands = len(heard.messages("command", "b"))
    for _ in range(3):
        assert "controller-fault" not in alarms(heard.next("status", site_id="a"))
    assert len(heard.messages("command", "b")) == commands
    (tmp_path / "broken").unlink()
    assert heard.next("command", site_id="b").rate_veh_h is None
    assert "a fault in the law" in controller.err


def test_processes_with_overlapping_sites_share_them_out(heard, field, write_site):
    for name in "abc":
        write_site(name)
    field(sites=["city/a.toml", "city/b.toml"]).wait_for("b: driving the meter")
    field(sites=["city/b.toml", "city/c.toml"]).wait_for("b: standing by")
    senders = [heard.next("command", site_id=name).sender for name in "abc"]
    assert senders[0] == senders[1] != senders[2]
