"""One direction of a freeway in Caltrans PeMS station metadata as an outline."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bridge.data.tables import Table
from bridge.data.tables.columns import find_named, plain_name
from bridge.errors import InputError
from bridge.units import MILE, MPH
from rampctl.data.corridor_file import Ruler
from rampctl.data.init.outline import (
    MARGIN,
    CrossSection,
    Entrance,
    MainlineStation,
    Outline,
    Place,
    choose_corridor,
    lane_changes,
)

_MOST_ROWS = 200_000
_SPEED_LIMIT = 65 * MPH
# One cabinet's loops share a postmile. Its mainline loops lie past the exit and before the merge.
_FROM_THE_CABINET = 80.0


class _Row(NamedTuple):
    postmile: float
    id: str
    kind: str
    lanes: int | None
    label: str


def read_outline(path: Path, corridor: str | None) -> Outline:
    roads, unplaced = _read_roads(path)
    metered = [name for name, rows in roads.items() if {"OR", "ML"} <= {row.kind for row in rows}]
    name = choose_corridor(corridor, roads, sorted(metered, key=lambda each: (len(each), each)))
    sign = -1 if name.endswith(("S", "W")) else 1
    rows = sorted(roads[name], key=lambda row: (sign * row.postmile, row.id))
    first = rows[0].postmile - sign * MARGIN

    def of_kind(kind: str) -> list[tuple[_Row, float]]:
        return [(row, abs(row.postmile - first)) for row in rows if row.kind == kind]

    stations = [MainlineStation(row.id, x, row.label, lanes=row.lanes) for row, x in of_kind("ML")]
    ramps = [Entrance(row.id, x + _FROM_THE_CABINET, row.label, lanes=row.lanes) for row, x in of_kind("OR")]
    exits = [Place(row.id, x - _FROM_THE_CABINET, row.label) for row, x in of_kind("FR")]
    counts = [CrossSection(each.position, each.lanes, _SPEED_LIMIT) for each in stations if each.lanes]
    if not counts:
        raise InputError(
            f"{path}: {name} has no mainline station (type ML) with a number in the column Lanes"
        )
    notes = [
        "PeMS lists only ramps that have detectors, and does not say which are metered: all were taken to be"
    ]
    if connectors := [row.id for row, _ in of_kind("FF")]:
        notes.append(
            f"the {len(connectors)} connectors (type FF) of {name} were left out, as PeMS does not say if "
            "they join or leave; add them as exits, or as ramps with metered = false"
        )
    if Table(path).decoding.guessed and not all(row.label.isascii() for row in rows):
        notes.append(
            "the file is not UTF-8, so its names were read as Western European; if wrong, save it as UTF-8"
        )
    if unplaced[name]:
        notes.append(f"{unplaced[name]} stations have no Abs_PM, and were left out")
    return Outline(
        name=name,
        source=f"{name} in {path.name}",
        length=abs(rows[-1].postmile - first) + MARGIN,
        ruler=Ruler(True, first, sign < 0),
        sections=lane_changes(counts, ramps, exits),
        ramps=ramps,
        exits=exits,
        stations=stations,
        guessed={"road.free_speed": "PeMS gives no speed limit"},
        notes=notes,
    )


def is_metadata(table: Table) -> bool:
    return all(find_named(table, name) is not None for name in ("id", "fwy", "dir", "type", "abspm"))


def _cells(table: Table) -> Iterator[tuple[list[str], float]]:
    """Each row's texts, and its postmile or NaN."""
    columns = [find_named(table, name) for name in ("id", "fwy", "dir", "type", "lanes", "name")]
    postmile, count = find_named(table, "abspm") or 0, 0
    for rows in table.batches():
        if (count := count + len(rows)) > _MOST_ROWS:
            raise InputError(f"{table.path}: over {_MOST_ROWS:,} rows is too many for a list of stations")
        miles, is_bad = rows.numbers(postmile)
        for row in np.flatnonzero(is_bad | rows.misshapen | (np.abs(miles) > 5000)).tolist():
            fault = (
                "too many or too few cells"
                if rows.misshapen[row]
                else f"{rows.cell(row, postmile)!r:.60} is not a postmile"
            )
            raise InputError(f"{rows.place(row)}: {fault}")
        texts = [[""] * len(rows) if each is None else rows.ids(each).map(str, object) for each in columns]
        yield from ((cells, value) for *cells, value in zip(*texts, miles.tolist(), strict=True) if cells[0])


def _read_roads(path: Path) -> tuple[dict[str, list[_Row]], dict[str, int]]:
    """Each road's stations, and how many more it has with no postmile."""
    roads: dict[str, list[_Row]] = defaultdict(list)
    unplaced: dict[str, int] = defaultdict(int)
    seen: dict[str, _Row] = {}
    for cells, miles in _cells(Table(path)):
        station, freeway, direction, kind, lanes, label = cells
        road = f"{freeway} {direction.upper()[:1]}"
        if math.isnan(miles):
            unplaced[road] += 1
            continue
        if not re.fullmatch(r"\d{0,2}", lanes):
            raise InputError(f"{path}: station {station:.40} has {lanes!r:.40} lanes, which is not a count")
        row = _Row(miles * MILE, station, plain_name(kind).upper(), int(lanes or 0) or None, label)
        if station not in seen:
            roads[road].append(seen.setdefault(station, row))
        elif seen[station].postmile != row.postmile:
            raise InputError(
                f"{path}: station {station:.40} is listed at postmiles {seen[station].postmile / MILE:g} and "
                f"{miles:g}; remove one"
            )
    return roads, unplaced
