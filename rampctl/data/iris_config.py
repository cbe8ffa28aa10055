"""The configuration that an IRIS traffic management system publishes, as MnDOT's `stat_config.xml`."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from bridge.errors import InputError
from bridge.units import FOOT, MPH
from rampctl.data.xml_tree import read_xml

ROOT = "tms_config"
_EARTH_RADIUS = 6_371_000.0


@dataclass(frozen=True)
class IrisMeter:
    """A ramp meter."""

    name: str
    storage: float
    """The length of ramp that its queue may fill, in metres."""
    max_wait: float


@dataclass(frozen=True)
class Node:
    """One `r_node`: a point on a corridor."""

    name: str
    kind: str
    """`Station`, `Entrance`, `Exit`, `Intersection` or `Access`."""
    position: float
    """Metres from the corridor's first node, in straight lines from node to node."""
    label: str
    station_id: str | None
    lanes: int
    speed_limit: float
    active: bool
    loops: dict[str, tuple[str, ...]]
    """The detectors in use, by category (empty on the mainline), lane 1 first."""
    meter: IrisMeter | None


def read_iris_config(path: Path) -> dict[str, list[Node]]:
    """Each corridor's nodes in driving order, under a name such as `T.H.100 NB`."""
    root = read_xml(path)
    if root.tag != ROOT:
        raise InputError(f"{path}: not an IRIS configuration: it begins with <{root.tag:.40}>, not <{ROOT}>")
    corridors = {}
    for corridor in root.findall("corridor"):
        name = f"{corridor.get('route', '').strip()} {corridor.get('dir', '').strip()}"
        try:
            corridors[name] = _nodes(corridor)
        except ValueError as error:
            raise InputError(f"{path}: corridor {name!r:.60}: {error}") from None
    return corridors


def _nodes(corridor: Element) -> list[Node]:
    nodes: list[Node] = []
    position, last = 0.0, None
    for element in corridor.findall("r_node"):
        here = (math.radians(_number(element, "lat")), math.radians(_number(element, "lon")))
        if last:
            east = (here[1] - last[1]) * math.cos((here[0] + last[0]) / 2)
            position += _EARTH_RADIUS * math.hypot(here[0] - last[0], east)
        last, meter = here, element.find("meter")
        nodes.append(
            Node(
                name=element.get("name", "").strip(),
                kind=element.get("n_type", "Station").strip().capitalize(),
                position=position,
                label=element.get("label", "").strip(),
                station_id=element.get("station_id", "").strip() or None,
                lanes=int(_number(element, "lanes", "0")),
                speed_limit=_number(element, "s_limit", "55") * MPH,
                active=_is_true(element, "active", "t") and not _is_true(element, "abandoned", "f"),
                loops=_loops(element),
                meter=None if meter is None else _meter(meter),
            )
        )
    return nodes


def _meter(element: Element) -> IrisMeter:
    storage, wait = _number(element, "storage", "0") * FOOT, _number(element, "max_wait", "240")
    return IrisMeter(element.get("name", "").strip(), storage, wait)


def _loops(node: Element) -> dict[str, tuple[str, ...]]:
    found = defaultdict(list)
    for detector in sorted(node.findall("detector"), key=lambda each: _number(each, "lane", "0")):
        if not _is_true(detector, "abandoned", "f") and (name := detector.get("name", "").strip()):
            found[detector.get("category", "").strip().upper()].append(name)
    return {category: tuple(names) for category, names in found.items()}


def _is_true(element: Element, key: str, default: str) -> bool:
    return element.get(key, default).strip().lower() in ("t", "true")


def _number(element: Element, key: str, default: str = "") -> float:
    text = element.get(key, default)
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{element.tag} {element.get('name')!r:.40} has {key}={text!r:.40}, not a number")
    return value
