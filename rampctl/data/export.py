"""A recording as CSV or JSON Lines."""

import csv
import json
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

from bridge.data.recording import Entry, Recording, Session
from bridge.data.recording.blocks import MEASURES
from bridge.errors import InputError
from bridge.protocol.messages import Message, Profile, Reading
from bridge.protocol.topics import TOPICS
from bridge.units import LENGTH
from rampctl.data.output_file import whole_file

SUFFIXES = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
# A spreadsheet takes a cell that begins with one of these for a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")
_PROGRESS_EVERY = 1000

Row = list[Any]


@dataclass
class Exported:
    rows: int = 0
    written: Counter[str] = field(default_factory=Counter)
    """Messages, by kind."""
    other_kinds: Counter[str] = field(default_factory=Counter)
    """Messages that a CSV, which holds one kind, left out."""


@dataclass
class _Contents:
    """What must be known before the first row of a CSV."""

    kinds: Counter[str] = field(default_factory=Counter)
    lanes: int = 0
    lengths: dict[str, float] = field(default_factory=dict)
    """Of each site's road."""
    positions: dict[tuple[str, str], float | None] = field(default_factory=dict)
    """By site and detector."""


def export(
    recording: Recording,
    out: Path,
    *,
    site: str | None = None,
    kinds: Collection[str] = (),
    detectors: Collection[str] = (),
    force: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Exported:
    """The suffix of `out` chooses the format. A CSV holds one kind: by default the readings or profiles."""
    if out.suffix.lower() not in SUFFIXES:
        raise InputError(f"{out}: the name must end in .csv or .jsonl, which chooses the format")
    if unknown := set(kinds) - set(TOPICS):
        raise InputError(
            f"--kind: {', '.join(sorted(unknown))} is no kind of message; use {', '.join(TOPICS)}"
        )
    exported = Exported()
    unseen = set(detectors)

    def entries(wanted: Collection[str]) -> Iterator[Entry]:
        for entry in recording.entries(site, kinds=wanted or None, detectors=detectors or None):
            if isinstance(entry, Entry):
                exported.written[entry.message.kind] += 1
                if isinstance(entry.message, Reading):
                    unseen.discard(entry.message.detector)
                if exported.written.total() % _PROGRESS_EVERY == 0:
                    progress(recording.bytes_read / recording.size)
                yield entry

    with whole_file(out, force=force, inputs=recording.parts) as draft:
        if SUFFIXES[out.suffix.lower()] == "jsonl":
            with draft.open("w", encoding="utf-8", newline="\n") as file:
                exported.rows = _write_json_lines(file, entries(kinds))
        else:
            contents = _survey(recording, site)
            kind = _one_kind(kinds, contents.kinds)
            exported.other_kinds = Counter({name: n for name, n in contents.kinds.items() if name != kind})
            # Without the byte-order mark, Excel takes UTF-8 for a local code page.
            with draft.open("w", encoding="utf-8-sig", newline="") as file:
                exported.rows = _write_csv(file, _table(recording, contents, kind, entries([kind])))
        if unseen and exported.rows:
            raise InputError(
                f"--stations: no readings of {', '.join(sorted(unseen)):.300} are among the messages chosen"
            )
        if not exported.rows:
            held = ", ".join(_survey(recording, None).kinds) or "none"
            sites = ", ".join(recording.sites()) or "none"
            raise InputError(
                f"{recording.path}: no message matches; its kinds are {held}, and its sites {sites:.300}"
            )
    return exported


def _write_json_lines(file: TextIO, entries: Iterable[Entry]) -> int:
    count = 0
    for site, message, logged in entries:
        fields = {"site": site, "kind": message.kind, "logged_s": logged} | _all_fields(message)
        file.write(json.dumps(fields, separators=(",", ":")) + "\n")
        count += 1
    return count


def _write_csv(file: TextIO, table: Iterator[Row]) -> int:
    writer = csv.writer(file)
    writer.writerow(next(table))
    count = 0
    for row in table:
        writer.writerow([_cell(value) for value in row])
        count += 1
    return count


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.startswith(_FORMULA) or value.lstrip().startswith(_FORMULA) else value
    return json.dumps(value) if isinstance(value, list | dict | bool) else value


def _survey(recording: Recording, site: str | None) -> _Contents:
    contents = _Contents()
    if layout := recording.layout:
        contents.kinds[Reading.kind if layout.stations else Profile.kind] = 1
        contents.lanes = max((station.lanes or 0 for station in layout.stations), default=0)
        return contents
    for entry in recording.entries(site):
        if isinstance(entry, Session):
            if "road" in entry.table:
                contents.lengths[entry.site] = LENGTH.parse(entry.table["road"]["length"])
            for detector in entry.table.get("detectors", ()):
                contents.positions[entry.site, detector["id"]] = LENGTH.parse(detector["position"])
            continue
        contents.kinds[entry.message.kind] += 1
        if isinstance(entry.message, Reading):
            contents.lanes = max(contents.lanes, len(entry.message.lanes or ()))
    return contents


def _one_kind(asked: Collection[str], held: Collection[str]) -> str:
    if len(set(asked)) > 1:
        raise InputError("a CSV holds one kind of message; give one --kind, or export to a .jsonl file")
    return next(
        iter([*asked, *(kind for kind in (Reading.kind, Profile.kind) if kind in held), *held, Reading.kind])
    )


def _table(recording: Recording, contents: _Contents, kind: str, entries: Iterable[Entry]) -> Iterator[Row]:
    """The header, then the rows."""
    if kind == Reading.kind:
        return _readings(recording, contents, entries)
    if kind == Profile.kind:
        return _profiles(recording, contents, entries)
    return _fields(kind, entries)


def _fields(kind: str, entries: Iterable[Entry]) -> Iterator[Row]:
    # The ramp comes last, so that the other columns stand where they do for messages that have none.
    names = sorted(TOPICS[kind].message.model_fields, key=lambda name: name == "ramp")
    yield ["site", *("time_s" if name == "t" else name for name in names)]
    for site, message, _ in entries:
        fields = _all_fields(message)
        yield [site, *(fields.get(name) for name in names)]


def _all_fields(message: Message) -> dict[str, Any]:
    """On the wire a corridor's ramp is in the topic, so `model_dump` leaves it out."""
    return message.model_dump() | ({"ramp": ramp} if (ramp := getattr(message, "ramp", "")) else {})


def _readings(recording: Recording, contents: _Contents, entries: Iterable[Entry]) -> Iterator[Row]:
    stations = {station.id: station for station in recording.layout.stations} if recording.layout else {}
    lanes = [f"lane{lane + 1}_{measure}" for lane in range(contents.lanes) for measure in MEASURES]
    header = ["site", "time_s", "detector", "road", "position_m", "interval_s", "lanes", *MEASURES, *lanes]
    has_ramps = any(station.kind != "mainline" for station in stations.values())
    yield header + ["station_kind"] * has_ramps
    for site, reading, _ in entries:
        assert isinstance(reading, Reading)
        if station := stations.get(reading.detector):
            road, position, width = station.road, station.position_m, station.lanes
        else:
            road, position = "", contents.positions.get((site, reading.detector))
            width = len(reading.lanes or ()) or None
        values = [getattr(part, name) for part in (reading, *(reading.lanes or ())) for name in MEASURES]
        values += [None] * (len(MEASURES) + len(lanes) - len(values))
        values += [station.kind if station else None] * has_ramps
        yield [site, reading.t, reading.detector, road, position, reading.interval_s, width, *values]


def _profiles(recording: Recording, contents: _Contents, entries: Iterable[Entry]) -> Iterator[Row]:
    layout = recording.layout
    yield ["site", "time_s", "cell", "position_m", "density_veh_km", "speed_km_h"]
    for site, profile, _ in entries:
        assert isinstance(profile, Profile)
        # A tap on a broker never learns how long the road is.
        length = layout.length_m if layout else contents.lengths.get(site)
        start = (layout.start_m if layout else None) or 0.0
        cells = len(profile.density_veh_km)
        for cell, values in enumerate(zip(profile.density_veh_km, profile.speed_km_h, strict=True)):
            position = None if length is None else round(start + (cell + 0.5) * length / cells, 6)
            yield [site, profile.t, cell, position, *values]
