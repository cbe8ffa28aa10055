"""Eclipse SUMO: the output of induction loops (E1), the file that defines them, and flowrouter's counts."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from bridge.data.tables import Rows
from bridge.data.tables.columns import published_columns
from bridge.data.tables.spelling import parse_number
from bridge.data.tables.streams import open_stream
from bridge.errors import InputError
from rampctl.data.importers.formats.dialect import Dialect
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.places import Place
from rampctl.data.importers.samples import Channel, Samples, Shape
from rampctl.data.importers.stamps import elapsed
from rampctl.data.importers.times import MAX_TIME, Times

FLOWROUTER = Dialect(
    "SUMO flowrouter",
    marks=("Detector", "Time", "qPKW"),
    columns=(
        *("station=Detector", "time=Time:min", "count=qPKW", "speed=vPKW:km/h"),
        *("truck_count=qLKW", "truck_speed=vLKW:km/h"),
    ),
    stamps="start",
)
_MEASURES = published_columns(
    ("id", "begin", "end", "count", "occupancy", "speed"),
    ("count=count", "occupancy=occupancy:%", "speed=speed:m/s"),
)
MAX_DEPTH = 32
MAX_ELEMENT_BYTES = 2**22
_SAME_STATION = 5.0
"""Loops of one edge within this many metres are the lanes of one station."""
_NETEDIT_STEMS = ("e1", "e1det", "e1detector", "e1i")
_MOST_LANES = 8
_BATCH = 20_000
_LOOPS = ("inductionLoop", "e1Detector", "detectorDefinition")
_CUT = {
    expat.errors.codes[error]
    for error in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}

Element = tuple[int, dict[str, str]]
"""Its line and its attributes."""


def is_output(file: InputFile) -> bool:
    return re.search(r"<interval\s[^<>]*nVehContrib\s*=", file.xml) is not None


def is_detectors(file: InputFile) -> bool:
    return re.search(rf"<({'|'.join(_LOOPS)})\s", file.xml) is not None


def _elements(job: Job, file: InputFile, names: tuple[str, ...]) -> Iterator[Element]:
    parser = expat.ParserCreate()
    found: list[Element] = []
    depth = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise InputError(f"{file.path}: elements are nested deeper than the limit of {MAX_DEPTH}")
        if name in names:
            found.append((parser.CurrentLineNumber, attributes))

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*declaration: object) -> None:
        raise InputError(f"{file.path}: declares XML entities, which SUMO's files never do")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, entity
    size, fed = file.path.stat().st_size, 0
    with open_stream(file.path) as stream:
        try:
            while block := stream.content.read(2**20):
                parser.Parse(block)
                fed += len(block)
                if fed - parser.CurrentByteIndex > MAX_ELEMENT_BYTES:
                    raise InputError(f"{file.path}: an element is over {MAX_ELEMENT_BYTES >> 20} MiB long")
                yield from found
                found.clear()
                job.progress(f"reading {file.path.name}", stream.file.tell() / size)
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            if error.code not in _CUT:
                raise InputError(f"{file.path}: not well-formed XML: {error}") from error
            job.summary.note(f"{file.path} is cut short at line {error.lineno}; it was read up to there")
        except InputError:
            raise
        except (LookupError, ValueError) as error:
            raise InputError(
                f"{file.path}: its encoding cannot be read ({error}); save it as UTF-8"
            ) from error
    yield from found


def _cells(attributes: dict[str, str]) -> list[str | None]:
    speed = attributes.get("harmonicMeanSpeed", attributes.get("speed", ""))
    return [
        attributes.get("id"),
        elapsed(attributes.get("begin", "")) or None,
        elapsed(attributes.get("end", "")) or None,
        attributes.get("nVehContrib"),
        attributes.get("occupancy"),
        # -1 means that no vehicle passed.
        None if re.fullmatch(r"-1(\.0*)?|", speed) else speed,
    ]


def read(samples: Samples, file: InputFile) -> None:
    job = samples.job

    def channel(loop: str) -> Channel:
        if loop in job.loops or job.options.loops:
            return samples.channel_of_loop(loop)
        if match := re.fullmatch(r"(.+)_(\d\d?)", loop):
            if match[1].lower() in _NETEDIT_STEMS or int(match[2]) > _MOST_LANES:
                raise InputError(
                    f"{file.path}: loops such as {loop!r} are numbered through the network, so their names "
                    "do not tell which are one station's lanes; add the additional file that defines them"
                )
            job.summary.note("loops named NAME_0, NAME_1, ... were taken as the lanes of a station NAME")
            return match[1], match[2]
        return loop, "0"

    elements = _elements(job, file, ("interval",))
    while chunk := list(itertools.islice(elements, _BATCH)):
        if any("speed" in each and "harmonicMeanSpeed" not in each for _, each in chunk):
            job.summary.note(
                f"{file.path} has no harmonicMeanSpeed, so its time-mean speed was used, "
                "which reads high in jams"
            )
        columns = zip(*(_cells(each) for _, each in chunk), strict=True)
        batch = job.batch(file, Rows.of(file.path, np.array([line for line, _ in chunk]), columns))
        begin, end = batch.required(1, "time"), batch.required(2, "time")
        interval = (end - begin).round(6)
        batch.leave_out(
            (interval <= 0) | (interval > 86400) | (np.abs(end) > MAX_TIME), "time is out of range", 2
        )
        channels = samples.channels_of(batch, batch.rows.texts(0), channel)
        values = np.column_stack(list(batch.measures(_MEASURES).values()))
        samples.add(batch, Shape(), Times(end, interval=interval), channels, values[:, None])


def read_detectors(job: Job, file: InputFile) -> None:
    edges: dict[str, list[tuple[float, str, str]]] = defaultdict(list)
    for line, loop in _elements(job, file, _LOOPS):
        file.account.rows += 1
        position = parse_number(loop.get("pos", ""), ".", "")
        if position is None or np.isnan(position) or not {"id", "lane"} <= loop.keys():
            raise InputError(f"{file.path}, line {line}: a loop needs an id, a lane and a number as its pos")
        edge, _, lane = loop["lane"].rpartition("_")
        edges[edge].append((position, lane, loop["id"]))
    stations = [(edge, loops) for edge, on_edge in edges.items() for loops in _stations(sorted(on_edge))]
    stems = [_stem([name for *_, name in loops]) for _, loops in stations]
    uses = Counter(stems)
    for stem, (edge, loops) in zip(stems, stations, strict=True):
        station = stem if stem and uses[stem] == 1 else min(name for *_, name in loops)
        job.loops |= {name: (station, lane or "0") for _, lane, name in loops}
        # A negative position counts from the end of a lane whose length only the network knows.
        job.places.add(station, Place(loops[0][0] if loops[0][0] >= 0 else None, edge), file.path)
    if len(edges) > 1:
        job.summary.note(
            "positions are along each edge, so every edge is a road of its own; to join them, add a table "
            "with the header station,position_m"
        )


def _stations(loops: list[tuple[float, str, str]]) -> list[list[tuple[float, str, str]]]:
    stations: list[list[tuple[float, str, str]]] = []
    for loop in loops:
        last = stations[-1] if stations else []
        if last and loop[0] - last[0][0] <= _SAME_STATION and all(loop[1] != lane for _, lane, _ in last):
            last.append(loop)
        else:
            stations.append([loop])
    return stations


def _stem(names: list[str]) -> str:
    shared = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared).rstrip("_-.")
