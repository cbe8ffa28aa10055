import asyncio
import signal
import socket
import threading
import time

import psutil
import pytest
from paho.mqtt.client import Client

from bridge.errors import RunError
from bridge.mqtt import connection, link
from bridge.mqtt.address import broker_at
from bridge.mqtt.link import ANY_SITE, Link
from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.messages import Lease, Override, Tick
from tests.processes import free_port


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


async def take(listener):
    delivery = await asyncio.wait_for(listener.receive(), 60)
    return decode(delivery.kind, delivery.payload)


async def test_all_that_is_published_before_leaving_arrives_in_order(any_broker):
    async with Link(any_broker.address, "test", ["a"]) as listener:
        async with Link(any_broker.address, "test") as speaker:
            assert speaker.publish("a", Override(t=0, action="off"))
            assert (await take(listener)).action == "off"
            for t in range(300):
                speaker.publish("a", Tick(t=t))
        assert [(await take(listener)).t for _ in range(300)] == list(range(300))


async def test_only_what_was_asked_for_is_delivered(embedded):
    async with Link(embedded.address, "test", [ANY_SITE], ["lease"]) as first:
        first.publish("b", Lease(t=0, sender="x", connection="y", number=1, hold_s=1))
        await first.receive()
        async with Link(embedded.address, "test", ["a"], ["tick", "lease"]) as second:
            first.publish("b", Tick(t=1))
            first.publish("a", Tick(t=2))
            assert await take(second) == Tick(t=2)
            await second.follow(["b"])
            first.publish("a", Tick(t=3))
            first.publish("b", Tick(t=4))
            assert [(await take(second)).t for _ in range(2)] == [0, 4]


async def test_it_resubscribes_after_an_outage_and_sends_nothing_from_during_it(mosquitto):
    async with Link(mosquitto.address, "test", ["a"]) as both:
        mosquitto.process.end()
        both.publish("a", Override(t=0, action="off"))
        await until(lambda: not both.connected)
        assert not both.publish("a", Tick(t=1))
        mosquitto.start()
        await until(lambda: both.connected)
        both.publish("a", Tick(t=2))
        assert await take(both) == Tick(t=2)


async def test_a_frozen_broker_is_given_up_without_leaking_sockets_or_memory(mosquitto, monkeypatch):
    monkeypatch.setattr(link, "MAX_QUEUED", 50)
    monkeypatch.setattr(connection, "KEEPALIVE", 1)
    async with Link(mosquitto.address, "test", ["a"]) as both:
        monkeypatch.setattr(connection, "TIMEOUT", 0.1)
        mosquitto.process.send_signal(signal.SIGSTOP)
        taken = sum(both.send("b", "profile", bytes(60_000)) for _ in range(1000))
        assert taken + both.overflowed == 1000
        assert taken < 500
        await until(lambda: not both.connected)
        await asyncio.sleep(1)
        ours = [c for c in psutil.Process().net_connections() if c.raddr and c.raddr.port == mosquitto.port]
        assert len(ours) <= 1
        monkeypatch.setattr(connection, "TIMEOUT", 10)
        mosquitto.process.send_signal(signal.SIGCONT)
        await until(lambda: both.connected)


async def test_a_slow_reader_keeps_the_newest_messages_and_none_whole_that_is_oversized(
    mosquitto, monkeypatch
):
    monkeypatch.setattr(link, "MAX_QUEUED", 10)
    async with Link(mosquitto.address, "test", ["a"]) as both:
        for t in range(30):
            both.publish("a", Tick(t=t))
        both.send("a", "command", bytes(1_000_000))
        await until(lambda: both.overflowed == 21)
        assert [(await take(both)).t for _ in range(9)] == list(range(21, 30))
        huge = await both.receive()
    assert len(huge.payload) == 1025
    with pytest.raises(BadMessageError, match="over the limit"):
        decode(huge.kind, huge.payload)


async def test_attempts_to_connect_back_off():
    attempts = []

    def hang_up(_, writer):
        attempts.append(time.monotonic())
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        address = broker_at(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
        async with Link(address, "test", patience=None):
            await until(lambda: len(attempts) == 6)
    assert attempts[5] - attempts[4] >= link.FIRST_PAUSE * 2**4 / 2


async def test_with_nothing_there_it_says_what_to_start():
    port = free_port()
    with pytest.raises(RunError, match=f"start one with `rampctl broker --port {port}`"):
        await Link(broker_at(f"127.0.0.1:{port}"), "test", patience=0).__aenter__()


def test_the_embedded_broker_listens_on_loopback_alone_and_ends_cleanly(embedded, spawn):
    sockets = psutil.Process(embedded.process.pid).net_connections()
    assert [tuple(each.laddr) for each in sockets] == [("127.0.0.1", embedded.port)]
    second = spawn("broker", env={"RAMPCTL_BROKER": embedded.url}).finish(status=1)
    assert "already in use" in second.err
    embedded.process.stop()


@pytest.mark.parametrize("socket_is_open", [False, True])
async def test_closing_while_it_connects_hangs_up_without_a_complaint(socket_is_open, monkeypatch):
    """paho connects on a thread, which hands its socket to the event loop only a turn later."""
    loop, complaints = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: complaints.append(context))
    started, may_connect, connected = threading.Event(), threading.Event(), threading.Event()
    connect = Client.connect

    def connect_on_cue(*arguments):
        started.set()
        may_connect.wait(30)
        connect(*arguments)
        connected.set()

    monkeypatch.setattr(Client, "connect", connect_on_cue)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        broker = broker_at(f"mqtt://127.0.0.1:{server.getsockname()[1]}")
        client = connection.Connection(broker, "test", lambda *_: None, None)
        opening = asyncio.create_task(client.open())
        await asyncio.to_thread(started.wait, 30)
        if socket_is_open:
            may_connect.set()
            connected.wait(30)
        opening.cancel()
        client.close()
        may_connect.set()
        async with asyncio.timeout(4):
            with (await loop.sock_accept(server))[0] as peer:
                while await loop.sock_recv(peer, 1024):
                    pass
    await asyncio.wait([opening])
    assert complaints == []


async def test_closing_just_as_the_broker_answers_raises_no_complaint(embedded):
    complaints = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    client = connection.Connection(broker_at(embedded.url), "test", lambda *_: None, None)
    opening = asyncio.create_task(client.open())
    while not (client._client.is_connected() or opening.done()):  # noqa: ASYNC110 (the very next turn)
        await asyncio.sleep(0)
    assert opening.cancel()
    client.close()
    await asyncio.wait([opening])
    assert complaints == []
