"""One MQTT connection, used once. Whatever depends on the insides of aiomqtt and paho is here."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections import deque
from collections.abc import Callable, Iterator

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode

from bridge.mqtt.address import Broker
from bridge.mqtt.read_buffer import ReadBuffer

KEEPALIVE = 5
"""Seconds. A broker that has frozen is given up after about twice this."""
TIMEOUT = 10.0
_MESSAGES_A_TURN = 64

_quiet = logging.Logger("mqtt", logging.CRITICAL)


class Connection(aiomqtt.Client):
    """A clean session. aiomqtt connects, subscribes and keeps it alive; messages go straight through paho.

    aiomqtt would spend a task on each message read and three turns of the event loop on each one written,
    and its queue of incoming messages has no bound.
    """

    def __init__(
        self,
        broker: Broker,
        identifier: str,
        on_message: Callable[[str, bytes | bytearray, bool], None],
        will: aiomqtt.Will | None,
    ) -> None:
        """`on_message` gets the topic, the payload and the retain flag. It must not call `send`."""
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
            logger=_quiet,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._hand_over = on_message
        self._received = 0
        self._unsent: deque[MQTTMessageInfo] = deque()
        self._sending = self._awaiting_room = self._dialling = self._closed = False
        self._client.disable_logger()
        self._client.on_message = self._take
        self._buffer = ReadBuffer(self._client._sock_recv)
        self._next_read: asyncio.Handle | None = None
        self._refusal = 0
        handle_connack = self._client._handle_connack

        def note_refusal() -> MQTTErrorCode:
            # paho reports a refusal of the protocol's version as a mere loss of the connection.
            self._refusal = int.from_bytes(self._client._in_packet["packet"][1:2])
            return handle_connack()

        self._client._handle_connack = note_refusal  # type: ignore[method-assign]

    async def open(self) -> None:
        """Raises MqttError, with the socket's error as its context if there was one."""
        paho = self._client
        self._dialling = True
        opening = asyncio.ensure_future(self.__aenter__())
        try:
            # aiomqtt would wait out its timeout on a broker that has hung up, as over a bad certificate.
            had_socket = False
            while not (await asyncio.wait([opening], timeout=0.1))[0]:
                if had_socket and paho.socket() is None:
                    break
                had_socket = self._misc_task is not None
            else:
                opening.result()
        finally:
            opening.cancel()
            if self._refusal:
                raise MqttConnectError(self._refusal)
        if (sock := paho.socket()) is None:
            raise aiomqtt.MqttError("it hung up without an answer")
        self._socket, self._descriptor = sock, sock.fileno()
        paho.on_publish = None
        paho._sock_recv = lambda bufsize: self._buffer.take(  # type: ignore[method-assign]
            bufsize, between_packets=not paho._in_packet["command"]
        )
        paho.on_socket_register_write = lambda *_: None if self._sending else self._await_room()
        paho.on_socket_unregister_write = lambda *_: self._stop_awaiting_room()
        self._loop.add_reader(self._descriptor, self._read)

    def send(self, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        """Writes at once what the socket will take, and the rest when it has room."""
        paho = self._client
        self._sending = True
        self._unsent.append(paho.publish(topic, payload, qos, retain))
        paho.loop_write()
        self._sending = False
        if paho.want_write() and paho.socket():
            self._await_room()

    @contextlib.contextmanager
    def skipping(self, topic: str) -> Iterator[None]:
        """Meanwhile, messages on this topic are thrown away as they are read, at next to no cost."""
        self._buffer.skipped.add(topic.encode())
        try:
            yield
        finally:
            self._buffer.skipped.discard(topic.encode())

    def cork(self, corked: bool) -> None:
        """While corked, Linux sends only full segments, and the rest within 0.2 s."""
        if hasattr(socket, "TCP_CORK") and isinstance(self._socket, socket.socket):
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, corked)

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
        self._closed = True
        if self._dialling:
            return
        # Until `open` has finished the hook is aiomqtt's, which would come to the socket after it is closed.
        paho.on_socket_register_write = lambda *_: None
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

    def _client_connect(self) -> None:
        """Runs on a thread, which queues work on the socket for the event loop. Closing must follow that."""
        try:
            super()._client_connect()
        finally:
            self._loop.call_soon_threadsafe(self._end_dialling)

    def _end_dialling(self) -> None:
        self._dialling = False
        if self._closed:
            self.close()

    def _take(self, _client: object, _userdata: object, message: MQTTMessage) -> None:
        self._received += 1
        with contextlib.suppress(UnicodeDecodeError):
            self._hand_over(message.topic, message.payload, message.retain)

    def _read(self) -> None:
        """paho reads one packet a call. At one a turn, a busy event loop would fall ever further behind."""
        sock, first = self._socket, self._received
        try:
            while self._client.socket():
                before = self._received
                self._client.loop_read()
                if self._received == before or self._received - first >= _MESSAGES_A_TURN:
                    break
            # What has left the socket already, for our buffer or for TLS's, will not wake the loop again.
            if self._client.socket() and (
                self._buffer or (isinstance(sock, ssl.SSLSocket) and sock.pending())
            ):
                if self._next_read:
                    self._next_read.cancel()
                self._next_read = self._loop.call_soon(self._read)
        except Exception:
            self.close()
            raise

    def _await_room(self) -> None:
        if not self._awaiting_room:
            self._awaiting_room = True
            self._loop.add_writer(self._descriptor, self._client.loop_write)

    def _stop_awaiting_room(self) -> None:
        if self._awaiting_room:
            self._awaiting_room = False
            self._loop.remove_writer(self._descriptor)
