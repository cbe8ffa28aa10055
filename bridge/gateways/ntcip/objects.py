"""The SNMP objects that the gateway and the simulated cabinet use.

The ids and enumerations are those of the first versions of NTCIP 1207 and 1209. The units are not in the
compiled MIBs that they were read from, so every id and scale can be overridden.
"""

import re
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

PORT = 161
Oid = tuple[int, ...]

_RAMP = "1.3.6.1.4.1.1206.4.2.2"
_ZONES = "1.3.6.1.4.1.1206.4.2.4.3.1.1"
RAMP_METER: Oid = tuple(map(int, _RAMP.split(".")))
DESCRIPTION: Oid = (1, 3, 6, 1, 2, 1, 1, 1, 0)
_TEMPLATE = re.compile(r"\.?1\.3(\.(\d{1,9}|\{n\})){1,62}", re.ASCII)


class Action(IntEnum):
    """What a metered lane is told to do, or does. `SKIP` is only ever told; as a state, 6 is `holdMeter`."""

    DARK = 1
    REST_IN_GREEN = 2
    FIXED_RATE = 3
    TRAFFIC_RESPONSIVE = 4
    EMERGENCY_GREEN = 5
    SKIP = 6


METERING_STATES = (3, 4, 6)


class Source(IntEnum):
    """Whose command a metered lane follows."""

    MANUAL = 1
    COMMUNICATIONS = 2
    INTERCONNECT = 3
    TIMEBASE = 4
    DEFAULT = 5


WORKING = 1
TOTAL_FAILURE = 4
"""Of a mainline lane. 3 is a partial failure, which still measures."""
MEASURING_STATES = (WORKING, 3)
ZONE_OTHER_FAULT = 3
ZONE_WORKING_BY_VERSION = {1: 1, 2: 2}
"""The status of a working zone in each version of NTCIP 1209. That of version 2 is known at second hand."""


class SnmpObject(NamedTuple):
    """An integer in the device. `{n}` in its id stands for the number of a lane or zone."""

    template: str
    unit: str = ""
    scale: float = 1.0
    """How many `unit` one step of the integer is."""

    def oid(self, number: int = 0) -> Oid:
        return tuple(map(int, self.template.replace("{n}", str(number)).strip(".").split(".")))


Objects = Mapping[str, SnmpObject]
STANDARD: Objects = {
    "comm_timeout": SnmpObject(f"{_RAMP}.1.1.0", "s"),
    "calc_interval": SnmpObject(f"{_RAMP}.1.2.0", "s"),
    "averaging_periods": SnmpObject(f"{_RAMP}.2.1.0"),
    "mainline_lanes": SnmpObject(f"{_RAMP}.2.3.0"),
    "flow": SnmpObject(f"{_RAMP}.2.5.0", "veh/h a lane"),
    "occupancy": SnmpObject(f"{_RAMP}.2.6.0", "%", 0.1),
    "speed": SnmpObject(f"{_RAMP}.2.7.0", "km/h"),
    "lane_status": SnmpObject(f"{_RAMP}.2.8.1.3.{{n}}"),
    "metered_lanes": SnmpObject(f"{_RAMP}.3.1.2.0"),
    "min_rate": SnmpObject(f"{_RAMP}.3.1.3.1.10.{{n}}", "veh/h"),
    "max_rate": SnmpObject(f"{_RAMP}.3.1.3.1.11.{{n}}", "veh/h"),
    "command_action": SnmpObject(f"{_RAMP}.3.1.7.1.10.{{n}}"),
    "command_rate": SnmpObject(f"{_RAMP}.3.1.7.1.12.{{n}}", "veh/h"),
    "default_action": SnmpObject(f"{_RAMP}.3.1.7.1.14.{{n}}"),
    "default_rate": SnmpObject(f"{_RAMP}.3.1.7.1.16.{{n}}", "veh/h"),
    "implemented_source": SnmpObject(f"{_RAMP}.3.1.8.1.2.{{n}}"),
    "implemented_action": SnmpObject(f"{_RAMP}.3.1.8.1.3.{{n}}"),
    "implemented_rate": SnmpObject(f"{_RAMP}.3.1.8.1.5.{{n}}", "veh/h"),
    "active_rate": SnmpObject(f"{_RAMP}.3.1.8.1.13.{{n}}", "veh/h"),
    "zone_end": SnmpObject(f"{_ZONES}.1.{{n}}.1"),
    "zone_volume": SnmpObject(f"{_ZONES}.2.{{n}}.1", "veh"),
    "zone_occupancy": SnmpObject(f"{_ZONES}.3.{{n}}.1", "%", 0.1),
    "zone_speed": SnmpObject(f"{_ZONES}.4.{{n}}.1", "km/h", 0.1),
    "zone_status": SnmpObject(f"{_ZONES}.5.{{n}}.1"),
}


def check_template(text: str) -> str:
    if not _TEMPLATE.fullmatch(text.strip()):
        raise ValueError(
            f"{text!r:.80} is not an object id; write numbers and dots, with {{n}} for the lane or zone: "
            f'"{STANDARD["command_rate"].template}"'
        )
    return text.strip()


def dotted(oid: Oid) -> str:
    return ".".join(map(str, oid))
