"""An NTCIP 1207 ramp meter, as the gateway sees it."""

import math
from collections.abc import Callable, Iterable
from contextlib import aclosing

from bridge.gateways.cabinet import CabinetError, Measured, Running, timeout_faults
from bridge.gateways.loops import LoopSample, RampLoops, StationLoops
from bridge.gateways.ntcip import objects
from bridge.gateways.ntcip.objects import Action, Oid, Source, dotted
from bridge.gateways.ntcip.snmp import Login, SnmpChannel, Value
from bridge.gateways.wiring import WiredCabinet, WiredMeter
from bridge.protocol.drops import Drops
from bridge.protocol.messages import RampReading, Reading
from bridge.units import KM_H, VEH_H

MOST_WALKED = 2000
_USUAL_FALLBACK = 180.0
_TOP_INTEGER = 65535
_UNKNOWN_SPEED = 255
_STATUS = ("implemented_source", "implemented_action", "implemented_rate", "active_rate")
_AVERAGES = ("flow", "occupancy", "speed")
_ZONE = ("zone_end", "zone_status", "zone_volume", "zone_occupancy")
_OPTIONAL = ("comm_timeout", "speed", "lane_status", "zone_status", "zone_speed")
_WORDS = {"action": Action, "source": Source}

Key = tuple[str, int]
"""An object's name, and the number of its lane or zone."""
_TIMEOUT: Key = ("comm_timeout", 0)


class NtcipCabinet:
    """See `Cabinet`."""

    def __init__(self, wired: WiredCabinet, login: Login, now: Callable[[], float], drops: Drops) -> None:
        self._wired, self._login, self._now, self._drops = wired, login, now, drops
        self._objects = wired.entry.snmp_objects()
        self._channel: SnmpChannel | None = None
        self._status_keys = [(name, n) for meter in wired.meters for n in meter.numbers for name in _STATUS]
        self._status: dict[Key, float] | None = None
        """As read in this visit, unless a write has followed."""
        self._missing: set[Key] = set()
        self._published: dict[int, float] = {}
        self._zone_ends: dict[int, float] = {}
        self._timeout: float | None = None
        given = wired.entry.objects.get("zone_status")
        self._zone_working = objects.WORKING if given is None or given.working is None else given.working
        self._zone_states: dict[int, float] = {}

    @property
    def fallback_after(self) -> float:
        return self._timeout or _USUAL_FALLBACK

    @property
    def misconfigured(self) -> str:
        names = [f"{name} ({dotted(self._objects[name].oid(n))})" for name, n in sorted(self._missing)]
        faults = [f"it has no integer {', '.join(names[:4])}"] * bool(names)
        faults += () if self._timeout is None else timeout_faults(self._timeout, self._wired.meters)
        for version, working in objects.ZONE_WORKING_BY_VERSION.items():
            if working != self._zone_working and set(self._zone_states.values()) == {working}:
                faults.append(
                    f"every zone has the status {working}, so none is read; that means working in version "
                    f"{version} of NTCIP 1209, for which set objects.zone_status.working = {working}"
                )
        return "; ".join(faults)

    async def contact(self) -> None:
        if self._channel is None or self._channel.failure:
            await self._open()
        self._status = await self._read([_TIMEOUT, *self._status_keys])

    def setting_for(self, meter: WiredMeter, rate: float | None) -> tuple[float | None, ...]:
        steps = self._steps(meter, rate)
        scale = self._objects["command_rate"].scale
        return (None if steps is None else float(round(steps * scale)),) * len(meter.numbers)

    async def write(self, meter: WiredMeter, rate: float | None) -> None:
        assert self._channel is not None
        steps = self._steps(meter, rate)
        wanted = {"command_action": Action.DARK}
        values = wanted if steps is None else {"command_action": Action.FIXED_RATE, "command_rate": steps}
        self._status = None
        await self._channel.set(
            {self._objects[name].oid(n): int(value) for n in meter.numbers for name, value in values.items()}
        )

    async def release(self, meter: WiredMeter) -> None:
        assert self._channel is not None
        self._status = None
        await self._channel.set({self._objects["command_action"].oid(n): Action.SKIP for n in meter.numbers})

    async def running(self) -> dict[WiredMeter, Running]:
        if self._status is None:
            self._status = await self._read(self._status_keys)
        found = {}
        for meter in self._wired.meters:
            if all((name, n) in self._status for n in meter.numbers for name in _STATUS):
                found[meter] = _running([[self._status[name, n] for name in _STATUS] for n in meter.numbers])
        return found

    async def measurements(self) -> list[Measured]:
        now, due = self._now(), []
        for index, place in enumerate(self._wired.places):
            end = math.floor(now / place.interval + 1e-6) * place.interval
            if end > self._published.get(index, -math.inf):
                due.append((index, place, end))
        values = await self._read([key for _, place, _ in due for key in _keys_of(place)])
        measured = []
        for index, place, end in due:
            self._published[index] = end
            message: Reading | RampReading | None
            if isinstance(place, StationLoops) and not place.loops:
                message = place.message_of_mean(end, _mean_lane(values, place))
            else:
                zones = {zone: self._new_sample(zone, values) for zone in place.loops}
                message = place.message(end, place.interval, zones)
            if message:
                measured.append(Measured(place.site.id, message))
        return measured

    async def probe(self) -> dict[str, str]:
        channel = await self._open()
        found = {"description": str((await channel.get([objects.DESCRIPTION]))[objects.DESCRIPTION])}
        values: dict[Oid, Value] = {}
        async with aclosing(channel.walk(objects.RAMP_METER)) as walk:
            async for oid, value in walk:
                values[oid] = value
                if len(values) == MOST_WALKED:
                    found["note"] = f"only the first {MOST_WALKED:,} objects were read"
                    break
        used = self._status_keys + [key for place in self._wired.places for key in _keys_of(place)]
        used += [(name, n) for _, n in self._status_keys for name in ("command_action", "command_rate")]
        await self._read([_TIMEOUT, *used])
        values |= await channel.get(sorted({self._objects[name].oid(n) for name, n in used} - values.keys()))
        names = {each.oid(n): (name, n) for name, each in self._objects.items() for n in range(255, -1, -1)}
        for oid, value in sorted(values.items()):
            name, number = names.get(oid, ("", 0))
            label = f"{dotted(oid)} {name} {number or ''}".strip()
            found[label] = "absent" if value is None else f"{value}{self._meaning(name, value)}"
        return found

    def close(self) -> None:
        if self._channel:
            self._channel.close()

    async def _open(self) -> SnmpChannel:
        self._channel = SnmpChannel(self._login, self._wired.entry.timeout, self._drops)
        await self._channel.open(self._wired.entry.host_and_port())
        return self._channel

    async def _read(self, keys: Iterable[Key]) -> dict[Key, float]:
        """In each object's unit, and without those that the device lacks."""
        if self._channel is None:
            raise CabinetError("not connected")
        oids = {key: self._objects[key[0]].oid(key[1]) for key in keys}
        values = await self._channel.get(list(dict.fromkeys(oids.values())))
        found = {
            key: value * self._objects[key[0]].scale
            for key, oid in oids.items()
            if isinstance(value := values[oid], int) and 0 <= value < 2**32
        }
        self._missing = (self._missing | {key for key in oids if key[0] not in _OPTIONAL}) - found.keys()
        self._timeout = found.get(_TIMEOUT, self._timeout)
        self._zone_states |= {zone: value for (name, zone), value in found.items() if name == "zone_status"}
        return found

    def _steps(self, meter: WiredMeter, rate: float | None) -> int | None:
        if rate is None:
            return None
        return min(
            round(rate / VEH_H / len(meter.numbers) / self._objects["command_rate"].scale), _TOP_INTEGER
        )

    def _new_sample(self, zone: int, values: dict[Key, float]) -> LoopSample:
        """A zone's sample is taken once, by its end time. An earlier gateway may have had the first."""
        if (end := values.get(("zone_end", zone))) is None:
            return LoopSample()
        before, self._zone_ends[zone] = self._zone_ends.get(zone, end), end
        if end == before or values.get(("zone_status", zone), self._zone_working) != self._zone_working:
            return LoopSample()
        vehicles, occupancy = values.get(("zone_volume", zone)), values.get(("zone_occupancy", zone))
        return _sample(
            None if vehicles == _TOP_INTEGER else vehicles, occupancy, values.get(("zone_speed", zone))
        )

    def _meaning(self, name: str, value: int | str) -> str:
        if not name or not isinstance(value, int):
            return ""
        if unit := self._objects[name].unit:
            return f", taken as {value * self._objects[name].scale:g} {unit}"
        words = _WORDS.get(name.rpartition("_")[2], ())
        known = [each for each in words if each == value and (name, value) != ("implemented_action", 6)]
        return f" ({known[0].name.lower().replace('_', ' ')})" if known else ""


