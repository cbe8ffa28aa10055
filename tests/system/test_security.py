"""Mosquitto with the shipped configuration, and certificates made as docs/security.md says."""

import codecs
import getpass
import itertools
import os
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from bridge.errors import InputError
from bridge.mqtt.address import broker_at
from bridge.protocol.topics import TOPICS, topic_for
from tests.processes import MOSQUITTO, free_port, start_mosquitto, wait_until

ROOT = Path(__file__).parents[2]
SENSED = {"profile", "reading", "ramp"}
SITES = ("textbook", "i5:a,b")
WIRE_IDS = ("textbook", "i5", "i5.a", "i5.b")
USERS = ("controller", "operator", "viewer", "textbook.sensors", "textbook.meter", "textbook.bench")
USERS += ("shadow", "i5.a.meter", "i5.b.sensors", "i5.gateway")
SECRET = "s3cret päss:"


def make_certificates(folder):
    script = re.search(r"```sh\n(.*?)```", (ROOT / "docs" / "security.md").read_text(), re.S)[1]
    environment = {**os.environ, "HOST": "localhost"}
    subprocess.run(["sh", "-ec", script], cwd=folder, env=environment, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    if not MOSQUITTO:
        pytest.skip("install Mosquitto")
    folder = make_certificates(tmp_path_factory.mktemp("keys"))
    (folder / "passwords").touch(0o600)
    for user in USERS:
        subprocess.run(["mosquitto_passwd", "-b", folder / "passwords", user, SECRET + user], check=True)
        (folder / f"{user}.password").write_text(f"{SECRET}{user}\n", encoding="utf-8")
    (folder / "acl").write_bytes(subprocess.check_output([ROOT / "deploy/mosquitto/make-acl", *SITES]))
    return folder


@dataclass
class Guarded:
    keys: Path
    password_url: str
    certificate_url: str

    def address(self, user):
        password = self.keys / f"{user}.password"
        return broker_at(
            self.password_url, username=user, password_file=password, ca_file=self.keys / "ca.pem"
        )

    def login(self, user):
        words = ["--username", user, "--password-file", self.keys / f"{user}.password"]
        return ["--broker", self.password_url, "--ca-file", self.keys / "ca.pem", *words]


@pytest.fixture
def guarded(keys, spawn, tmp_path):
    config = (ROOT / "deploy/mosquitto/rampctl.conf").read_text().replace("/etc/mosquitto/rampctl", str(keys))
    ports = free_port(), free_port()
    for shipped, port in zip((8883, 8884), ports, strict=True):
        config = config.replace(f"listener {shipped}\n", f"listener {port} 127.0.0.1\n")
    (tmp_path / ".guarded.conf").write_text(f"user {getpass.getuser()}\n{config}")
    start_mosquitto(spawn, tmp_path / ".guarded.conf")
    return Guarded(keys, *(f"mqtts://localhost:{port}" for port in ports))


def test_each_user_publishes_and_reads_only_what_the_docs_grant(guarded, tap):
    every = {(site, kind) for site in WIRE_IDS for kind in TOPICS} | {("_all", "farewell")}
    expected = {
        "controller": {
            pair for pair in every if pair[1] in ("command", "status", "lease", "standby", "farewell")
        },
        "operator": {pair for pair in every if pair[1] == "override"},
        "shadow": {pair for pair in every if pair[1] == "shadow"},
        "viewer": set(),
        "textbook.sensors": {("textbook", kind) for kind in SENSED},
        "textbook.meter": {("textbook", "meter"), ("textbook", "ready")},
        "i5.a.meter": {("i5.a", "meter"), ("i5.a", "ready")},
        "i5.b.sensors": {("i5.b", "ramp")},
        "i5.gateway": {("i5", "reading")}
        | set(itertools.product(("i5.a", "i5.b"), ("ramp", "meter", "ready"))),
        "textbook.bench": {("textbook", kind) for kind in SENSED | {"meter", "tick"}},
    }
    clients, got = (
        {user: tap(guarded.address(user)).client for user in USERS},
        {user: set() for user in USERS},
    )
    for user, client in clients.items():
        client.on_message = lambda _, __, message, seen=got[user]: seen.add(
            (message.payload.decode(), *message.topic.split("/")[2:])
        )
    for user, client in clients.items():
        for site, kind in every:
            client.publish(topic_for(site, kind), user, qos=1).wait_for_publish(60)
    # An acknowledgement comes after all that the broker had already queued for that client.
    for client in clients.values():
        client.publish("refused/anyway", qos=1).wait_for_publish(60)
    passed = {(user, *pair) for user, pairs in expected.items() for pair in pairs}
    assert got["viewer"] == got["operator"] == got["controller"] == passed
    assert got["textbook.sensors"] == set()
    assert got["textbook.meter"] == {
        ("controller", "textbook", "command"),
        ("textbook.bench", "textbook", "tick"),
    }
    assert got["i5.a.meter"] == {("controller", "i5.a", "command")}
    assert got["textbook.bench"] == {each for each in passed if each[1] == "textbook"}


def test_the_loop_closes_over_tls_and_no_secret_is_written_anywhere(guarded, spawn, tap, tmp_path):
    heard = tap(guarded.address("viewer"))
    in_environment = {"RAMPCTL_PASSWORD": f"{SECRET}controller"}
    words = [*guarded.login("controller")[:-2], "--record", "seen.mcap", "--log-json"]
    controller = spawn("controller", "textbook", *words, env=in_environment)
    words = [*guarded.login("textbook.bench"), "--lockstep", "--speed", 20, "--out", "run"]
    plant = spawn("plant", "textbook", *words)
    heard.next("status")
    keys = guarded.keys
    words = [
        "--ca-file",
        keys / "ca.pem",
        "--cert-file",
        keys / "operator.pem",
        "--key-file",
        keys / "operator.key",
    ]
    order = spawn("override", "textbook", "--off", "--broker", guarded.certificate_url, *words)
    assert "switched off" in order.finish().out
    plant.stop()
    controller.stop()
    written = {path.name: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert {"seen.mcap", "report.html", "summary.json", "textbook.json"} <= written.keys()
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]


def test_an_override_from_a_user_who_may_not_send_one_is_reported_as_not_taken(guarded, spawn, tap):
    heard = tap(guarded.address("viewer"))
    spawn(
        "controller", "textbook", *guarded.login("controller"), "--clock=unix", "--set=control.period=0.2 s"
    )
    wait_until(lambda: heard.messages("status"))
    began = time.time()
    refused = spawn("override", "textbook", "--off", *guarded.login("viewer")).finish(status=1)
    assert "no status shows it" in refused.err
    assert {status.lock for status in heard.messages("status") if status.t > began} == {None}


def test_a_failed_login_or_an_unproven_broker_is_named(guarded, spawn, tmp_path):
    stranger = make_certificates(tmp_path)
    good = guarded.login("viewer")
    by_number = guarded.password_url.replace("localhost", "127.0.0.1")
    forged = ["--cert-file", stranger / "operator.pem", "--key-file", stranger / "operator.key"]
    cases = (
        ([*good, "--password-file", guarded.keys / "operator.password"], "refused the user 'viewer'"),
        (good[:4], "refused a client with no user name"),
        ([*good, "--ca-file", stranger / "ca.pem"], "is not trusted"),
        ([*good, "--broker", by_number], "mismatch"),
        (["--broker", guarded.certificate_url, *good[2:4], *forged], "--cert-file"),
        (["--broker", by_number.replace("mqtts", "mqtt")], "want TLS"),
    )
    for watch, complaint in [(spawn("watch", "--once", *words), complaint) for words, complaint in cases]:
        error = watch.finish(status=1).err
        assert complaint in error
        assert "s3cret" not in error


@pytest.mark.parametrize(
    "url",
    ["mqtt://me:s3cret@host", "me:s3cret@host:1883", "mqtt://me:s3cret/x@host", "http://host", "host:0", ""],
)
def test_a_url_that_is_wrong_or_holds_a_password_is_refused_without_being_quoted(url):
    with pytest.raises(InputError, match="--broker") as refusal:
        broker_at(url)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    "content", [b"pa ss", b"pa ss\r\n\r\n", codecs.BOM_UTF8 + b"pa ss\n", "pa ss\r\n".encode("utf-16")]
)
def test_a_password_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "password").write_bytes(content)
    broker = broker_at("mqtt://me@[::1]", password_file=tmp_path / "password")
    assert (broker.username, broker.password, str(broker)) == ("me", "pa ss", "mqtt://[::1]:1883")
    assert "pa ss" not in repr(broker)


def test_wrong_certificate_files_are_named(keys):
    for files, complaint in (
        ({"ca_file": keys / "acl"}, "acl: holds no certificate"),
        ({"ca_file": keys / "absent"}, "absent: cannot be read"),
        ({"cert_file": keys / "operator.pem", "key_file": keys / "broker.key"}, "key that goes with it"),
        ({"key_file": keys / "operator.key"}, "add --cert-file"),
    ):
        with pytest.raises(InputError, match=complaint):
            broker_at("mqtts://localhost", **files)
    with pytest.raises(InputError, match="start it with mqtts://"):
        broker_at("mqtt://localhost", ca_file=keys / "ca.pem")


def test_a_site_id_cannot_smuggle_a_rule_into_the_access_list():
    for site_id in ("+", "a/#", "a\ntopic write #", "a:", "a:b,", "a:#", "a,b", "a:b:c"):
        done = subprocess.run([ROOT / "deploy/mosquitto/make-acl", "good", site_id], capture_output=True)
        assert (done.returncode, done.stdout) == (2, b"")
