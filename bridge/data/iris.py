"""One period of the IRIS detector feed (`det_sample.xml`, `stat_sample.xml`), as MnDOT publishes it."""

import gzip
import io
import math
import re
import zlib
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from xml.parsers import expat

from bridge.errors import InputError
from bridge.units import MPH, VEH_H

ROOT = "traffic_sample"
MAX_BYTES = 2**23
"""Packed or unpacked. All of Minnesota takes 330 kB."""

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_HOURS_FROM_UTC = {"UTC": 0, "GMT": 0, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7}
_HOURS_FROM_UTC |= {"PDT": -7, "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10}
_STAMP = re.compile(r"\w{3} (\w{3}) +(\d\d?) (\d\d):(\d\d):(\d\d) (\w+) (\d{4})", re.ASCII)


@dataclass(frozen=True)
class SensorSample:
    """What one detector measured, in SI; None where the feed gives no usable value."""

    flow: float | None
    """In veh/s. For a station (`S123`, in `stat_sample.xml`) it is the mean of its lanes, not their sum."""
    speed: float | None
    occupancy: float | None
    """From 0 to 1."""


@dataclass(frozen=True)
class TrafficSample:
    """One period of every sensor."""

    stamp: float
    """Unix time: the period's end or, from older servers, the moment the file was written."""
    period: float
    sensors: dict[str, SensorSample]

    @property
    def end(self) -> float:
        """The end of the period measured: periods follow the clock, and the file is written in the next."""
        return self.stamp - self.stamp % self.period


def parse_traffic_sample(content: bytes, source: str) -> TrafficSample:
    """From the XML, gzipped or not. Raises InputError, which names `source`."""
    heads: list[dict[str, str]] = []
    sensors: dict[str, SensorSample] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not heads:
            if tag != ROOT:
                raise ValueError(f"it begins with <{tag:.40}>, not <{ROOT}>")
            heads.append(attributes)
        elif tag == "sample" and (name := attributes.get("sensor")):
            sample = SensorSample(
                flow=_value(attributes.get("flow"), VEH_H),
                speed=_value(attributes.get("speed"), MPH),
                occupancy=_value(attributes.get("occ"), 0.01),
            )
            if sensors.setdefault(name, sample) != sample:
                raise ValueError(f"it lists sensor {name!r:.40} twice, with different values")
        else:
            raise ValueError(f"line {parser.CurrentLineNumber} has <{tag:.40}>, not a sensor's <sample>")

    def refuse_entity(*_: object) -> None:
        raise ValueError("it declares XML entities")

    # The feed has a DOCTYPE of its own, so only entities, which can expand without bound, are refused.
    parser = expat.ParserCreate()
    parser.specified_attributes = True
    parser.StartElementHandler = start
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(_unpacked(content), True)
        period = _value(heads[0].get("period"), 1.0)
        if period is None or not 1 <= period <= 86400:
            raise ValueError(f"its period is {heads[0].get('period')!r:.40}, not 1 to 86400 seconds")
        return TrafficSample(_unix_time(heads[0].get("time_stamp", "")), period, sensors)
    except (expat.ExpatError, ValueError, LookupError, OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source}: not a readable IRIS traffic sample: {error}") from error


def _unpacked(content: bytes) -> bytes:
    if content.startswith(b"\x1f\x8b") and len(content) <= MAX_BYTES:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    return content


def _value(text: str | None, unit: float) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value * unit if 0 <= value < math.inf else None


def _unix_time(text: str) -> float:
    match = _STAMP.fullmatch(text.strip())
    if match is None or match[1] not in _MONTHS or match[6] not in _HOURS_FROM_UTC:
        raise ValueError(f"its time_stamp {text!r:.60} is not like 'Sun Oct 07 21:22:59 CDT 2018'")
    day, hour, minute, second, year = (int(match[group]) for group in (2, 3, 4, 5, 7))
    zone = timezone(timedelta(hours=_HOURS_FROM_UTC[match[6]]))
    return datetime(year, _MONTHS.index(match[1]) + 1, day, hour, minute, second, tzinfo=zone).timestamp()
