"""One site's simulated cabinets: what each holds, and how the plant's messages pass through them."""

import asyncio
import math
import os
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from statistics import fmean
from typing import Any

from bridge.errors import RunError
from bridge.gateways.loops import LoopSample
from bridge.gateways.natch import lines
from bridge.gateways.natch.lines import Setting
from bridge.mqtt.address import LOOPBACK
from bridge.protocol.drops import Drops
from bridge.protocol.messages import LaneReading, Message, MeterReport, RampReading, Reading
from bridge.site.layout import Detector, Layout, Ramp
from bridge.units import KM_H, VEH_H
from plant_sim.devices.cabinets.logins import Secrets
from plant_sim.devices.cabinets.natch import (
    FIRST_LOOP_PIN,
    METER_PINS,
    POLICE_PANEL_PIN,
    NatchPort,
    SimulatedNatch,
)
from plant_sim.devices.cabinets.ntcip import SimulatedNtcip


@dataclass(frozen=True)
class Contents:
    """What one cabinet serves."""

    id: str
    ramp: Ramp | None = None
    ramp_loops: tuple[str, ...] = ()
    """Of `queue`, `passage` and `mid`."""
    station: Detector | None = None
    lanes: int = 0

    @property
    def meter(self) -> Ramp | None:
        return self.ramp if self.ramp and self.ramp.metered else None


def contents_of(site: Layout, counts_ramps: bool) -> list[Contents]:
    """A cabinet at each ramp, with the nearest station, and one at each other station, as 1207 has one."""
    stations, found = list(site.detectors), []
    for ramp in site.ramps if counts_ramps else site.meters:
        loops = ("queue", "passage", "mid")[: (2 + (ramp.storage is not None)) * counts_ramps]
        found.append(Contents(ramp.id, ramp, loops))
        if stations:
            stations.remove(
                nearest := min(stations, key=lambda station: abs(station.position - ramp.position))
            )
            found[-1] = replace(found[-1], station=nearest, lanes=site.lanes_at(nearest))
    return found + [Contents(f"at-{each.id}", station=each, lanes=site.lanes_at(each)) for each in stations]


class Roadside(ABC):
    """The sockets are bound at once, from `ports`, where 0 takes any free one. `close` frees them."""

    protocol: str
    _socket_kind: socket.SocketKind

    def __init__(self, site: Layout, contents: list[Contents], ports: Iterator[int]) -> None:
        self.contents = contents
        self.drops = Drops(site.id)
        self._site = site
        self._t = 0.0
        self._of_station = {each.station.id: index for index, each in enumerate(contents) if each.station}
        self._of_ramp = {site.tag(each.ramp): index for index, each in enumerate(contents) if each.ramp}
        self._sockets: list[socket.socket] = []
        for _, port in zip(contents, ports, strict=False):
            self._sockets.append(bound := socket.socket(socket.AF_INET, self._socket_kind))
            try:
                if self._socket_kind == socket.SOCK_STREAM and os.name == "posix":
                    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                bound.bind((LOOPBACK, port))
                if self._socket_kind == socket.SOCK_STREAM:
                    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    bound.listen()
            except (OSError, OverflowError) as error:
                self.close()
                raise RunError(f"a cabinet cannot listen on {LOOPBACK}:{port}: {error}") from error

    def entries(self) -> list[dict[str, Any]]:
        """Each cabinet as a gateway file describes it."""
        found = []
        for contents, bound in zip(self.contents, self._sockets, strict=True):
            entry = {"id": contents.id, "address": f"{LOOPBACK}:{bound.getsockname()[1]}"}
            ramp, station = self._numbers(contents)
            ramps = {"ramps": [{"id": contents.ramp.id, **ramp}]} if contents.ramp else {}
            stations = {"stations": [{"id": contents.station.id, **station}]} if contents.station else {}
            found.append({**entry, **ramps, **stations})
        return found

    def carry(self, t: float, messages: list[Message]) -> list[Message]:
        """Brings the cabinets to `t`, and feeds them. Returns the messages that no cabinet carries."""
        self._t, others = t, []
        self._advance(t)
        for message in messages:
            if isinstance(message, Reading) and (index := self._of_station.get(message.detector)) is not None:
                self._measure(index, message, _lanes_of(message, self.contents[index].lanes))
            elif isinstance(message, RampReading) and (index := self._of_ramp.get(message.ramp)) is not None:
                loops = _loops_of(message)
                self._count(index, message, [loops[name] for name in self.contents[index].ramp_loops])
            else:
                others.append(message)
        return others

    def rates(self) -> list[MeterReport]:
        """What each meter runs now."""
        return [
            MeterReport(
                t=self._t, ramp=tag, event="applied", rate_veh_h=None if rate is None else rate / VEH_H
            )
            for tag, index in self._of_ramp.items()
            if self.contents[index].meter
            for rate in [self._rate(index)]
        ]

    def close(self) -> None:
        for bound in self._sockets:
            bound.close()

    @abstractmethod
    async def serve(self) -> None:
        """Until it is cancelled."""

    @abstractmethod
    def _numbers(self, contents: Contents) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """The keys of its ramp and of its station in a gateway file."""

    @abstractmethod
    def _advance(self, t: float) -> None: ...

    @abstractmethod
    def _measure(self, index: int, reading: Reading, lanes: list[LoopSample]) -> None: ...

    @abstractmethod
    def _count(self, index: int, reading: RampReading, loops: list[LoopSample]) -> None: ...

    @abstractmethod
    def _rate(self, index: int) -> float | None: ...


