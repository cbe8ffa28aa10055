"""A gateway's session against cabinets on loopback, on a clock that the test moves."""

import asyncio
import contextlib
import itertools
from datetime import datetime

import tomlkit

from benchmarks.speed.gateway_cabinets import corridor
from bridge.gateways.alarms import DeviceRecord
from bridge.gateways.drivers import drivers
from bridge.gateways.session import CabinetSession, Terms
from bridge.gateways.wiring import load_wiring
from bridge.protocol.messages import Command
from bridge.site import load_site
from plant_sim.devices.cabinets.logins import Secrets
from plant_sim.devices.cabinets.roadside import NatchRoadside, NtcipRoadside, contents_of

SECRETS = Secrets("only-reads", "also-writes", b"auth-password", b"privacy-password")
LOGIN = {
    "community_file": "read",
    "write_community_file": "write",
    "user": "rampctl",
    "auth_file": "auth",
    "privacy_file": "privacy",
}


def write_files(folder, *cabinets, **more):
    """A gateway file for the site `c`, which has the ramps r1 and r2 and the stations s1 and s2."""
    (folder / "c.toml").write_text(corridor("c", 2, 30))
    for name, secret in zip(("read", "write", "auth", "privacy"), SECRETS, strict=True):
        (folder / name).write_text(f"{secret if isinstance(secret, str) else secret.decode()}\n")
    table = {"version": 1, "sites": ["c.toml"], **more, "cabinets": list(cabinets)}
    (folder / "gateway.toml").write_text(tomlkit.dumps(table))
    return folder / "gateway.toml"


@contextlib.asynccontextmanager
async def running(job):
    task = asyncio.create_task(job)
    await asyncio.sleep(0)
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@contextlib.asynccontextmanager
async def simulated(folder, protocol, started="2026-01-05T07:00:00-06:00", timer=0.0):
    """The cabinets of the site `c`, with `site`, and with `entry` for the first of them."""
    write_files(folder)
    site = load_site(folder / "c.toml")
    parts = site, contents_of(site, True), itertools.repeat(0)
    if protocol == "natch":
        roadside, login = NatchRoadside(*parts, datetime.fromisoformat(started), timer), {}
    else:
        roadside, login = NtcipRoadside(*parts, SECRETS), {"snmp": "2c", **LOGIN}
    roadside.site = site
    roadside.entry = {**roadside.entries()[0], "protocol": protocol, "timeout": "60 s", **login}
    with contextlib.closing(roadside):
        async with running(roadside.serve()):
            yield roadside


@contextlib.asynccontextmanager
async def through(address, change):
    """The address of a relay that passes each answer through `change`, which returns datagrams."""
    loop = asyncio.get_running_loop()
    host, port = address.split(":")

    class Relay(asyncio.DatagramProtocol):
        def datagram_received(self, data, sender):
            if sender != (host, int(port)):
                self.client = sender
                transport.sendto(data, (host, int(port)))
            for datagram in change(data) if sender != self.client else ():
                transport.sendto(datagram, self.client)

    transport, _ = await loop.create_datagram_endpoint(Relay, local_addr=("127.0.0.1", 0))
    with contextlib.closing(transport):
        yield f"127.0.0.1:{transport.get_extra_info('sockname')[1]}"


class Driven:
    """`await step(t, rate)` moves the clock, gives a command if there is a rate, and lets the session act."""

    def __init__(self, path, writes=True, configures=False, delay=0.0, t=0.0):
        self.t, self.published, self._rested = t, [], asyncio.Event()
        ((wired, driver),) = drivers(load_wiring(path), writes=writes, configures=configures).items()
        self.record = DeviceRecord(wired.entry.id)
        terms = Terms(
            lambda: self.t,
            lambda _, each: self.published.append(each),
            writes,
            asyncio.Lock(),
            delay,
            self._rested.set,
        )
        self.cabinet = driver(terms.now, self.record.drops)
        self.session = CabinetSession(wired, self.cabinet, self.record, terms)
        self._stack, self._started = contextlib.AsyncExitStack(), False

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    async def step(self, t, rate=False, lifetime=60.0):
        self.t, before = t, len(self.published)
        if rate is not False:
            command = Command(t=t, sender="test", seq=int(t), rate_veh_h=rate, expires_t=t + lifetime)
            self.session.meters[0].receive(command, t)
        self._rested.clear()
        self.session.wake()
        if not self._started:
            self._started = True
            await self._stack.enter_async_context(running(self.session.run()))
        await self._rested.wait()
        return self.published[before:]


def driven(folder, entry, **options):
    return Driven(write_files(folder, entry, bench={}), **options)


def reports(messages):
    return [(each.event, each.rate_veh_h, each.command_t) for each in messages if each.kind == "meter"]


def runs(roadside):
    """The first cabinet's rate in whole veh/h, or None while it is dark."""
    rate = roadside.rates()[0].rate_veh_h
    return rate and round(rate)
