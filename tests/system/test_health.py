"""Healthy means that commands are reaching the broker."""

import asyncio
import getpass
import json
import signal
import sys
import time

import pytest

from bridge.errors import RunError
from bridge.mqtt.address import broker_at
from bridge.mqtt.link import Link
from bridge.protocol.codec import decode
from controller.daemon.farewells import KEPT_FOR, MOST_KEPT, Farewells
from tests.processes import RunningBroker, free_port, start_mosquitto, wait_until
from tests.system.test_faults import WITH_SETTABLE_CLOCK, alarms, drivers, let_periods_pass, pid_of
from tests.system.test_many_sites import get

FIXED = "--set=control.law=fixed"
ACCESS = """
topic readwrite #
user sound
topic readwrite #
user mute
topic read #
topic write rampctl/v1/+/lease
topic write rampctl/v1/+/status
user unseen
topic read #
topic write rampctl/v1/+/lease
topic write rampctl/v1/+/command
user deaf
topic write #
"""


@pytest.fixture
def mosquitto(spawn, tmp_path):
    """It believes any user name, and silently refuses what the access list does not grant."""

    def launch(port):
        (tmp_path / ".acl").write_text(ACCESS)
        (tmp_path / ".conf").write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
            f"user {getpass.getuser()}\nacl_file {tmp_path / '.acl'}\n"
        )
        return start_mosquitto(spawn, tmp_path / ".conf")

    return RunningBroker(launch)


def with_constant(module, name, value):
    script = f"import {module} as m; m.{name} = {value}\nfrom rampctl.cli.main import main; main()"
    return [sys.executable, "-c", script]


def health(port):
    try:
        code, body = get(port, "health")
    except OSError:
        return None, {}
    return code, json.loads(body)["troubles"]


def test_a_controller_whose_commands_are_denied_is_unhealthy_and_gives_way(heard, field):
    ports = free_port(), free_port()
    field(FIXED, "--username=mute", "--metrics", ports[0])
    heard.next("status")
    assert health(ports[0])[0] == 503
    status = heard.next("status", lambda status: "commands-unheard" in alarms(status))
    assert [each.severity for each in status.alarms if each.name == "commands-unheard"] == ["critical"]
    assert 'alarm="commands-unheard",severity="critical"' in get(ports[0], "metrics")[1]
    sound = field(FIXED, "--username=sound", "--metrics", ports[1])
    let_periods_pass(heard, 10)
    assert [pid_of(sender) for sender in drivers(heard)] == [sound.pid]
    wait_until(lambda: health(ports[1]) == (200, {}))
    assert health(ports[0]) == (503, {"textbook": "the broker does not pass on commands"})


def test_a_controller_whose_status_is_denied_is_unhealthy(heard, field):
    port = free_port()
    field(FIXED, "--username=unseen", "--metrics", port)
    heard.next("command")
    wait_until(lambda: health(port) == (503, {"textbook": "the broker does not pass on the status"}))


def test_every_period_without_a_command_is_counted_at_health(heard, field):
    port = free_port()
    controller = field(FIXED, "--metrics", port)
    heard.next("command")
    controller.send_signal(signal.SIGSTOP)
    # Past its lease, so that it must also wait for a new one.
    stopped_at = time.monotonic()
    wait_until(lambda: time.monotonic() > stopped_at + 4)
    controller.send_signal(signal.SIGCONT)
    heard.next("status", lambda status: "periods-missed" in alarms(status))

    def is_counted():
        counted = json.loads(get(port, "health")[1])["missed_periods"]["textbook"]
        periods = {round(each.t / 0.2) for each in heard.messages("command")}
        return counted == max(periods) - min(periods) + 1 - len(periods) >= 19

    wait_until(is_counted)


def test_a_controller_that_hears_nothing_is_unhealthy_and_blocks_no_other(heard, field):
    port = free_port()
    field(FIXED, "--username=deaf", "--metrics", port)
    heard.next("lease")
    sound = field(FIXED, "--username=sound")
    let_periods_pass(heard, 10)
    assert [pid_of(sender) for sender in drivers(heard)] == [sound.pid]
    assert health(port) == (503, {"textbook": "no controller is known to hold the lease"})


