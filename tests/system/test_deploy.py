"""The files in deploy/. No container and no systemd runs here, so their commands are run directly."""

import getpass
import json
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
from pathlib import Path

import pytest
import yaml

from rampctl.sites import EXAMPLES
from tests.processes import free_port, start_mosquitto, wait_until

ROOT = Path(__file__).parents[2]
UNITS = sorted((ROOT / "deploy" / "systemd").glob("*.service"))


def test_systemd_finds_nothing_wrong_with_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("install systemd")
    for unit in UNITS:
        text = unit.read_text()
        assert {"DynamicUser=yes", "Type=notify", "WatchdogSec=30"} <= set(text.splitlines())
        assert "%d" not in text, "it needs systemd 251"
        (tmp_path / unit.name).write_text(text.replace("/opt/rampctl/bin/rampctl", sys.executable))
    names = [tmp_path / unit.name.replace("@", "@north") for unit in UNITS]
    verdict = subprocess.run(["systemd-analyze", "verify", *names], capture_output=True, text=True)
    assert (verdict.returncode, [line for line in verdict.stderr.splitlines() if "rampctl" in line]) == (
        0,
        [],
    )


@pytest.mark.skipif(sys.platform != "linux", reason="systemd's protocol")
@pytest.mark.parametrize(
    "unit", [unit for unit in UNITS if "gateway" not in unit.name], ids=lambda unit: unit.stem
)
def test_each_units_command_says_ready_and_feeds_the_watchdog(unit, mosquitto, spawn, tmp_path):
    for folder in ("lab", "bench"):
        (tmp_path / "sites" / folder).mkdir(parents=True)
        shutil.copy(EXAMPLES / "textbook.toml", tmp_path / "sites" / folder / "lab.toml")
    command = re.search(r"^ExecStart=\S+ (.*)", unit.read_text(), re.M)[1]
    options = "--port 0" if "dashboard" in command else ""
    for mark, value in (("/etc/rampctl", "."), ("%S", "."), ("%i", "lab"), ("$OPTIONS", options)):
        command = command.replace(mark, value)
    # pytest's folders have names too long for a socket.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(60)
        environment = {"NOTIFY_SOCKET": f"{folder}/notify", "RAMPCTL_BROKER": mosquitto.url}
        service = spawn(*shlex.split(command), env=environment)
        assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    service.stop()


def test_the_compose_files_commands_make_a_working_bench(spawn, tmp_path):
    services = yaml.safe_load((ROOT / "deploy/docker/compose.yaml").read_text())["services"]
    assert "ports" not in services["broker"]
    ports = {shipped: str(free_port()) for shipped in ("1883", "9464", "8050")}

    def here(text):
        text = re.sub("|".join(ports), lambda match: ports[match[0]], text)
        return text.replace("0.0.0.0", "127.0.0.1").replace("//broker:", "//127.0.0.1:")

    config = (ROOT / "deploy/docker/mosquitto.conf").read_text().replace("1883", "1883 127.0.0.1")
    (tmp_path / "bench.conf").write_text(f"user {getpass.getuser()}\n{here(config)}")
    start_mosquitto(spawn, tmp_path / "bench.conf")
    started = {}
    for name in ("controller", "plant", "dashboard"):
        environment = {key: here(value) for key, value in services[name]["environment"].items()}
        started[name] = spawn(*map(here, services[name]["command"]), env=environment)
    started["controller"].wait_for("mode backstepping")
    started["dashboard"].wait_for("http://")
    assert all(json.loads(line)["level"] for line in started["controller"].err.splitlines())
    check = [sys.executable, *map(here, services["controller"]["healthcheck"]["test"][2:])]
    wait_until(lambda: subprocess.run(check).returncode == 0)
    with urllib.request.urlopen(f"http://127.0.0.1:{ports['8050']}/") as page:
        assert b"<html" in page.read()


def test_the_dockerfile_copies_all_that_the_wheel_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", project["project"]["readme"]}
    needed |= set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    lines = (ROOT / "deploy/docker/Dockerfile").read_text().splitlines()
    copied = {word for line in lines if re.match("COPY [^-]", line) for word in line.split()[1:-1]}
    allowed = re.findall("^!(.*)", (ROOT / "deploy/docker/Dockerfile.dockerignore").read_text(), re.M)
    assert copied == needed == set(allowed)
