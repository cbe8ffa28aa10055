"""Reads files into each station's readings, on one clock or on several."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation, Recording, is_recording
from bridge.errors import InputError
from bridge.site import Site
from bridge.units import KM_H, UNIX_TIME_FROM, VEH_KM
from rampctl.data.time_window import Window
from rampctl.measurements.contents import Contents, described_stations
from rampctl.measurements.selection import Selection
from rampctl.measurements.sources import is_run_folder, open_measurements, run_fields
from rampctl.replay.recorded_sites import choose_site_id, first_session, reading_notes, site_of


@dataclass
class Survey:
    """Readings on one clock, each station's as `Series.table` gives them."""

    name: str
    stations: dict[str, RecordedStation]
    readings: dict[str, Floats]
    site: Site | None = None
    zone: str | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def has_dates(self) -> bool:
        return any(rows[-1, 0] > UNIX_TIME_FROM for rows in self.readings.values())


def read_surveys(files: Sequence[Path], selection: Selection) -> list[Survey]:
    """Files are read together, unless each is a run of its own that begins its clock again."""

    def read(paths: Sequence[Path]) -> Survey:
        if is_run_folder(paths[0]):
            return _from_run_folder(paths[0], selection)
        with open_measurements(paths, selection.site) as recording:
            return from_recording(recording, selection)

    if all(map(_has_its_own_clock, files)):
        return [read([path]) for path in _first_parts(files)]
    try:
        return [read(files)]
    except InputError:
        with contextlib.suppress(InputError):
            apart = [read([path]) for path in files] if len(files) > 1 else []
            if apart and not any(each.has_dates for each in apart):
                return apart
        raise


def _has_its_own_clock(path: Path) -> bool:
    """A run, or a recording of one. Imports with dates are joined, which also aligns their mileposts."""
    if not is_recording(path):
        return is_run_folder(path)
    layout = Recording(path).layout
    return layout is None or layout.last_t < UNIX_TIME_FROM


def _first_parts(files: Sequence[Path]) -> Iterator[Path]:
    """A recording brings its later parts, which a shell's `*.mcap` names as well."""
    later = {part.resolve() for path in files if is_recording(path) for part in Recording(path).parts[1:]}
    for path in files:
        if path.resolve() not in later:
            later.add(path.resolve())
            yield path


def from_recording(recording: Recording, selection: Selection) -> Survey:
    site_id = choose_site_id(recording, selection.recorded_site, selection.site)
    session = None if selection.site else first_session(recording, site_id)
    site = site_of(session) if session else selection.site
    # The window applies to each day, and ramps' stations are wanted whichever mainline ones are chosen.
    contents = Contents(recording, site_id, replace(selection, window=Window(), stations=None))
    if not contents.series:
        raise InputError(f"{recording.path}: holds profiles, and a corridor is fitted to detector stations")
    stations = described_stations(contents, site)
    for name, series in contents.series.items():
        station = stations[name]
        silent = sorted(set(range(1, (series.lanes or 0) + 1)) - series.counting_lanes)
        faults = station.lasting_faults or tuple(f"lane {lane} dead" for lane in silent)
        stations[name] = station.model_copy(update={"lanes": station.lanes or series.lanes, "faults": faults})
    readings = {name: series.table() for name, series in contents.series.items()}
    for ramp, series in contents.ramp_series.items():
        if ramp and f"{ramp}-queue" not in stations:
            stations[f"{ramp}-queue"] = RecordedStation(id=f"{ramp}-queue", kind="ramp-queue")
            readings[f"{ramp}-queue"] = series.table()
    readings = {name: rows for name, rows in readings.items() if len(rows)}
    notes = [note for note in reading_notes(recording) if "no position" not in note]
    return Survey(recording.path.name, stations, readings, site, contents.zone, notes)


def _from_run_folder(path: Path, selection: Selection) -> Survey:
    """A run keeps the road's true state, which is read here at the places of its detectors."""
    site, t, x, density, speed = run_fields(path, selection)
    if len(t) < 2:
        raise InputError(f"{path}: the run is too short to fit")
    stations, readings = {}, {}
    for detector in site.detectors:
        cell, interval = int(np.abs(x - detector.position).argmin()), np.diff(t)
        flow = density[1:, cell] * VEH_KM * speed[1:, cell] * KM_H
        columns = (t[1:], interval, flow * interval, np.full(len(flow), np.nan), speed[1:, cell])
        readings[detector.id] = np.column_stack(columns)
        stations[detector.id] = RecordedStation(
            id=detector.id, position_m=detector.position, lanes=site.lanes_at(detector)
        )
    if not stations:
        raise InputError(f"{path}: the run's site has no detectors; give one that has with --site")
    return Survey(path.name, stations, readings, site)