def test_a_standby_whose_clock_is_slow_carries_on_in_the_sites_time(heard, field, tmp_path):
    (tmp_path / "offset").write_text("-50")
    active = field(FIXED)
    heard.next("status")
    standby = field(
        FIXED, "--set=ramp.min_rate=300 veh/h", program=[sys.executable, "-c", WITH_SETTABLE_CLOCK]
    )
    heard.next("status", lambda status: "standby-differs" in alarms(status))
    active.end()
    status = heard.next("status", lambda status: pid_of(status.sender) == standby.pid, timeout=25)
    assert "clock-differs" in alarms(status)
    (tmp_path / "draft").write_text("0")
    (tmp_path / "draft").replace(tmp_path / "offset")
    heard.next("status", lambda status: "clock-differs" not in alarms(status))
    assert len(drivers(heard)) == 2


async def test_each_connections_farewell_is_kept_for_those_who_come_later(any_broker):
    gone = set()
    for _ in range(3):
        async with Link(any_broker.address, "controller", farewell=True) as link:
            gone.add(link.connection_id)
    assert all(name.isalnum() and len(name) <= 23 for name in gone)
    async with Link(any_broker.address, "controller", farewell=True) as late, asyncio.timeout(60):
        while gone:
            gone.discard(decode("farewell", (await late.receive()).payload).connection)


def test_a_restart_waits_for_no_lease_although_another_controller_died_since(heard, field):
    """The lease is made to last far longer than the test."""
    program = with_constant("controller.daemon.service", "SHORTEST_LEASE", 500)
    both = [field(FIXED, sites=[name], program=program) for name in ("textbook", "three-loops")]
    for process in both:
        process.wait_for("driving the meter")
    for count, process in enumerate(both, 1):
        process.end()
        wait_until(lambda count=count: len(heard.messages("farewell")) == count)
    field(FIXED).wait_for("driving the meter")


def test_farewells_are_deleted_when_they_are_old_or_many():
    farewells = Farewells()
    for n in range(MOST_KEPT + 2):
        farewells.add(f"c{n}", f"_c{n}", now=n)
    assert farewells.outlived(200) == ["_c0", "_c1"]
    assert farewells.outlived(KEPT_FOR + 2) == ["_c2"]
    assert ("c2" in farewells, "c3" in farewells) == (False, True)


def test_the_embedded_broker_drops_a_suspended_client_and_sends_its_will(embedded, spawn, tap):
    heard = tap(embedded.address)
    program = with_constant("bridge.mqtt.connection", "KEEPALIVE", 2)
    controller = spawn("controller", "textbook", FIXED, "--broker", embedded.url, program=program)
    name = heard.next("lease").connection
    controller.send_signal(signal.SIGSTOP)
    stopped_at = time.monotonic()
    assert heard.next("farewell").connection == name
    assert time.monotonic() - stopped_at > 1
    controller.send_signal(signal.SIGCONT)
    heard.next("lease", lambda lease: lease.connection != name)


async def mock_broker(connack_code):
    """It answers a connection with this code, and refuses every subscription."""

    async def serve(reader, writer):
        await reader.read(4096)
        writer.write(bytes([0x20, 2, 0, connack_code]))
        while not connack_code and (packet := await reader.read(4096)):
            if packet[0] == 0x82:
                writer.write(bytes([0x90, 3]) + packet[2:4] + b"\x80")
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    return server, broker_at(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        (1, "does not speak MQTT 3.1.1"),
        (2, "refused the client id"),
        (3, "unavailable"),
        (4, "--username"),
        (5, "--username"),
    ],
)
async def test_each_refusal_of_a_connection_gets_its_own_advice(code, advice):
    server, address = await mock_broker(code)
    async with server:
        with pytest.raises(RunError, match=advice):
            await Link(address, "test", patience=0).__aenter__()


async def test_a_refused_subscription_is_held_against_its_corridor():
    server, address = await mock_broker(0)
    async with server, Link(address, "test", kinds=["meter"], ramps={"i5": ["alder"]}) as link:
        assert link.refusing == {"i5"}
