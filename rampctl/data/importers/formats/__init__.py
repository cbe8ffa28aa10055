"""Every format that can be imported, in one table. The first that recognises a file reads it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from bridge.errors import InputError
from rampctl.data.importers.formats import (
    matrix,
    mndot,
    ngsim,
    pems,
    portal,
    positions,
    recordings,
    sumo,
    table,
    vissim,
    webtris,
)
from rampctl.data.importers.formats.dialect import ANY_TABLE, Dialect
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.profiles import Profiles, profiles_of_samples
from rampctl.data.importers.readings import Readings
from rampctl.data.importers.samples import Samples


@dataclass(frozen=True)
class Format:
    """It has one of the four ways of reading."""

    name: str
    recognises: Callable[[InputFile], bool]
    read_places: Callable[[Job, InputFile], None] | None = None
    read_samples: Callable[[Samples, InputFile], None] | None = None
    read_profiles: Callable[[Job, list[InputFile]], Profiles] | None = None
    dialect: Dialect | None = None
    options: str = ""
    """Those of `OPTIONS` that it heeds."""


def _table(dialect: Dialect) -> Format:
    options = "stations where columns missing min_observed time_zone date_order interval stamps"
    return Format(dialect.name, dialect.recognises, dialect=dialect, options=options)


_ANY_TABLE = _table(ANY_TABLE)
OTHER_FORMATS = (
    Format("recording", recordings.holds_readings, read_samples=recordings.read, options="stations"),
    Format("recording of profiles", recordings.holds_profiles, read_profiles=recordings.read_profiles),
    Format("MnDOT binned day", mndot.is_binned, read_samples=mndot.read_binned, options="stations time_zone"),
    Format("MnDOT archive", mndot.is_archive, read_samples=mndot.read_archive, options="stations time_zone"),
    Format("IRIS traffic sample", mndot.is_feed, read_samples=mndot.read_feed, options="stations time_zone"),
    Format("IRIS configuration", mndot.is_configuration, read_places=mndot.read_configuration),
    Format("SUMO detectors", sumo.is_detectors, read_places=sumo.read_detectors),
    Format("SUMO induction loops", sumo.is_output, read_samples=sumo.read, options="stations"),
)
# A later list of stations overrides an earlier one, so that a user's own positions have the last word.
TABLE_FORMATS = (
    Format("PeMS station metadata", pems.is_metadata, read_places=pems.read_metadata),
    Format("PORTAL detectors", portal.is_detectors, read_places=portal.read_detectors),
    Format("PORTAL stations", portal.is_stations, read_places=portal.read_stations),
    Format("station positions", positions.recognises, read_places=positions.read),
    *map(_table, (pems.STATION, pems.RAW, pems.WEB_EXPORT, pems.CONTOURS, pems.I880, portal.LOOP_DATA)),
    *map(_table, (webtris.REPORT, sumo.FLOWROUTER, vissim.DATA_COLLECTION)),
    Format("NGSIM trajectories", ngsim.recognises, read_profiles=ngsim.read, options="where interval cell"),
    Format("matrix", matrix.recognises, read_profiles=matrix.read, options="interval cell matrices window"),
    _ANY_TABLE,
)
NOT_READ = {
    r"^<[\s\S]*datex2": "DATEX II, which is not read; make a CSV table of its measurements",
    r"<interval\s[^<>]*jamLength": "SUMO's lane-area detectors (E2); import its induction loops (E1)",
    r"^<": "XML or HTML, but not SUMO's induction loops (E1), their output, or an IRIS feed",
    r"^\[\s*(-?\d|null)[\d\s,.null-]*(\]|$)": "a JSON list as IRIS's Mayfly serves, which names no detector, "
    "day or quantity; import the day's .traffic archive, or its .v30 and .c30 files",
    r'^\[?\s*\{\s*"': "JSON, which is not read; save it as a CSV table",
    r"t\(Entry\)|Collection \(Raw Data": "Vissim's raw data (.mer), in which a row is a vehicle; "
    "import the data collection results (.att)",
}
"""By a pattern in the start of the file."""
OPTIONS = {
    "stations": "--stations",
    "where": "--where",
    "columns": "--column",
    "missing": "--missing",
    "min_observed": "--min-observed",
    "time_zone": "--time-zone",
    "date_order": "--date-order",
    "interval": "--interval",
    "stamps": "--stamps",
    "cell": "--cell",
    "matrices": "--matrix",
    "window": "--window",
}


def recognise(job: Job, file: InputFile) -> Format:
    if file.path.suffix.lower() == ".toml":
        raise InputError(f"{file.path}: a site or a scenario, not traffic data")
    if found := next((each for each in OTHER_FORMATS if each.recognises(file)), None):
        return found
    for pattern, what in NOT_READ.items():
        if re.search(pattern, file.start):
            raise InputError(f"{file.path}: {what}")
    if not file.table.sample:
        raise InputError(f"{file.path}: holds no rows of data")
    found = next((each for each in TABLE_FORMATS if each.recognises(file)), None)
    # Only a header is proof enough of a format for the user's columns to be laid over its own.
    if job.options.columns and not (found and (found.read_places or (found.dialect and file.table.header))):
        return _ANY_TABLE
    if found is None:
        raise InputError(
            f"{file.path}: not a known format (it begins {' '.join(file.table.sample[0])!r:.80}); "
            "if it is a table, name its columns: --column time=N --column station=N --column count=N"
        )
    return found


def read_all(job: Job) -> Readings | Profiles:
    """Reads the files that place the stations, and then the data."""
    formats = {file: recognise(job, file) for file in job.files}
    for file, found in formats.items():
        file.account.format, file.account.holds_data = found.name, found.read_places is None
    job.summary.files = [file.account for file in job.files]
    data = {file: found for file, found in formats.items() if found.read_places is None}
    _check_together(job, data)
    for job.places.authority, each in enumerate(OTHER_FORMATS + TABLE_FORMATS, start=1):
        for file, found in formats.items():
            if found is each and each.read_places:
                each.read_places(job, file)
    job.places.authority = 0
    if job.options.loops:
        _regroup_loops(job)
    if read_profiles := next(iter(data.values())).read_profiles:
        return read_profiles(job, list(data))
    samples = Samples(job)
    if tables := [(file, found.dialect) for file, found in data.items() if found.dialect]:
        table.read(samples, tables)
    for file, found in data.items():
        if found.read_samples:
            found.read_samples(samples, file)
    if absent := set(job.options.stations) - {name for name, _ in samples.channels}:
        raise InputError(
            f"--stations: no usable rows of {', '.join(sorted(absent))}; import without it to list them"
        )
    samples.finish()
    return profiles_of_samples(samples) or Readings(samples)


def _regroup_loops(job: Job) -> None:
    for station, loops in job.options.loops:
        if known := next((job.loops[loop][0] for loop in loops if loop in job.loops), None):
            job.places.add(station, replace(job.places.of(known), lanes=None), job.files[0].path)
    job.loops = {
        loop: (name, str(lane)) for name, loops in job.options.loops for lane, loop in enumerate(loops)
    }


def _check_together(job: Job, data: dict[InputFile, Format]) -> None:
    if not data:
        first = job.files[0]
        raise InputError(
            f"{first.path}: {first.account.format} only, no traffic data; name the data file too"
        )
    kinds = {found.name: file.path for file, found in data.items()}
    if len(kinds) > 1 and any(found.read_profiles for found in data.values()):
        named = " and ".join(f"{path} is {name}" for name, path in kinds.items())
        raise InputError(f"{named}; profiles are imported one format at a time")
    heeded = {option for found in data.values() for option in found.options.split()}
    for option, flag in OPTIONS.items():
        if getattr(job.options, option) and option not in heeded:
            name, path = next(iter(kinds.items()))
            raise InputError(f"{flag} does not apply to {path} ({name}); leave it out")
