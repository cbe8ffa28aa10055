"""The freeway in a SUMO network as an outline: its mainline, its ramps with their signals, and its loops."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from bridge.errors import InputError
from rampctl.data.corridor_file import Ruler
from rampctl.data.init.outline import CrossSection, Entrance, MainlineStation, Outline, Place
from rampctl.data.init.sumo_network import Edge, Loop, read_network

ROOTS = ("configuration", "sumoConfiguration")
_FREEWAY_SPEED = 19.0
_FARTHEST_SIGNAL = 1500.0
_LONGEST_RAMP = 800.0
_LANE_A_VEHICLE = 10.0
_SAME_STATION, _NEAREST_STATIONS, _WIDEST_GAP = 10.0, 100.0, 600.0
_CLEAR_OF_JUNCTIONS = 25.0

Network = dict[str, Edge]


def read_outline(path: Path, corridor: str | None) -> Outline:
    edges, loops = read_network(path)
    road = _choose_road(path, edges, corridor)
    starts = [0.0]
    for edge, following in pairwise(road):
        starts.append(starts[-1] + edge.length + edge.onward[following.id].length)
    along, names = list(zip(road, starts, strict=True)), {edge.id for edge in road}
    sections = [CrossSection(start, edge.lanes, edge.speed) for edge, start in along]
    changes = [
        here
        for before, here in pairwise(sections)
        if (here.lanes, here.speed_limit) != (before.lanes, before.speed_limit)
    ]
    exits = [
        Place(name, start + edge.length, edges=(name,))
        for edge, start in along[:-1]
        for name in edge.onward
        if name not in names
    ]
    return Outline(
        name=path.name.partition(".")[0] or "sumo",
        source=path.name,
        length=starts[-1] + road[-1].length,
        ruler=Ruler(),
        sections=[sections[0], *changes],
        ramps=_ramps(edges, along),
        exits=exits,
        stations=_stations(along, loops),
        config=path,
        edges=[Place(edge.id, start) for edge, start in along],
    )


def _roads(edges: Network) -> list[list[Edge]]:
    """Chains of edges, each of which is the other's most important neighbour. The greatest road is first."""

    def best(edge: Edge, names: Sequence[str], is_onward: bool) -> str | None:
        def rank(name: str) -> tuple[tuple[bool, float, float], bool]:
            link = edge.onward[name] if is_onward else edges[name].onward[edge.id]
            return edges[name].rank, link.is_straight

        return max(names, key=rank, default=None)

    following = {}
    for edge in edges.values():
        name = best(edge, list(edge.onward), True)
        if name and best(edges[name], edges[name].before, False) == edge.id:
            is_freeway = min(edge.speed, edges[name].speed) >= _FREEWAY_SPEED
            if is_freeway or not edge.onward[name].signal:
                following[edge.id] = name
    roads, left, later = [], dict(edges), set(following.values())
    # What is left after the chains that have a beginning are rings.
    for first in sorted(edges, key=lambda name: name in later):
        road, name = [], first
        while name in left:
            road.append(left.pop(name))
            name = following.get(name, "")
        roads.append(road)
    return sorted(filter(None, roads), key=lambda road: -sum(edge.length * edge.rank[2] for edge in road))


def _choose_road(path: Path, edges: Network, wanted: str | None) -> list[Edge]:
    metered, taken = [], set[str]()
    for road in _roads(edges):
        if wanted in {edge.id for edge in road}:
            return road
        if len(road) > 1 and max(edge.speed for edge in road) >= _FREEWAY_SPEED:
            signals = {ramp.signal for ramp in _ramps(edges, [(edge, 0.0) for edge in road]) if ramp.signal}
            metered += [road] * bool(signals - taken)
            taken |= signals
    if not metered:
        raise InputError(
            f"{path}: no freeway in this network has a ramp with a traffic light of its own; add one to each "
            "ramp that is to be metered, a little before its merge"
        )
    if wanted is not None or len(metered) > 1:
        choices = "; ".join(f"{road[0].id} (to {road[-1].id})" for road in metered[:30])
        raise InputError(
            f"choose a road with --corridor and one of its edges; those with meters begin at {choices}"
        )
    return metered[0]


