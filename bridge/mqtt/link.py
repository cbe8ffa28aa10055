"""The MQTT client that every service and command uses. It reconnects, and never sends anything twice.

async with Link(broker, "watch", sites=["textbook"], kinds=["status"]) as link:
    async for delivery in link:
        print(decode(delivery.kind, delivery.payload, delivery.ramp))
"""

import asyncio
import contextlib
import logging
import random
import re
import secrets
import ssl
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from bridge.errors import RunError
from bridge.mqtt.address import Broker, is_loopback
from bridge.mqtt.connection import Connection
from bridge.protocol.codec import encode
from bridge.protocol.messages import Farewell, Message, RampMessage
from bridge.protocol.topics import (
    ALL_SITES,
    RAMP_KINDS,
    TOPICS,
    TRAFFIC,
    farewell_id,
    split_topic,
    topic_for,
    wire_id,
)
from bridge.site.fields import NAME_PATTERN

log = logging.getLogger(__name__)

ANY_SITE = "+"
MAX_QUEUED = 10_000
"""Each way. Coming in, the oldest message makes room; going out, the newest is refused."""
FIRST_PAUSE = 0.1
LONGEST_PAUSE = 2.0
_FILTERS_A_PACKET = 500
_WRONG_VERSION, _WRONG_ID, _UNAVAILABLE = 1, 2, 3
_SITE_ID = re.compile(NAME_PATTERN)


class Delivery(NamedTuple):
    """A message as it came. `codec.decode(kind, payload, ramp)` reads it, or raises BadMessageError."""

    site_id: str
    kind: str
    payload: bytes
    retained: bool
    """The broker had kept it, so it may be of any age."""
    arrived: float
    """By `time.monotonic()`."""
    ramp: str = ""
    """Set if it came under one of the link's `ramps`; `site_id` is then the corridor's."""

    @property
    def wire_id(self) -> str:
        """The site id in its topic."""
        return wire_id(self.site_id, self.ramp)


