"""`rampctl watch` and `rampctl override`."""

import json
import signal

import pytest

from bridge.protocol.messages import Tick
from tests.processes import free_port


def test_a_lock_is_confirmed_limited_shown_and_released(mosquitto, heard, field, cli):
    def run(*words):
        return cli(*words, "--broker", mosquitto.url).stdout

    field()
    heard.next("status")
    said = run("override", "textbook", "--rate", "100 veh/h", "--note", "crash [bold]\x1b[2J")
    assert "locked at 240 veh/h (the ramp's limit; 100 was asked for)" in said
    lock = heard.next("status").lock
    assert lock.expires_t - lock.t == pytest.approx(1800)
    table = run("watch", "--once")
    assert table.splitlines()[1].split()[:2] == ["textbook", "live"]
    assert r"locked by an operator: crash [bold]\x1b[2J" in table
    assert json.loads(run("override", "textbook", "--release", "--json"))["lock"] is None
    assert heard.next("command").rate_veh_h == 900


def test_on_a_bench_a_lock_expires_by_the_plants_clock(embedded, tap, spawn, cli):
    heard = tap(embedded.address)
    spawn("controller", "textbook", "--broker", embedded.url)
    spawn(
        "plant", "textbook", "--broker", embedded.url, "--lockstep", "--speed=50", "--set=plant.duration=1 d"
    )
    heard.next("status")
    order = cli("override", "textbook", "--off", "--for", "1 min", "--json", "--broker", embedded.url)
    lock = json.loads(order.stdout)["lock"]
    assert lock["expires_t"] == lock["t"] + 60
    heard.next("status", lambda status: status.t > lock["expires_t"])
    dark = [command.t for command in heard.messages("command") if command.rate_veh_h is None]
    assert dark[-1] == lock["expires_t"] - 1


def test_a_dead_controllers_last_status_is_shown_as_stale_and_takes_no_override(mosquitto, heard, spawn):
    environment = {"RAMPCTL_BROKER": mosquitto.url}
    controller = spawn("controller", "textbook", env=environment)
    controller.wait_for("driving the meter")
    following = spawn("watch", env=environment)
    following.wait_for("watching")
    heard.publish("textbook", Tick(t=7))
    following.wait_for("textbook  live  t = 7 s  mode fallback  commanded 900 veh/h")
    controller.end()
    looking = spawn("watch", "textbook", "elsewhere", "--json", env=environment)
    ordering = spawn("override", "textbook", "--off", env=environment)
    assert json.loads(looking.finish(status=1).out)["sites"]["textbook"]["state"] != "live"
    assert "no status from elsewhere" in looking.err
    assert "nothing was sent" in ordering.finish(status=1).err
    following.wait_for("textbook  stale")
    following.stop(signal.SIGINT)
    assert not heard.messages("override")


def test_a_controller_says_what_to_start_and_joins_the_broker_when_it_comes(spawn):
    environment = {"RAMPCTL_BROKER": f"mqtt://127.0.0.1:{free_port()}"}
    controller = spawn("controller", "textbook", env=environment)
    controller.wait_for("start one with `rampctl broker")
    spawn("broker", env=environment)
    controller.wait_for("driving the meter")
    controller.stop(signal.SIGINT)
