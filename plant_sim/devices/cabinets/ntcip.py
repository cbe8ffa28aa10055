"""An NTCIP 1207 ramp meter's objects and behaviour, with NTCIP 1209 zones for its ramp's loops. No I/O."""

import bisect
import math
from collections.abc import Mapping

from bridge.gateways.loops import LoopSample
from bridge.gateways.ntcip import objects
from bridge.gateways.ntcip.objects import STANDARD, Action, Oid, Source
from bridge.site.layout import Ramp
from bridge.units import KM_H, VEH_H
from bridge.version import __version__

_TOP = 65535
_ANY = range(_TOP + 1)
WRITABLE = {
    "comm_timeout": _ANY,
    "min_rate": _ANY,
    "max_rate": _ANY,
    "command_action": range(1, 7),
    "command_rate": _ANY,
    "default_action": range(1, 6),
    "default_rate": _ANY,
}


class SimulatedNtcip:
    """Any request counts as contact, which is the harder case for a central system that wants to let go."""

    def __init__(self, ramp: Ramp | None, mainline_lanes: int, interval: float, zones: int) -> None:
        self.t = self._heard_t = 0.0
        self.police_panel = False
        """While it is on, the lanes are dark by a manual command."""
        self._lanes = range(1, ramp.lanes + 1) if ramp else range(0)
        self._mainline = range(1, mainline_lanes + 1)
        self._values: dict[tuple[str, int], int] = {
            ("comm_timeout", 0): min(math.ceil(ramp.fallback_after), _TOP) if ramp else 0,
            ("calc_interval", 0): min(round(interval), 255),
            ("averaging_periods", 0): 1,
            ("mainline_lanes", 0): mainline_lanes,
            ("metered_lanes", 0): len(self._lanes),
        }
        self._parts = dict.fromkeys(range(1, zones + 1), 0.5)
        """Of a vehicle, at each zone, that no count has carried yet."""
        for lane in self._lanes:
            assert ramp is not None
            least, most, own = (
                rate / VEH_H / ramp.lanes for rate in (ramp.min_rate, ramp.max_rate, ramp.own_rate)
            )
            self._store(
                lane, min_rate=math.floor(least + 1e-6), max_rate=math.ceil(most - 1e-6), default_rate=own
            )
            self._store(lane, default_action=Action.FIXED_RATE, command_action=Action.SKIP, command_rate=0)
        self.measure_mainline(1.0, LoopSample())
        self.count(0.0, dict.fromkeys(self._parts, LoopSample()))
        self._implement()
        self._keys = {STANDARD[name].oid(number): (name, number) for name, number in self._values}
        self._oids = sorted([objects.DESCRIPTION, *self._keys])

    @property
    def rate(self) -> float | None:
        if all(self._values["implemented_action", lane] in objects.METERING_STATES for lane in self._lanes):
            return sum(self._values["active_rate", lane] for lane in self._lanes) * VEH_H
        return None

    def advance(self, t: float) -> None:
        self.t = t
        if 0 < self._values["comm_timeout", 0] <= t - self._heard_t:
            for lane in self._lanes:
                self._store(lane, command_action=Action.SKIP)
        self._implement()

    def measure_mainline(self, interval: float, mean_lane: LoopSample) -> None:
        vehicles, occupancy, speed = (value or 0.0 for value in mean_lane)
        self._store(
            0, flow=vehicles / interval / VEH_H, occupancy=1000 * occupancy, speed=min(speed / KM_H, 254)
        )
        for lane in self._mainline:
            failed = mean_lane.vehicles is None
            self._store(lane, lane_status=objects.TOTAL_FAILURE if failed else objects.WORKING)

    def count(self, t: float, zones: Mapping[int, LoopSample]) -> None:
        for zone, sample in zones.items():
            vehicles, self._parts[zone] = divmod(self._parts[zone] + (sample.vehicles or 0.0), 1)
            status = objects.ZONE_OTHER_FAULT if sample == LoopSample() else objects.WORKING
            self._store(zone, zone_volume=vehicles, zone_occupancy=1000 * (sample.occupancy or 0.0))
            self._store(zone, zone_status=status, zone_speed=0)
            self._values["zone_end", zone] = round(t) % 2**31

    def get(self, oid: Oid) -> int | str | None:
        self._heard_t = self.t
        if oid == objects.DESCRIPTION:
            return f"rampctl {__version__}, a simulated ramp meter"
        return self._values[self._keys[oid]] if oid in self._keys else None

    def next_oid(self, oid: Oid) -> Oid | None:
        index = bisect.bisect_right(self._oids, oid)
        return self._oids[index] if index < len(self._oids) else None

    def allowed(self, oid: Oid) -> range | None:
        """The values that the object may be set to; None if it cannot be set."""
        return WRITABLE.get(self._keys[oid][0]) if oid in self._keys else None

    def set(self, values: Mapping[Oid, int]) -> None:
        """All at once. Each must be `allowed`."""
        self._heard_t = self.t
        self._values |= {self._keys[oid]: value for oid, value in values.items()}
        self._implement()

    def _store(self, number: int, **values: float) -> None:
        self._values |= {(name, number): min(round(value), _TOP) for name, value in values.items()}

    def _implement(self) -> None:
        values = self._values
        for lane in self._lanes:
            central = values["command_action", lane] != Action.SKIP
            action = values["command_action" if central else "default_action", lane]
            source = Source.COMMUNICATIONS if central else Source.DEFAULT
            if self.police_panel:
                source, action = Source.MANUAL, Action.DARK
            # It has no traffic-responsive plans, so that action runs the default rate.
            rate = values["command_rate" if central and action == Action.FIXED_RATE else "default_rate", lane]
            rate = rate if action in objects.METERING_STATES else 0
            active = min(max(rate, values["min_rate", lane]), values["max_rate", lane])
            self._store(
                lane,
                implemented_source=source,
                implemented_action=action,
                implemented_rate=rate,
                active_rate=active if action in objects.METERING_STATES else 0,
            )