class Link:
    """Subscribes to `kinds` at `sites` (ids, or ANY_SITE), and keeps the connection up while it is entered.

    Under the `ramps` of each corridor it subscribes to those of `kinds` that are also in `ramp_kinds`.
    Entering raises RunError if the broker turns us away, or cannot be reached for `patience` seconds
    (`math.inf` to wait for ever). With `patience=None` it returns at once, connected or not.
    `on_change` is called whenever `connected` changes. With `farewell`, the end of each connection is
    announced, by us or by the broker, and those of others are delivered.
    """

    def __init__(
        self,
        broker: Broker,
        role: str,
        sites: Iterable[str] = (),
        kinds: Iterable[str] = TRAFFIC,
        *,
        ramps: Mapping[str, Iterable[str]] | None = None,
        ramp_kinds: Iterable[str] = RAMP_KINDS,
        patience: float | None = 2.0,
        on_change: Callable[[], None] = lambda: None,
        farewell: bool = False,
    ) -> None:
        self.broker = broker
        self.connection_id: str | None = None
        """New for every connection; None while there is none."""
        self.connections = 0
        self.overflowed = 0
        """Messages lost to a full queue."""
        self.follows_outage = False
        """The broker was away before this connection, and may have forgotten what it retained."""
        self.refusing: set[str] = set()
        """The sites for which the broker has refused a subscription on this connection."""
        self._role = re.sub("[^A-Za-z0-9]", "", role)
        self._kinds = tuple(kinds)
        self._ramp_kinds = tuple(kind for kind in ramp_kinds if kind in self._kinds)
        self._routes = self._routes_of(sites, ramps or {})
        self._patience = patience
        self._on_change = on_change
        self._farewell = farewell
        self._connection: Connection | None = None
        self._inbox: deque[Delivery] = deque(maxlen=MAX_QUEUED)
        self._mail = asyncio.Event()
        self._up = asyncio.Event()

    @property
    def connected(self) -> bool:
        """Connected and subscribed."""
        return self._connection is not None

    async def __aenter__(self) -> Self:
        self._keeper = asyncio.create_task(self._keep_connected())
        if self._patience is not None:
            up = asyncio.create_task(self._up.wait())
            try:
                await asyncio.wait([up, self._keeper], return_when=asyncio.FIRST_COMPLETED)
            except asyncio.CancelledError:
                self._keeper.cancel()
                raise
            finally:
                up.cancel()
            if self._keeper.done():
                self._keeper.result()
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._farewell and self.connection_id:
                # A broker sends no will after an orderly goodbye.
                for site_id in (farewell_id(self.connection_id), ALL_SITES):
                    self.publish(site_id, Farewell(t=time.time(), connection=self.connection_id))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(2):
                    await self.drain()
        finally:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Delivery:
        return await self.receive()

    async def receive(self) -> Delivery:
        """The next message, across reconnections. Cancelling it, as a timeout does, loses nothing."""
        while not self._inbox:
            self._mail.clear()
            await self._mail.wait()
        return self._inbox.popleft()

    def publish(self, site_id: str, message: Message) -> bool:
        """Sends it now or never: False if the link is down or its queue is full."""
        ramp = message.ramp if isinstance(message, RampMessage) else ""
        return self.send(wire_id(site_id, ramp), message.kind, encode(message))

    def send(self, site_id: str, kind: str, payload: bytes) -> bool:
        """As `publish`, for a message that is already encoded. `site_id` is the topic's."""
        if self._connection is None:
            return False
        if self._connection.backlog >= MAX_QUEUED:
            self.overflowed += 1
            return False
        topic = TOPICS[kind]
        self._connection.send(topic_for(site_id, kind), payload, topic.qos, topic.retain)
        return True

    @contextlib.contextmanager
    def in_bulk(self) -> Iterator[None]:
        """What is published meanwhile may share packets, so that the broker is not woken for each message."""
        connection = self._connection
        if connection:
            connection.cork(True)
        try:
            yield
        finally:
            if connection:
                connection.cork(False)

    async def drain(self) -> None:
        """Waits until all that was published has left, or the link is down. Fast publishers must call it."""
        await asyncio.sleep(0)
        while self._connection and self._connection.backlog:  # noqa: ASYNC110 (paho has no event for this)
            await asyncio.sleep(0.002)

    async def wait_connected(self) -> None:
        await self._up.wait()

    async def follow(self, sites: Iterable[str], ramps: Mapping[str, Iterable[str]] | None = None) -> None:
        """Changes the sites that are subscribed to."""
        before, self._routes = self._routes, self._routes_of(sites, ramps or {})
        gone = sorted(topic_for(*pair) for pair in before.keys() - self._routes.keys())
        if connection := self._connection:
            try:
                await self._subscribe(connection, self._routes.keys() - before.keys())
                for start in range(0, len(gone), _FILTERS_A_PACKET):
                    await connection.unsubscribe(gone[start : start + _FILTERS_A_PACKET])
            except aiomqtt.MqttError:
                # The next connection subscribes from the start.
                connection.close()

    async def mute(self, site_id: str, kind: str, seconds: float) -> None:
        """Has the broker withhold one topic for a while, so that a flood on it cannot hold up the others."""
        topic = topic_for(site_id, kind)
        if connection := self._connection:
            try:
                # What is already on its way would hold up everything behind it.
                with connection.skipping(topic):
                    await connection.unsubscribe(topic)
                await asyncio.sleep(seconds)
                if connection is self._connection and (site_id, kind) in self._routes:
                    await connection.subscribe(topic, TOPICS[kind].qos)
            except aiomqtt.MqttError:
                connection.close()

    def _routes_of(
        self, sites: Iterable[str], ramps: Mapping[str, Iterable[str]]
    ) -> dict[tuple[str, str], tuple[str, str]]:
        """From the site id and kind of each topic to its site and ramp."""
        routes = {(site, kind): (site, "") for site in sites for kind in self._kinds}
        for site, ids in ramps.items():
            routes |= {(wire_id(site, ramp), kind): (site, ramp) for ramp in ids for kind in self._ramp_kinds}
        return routes

    async def _subscribe(self, connection: Connection, topics: Iterable[tuple[str, str]]) -> None:
        ordered = sorted(topics)
        for start in range(0, len(ordered), _FILTERS_A_PACKET):
            some = ordered[start : start + _FILTERS_A_PACKET]
            codes = await connection.subscribe([(topic_for(*pair), TOPICS[pair[1]].qos) for pair in some])
            for pair, code in zip(some, codes, strict=False):
                if getattr(code, "is_failure", False):
                    self.refusing.add(self._routes.get(pair, pair)[0])
                    topic = topic_for(*pair)
                    log.warning("%s refused a subscription to %s; see its access list", self.broker, topic)

    def _take(self, topic: str, payload: bytes | bytearray, retained: bool) -> None:
        # Some brokers hand over retained messages that were never asked for.
        site_id, kind = split_topic(topic) or ("", "")
        route = self._routes.get((site_id, kind))
        if route is None and (
            self._farewell
            if kind == Farewell.kind
            else (ANY_SITE, kind) in self._routes and _SITE_ID.fullmatch(site_id)
        ):
            route = site_id, ""
        if route:
            self.overflowed += len(self._inbox) == MAX_QUEUED
            # One byte over the limit is enough for `decode` to refuse it, and bounds the queue's memory.
            payload = bytes(payload[: TOPICS[kind].max_bytes + 1])
            self._inbox.append(Delivery(route[0], kind, payload, bool(retained), time.monotonic(), route[1]))
            self._mail.set()

    async def _keep_connected(self) -> None:
        began = time.monotonic()
        pause, last_complaint = FIRST_PAUSE, ""
        while True:
            attempt = time.monotonic()
            try:
                await self._connect_once(announce=bool(last_complaint))
                complaint, final = f"lost the broker at {self.broker}", False
            except aiomqtt.MqttError as error:
                complaint, final = _explain(self.broker, error)
            else:
                last_complaint = ""
                if time.monotonic() - attempt > LONGEST_PAUSE:
                    pause = FIRST_PAUSE
            entering = self._patience is not None and not self.connections
            if entering and (final or time.monotonic() - began >= (self._patience or 0)):
                raise RunError(complaint)
            about_to_fail = entering and (self._patience or 0) <= LONGEST_PAUSE
            if complaint != last_complaint and not about_to_fail:
                log.warning("%s (trying again)", complaint)
                last_complaint = complaint
            # The jitter keeps a city's controllers from all coming back in the same instant.
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE)

    async def _connect_once(self, announce: bool) -> None:
        """Returns when an established connection is lost. A fresh client has nothing old to resend."""
        # 23 letters and digits are all that a broker is bound to accept (MQTT-3.1.3-5).
        name = f"rampctl{self._role:.6}{secrets.token_hex(5)}"
        self.refusing.clear()
        will, last = None, []
        if self._farewell:
            topic = topic_for(farewell_id(name), Farewell.kind)
            will = aiomqtt.Will(topic, encode(Farewell(t=time.time(), connection=name)), retain=True)
            last = [(ANY_SITE, Farewell.kind)]
        connection = Connection(self.broker, name, self._take, will)
        try:
            await connection.open()
            subscribed: set[tuple[str, str]] = set()
            while missing := self._routes.keys() - subscribed:
                await self._subscribe(connection, missing)
                subscribed |= missing
            # Last, because its acknowledgement comes after the retained messages of the others.
            await self._subscribe(connection, last)
            log.log(logging.WARNING if announce else logging.INFO, "connected to %s", self.broker)
            self._connection, self.connection_id = connection, name
            self.connections += 1
            self.follows_outage = announce
            self._up.set()
            self._on_change()
            await connection.lost()
        finally:
            connection.close()
            if self._connection:
                self._connection = self.connection_id = None
                self._up.clear()
                self._on_change()


