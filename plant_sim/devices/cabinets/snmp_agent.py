"""Serves simulated NTCIP cabinets over SNMP v1, v2c and v3. It needs pysnmp."""

import asyncio
import socket
from collections.abc import Sequence
from typing import Any

from pysnmp.carrier.asyncio.dgram import udp
from pysnmp.entity import config
from pysnmp.entity.engine import SnmpEngine
from pysnmp.entity.rfc3413 import cmdrsp
from pysnmp.entity.rfc3413.context import SnmpContext
from pysnmp.proto import rfc1905
from pysnmp.proto.api import v2c
from pysnmp.smi import error
from pysnmp.smi.instrum import AbstractMibInstrumController

from bridge.gateways.ntcip.objects import Oid
from bridge.gateways.ntcip.snmp import AUTHENTICATIONS, MAX_DATAGRAM, PRIVACIES
from bridge.protocol.drops import Drops
from plant_sim.devices.cabinets.logins import AUTH, PRIVACY, USER, Secrets
from plant_sim.devices.cabinets.ntcip import SimulatedNtcip

_READER, _WRITER = "reader", "writer"
_USER_BASED, _WITH_PRIVACY = 3, 3


class _Objects(AbstractMibInstrumController):  # type: ignore[misc]
    """Answers for the cabinet whose socket the request came in on. pysnmp leaves access control to it."""

    def __init__(self) -> None:
        self.cabinets: dict[Oid, SimulatedNtcip] = {}

    def read_variables(self, *bindings: Any, **context: Any) -> list[tuple[Any, Any]]:
        cabinet = self._admit(context, writes=False)
        return [(oid, _typed(cabinet.get(tuple(oid)), rfc1905.noSuchObject)) for oid, _ in bindings]

    def read_next_variables(self, *bindings: Any, **context: Any) -> list[tuple[Any, Any]]:
        cabinet = self._admit(context, writes=False)
        following = [(oid, cabinet.next_oid(tuple(oid))) for oid, _ in bindings]
        return [
            (v2c.ObjectIdentifier(after or oid), _typed(cabinet.get(after or ()), rfc1905.endOfMibView))
            for oid, after in following
        ]

    def write_variables(self, *bindings: Any, **context: Any) -> list[tuple[Any, Any]]:
        cabinet = self._admit(context, writes=True)
        for index, (oid, value) in enumerate(bindings):
            if (allowed := cabinet.allowed(tuple(oid))) is None:
                raise error.NotWritableError(name=oid, idx=index)
            if value.tagSet != v2c.Integer32.tagSet:
                raise error.WrongTypeError(name=oid, idx=index)
            if int(value) not in allowed:
                raise error.WrongValueError(name=oid, idx=index)
        cabinet.set({tuple(oid): int(value) for oid, value in bindings})
        return list(bindings)

    def _admit(self, context: dict[str, Any], writes: bool) -> SimulatedNtcip:
        request = context["snmpEngine"].observer.get_execution_context("rfc3412.receiveMessage:request")
        if request["securityModel"] == _USER_BASED:
            if request["securityLevel"] != _WITH_PRIVACY or str(request["securityName"]) != USER:
                raise error.AuthorizationError(idx=0)
        elif writes and str(request["securityName"]) != _WRITER:
            raise error.NoAccessError(idx=0)
        return self.cabinets[tuple(request["transportDomain"])]


def _typed(value: int | str | None, absent: Any) -> Any:
    return (
        absent
        if value is None
        else v2c.Integer32(value)
        if isinstance(value, int)
        else v2c.OctetString(value)
    )


class _Port(udp.UdpAsyncioTransport):  # type: ignore[misc]
    def __init__(self, engine: Any, domain: Oid, drops: Drops) -> None:
        super().__init__(loop=asyncio.get_running_loop())
        self._engine, self._domain, self._drops = engine, domain, drops

    def datagram_received(self, data: bytes, address: tuple[str, int]) -> None:
        if len(data) > MAX_DATAGRAM:
            self._drops.add("oversized", f"a datagram of {len(data)} bytes")
            return
        try:
            self._engine.message_dispatcher.receive_message(self._engine, self._domain, address, data)
        except Exception as failure:  # pyasn1 and pysnmp let many kinds escape on a damaged message.
            self._drops.add("malformed", f"not SNMP ({type(failure).__name__})")


async def serve_agents(
    cabinets: Sequence[tuple[SimulatedNtcip, socket.socket]], secrets: Secrets, drops: Drops
) -> None:
    """Each cabinet on its bound socket, until it is cancelled."""
    engine, objects = SnmpEngine(), _Objects()
    config.add_v1_system(engine, _READER, secrets.read_community.encode())
    config.add_v1_system(engine, _WRITER, secrets.write_community.encode())
    keys = AUTHENTICATIONS[AUTH], secrets.auth_password, PRIVACIES[PRIVACY], secrets.privacy_password
    config.add_v3_user(engine, USER, *keys)
    context = SnmpContext(engine)
    context.unregister_context_name(b"")
    context.register_context_name(b"", objects)
    for kind in ("Get", "Next", "Bulk", "Set"):
        getattr(cmdrsp, f"{kind}CommandResponder")(engine, context)
    try:
        for number, (cabinet, bound) in enumerate(cabinets):
            domain = (*udp.DOMAIN_NAME, number)
            objects.cabinets[domain] = cabinet
            config.add_transport(engine, domain, _Port(engine, domain, drops).open_server_mode(sock=bound))
        await asyncio.Future()
    finally:
        engine.close_dispatcher()