def _running(lanes: list[list[float]]) -> Running:
    """From each lane's source, action, implemented rate and active rate."""
    metering = [action in objects.METERING_STATES for _, action, _, _ in lanes]
    return Running(
        rate=sum(lane[3] for lane in lanes) * VEH_H if all(metering) else None,
        setting=tuple(
            float(round(lane[2])) if on else None for lane, on in zip(lanes, metering, strict=True)
        ),
        central=all(source == Source.COMMUNICATIONS for source, *_ in lanes),
        manual=any(source == Source.MANUAL for source, *_ in lanes),
    )


def _keys_of(place: StationLoops[int] | RampLoops[int]) -> list[Key]:
    if isinstance(place, RampLoops):
        return [(name, zone) for zone in place.loops for name in _ZONE]
    if place.loops:
        return [(name, zone) for zone in place.loops for name in (*_ZONE, "zone_speed")]
    lanes = range(1, place.site.lanes_at(place.detector) + 1)
    return [(name, 0) for name in _AVERAGES] + [("lane_status", lane) for lane in lanes]


def _mean_lane(values: dict[Key, float], station: StationLoops[int]) -> LoopSample:
    states = [value for (name, _), value in values.items() if name == "lane_status"]
    if states and not any(state in objects.MEASURING_STATES for state in states):
        return LoopSample()
    flow, occupancy, speed = (values.get((name, 0)) for name in _AVERAGES)
    vehicles = None if flow in (None, _TOP_INTEGER) else (flow or 0.0) * VEH_H * station.interval
    return _sample(vehicles, occupancy, speed)


def _sample(vehicles: float | None, percent: float | None, km_h: float | None) -> LoopSample:
    speed = km_h * KM_H if km_h and km_h < _UNKNOWN_SPEED else None
    return LoopSample(vehicles, None if percent is None else percent / 100, speed)
