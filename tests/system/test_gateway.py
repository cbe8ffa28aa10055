"""The gateway as a process: the whole loop through it, and the files that deploy it."""

import json
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import urllib.request

import pytest
import yaml

from tests.bridge.gateways.rig import write_files
from tests.conftest import ROOT
from tests.processes import free_port, wait_until

ALERTS = ROOT / "deploy/prometheus/alerts.yml"


@pytest.mark.parametrize("protocol", ["natch", "ntcip"])
def test_a_corridor_through_cabinets_spends_the_time_of_the_direct_run(spawn, protocol):
    demo = spawn(
        "demo", "four-ramps", "--via", protocol, "--set=plant.duration=15 min", "--speed=1e6", "--json"
    )
    runs = json.loads(demo.finish().out)["runs"]
    assert list(runs) == [f"predictive via {protocol}", "predictive", "off"]
    through, direct, _ = runs.values()
    assert through["time_spent_veh_h"] == pytest.approx(direct["time_spent_veh_h"], rel=0.01)
    assert (through["alarms"], through["plant_dropped"], through["timing"]["missed_deadlines"]) == ([], {}, 0)


def test_a_plants_cabinets_need_no_broker_and_their_folder_overwrites_nothing(spawn, cli, tmp_path):
    nowhere = f"mqtt://127.0.0.1:{free_port()}"
    plant = spawn("plant", "four-ramps", "--cabinets", "natch", "--broker", nowhere)
    plant.wait_for("18 natch cabinets")
    shown = cli("gateway", "cabinets/gateway.toml", "--probe", "--only", "birch").stdout
    assert re.search(r"meter 0 +6 s of red, 900 veh/h", shown)
    plant.stop()
    assert "Connection refused" in cli("gateway", "cabinets/gateway.toml", "--probe", status=1).stdout
    (tmp_path / "cabinets/gateway.toml").write_text("version = 1")
    assert "would be overwritten" in cli("plant", "four-ramps", "--cabinets", "natch", status=2).stderr


def fetch(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/{path}") as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read().decode()
    except OSError:
        return None, ""


@pytest.mark.skipif(sys.platform != "linux", reason="systemd's protocol")
def test_the_units_command_only_reads_feeds_the_watchdog_and_tells_of_a_dead_cabinet(
    mosquitto, spawn, tmp_path
):
    unit = (ROOT / "deploy/systemd/rampctl-gateway@.service").read_text()
    assert set(re.findall("%.", unit)) == {"%i"}, "systemd 249 has no %d"
    address, port = f"127.0.0.1:{free_port()}", free_port()
    write_files(
        tmp_path, {"id": "one", "protocol": "natch", "address": address, "ramps": [{"id": "r1", "meter": 0}]}
    )
    (tmp_path / "password").write_text("any\n")
    command = re.search(r"^ExecStart=\S+ (.*)", unit, re.M)[1]
    marks = {"/etc/rampctl/gateways": ".", "%i": "gateway", "${CREDENTIALS_DIRECTORY}": "."}
    for mark, value in (marks | {"$OPTIONS": f"--metrics {port}"}).items():
        command = command.replace(mark, value)
    # pytest's folders have names too long for a socket.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(60)
        login = {"RAMPCTL_BROKER": mosquitto.url, "RAMPCTL_USERNAME": "c.gateway"}
        gateway = spawn(*shlex.split(command), env={"NOTIFY_SOCKET": f"{folder}/notify", **login})
        assert [systemd.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
    gateway.wait_for("reading only")
    gateway.wait_for("alarm cabinet-unreachable")
    wait_until(lambda: fetch(port, "health")[0] == 503)
    assert json.loads(fetch(port, "health")[1])["alarms"][0]["detail"] == "Connection refused"
    metrics = fetch(port, "metrics")[1]
    assert 'rampctl_gateway_alarms{alarm="cabinet-unreachable",device="one",severity="critical"} 1' in metrics
    gateway.stop()


def test_the_compose_files_cabinet_profile_works_and_offers_every_metric_that_an_alert_reads(
    mosquitto, spawn
):
    services = yaml.safe_load((ROOT / "deploy/docker/compose.yaml").read_text())["services"]
    ports = {"9465": str(free_port()), "18001": "0"}

    def start(name, *more):
        words = [ports.get(word, word) for word in services[name]["command"]]
        return spawn(*words, *more, env={"RAMPCTL_BROKER": mosquitto.url})

    start("corridor-controller", "--metrics", controller_port := free_port())
    start("corridor-plant").wait_for("cabinets/gateway.toml")
    start("gateway")
    written = 'rampctl_gateway_writes_total{device="dogwood"} '
    wait_until(lambda: re.search(rf"{written}[1-9]", fetch(ports["9465"], "metrics")[1]))
    check = services["gateway"]["healthcheck"]["test"][2:]
    subprocess.run([sys.executable, *(word.replace("9465", ports["9465"]) for word in check)], check=True)
    offered = "".join(fetch(port, "metrics")[1] for port in (ports["9465"], controller_port))
    assert set(re.findall(r"rampctl_\w+", ALERTS.read_text())) <= set(re.findall(r"# TYPE (\w+)", offered))


def test_promtool_accepts_the_alert_rules_and_each_fires_when_it_should():
    if not shutil.which("promtool"):
        pytest.skip("install Prometheus")
    cases = ALERTS.with_name("alerts.test.yml")
    assert set(re.findall(r"alert: (\w+)", ALERTS.read_text())) == set(
        re.findall(r"Rampctl\w+", cases.read_text())
    )
    subprocess.run(["promtool", "check", "rules", ALERTS], check=True)
    subprocess.run(["promtool", "test", "rules", cases], check=True)