def _ramps(edges: Network, along: Sequence[tuple[Edge, float]]) -> list[Entrance]:
    mainline, ramps = {edge.id for edge, _ in along}, dict[str, Entrance]()
    for edge, start in along[1:]:
        for name in edge.before:
            if name in mainline:
                continue
            meters: list[tuple[Edge, str | None]] = list(
                _meters(edges, mainline, edges[name], edge.id, 0.0, set())
            )
            for last, signal in meters or [(edges[name], None)]:
                chain = _approach(edges, mainline, last)
                storage = max(round(sum(each.length * each.lanes for each in chain) / _LANE_A_VEHICLE), 1)
                ramps.setdefault(
                    signal or name,
                    Entrance(
                        signal or name,
                        start,
                        edges=tuple(each.id for each in chain),
                        metered=signal is not None,
                        lanes=last.lanes,
                        storage=storage,
                        signal=signal,
                    ),
                )
    return list(ramps.values())


def _meters(
    edges: Network, mainline: set[str], edge: Edge, onward: str, distance: float, seen: set[str]
) -> Iterator[tuple[Edge, str]]:
    """Searching upstream from a merge: each light that holds one ramp alone, with the edge that it ends."""
    if edge.id in mainline or edge.id in seen or distance > _FARTHEST_SIGNAL or len(seen) > 200:
        return
    seen.add(edge.id)
    if signal := edge.onward[onward].signal:
        # A light with other approaches is a street junction, and the ramp begins after it.
        held = [
            each
            for each in edges.values()
            if each.id not in mainline and any(link.signal == signal for link in each.onward.values())
        ]
        if len(held) == 1:
            yield edge, signal
        return
    for name in edge.before:
        yield from _meters(edges, mainline, edges[name], edge.id, distance + edge.length, seen)


def _approach(edges: Network, mainline: set[str], last: Edge) -> list[Edge]:
    """The edges that lead only to `last`, in driving order."""
    chain = [last]
    while len(chain[0].before) == 1 and sum(each.length for each in chain) < _LONGEST_RAMP:
        before = edges[chain[0].before[0]]
        if (
            before.id in mainline
            or before in chain
            or len(before.onward) > 1
            or before.onward[chain[0].id].signal
        ):
            break
        chain.insert(0, before)
    return chain


def _stations(along: Sequence[tuple[Edge, float]], loops: Sequence[Loop]) -> list[MainlineStation]:
    """The network's own loops where they span the road, and new stations in the gaps between those."""
    on_edge = defaultdict(list)
    for loop in sorted(loops):
        on_edge[loop.edge].append(loop)
    stations: list[MainlineStation] = []
    for edge, start in along:
        for first in on_edge[edge.id]:
            across = {
                each.lane: each.id
                for each in on_edge[edge.id]
                if 0 <= each.position - first.position <= _SAME_STATION
            }
            is_apart = not stations or start + first.position - stations[-1].position >= _NEAREST_STATIONS
            if is_apart and sorted(across) == list(range(edge.lanes)):
                names = tuple(across[lane] for lane in range(edge.lanes))
                stem = names[0].removesuffix("_0")
                stations.append(
                    MainlineStation(stem or names[0], start + first.position, loops=names, lanes=edge.lanes)
                )
    length = along[-1][1] + along[-1][0].length
    ends = [-_WIDEST_GAP / 2, *(each.position for each in stations), length + _WIDEST_GAP / 2]
    added: dict[float, int] = {}
    for start, end in pairwise(ends):
        parts = math.ceil((end - start) / _WIDEST_GAP)
        for part in range(1, parts):
            wish = start + (end - start) * part / parts
            edge, begins = min(
                along,
                key=lambda each: (
                    abs(_on(each[0], each[1], wish) - wish) + 1e6 * (each[0].length < 2 * _CLEAR_OF_JUNCTIONS)
                ),
            )
            added[round(_on(edge, begins, wish))] = edge.lanes
    stations += [
        MainlineStation(f"added{n}", x, "its loops are added to the network", lanes=lanes)
        for n, (x, lanes) in enumerate(added.items(), 1)
    ]
    return sorted(stations, key=lambda each: each.position)


def _on(edge: Edge, start: float, wish: float) -> float:
    """The nearest position that is well inside the edge."""
    margin = min(_CLEAR_OF_JUNCTIONS, edge.length / 2)
    return min(max(wish, start + margin), start + edge.length - margin)