class NatchRoadside(Roadside):
    """A station's lanes are a cabinet's first detectors, and the ramp's loops follow them."""

    protocol, _socket_kind = "natch", socket.SOCK_STREAM

    def __init__(
        self,
        site: Layout,
        contents: list[Contents],
        ports: Iterator[int],
        started: datetime,
        timer: float = 0.0,
    ) -> None:
        """`started` is what the cabinets' clocks read at t = 0. `timer` is as for `NatchPort`."""
        super().__init__(site, contents, ports)
        self.cabinets = [SimulatedNatch(started, _natch_setup(each)) for each in contents]
        self._ports = [NatchPort(cabinet, self.drops, timer) for cabinet in self.cabinets]

    async def serve(self) -> None:
        async with AsyncExitStack() as stack:
            for port, bound in zip(self._ports, self._sockets, strict=True):
                stack.callback((await asyncio.start_server(port.talk, sock=bound)).close)
                stack.callback(port.hang_up)
            await asyncio.Future()

    def carry(self, t: float, messages: list[Message]) -> list[Message]:
        others = super().carry(t, messages)
        for port in self._ports:
            port.offer_events()
        return others

    def _numbers(self, contents: Contents) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        meter = {}
        if contents.meter:
            per_green = _vehicles_per_green(contents.meter)
            meter = {"meter": 0, "vehicles_per_green": per_green, "police_panel": POLICE_PANEL_PIN}
        loops = {name: [number] for number, name in enumerate(contents.ramp_loops, contents.lanes)}
        return {**meter, **loops}, {"lanes": list(range(contents.lanes))}

    def _advance(self, t: float) -> None:
        for cabinet in self.cabinets:
            cabinet.advance(t)

    def _measure(self, index: int, reading: Reading, lanes: list[LoopSample]) -> None:
        self.cabinets[index].count(reading.t, reading.interval_s, dict(enumerate(lanes)))

    def _count(self, index: int, reading: RampReading, loops: list[LoopSample]) -> None:
        self.cabinets[index].count(
            reading.t, reading.interval_s, dict(enumerate(loops, self.contents[index].lanes))
        )

    def _rate(self, index: int) -> float | None:
        meter = self.contents[index].meter
        assert meter is not None
        return self.cabinets[index].rate(0, _vehicles_per_green(meter))


