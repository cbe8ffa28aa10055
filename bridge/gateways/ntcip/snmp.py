"""SNMP requests to one device, through pysnmp. Whatever depends on the manager's side of pysnmp is here."""

import asyncio
import itertools
from collections.abc import AsyncGenerator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyasn1.type import univ
from pysnmp.carrier.asyncio.dgram import udp
from pysnmp.entity import config
from pysnmp.entity.engine import SnmpEngine
from pysnmp.proto import errind
from pysnmp.proto.api import v2c
from pysnmp.proto.proxy import rfc2576

from bridge.errors import InputError
from bridge.gateways.alarms import MISCONFIGURED, REFUSES
from bridge.gateways.cabinet import CabinetError, network_failure
from bridge.gateways.file import CabinetEntry
from bridge.gateways.ntcip.objects import Oid, dotted
from bridge.protocol.drops import Drops
from bridge.text import read_text

MAX_DATAGRAM = 8192
MOST_BAD_DATAGRAMS = 20
"""Between two good ones."""
OBJECTS_A_REQUEST = 16
"""Their answer fits the 484 bytes that every SNMP agent must be able to send."""
AUTHENTICATIONS = {
    "md5": config.USM_AUTH_HMAC96_MD5,
    "sha": config.USM_AUTH_HMAC96_SHA,
    "sha-224": config.USM_AUTH_HMAC128_SHA224,
    "sha-256": config.USM_AUTH_HMAC192_SHA256,
    "sha-384": config.USM_AUTH_HMAC256_SHA384,
    "sha-512": config.USM_AUTH_HMAC384_SHA512,
}
PRIVACIES = {
    "aes": config.USM_PRIV_CFB128_AES,
    "aes-192": config.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes-256": config.USM_PRIV_CFB256_AES_BLUMENTHAL,
}
_MODELS = {"1": (0, 1), "2c": (1, 2), "3": (3, 3)}
"""The message processing model and the security model."""
_NO_SUCH_NAME, _AUTHORIZATION_ERROR = 2, 16
_SHORTEST_PASSWORD = 8
_DISCOVERIES = 4
_domains = itertools.count(1)

Value = int | str | None
"""None is an object that the device does not have."""


@dataclass(frozen=True)
class Login:
    """An engine that holds a device's secrets, and the names by which it knows them."""

    engine: Any = field(repr=False)
    version: str
    level: int
    reader: str
    writer: str


class Logins:
    """Reads each cabinet's secrets. An engine takes 0.1 s to make, so cabinets share one where they can."""

    def __init__(self) -> None:
        self._engines: dict[object, Any] = {}
        self._communities: dict[str, str] = {}

    def of(self, entry: CabinetEntry, writes: bool) -> Login:
        """Without `writes`, the community that may write is not even read."""
        assert entry.snmp is not None
        if entry.snmp == "3":
            return self._of_user(entry)
        assert entry.community_file is not None
        if None not in self._engines:
            self._engines[None] = SnmpEngine()
        reader = self._community(entry.community_file)
        writer = (
            self._community(entry.write_community_file) if writes and entry.write_community_file else reader
        )
        return Login(self._engines[None], entry.snmp, 1, reader, writer)

    def _community(self, path: Path) -> str:
        if (secret := read_secret(path)) not in self._communities:
            self._communities[secret] = name = f"community-{len(self._communities)}"
            config.add_v1_system(self._engines[None], name, secret.encode())
        return self._communities[secret]

    def _of_user(self, entry: CabinetEntry) -> Login:
        assert entry.user is not None
        assert entry.auth_file is not None
        keys = [AUTHENTICATIONS[entry.auth], read_password(entry.auth_file)]
        if entry.privacy_file:
            keys += [PRIVACIES[entry.privacy], read_password(entry.privacy_file)]
        # An engine has one set of keys for each user's name.
        if (user := (entry.user, *keys)) not in self._engines:
            self._engines[user] = SnmpEngine()
            config.add_v3_user(self._engines[user], *user)
        return Login(self._engines[user], "3", 3 if entry.privacy_file else 2, entry.user, entry.user)


