"""Minnesota DOT's IRIS: a detector's binned day (.v30, .c30), a day's archive of them, and the XML feed."""

import datetime
import functools
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from zoneinfo import ZoneInfo

import numpy as np

from bridge.arrays import Floats
from bridge.data import iris
from bridge.data.recording.format import StationKind
from bridge.data.tables import Rows
from bridge.data.tables.columns import published_columns
from bridge.data.tables.streams import open_stream, read_head
from bridge.errors import InputError
from bridge.units import MPH
from rampctl.data import iris_config
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.places import Place
from rampctl.data.importers.samples import AMOUNT, OCCUPANCY, SPEED, Channel, Samples, Shape
from rampctl.data.importers.times import Times

ZONE = "America/Chicago"
_BINNED = re.compile(r"(.+)\.([vcos])(5|6|10|15|20|30|60|90|120|240|300|600|900)(?:\.gz)?", re.IGNORECASE)
_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?!\d)")
_SCANS_A_SECOND = 60
_MOST_BYTES = 2 * 86400 // 5
_BINS = {"v": (AMOUNT, "i1", 1.0), "c": (OCCUPANCY, ">i2", 1 / _SCANS_A_SECOND)}
_BINS |= {"o": (OCCUPANCY, ">i2", 1e-4), "s": (SPEED, "i1", MPH)}
"""By the letter of the file's extension: the measure, the type of a bin, and its unit."""
_NODES: dict[str, tuple[StationKind, list[str]]] = {
    "Station": ("mainline", [""]),
    "Entrance": ("on-ramp", ["P", "B"]),
    "Exit": ("off-ramp", ["X"]),
}
_CATEGORIES: dict[str, tuple[str, StationKind]] = {
    "Q": ("queue", "ramp-queue"),
    "P": ("passage", "ramp-passage"),
    "B": ("bypass", "other"),
    "G": ("green", "other"),
    "A": ("auxiliary", "other"),
    "H": ("hov", "hov"),
    "HT": ("toll", "hov"),
}
_IN_SI = ("count=amount", "flow=amount:veh/s", "occupancy=occupancy:fraction", "speed=speed:m/s")
_COLUMNS = published_columns(("detector", "amount", "occupancy", "speed"), _IN_SI)


def is_binned(file: InputFile) -> bool:
    return _BINNED.fullmatch(file.path.name) is not None


def is_archive(file: InputFile) -> bool:
    """A zip file with the detectors' days among its first members."""
    members = rb"\w\.(?:[vc]30|vlog)"
    return file.start.startswith("PK\x03\x04") and re.search(members, read_head(file.path)) is not None


def is_feed(file: InputFile) -> bool:
    return f"<{iris.ROOT}" in file.xml


def is_configuration(file: InputFile) -> bool:
    return re.search(rf"<(!DOCTYPE\s+)?{iris_config.ROOT}", file.xml) is not None


def read_configuration(job: Job, file: InputFile) -> None:
    """A ramp is named after its meter, if it has one."""
    for road, nodes in iris_config.read_iris_config(file.path).items():
        file.account.rows += len(nodes)
        for node in nodes:
            name = node.meter.name if node.meter else node.station_id or node.name
            for suffix, kind, loops in _stations_at(node):
                job.places.add(name + suffix, Place(node.position, road, kind, len(loops)), file.path)
                job.loops |= {loop: (name + suffix, str(lane)) for lane, loop in enumerate(loops)}


def _stations_at(node: iris_config.Node) -> Iterator[tuple[str, StationKind, tuple[str, ...]]]:
    """What joins the road is counted at the merge, or else past the meter and on its bypass."""
    loops = dict(node.loops)
    kind, categories = _NODES.get(node.kind, ("other", [""]))
    if kind == "on-ramp" and "M" in loops:
        categories = ["M"]
    if own := tuple(loop for category in categories for loop in loops.pop(category, ())):
        yield "", kind, own
    for category, others in loops.items():
        word, kind = _CATEGORIES.get(category, (category.lower() or "loops", "other"))
        yield f"-{word}", kind, others


def read_binned(samples: Samples, file: InputFile) -> None:
    with open_stream(file.path) as stream:
        content = stream.content.read(_MOST_BYTES + 1)
    _add_day(
        samples, file, {file.path.name: content}, _day_named(file.path.name, file.path.resolve().parent.name)
    )


def read_archive(samples: Samples, file: InputFile) -> None:
    for folder, contents in _members(samples.job, file.path):
        _add_day(samples, file, contents, _day_named(folder, file.path.name))


def _members(job: Job, path: Path) -> Iterator[tuple[str, dict[str, bytes]]]:
    """For each detector wanted, the folder within the archive, and its files by name."""
    days: dict[tuple[PurePosixPath, str], list[PurePosixPath]] = defaultdict(list)
    try:
        with zipfile.ZipFile(path) as archive:
            for member in map(PurePosixPath, archive.namelist()):
                if (named := _BINNED.fullmatch(member.name)) and not member.name.startswith("._"):
                    days[member.parent, named[1]].append(member)
            for done, ((folder, detector), members) in enumerate(days.items()):
                if not job.options.stations or job.loops.get(detector, [detector])[0] in job.options.stations:
                    yield (
                        folder.name,
                        {each.name: archive.open(str(each)).read(_MOST_BYTES + 1) for each in members},
                    )
                    job.progress(f"reading {path.name}", done / len(days))
            logs = sum(name.endswith(".vlog") for name in archive.namelist())
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: the archive is cut short, damaged or locked; fetch it again") from error
    if not days:
        raise InputError(f"{path}: holds no binned days (.v30, .c30); logs of single vehicles are not read")
    if logs:
        job.summary.note(f"{path}: {logs:,} logs of single vehicles (.vlog) were not read")


