"""One MQTT connection, used once. Whatever depends on the insides of aiomqtt is here."""

import asyncio
import contextlib
import logging
import socket
from collections import deque
from collections.abc import Callable

import aiomqtt
from paho.mqtt.client import MQTTMessageInfo

from bridge.address import Broker

KEEPALIVE = 5
"""Seconds. A broker that has frozen is given up after about twice this."""
TIMEOUT = 10.0

_quiet = logging.Logger("mqtt", logging.CRITICAL)


class Connection(aiomqtt.Client):
    """A clean session that hands over each message as it comes and writes without waiting its turn."""

    def __init__(
        self,
        broker: Broker,
        identifier: str,
        on_message: Callable[[aiomqtt.Message], None],
        will: aiomqtt.Will | None,
    ) -> None:
        # aiomqtt's own queue is unbounded, and reading it costs a task a message.
        class Handover(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                on_message(item)

        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=identifier,
            clean_session=True,
            will=will,
            keepalive=KEEPALIVE,
            timeout=TIMEOUT,
            queue_type=Handover,
            logger=_quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._unsent: deque[MQTTMessageInfo] = deque()
        self._client.disable_logger()

    async def open(self) -> None:
        """Raises MqttError, with the socket's error as its context if there was one."""
        paho = self._client
        opening = asyncio.ensure_future(self.__aenter__())
        try:
            # aiomqtt would wait out its timeout on a broker that has hung up, as over a bad certificate.
            had_socket = False
            while not (await asyncio.wait([opening], timeout=0.1))[0]:
                if had_socket and paho.socket() is None:
                    raise aiomqtt.MqttError("it hung up without an answer")
                had_socket = self._misc_task is not None
            opening.result()
        finally:
            opening.cancel()
        paho.on_publish = None
        paho.on_socket_register_write = lambda _, __, sock: self._loop.add_writer(sock, paho.loop_write)

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        self._unsent.append(self._client.publish(topic, payload, qos, retain))
        self._client.loop_write()

    @property
    def backlog(self) -> int:
        """Messages that the socket has not taken yet or, at QoS 1, the broker has not acknowledged."""
        while self._unsent and (self._unsent[0].rc or self._unsent[0].is_published()):
            self._unsent.popleft()
        return len(self._unsent)

    async def lost(self) -> None:
        """Returns when the connection has ended."""
        await asyncio.wait([self._disconnected])

    def close(self) -> None:
        """Never waits, and frees the socket even if the broker never answered."""
        paho = self._client
        if paho.is_connected():
            paho.disconnect()
            paho.loop_write()
        with contextlib.suppress(OSError):
            paho._sock_close()
        if not self._disconnected.done():
            self._disconnected.set_result(None)
        for outcome in (self._connected, self._disconnected):
            if outcome.done() and not outcome.cancelled():
                outcome.exception()
