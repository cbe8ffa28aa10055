"""Every format that can be imported, in one table. The first that recognises a file reads it."""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.errors import InputError
from rampctl.data.importers.formats import i880, matrix, ngsim, pems, portal, positions, sumo, table
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.profiles import Profiles, profiles_of_samples
from rampctl.data.importers.readings import Readings
from rampctl.data.importers.samples import Samples


@dataclass(frozen=True)
class Format:
    """It has one of the three ways of reading."""

    name: str
    recognises: Callable[[InputFile], bool]
    read_places: Callable[[Job, InputFile], None] | None = None
    read_samples: Callable[[Samples, InputFile], None] | None = None
    read_profiles: Callable[[Job, list[InputFile]], Profiles] | None = None
    options: str = ""
    """Those of `OPTIONS` that it heeds."""


_DATED = "stations where time_zone date_order interval stamps"
ANY_TABLE = Format("table", table.recognises, read_samples=table.read, options=f"{_DATED} columns")
XML_FORMATS = (
    Format("SUMO detectors", sumo.is_detectors, read_places=sumo.read_detectors),
    Format("SUMO induction loops", sumo.is_output, read_samples=sumo.read, options="stations"),
)
TABLE_FORMATS = (
    Format("PeMS station metadata", pems.is_metadata, read_places=pems.read_metadata),
    Format("PORTAL detectors", portal.is_detectors, read_places=portal.read_detectors),
    Format("PORTAL stations", portal.is_stations, read_places=portal.read_stations),
    Format("station positions", positions.recognises, read_places=positions.read),
    Format("PeMS station raw", pems.is_raw, read_samples=pems.read, options=_DATED),
    Format("PORTAL loop data", portal.is_data, read_samples=portal.read, options=_DATED),
    Format("I-880 loops", i880.recognises, read_samples=i880.read, options=_DATED),
    Format("NGSIM trajectories", ngsim.recognises, read_profiles=ngsim.read, options="where interval cell"),
    Format("matrix", matrix.recognises, read_profiles=matrix.read, options="interval cell matrices window"),
    ANY_TABLE,
)
OPTIONS = {
    "stations": "--stations",
    "where": "--where",
    "columns": "--column",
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
    if file.xml:
        found = next((each for each in XML_FORMATS if each.recognises(file)), None)
        if found is None:
            raise InputError(f"{file.path}: XML or HTML, but not SUMO's induction loops (E1) or their output")
        return found
    if not file.table.sample:
        raise InputError(f"{file.path}: holds no rows of data")
    found = next((each for each in TABLE_FORMATS if each.recognises(file)), None)
    if job.options.columns and (found is None or found.read_places is None):
        return ANY_TABLE
    if found is None:
        raise InputError(
            f"{file.path}: not a known format (it begins {' '.join(file.table.sample[0])!r:.80}); "
            "if it is a table, name its columns: --column time=1 --column station=2 --column count=3"
        )
    return found


def read_all(job: Job) -> Readings | Profiles:
    """Reads the files that place the stations, and then the data, which must be of one format."""
    formats = [recognise(job, file) for file in job.files]
    for file, found in zip(job.files, formats, strict=True):
        file.account.format, file.account.holds_data = found.name, found.read_places is None
    job.summary.files = [file.account for file in job.files]
    data_format = _data_format(job, formats)
    # In the table's order, so that a user's own positions have the last word.
    for each in XML_FORMATS + TABLE_FORMATS:
        for file, found in zip(job.files, formats, strict=True):
            if found is each and each.read_places:
                each.read_places(job, file)
    files = [file for file in job.files if file.account.holds_data]
    if data_format.read_profiles:
        return data_format.read_profiles(job, files)
    assert data_format.read_samples
    samples = Samples(job)
    for file in files:
        data_format.read_samples(samples, file)
    if absent := set(job.options.stations) - {name for name, _ in samples.channels}:
        raise InputError(
            f"--stations: no usable rows of {', '.join(sorted(absent))}; import without it to list them"
        )
    samples.finish()
    return profiles_of_samples(samples) or _readings(samples)


def _data_format(job: Job, formats: list[Format]) -> Format:
    data = {found: file for file, found in zip(job.files, formats, strict=True) if found.read_places is None}
    if not data:
        raise InputError(
            f"{job.files[0].path}: {formats[0].name} only, no traffic data; name the data file too"
        )
    if len(data) > 1:
        kinds = " and ".join(f"{file.path} is {found.name}" for found, file in data.items())
        raise InputError(f"{kinds}; import one format at a time")
    (found,) = data
    for option, flag in OPTIONS.items():
        if getattr(job.options, option) and option not in found.options.split():
            raise InputError(f"{flag} does not apply to {data[found].path} ({found.name}); leave it out")
    return found


def _readings(samples: Samples) -> Readings:
    readings = Readings(samples)
    stations = readings.layout.stations
    if unplaced := [each.id for each in stations if each.position_m is None and each.kind == "mainline"]:
        samples.job.summary.note(
            f"{len(unplaced):,} of {len(stations):,} stations have no position (such as {unplaced[0]}); "
            "add the publisher's station file, or a table with the header station,position_m"
        )
    return readings