def _day_named(*names: str) -> datetime.date | None:
    for match in filter(None, map(_DAY.search, names)):
        try:
            return datetime.date(*map(int, match.groups()))
        except ValueError:
            continue
    return None


@functools.lru_cache(maxsize=8)
def _ends_of_bins(day: datetime.date, zone: str, bins: int) -> Floats:
    """The bins follow the wall clock. NaN in the hour that is skipped in spring."""
    hours = [datetime.datetime.combine(day, datetime.time(hour), ZoneInfo(zone)) for hour in range(24)]
    starts = [
        np.nan if each.replace(fold=1).timestamp() < each.timestamp() else each.timestamp() for each in hours
    ]
    ends: Floats = np.add.outer(starts, np.arange(1, bins // 24 + 1) * 86400 / bins).ravel()
    return ends


def _decoded(path: Path, contents: dict[str, bytes]) -> Iterator[tuple[str, int, Floats]]:
    """Each file's detector, measure and bins in SI. Periods over 30 s are stored in bins of 30 s."""
    for name, content in contents.items():
        named = _BINNED.fullmatch(name)
        assert named
        measure, kind, unit = _BINS[named[2].lower()]
        period = min(int(named[3]), 30)
        if len(content) != (size := 86400 // period * np.dtype(kind).itemsize):
            raise InputError(
                f"{path}: {name} is not the {size:,} bytes of a day; was it cut short, or saved as text?"
            )
        bins = np.frombuffer(content, kind)
        scale = unit / period if named[2].lower() == "c" else unit
        yield (
            _DAY.sub("", named[1]).strip("-_. ") or named[1],
            measure,
            np.where(bins < 0, np.nan, bins * scale),
        )


def _add_day(
    samples: Samples, file: InputFile, contents: dict[str, bytes], day: datetime.date | None
) -> None:
    """One detector's files. Only the bins that hold something count as rows."""
    job = samples.job
    days: dict[tuple[str, int], Floats] = {}
    for detector, measure, bins in _decoded(file.path, contents):
        values = days.setdefault((detector, len(bins)), np.full((3, len(bins)), np.nan))
        values[measure] = np.fmax(values[measure], bins)
    for (detector, count), values in days.items():
        if day is None:
            job.summary.note("the files name no day; to date them, put them in a folder named like 20240131")
            t = np.arange(1.0, count + 1) * 86400 / count
        else:
            job.time_zone = job.options.time_zone or ZONE
            t = _ends_of_bins(day, job.time_zone, count)
        if (held := ~np.isnan(values).all(axis=0)).any():
            times = Times(t[held], interval=86400 / count)
            _add(
                samples,
                file,
                Shape(),
                times,
                [detector] * held.sum(),
                values[:, held],
                samples.channel_of_loop,
            )


def read_feed(samples: Samples, file: InputFile) -> None:
    job = samples.job
    with open_stream(file.path) as stream:
        feed = iris.parse_traffic_sample(stream.content.read(iris.MAX_BYTES + 1), str(file.path))
    if not (names := list(feed.sensors)):
        return
    job.time_zone = job.options.time_zone or (ZONE if re.search(r" C[SD]T \d", file.xml) else job.time_zone)
    values = np.array(
        [[each.flow, each.occupancy, each.speed] for each in feed.sensors.values()], dtype=float
    ).T
    channel = samples.channel_of_loop
    if 2 * sum(re.fullmatch(r"S\d+", name) is not None for name in names) > len(names):
        lanes = [job.places.of(name).lanes for name in names]
        values[AMOUNT] *= [each or 1 for each in lanes]
        channel = functools.partial(_station_channel, job)
        if not all(lanes):
            job.summary.warn(
                "IRIS gives a station's flow as the mean of its lanes, so stations with no known number of "
                "lanes count one lane's vehicles; add stat_config.xml, or import det_sample.xml instead"
            )
    _add(
        samples,
        file,
        Shape("flow"),
        Times(np.full(len(names), feed.end), interval=feed.period),
        names,
        values,
        channel,
    )


def _station_channel(job: Job, name: str) -> Channel:
    return name, "" if job.places.of(name).lanes else "1"


def _add(
    samples: Samples,
    file: InputFile,
    shape: Shape,
    times: Times,
    names: list[str],
    values: Floats,
    channel: Callable[[str], Channel],
) -> None:
    lines = file.account.rows + np.arange(1, len(names) + 1)
    batch = samples.job.batch(file, Rows.of(file.path, lines, [names, *values]))
    batch.leave_out(np.isnan(times.t), "time does not exist: the clocks went forward")
    measures = batch.measures({role: _COLUMNS[role] for role in (shape.amount, "occupancy", "speed")})
    channels = samples.channels_of(batch, batch.rows.texts(0), channel)
    samples.add(batch, shape, times, channels, np.column_stack(list(measures.values()))[:, None])
