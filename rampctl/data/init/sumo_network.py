"""The network and the induction loops that a SUMO configuration names, read without SUMO."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from bridge.errors import InputError
from rampctl.data.xml_tree import read_xml

_USUAL_CLASSES = {"passenger", "all"}


class Link(NamedTuple):
    """The way from one edge into the next."""

    length: float
    """Inside the junction."""
    is_straight: bool
    signal: str | None


@dataclass
class Edge:
    """One that ordinary cars may use."""

    id: str
    length: float
    lanes: int
    speed: float
    rank: tuple[bool, float, float]
    """Greater for a more important road."""
    onward: dict[str, Link] = field(default_factory=dict)
    before: list[str] = field(default_factory=list)


class Loop(NamedTuple):
    """An induction loop, `position` metres along its edge."""

    edge: str
    position: float
    lane: int
    id: str


def read_network(config: Path) -> tuple[dict[str, Edge], list[Loop]]:
    root = read_xml(config)
    networks = _files(config, root, "net-file", "net", "n")
    if len(networks) != 1:
        raise InputError(f"{config}: it must name one network, as <net-file value=...>")
    edges = _edges(networks[0])
    loops = [
        loop
        for path in _files(config, root, "additional-files", "additional", "a")
        for loop in _loops(path, edges)
    ]
    return edges, loops


def _files(config: Path, root: Element, *option_names: str) -> list[Path]:
    values = [each.get("value") or each.get("v") or "" for each in root.iter() if each.tag in option_names]
    names = [name.strip().replace("\\", "/") for value in values for name in value.split(",") if name.strip()]
    # SUMO writes a space in a name as %20, and reads it either way.
    return [
        path if (path := config.parent / name).exists() else config.parent / unquote(name) for name in names
    ]


def _number(path: Path, element: Element, key: str, default: str = "") -> float:
    try:
        if math.isfinite(value := float(element.get(key, default))):
            return value
    except ValueError:
        pass
    raise InputError(f"{path}: <{element.tag}> {element.get('id')!r:.60} needs a number as its {key}")


def _admits_cars(lane: Element) -> bool:
    allowed, barred = set(lane.get("allow", "all").split()), set(lane.get("disallow", "").split())
    return bool(allowed & _USUAL_CLASSES) and not barred & _USUAL_CLASSES


def _edges(path: Path) -> dict[str, Edge]:
    root = read_xml(path)
    edges, inside = dict[str, Edge](), dict[str | None, float]()
    for element in root.findall("edge"):
        name, lanes = element.get("id", ""), element.findall("lane")
        if element.get("function", "normal") != "normal":
            inside |= {lane.get("id"): _number(path, lane, "length") for lane in lanes}
        elif open_lanes := [lane for lane in lanes if _admits_cars(lane)]:
            speed = max(_number(path, lane, "speed") for lane in open_lanes)
            is_main = not element.get("type", "").endswith("_link")
            rank = (is_main, _number(path, element, "priority", "-1"), len(open_lanes) * speed)
            edges[name] = Edge(name, _number(path, lanes[0], "length"), len(lanes), speed, rank)
    for each in root.findall("connection"):
        start, end = edges.get(each.get("from", "")), edges.get(each.get("to", ""))
        if start and end and each.get("dir") not in ("t", "T") and end.id not in start.onward:
            start.onward[end.id] = Link(
                inside.get(each.get("via"), 0.0), each.get("dir") == "s", each.get("tl")
            )
            end.before.append(start.id)
    if not edges:
        raise InputError(f"{path}: not a SUMO network with an edge that cars may use")
    return edges


def _loops(path: Path, edges: dict[str, Edge]) -> list[Loop]:
    loops = []
    for each in read_xml(path).iter():
        edge, _, lane = each.get("lane", "").rpartition("_")
        if (
            each.tag in ("inductionLoop", "e1Detector")
            and edge in edges
            and lane.isdecimal()
            and not each.get("vTypes")
        ):
            # A negative position counts from the lane's end.
            position, length = _number(path, each, "pos"), edges[edge].length
            loops.append(
                Loop(
                    edge,
                    min(max(position + length * (position < 0), 0.0), length),
                    int(lane),
                    each.get("id", ""),
                )
            )
    return loops
