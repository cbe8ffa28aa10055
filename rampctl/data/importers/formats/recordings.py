"""rampctl's own recordings, to be joined with each other or with other files."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from bridge.data.recording import Recording, Session, is_recording
from bridge.data.tables import Labels, Rows
from bridge.errors import InputError
from bridge.protocol.messages import Profile, Reading
from bridge.units import KM_H, LENGTH, VEH_KM
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.places import Place
from rampctl.data.importers.profiles import Profiles, Snapshot
from rampctl.data.importers.samples import Samples, Shape
from rampctl.data.importers.times import Times

_BATCH = 10_000


def holds_readings(file: InputFile) -> bool:
    return is_recording(file.path) and not holds_profiles(file)


def holds_profiles(file: InputFile) -> bool:
    return (
        is_recording(file.path)
        and (layout := Recording(file.path).layout) is not None
        and not layout.stations
    )


def read(samples: Samples, file: InputFile) -> None:
    job, recording = samples.job, Recording(file.path)
    if recording.layout is None:
        if len(sites := recording.sites()) > 1:
            raise InputError(
                f"{file.path}: holds the sites {', '.join(sites):.300}; "
                "take one out with `rampctl export --recorded-site`, and import that table"
            )
        job.summary.note("of a recorded run, only the stations' readings were taken")
    stations = recording.layout.stations if recording.layout else ()
    for station in stations:
        metres = None if station.position_m is None else station.position_m + (station.origin_m or 0)
        place = Place(
            metres, station.road, station.kind, station.lanes, on_milepost=station.origin_m is not None
        )
        job.places.add(station.id, place, file.path)
    if recording.version == "0.1.0" and len(job.files) > 1 and any(each.position_m == 0 for each in stations):
        job.summary.note(f"{file.path} may measure positions from its own first station; check them")
    job.time_zone = (recording.layout and recording.layout.time_zone) or job.time_zone
    imputed = {station.id: station.imputed_share for station in stations}
    readings = _readings(job, recording)
    while chunk := list(itertools.islice(readings, _BATCH)):
        lines = file.account.rows + np.arange(1, len(chunk) + 1)
        batch = job.batch(file, Rows.of(file.path, lines, [[each.detector for each in chunk]]))
        values = np.full((len(chunk), 1 + max(len(each.lanes or ()) for each in chunk), 3), np.nan)
        for row, reading in zip(values, chunk, strict=True):
            parts = (reading, *(reading.lanes or ()))
            row[: len(parts)] = [(part.count_veh, part.occupancy_pct, part.speed_km_h) for part in parts]
        names, codes = np.unique([each.detector for each in chunk], return_inverse=True)
        labels = Labels(names.tolist(), codes)
        t, interval = np.array([(each.t, each.interval_s) for each in chunk]).T
        channels = samples.channels_of(batch, labels, lambda name: (name, ""))
        shares = labels.map(lambda name: imputed.get(name, 0.0), float)
        samples.add(batch, Shape(), Times(t, interval=interval), channels, values * (1, 0.01, KM_H), shares)
        job.progress(f"reading {file.path.name}", recording.bytes_read / recording.size)
    if not file.account.rows:
        raise InputError(f"{file.path}: holds no readings of stations, so there is nothing to join")
    for warning in recording.warnings:
        job.summary.warn(warning)


def _readings(job: Job, recording: Recording) -> Iterator[Reading]:
    for entry in recording.entries(kinds=[Reading.kind]):
        if isinstance(entry, Session):
            for detector in entry.table.get("detectors", ()):
                job.places.add(detector["id"], Place(LENGTH.parse(detector["position"])), recording.path)
        elif isinstance(entry.message, Reading):
            yield entry.message


def read_profiles(job: Job, files: list[InputFile]) -> Profiles:
    recordings = [Recording(file.path) for file in files]
    layouts = [recording.layout for recording in recordings if recording.layout]
    if len({(layout.start_m, layout.length_m) for layout in layouts}) > 1:
        raise InputError(
            f"{', '.join(str(file.path) for file in files)}: profiles of different roads cannot be joined"
        )
    span = {"first_t": min(each.first_t for each in layouts), "last_t": max(each.last_t for each in layouts)}
    starts = [each.t for each in itertools.islice(recordings[0].messages(), 2)]
    step = starts[1] - starts[0] if len(starts) > 1 else np.nan
    return Profiles(job, layouts[0].model_copy(update=span), step, _snapshots(job, files))


def _snapshots(job: Job, files: list[InputFile]) -> Iterator[Snapshot]:
    def profiles(file: InputFile) -> Iterator[Profile]:
        for message in Recording(file.path).messages():
            if isinstance(message, Profile):
                file.account.rows += 1
                yield message

    for t, group in itertools.groupby(
        heapq.merge(*map(profiles, files), key=lambda each: each.t), lambda each: each.t
    ):
        first, *others = group
        if any(other != first for other in others):
            raise InputError(f"{files[0].path} and the others hold different profiles at {t:.12g} s")
        if others:
            job.summary.leave_out("repeats an earlier row", len(others), f"at {t:.12g} s")
        job.summary.rows_used += 1
        yield t, np.array(first.density_veh_km) * VEH_KM, np.array(first.speed_km_h) * KM_H
