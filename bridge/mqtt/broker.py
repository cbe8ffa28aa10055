"""The embedded broker, for the bench. It has no passwords and no TLS, so it listens on loopback only."""

import asyncio
import logging
import os
from collections.abc import Callable
from typing import Any

import amqtt.broker
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter

from bridge.errors import RunError
from bridge.mqtt.address import LOOPBACK, Broker

_LISTENER = "default"
_LOOK_EVERY = 0.5
_LONGEST_STALL = 90.0


class _Client(StreamReaderAdapter):  # type: ignore[misc]
    """A client's end of its connection. amqtt would queue messages for ever for one that is suspended."""

    def __init__(self, reader: asyncio.StreamReader, transport: asyncio.WriteTransport) -> None:
        super().__init__(reader)
        self._transport = transport
        self._silent_for = 0.0

    async def read(self, n: int = -1) -> bytes:
        data: bytes = await super().read(n)
        self._silent_for = 0.0
        return data

    async def drop_when_silent(self, keep_alive: float) -> None:
        """After one and a half times its keep-alive (MQTT-3.1.2-24), or once it has long stopped reading."""
        stalled_for = 0.0
        # Time is counted in looks, so that a stall of this process is not held against its clients.
        while not 0 < 1.5 * keep_alive < self._silent_for - _LOOK_EVERY and stalled_for < _LONGEST_STALL:
            await asyncio.sleep(_LOOK_EVERY)
            self._silent_for += _LOOK_EVERY
            stalled_for = stalled_for + _LOOK_EVERY if self._transport.get_write_buffer_size() else 0.0
        self._transport.abort()


class _Amqtt(amqtt.broker.Broker):  # type: ignore[misc]
    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        """Passes on all that a client published before it left; amqtt would drop what was still queued."""
        wait_disconnect = handler.wait_disconnect

        async def wait_until_passed_on() -> Any:
            packet = await wait_disconnect()
            while not client_session.delivered_message_queue.empty():  # noqa: ASYNC110
                await asyncio.sleep(0)
            return packet

        handler.wait_disconnect = wait_until_passed_on
        watch = asyncio.create_task(handler.reader.drop_when_silent(client_session.keep_alive))
        try:
            await super()._client_message_loop(client_session, handler)
        finally:
            watch.cancel()


async def serve(port: int, on_ready: Callable[[Broker], None]) -> None:
    """Serves until cancelled; port 0 takes a free one. Run it in a process of its own: amqtt can hang
    when asked to stop, so it is left to end with the process."""
    for library in ("amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    broker = _Amqtt(
        {
            "listeners": {_LISTENER: {"type": "external"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            "session_expiry_interval": 60,
        }
    )

    async def welcome(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            await broker.external_connected(
                _Client(reader, writer.transport), StreamWriterAdapter(writer), _LISTENER
            )
        finally:
            writer.close()

    await broker.start()
    try:
        server = await asyncio.start_server(welcome, LOOPBACK, port)
    except OSError as error:
        raise RunError(
            f"cannot listen on {LOOPBACK}:{port}: {os.strerror(error.errno or 0)}. "
            "If a broker is there already, use it; otherwise choose another --port"
        ) from error
    on_ready(Broker(LOOPBACK, server.sockets[0].getsockname()[1]))
    await asyncio.Future()