class NtcipRoadside(Roadside):
    """A station is a cabinet's mainline averages, and the ramp's loops are its zones."""

    protocol, _socket_kind = "ntcip", socket.SOCK_DGRAM

    def __init__(
        self, site: Layout, contents: list[Contents], ports: Iterator[int], secrets: Secrets
    ) -> None:
        super().__init__(site, contents, ports)
        self._secrets = secrets
        self.cabinets = [
            SimulatedNtcip(
                each.meter, each.lanes, each.station.interval if each.station else 30, len(each.ramp_loops)
            )
            for each in contents
        ]
        self._measured_t = [-math.inf] * len(contents)

    async def serve(self) -> None:
        from plant_sim.devices.cabinets.snmp_agent import serve_agents

        await serve_agents(list(zip(self.cabinets, self._sockets, strict=True)), self._secrets, self.drops)

    def _numbers(self, contents: Contents) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        meter = {"meter": list(range(1, contents.meter.lanes + 1))} if contents.meter else {}
        return {**meter, **{name: [number] for number, name in enumerate(contents.ramp_loops, 1)}}, {}

    def _advance(self, t: float) -> None:
        for cabinet, contents, measured_t in zip(self.cabinets, self.contents, self._measured_t, strict=True):
            cabinet.advance(t)
            if contents.station and t - measured_t >= contents.station.interval:
                cabinet.measure_mainline(contents.station.interval, LoopSample())

    def _measure(self, index: int, reading: Reading, lanes: list[LoopSample]) -> None:
        self._measured_t[index] = reading.t
        counts = [lane.vehicles for lane in lanes if lane.vehicles is not None]
        occupancies = [lane.occupancy for lane in lanes if lane.occupancy is not None]
        speed = None if reading.speed_km_h is None else reading.speed_km_h * KM_H
        mean = LoopSample(
            fmean(counts) if counts else None, fmean(occupancies) if occupancies else None, speed
        )
        self.cabinets[index].measure_mainline(reading.interval_s, mean)

    def _count(self, index: int, reading: RampReading, loops: list[LoopSample]) -> None:
        self.cabinets[index].count(reading.t, dict(enumerate(loops, 1)))

    def _rate(self, index: int) -> float | None:
        return self.cabinets[index].rate


def _vehicles_per_green(ramp: Ramp) -> int:
    """The fewest with which the shortest red reaches the ramp's top rate."""
    return math.ceil(ramp.max_rate * (ramp.green + ramp.yellow + 0.1) - 1e-9) or 1


def _natch_setup(contents: Contents) -> list[Setting]:
    loops = range(contents.lanes + len(contents.ramp_loops))
    setup = [Setting("DC", (loop,), (FIRST_LOOP_PIN + loop,)) for loop in loops]
    if ramp := contents.meter:
        timeout, green, yellow = (
            min(round(10 * seconds), lines.LONGEST_TIME)
            for seconds in (ramp.fallback_after, ramp.green, ramp.yellow)
        )
        per_green = _vehicles_per_green(ramp)
        setup += [
            Setting("SA", (), (timeout, *lines.DEFAULT_ATTRIBUTES[1:3], green, yellow)),
            Setting("MC", (0,), (2, int(per_green > 1), *METER_PINS)),
            Setting("MT", (0,), (0, 0, 1439, lines.red_time(ramp.own_rate, green + yellow, per_green))),
        ]
    return setup


def _share(percent: float | None) -> float | None:
    return None if percent is None else percent / 100


def _lanes_of(reading: Reading, count: int) -> list[LoopSample]:
    vehicles = None if reading.count_veh is None else reading.count_veh / count
    lanes = reading.lanes or [LaneReading(count_veh=vehicles, occupancy_pct=reading.occupancy_pct)] * count
    return [LoopSample(lane.count_veh, _share(lane.occupancy_pct)) for lane in lanes[:count]]


def _loops_of(reading: RampReading) -> dict[str, LoopSample]:
    mid = reading.mid_occupancy_pct
    return {
        "queue": LoopSample(reading.arrived_veh, _share(reading.queue_occupancy_pct)),
        "passage": LoopSample(reading.passed_veh, _share(reading.passage_occupancy_pct)),
        # The plant does not count at this loop, but Natch can only tell of occupancy through vehicles.
        "mid": LoopSample() if mid is None else LoopSample(reading.passed_veh, _share(mid)),
    }