def read_secret(path: Path) -> str:
    lines = [line for line in read_text(path, 1024).split("\n") if line.strip()]
    if len(lines) != 1:
        raise InputError(f"{path}: has {len(lines)} lines of text; it must hold the secret alone")
    return lines[0].strip()


def read_password(path: Path) -> bytes:
    if len(password := read_secret(path).encode()) < _SHORTEST_PASSWORD:
        raise InputError(f"{path}: an SNMP v3 password has at least {_SHORTEST_PASSWORD} characters")
    return password


class SnmpChannel(udp.UdpAsyncioTransport):  # type: ignore[misc]
    """A socket for one device, used until something fails. Nothing is sent twice, but for v3's discovery.

    Each has a transport domain of its own, so that pysnmp discovers a restarted device's engine afresh.
    """

    def __init__(self, login: Login, timeout: float, drops: Drops) -> None:
        super().__init__(loop=asyncio.get_running_loop())
        self._login, self._timeout, self._drops = login, timeout, drops
        self._domain = (*udp.DOMAIN_NAME, next(_domains))
        self._reply: asyncio.Future[tuple[Any, Any]] | None = None
        self._bad_datagrams = 0
        self.failure = ""
        self._is_delivered = True

    async def open(self, address: tuple[str, int]) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                await self.loop.create_datagram_endpoint(lambda: self, remote_addr=address)
        except OSError as error:
            self.failure = "not open"
            raise network_failure(error, self._timeout) from error
        self._address = self.transport.get_extra_info("peername")[:2]
        config.add_transport(self._login.engine, self._domain, self)

    def close(self, why: str = "closed") -> None:
        if not self.failure and self.transport:
            self.transport.abort()
            if config.get_transport(self._login.engine, self._domain):
                self._login.engine.transport_dispatcher.unregister_transport(self._domain)
        self.failure = self.failure or why
        if self._reply and not self._reply.done():
            self._reply.set_result((None, None))

    async def get(self, oids: Sequence[Oid]) -> dict[Oid, Value]:
        values: dict[Oid, Value] = dict.fromkeys(oids)
        for start in range(0, len(oids), OBJECTS_A_REQUEST):
            asked = list(oids[start : start + OBJECTS_A_REQUEST])
            while asked:
                status, index, found = await self._ask(v2c.GetRequestPDU(), dict.fromkeys(asked, v2c.null))
                if status == _NO_SUCH_NAME and 1 <= index <= len(asked):
                    # In v1, one missing object fails the whole request.
                    del asked[index - 1]
                    continue
                if status or [oid for oid, _ in found] != asked:
                    raise self._wrong_answer(status)
                values.update(found)
                break
        return values

    async def set(self, values: Mapping[Oid, int]) -> None:
        integers = {oid: v2c.Integer32(value) for oid, value in values.items()}
        status, index, _ = await self._ask(v2c.SetRequestPDU(), integers, self._login.writer)
        if status:
            which = dotted(list(values)[index - 1]) if 1 <= index <= len(values) else "the rate"
            raise CabinetError(
                f"it refused to set {which} ({status.prettyPrint()}); may this login write?", REFUSES
            )

    async def walk(self, root: Oid) -> AsyncGenerator[tuple[Oid, Value], None]:
        """The objects below `root`. A device may have no end of them."""
        oid = root
        while True:
            status, _, found = await self._ask(v2c.GetNextRequestPDU(), {oid: v2c.null})
            if status not in (0, _NO_SUCH_NAME) or (not status and len(found) != 1):
                raise self._wrong_answer(status)
            if status or found[0][1] is None or found[0][0] <= oid or found[0][0][: len(root)] != root:
                return
            oid = found[0][0]
            yield found[0]

    def send_message(self, message: bytes, _address: object) -> None:
        self.transport.sendto(message)

    def error_received(self, exc: Exception) -> None:
        self._is_delivered = False
        self.close(str(network_failure(exc, self._timeout)) if isinstance(exc, OSError) else str(exc))

    def datagram_received(self, data: bytes, _address: object) -> None:
        engine, reply = self._login.engine, self._reply
        if len(data) > MAX_DATAGRAM:
            self._drop("oversized", f"a datagram of {len(data)} bytes")
        elif reply is None or reply.done():
            self._drop("unexpected", "a datagram that was not asked for")
        else:
            try:
                engine.message_dispatcher.receive_message(engine, self._domain, self._address, data)
            except Exception as error:  # pyasn1 and pysnmp let many kinds escape on a damaged message.
                self._drop("malformed", f"not SNMP ({type(error).__name__})")
            else:
                if not reply.done():
                    self._drop("malformed", "not an SNMP answer to the request")

    def _drop(self, reason: str, detail: str) -> None:
        self._drops.add(reason, detail)
        self._bad_datagrams += 1
        if self._bad_datagrams > MOST_BAD_DATAGRAMS:
            self._drops.add("flood", "it sends without end")
            self.close("it sends more than it was asked for; is it an SNMP agent?")

    def _wrong_answer(self, status: Any) -> CabinetError:
        if status == _AUTHORIZATION_ERROR:
            return CabinetError("it does not let this login read (authorizationError)", MISCONFIGURED)
        self._drops.add("malformed", "an answer that does not fit the request")
        return CabinetError(f"it answered with {status.prettyPrint() if status else 'other objects'}")

    async def _ask(
        self, request: Any, bindings: Mapping[Oid, Any], name: str | None = None
    ) -> tuple[Any, int, list[tuple[Oid, Value]]]:
        """The reply's error status, error index and values."""
        v2c.apiPDU.set_defaults(request)
        v2c.apiPDU.set_varbinds(request, list(bindings.items()))
        if self._login.version == "1":
            request = rfc2576.v2_to_v1(request)
        for _ in range(_DISCOVERIES):
            problem, reply = await self._exchange(request, name or self._login.reader)
            # The device did not act on these, and has said how to address it.
            if problem not in (errind.unknownEngineID, errind.notInTimeWindow):
                break
        if problem is not None:
            self.close(f"{problem}; check the user, passwords and algorithms")
            raise CabinetError(self.failure, MISCONFIGURED)
        self._bad_datagrams = 0
        try:
            values = [(tuple(binding[0]), _plain(binding[1].getComponent(True))) for binding in reply[3]]
            return reply[1], int(reply[2]), values
        except Exception as error:  # As in `datagram_received`.
            raise self._wrong_answer(0) from error

    async def _exchange(self, request: Any, name: str) -> tuple[Any, Any]:
        if self.failure:
            raise CabinetError(self.failure)
        login, engine = self._login, self._login.engine
        reply: asyncio.Future[tuple[Any, Any]] = self.loop.create_future()
        self._reply = reply

        def answered(*arguments: Any) -> None:
            pdu, status = arguments[8:10]
            problem = status["errorIndication"] if status else None
            if not reply.done() and problem != errind.requestTimedOut:
                reply.set_result((problem, pdu))

        # pysnmp's own time-out only frees its memory.
        ticks = (2 * self._timeout + 1) / engine.transport_dispatcher.get_timer_resolution()
        security = (*_MODELS[login.version], v2c.OctetString(name), login.level)
        target = (self._domain, self._address, *security, None, v2c.OctetString(b""))
        engine.message_dispatcher.send_pdu(
            engine, *target, int(login.version != "1"), request, True, ticks, answered, None
        )
        await asyncio.wait([reply], timeout=self._timeout)
        if not reply.done():
            secret = "keys" if login.version == "3" else "community"
            self.close(f"no answer in {self._timeout:g} s; it is off, or the {secret} may be wrong")
        if self.failure:
            raise CabinetError(self.failure, may_have_heard=self._is_delivered)
        return reply.result()


def _plain(value: Any) -> Value:
    if isinstance(value, univ.Null):
        return None
    return int(value) if isinstance(value, univ.Integer) else str(value.prettyPrint())