def _explain(broker: Broker, error: aiomqtt.MqttError) -> tuple[str, bool]:
    """What to tell the user, and whether trying again is pointless."""
    cause = error.__context__
    refusal = error.rc if isinstance(error, MqttConnectError) else None
    if refusal == _WRONG_VERSION:
        return f"{broker} does not speak MQTT 3.1.1; allow that version in its settings", True
    if refusal == _WRONG_ID:
        return f"{broker} refused the client id; let it accept ids that begin with `rampctl`", True
    if refusal == _UNAVAILABLE:
        return f"{broker} says that it is unavailable", False
    if refusal is not None:
        who = f"the user {broker.username!r}" if broker.username else "a client with no user name"
        return f"{broker} refused {who}: {error}; check --username and the password, or --cert-file", True
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"the certificate of {broker} is not trusted: {cause.verify_message}; check --ca-file", True
    if isinstance(cause, ConnectionRefusedError) and is_loopback(broker.host) and not broker.tls:
        start = f"rampctl broker --port {broker.port}"
        return f"no broker at {broker}; start one with `{start}`, or name another with --broker", False
    if isinstance(cause, ssl.SSLError | ConnectionResetError) or "hung up" in str(error):
        doubt = "speak TLS, and does it want --cert-file" if broker.tls else "want TLS (mqtts://)"
        return f"cannot connect to {broker}: {error}; does that port {doubt}?", False
    return f"cannot connect to {broker}: {error}", False
