"""Reads a recording or a run folder into `Measured`."""

import json
import math
import zipfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation, Recording
from bridge.errors import InputError
from bridge.protocol.messages import Profile, Reading
from bridge.protocol.status import Status
from bridge.site import Site, site_from_table
from bridge.units import KM_H, LENGTH, VEH_KM
from rampctl.data.calibration import stations as loops
from rampctl.data.calibration.fitting import Basis
from rampctl.data.calibration.traffic import Traffic, grid_steps
from rampctl.data.time_window import Window, show_time
from rampctl.replay.recorded_sites import (
    as_name,
    choose_site_id,
    first_session,
    listed,
    reading_notes,
    site_of,
)
from rampctl.run_folder import FORMAT_VERSION, SUMMARY

FIELDS = "fields.npz"
_ASSUMED_LENGTH = 500.0


@dataclass(frozen=True)
class Selection:
    """The part of the data to use, and what is known besides."""

    window: Window = field(default_factory=Window)
    stations: dict[str, float | None] | None = None
    """Ids, with a position where the data has none."""
    upstream: float = -math.inf
    downstream: float = math.inf
    site: Site | None = None
    recorded_site: str | None = None


@dataclass
class Measured:
    traffic: Traffic
    span: str
    """From when to when, in words."""
    length: float
    lanes: int | None = None
    stations: list[RecordedStation] = field(default_factory=list)
    """Positions are from the segment's upstream end. Empty for a field."""
    vehicle_length: float | None = None
    site: Site | None = None
    """The one that the data was taken at, if known."""
    basis: dict[str, Basis] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_run_folder(folder: Path, selection: Selection) -> Measured:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["version"] > FORMAT_VERSION:
            raise InputError(f"{folder}: written by a newer rampctl; upgrade rampctl")
        if summary["open_loop"]:
            raise InputError(f"{folder}: a replay holds estimates, not measurements; calibrate its recording")
        site = selection.site or site_from_table(summary["settings"], source=str(folder / SUMMARY))
        with np.load(folder / FIELDS) as fields:
            t, x, density, speed = (fields[name] for name in ("t_s", "x_m", "density_veh_km", "speed_km_h"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder}: not a run folder with {SUMMARY} and {FIELDS}; name a file of data, or a run"
        ) from error
    start, end = selection.window.bounds(float(t[0]))
    kept = (t >= start) & (t <= end)
    if not kept.any():
        raise _outside(float(t[0]), float(t[-1]), None)
    measured = _field(t[kept], 0.0, float(x[0] + x[-1]), density[kept], speed[kept], selection, None)
    measured.site, measured.lanes = site, site.road.lanes
    return measured


def read_recording(
    recording: Recording,
    selection: Selection,
    pinned: dict[str, float],
    on_progress: Callable[[], None] = lambda: None,
) -> Measured:
    """Of `pinned`, it uses `length`, `lanes` and `vehicle_length` where the data lacks them."""
    site_id = choose_site_id(recording, selection.recorded_site, selection.site)
    session = None if selection.site else first_session(recording, site_id)
    site = site_of(session) if session else selection.site
    contents = _Contents(recording, site_id, selection, on_progress)
    if contents.series:
        measured = _from_stations(contents, selection, site, pinned)
    elif selection.stations:
        raise InputError("--stations: this data is profiles; choose a part with --upstream and --downstream")
    else:
        measured = _from_profiles(contents, selection, site, pinned)
    measured.site = site
    # The site file, or --stations, may have given what the import found lacking.
    placed = len(measured.stations) > 1
    measured.notes += [note for note in reading_notes(recording) if not (placed and "no position" in note)]
    return measured


class _Contents:
    """One pass over the part of a recording that was asked for."""

    def __init__(
        self, recording: Recording, site_id: str, selection: Selection, on_progress: Callable[[], None]
    ) -> None:
        self.layout = layout = recording.layout
        self.zone = layout.time_zone if layout else None
        self.series: dict[str, loops.Series] = defaultdict(loops.Series)
        self.profiles: dict[float, Floats] = {}
        self.status: Status | None = None
        wanted = selection.stations
        if wanted and layout and layout.stations:
            present = [station.id for station in layout.stations]
            if missing := [name for name in wanted if name not in present]:
                raise loops.unknown_stations(missing, present)
        bounds = selection.window.bounds(layout.first_t, self.zone) if layout else None
        first, last = math.inf, -math.inf
        kinds = (Reading.kind, Profile.kind, Status.kind)
        for message in recording.messages(site_id, kinds=kinds, detectors=wanted if layout else None):
            on_progress()
            if isinstance(message, Status):
                self.status = message
                continue
            bounds = bounds or selection.window.bounds(message.t)
            first, last = min(first, message.t), max(last, message.t)
            if not bounds[0] <= message.t <= bounds[1]:
                continue
            if isinstance(message, Reading):
                self.series[message.detector].add(message)
            elif isinstance(message, Profile):
                self.profiles[message.t] = np.array([message.density_veh_km, message.speed_km_h])
        if first > last:
            raise InputError(f"{recording.path}: holds no readings or profiles to calibrate from")
        if not (self.series or self.profiles):
            raise _outside(first, last, self.zone)


def _outside(first: float, last: float, zone: str | None) -> InputError:
    return InputError(f"nothing lies between --start and --end; the data runs {_span(first, last, zone)}")


def _span(first: float, last: float, zone: str | None) -> str:
    return f"from {show_time(first, zone)} to {show_time(last, zone)}"


def _from_profiles(
    contents: _Contents, selection: Selection, site: Site | None, pinned: dict[str, float]
) -> Measured:
    layout, status = contents.layout, contents.status
    length = site.road.length if site else status.length_m if status else pinned.get("length")
    length = layout.length_m if layout else length
    if length is None:
        raise InputError(
            'the data does not say how long the road is; add --set road.length="500 m", or --site'
        )
    times = sorted(contents.profiles)
    if len({profile.shape for profile in contents.profiles.values()}) > 1:
        raise InputError("the number of cells changes within the data; choose a part with --start and --end")
    density, speed = np.stack([contents.profiles[t] for t in times], axis=1)
    start = (layout.start_m if layout else None) or 0.0
    measured = _field(np.array(times), start, length, density, speed, selection, contents.zone)
    measured.lanes = (layout.lanes if layout else None) or (site.road.lanes if site else None)
    return measured


def _field(
    t: Floats,
    start: float,
    length: float,
    density_veh_km: Floats,
    speed_km_h: Floats,
    selection: Selection,
    zone: str | None,
) -> Measured:
    cell = length / density_veh_km.shape[1]
    x = start + (np.arange(density_veh_km.shape[1]) + 0.5) * cell
    inside = (x >= selection.upstream) & (x <= selection.downstream)
    if not inside.any():
        raise InputError(
            "no cell lies between --upstream and --downstream; the data covers "
            f"{LENGTH.show(start)} to {LENGTH.show(start + length)}"
        )
    step = float(np.median(np.diff(t))) if len(t) > 1 else 1.0
    density, speed = np.full((2, grid_steps(t[0], t[-1], step) + 1, inside.sum()), np.nan)
    rows = np.rint((t - t[0]) / step).astype(int)
    density[rows], speed[rows] = density_veh_km[:, inside] * VEH_KM, speed_km_h[:, inside] * KM_H
    traffic = Traffic.from_cells(step, x[inside], density, speed)
    return Measured(
        traffic, _span(t[0], t[-1], zone), float(inside.sum() * cell), basis={"length": "measured"}
    )


def _from_stations(
    contents: _Contents, selection: Selection, site: Site | None, pinned: dict[str, float]
) -> Measured:
    series, notes = contents.series, list[str]()
    chosen = _choose(contents, selection, site, notes)
    given_lanes = int(pinned.get("lanes", site.road.lanes if site else 0)) or None
    lanes_known = given_lanes or all(each.lanes or series[each.id].lanes for each in chosen)
    origin = 0.0 if site else min(each.position_m or 0.0 for each in chosen)
    stations = [
        each.model_copy(
            update={
                "position_m": (each.position_m or 0.0) - origin,
                "lanes": loops.lane_count(each, series[each.id], given_lanes),
            }
        )
        for each in chosen
    ]
    usable = [each for each in stations if not each.faults and series[each.id].crowding()]
    sound = list({each.position_m: each for each in usable}.values())
    if len(sound) < len(usable):
        if selection.stations:
            raise InputError("--stations: two stand at the same place; name one of them")
        notes.append("of the stations that stand at the same place, only one was fitted")
    faults = "; ".join(
        f"{each.id}: {', '.join(each.faults) or 'too few vehicles with an occupancy or a speed'}"
        for each in stations
        if each not in usable
    )
    if not sound:
        raise InputError(f"no station can be used ({faults}); choose others with --stations")
    if faults:
        notes.append(f"left out of the fit: {faults}")
    basis: dict[str, Basis] = {"lanes": "measured" if lanes_known else "assumed", "length": "measured"}
    vehicle_length = pinned.get("vehicle_length") or loops.vehicle_length(sound, series)
    if vehicle_length is None and any(np.isfinite(series[each.id].columns()[3]).any() for each in sound):
        vehicle_length = (site.road.vehicle_length if site else None) or loops.ASSUMED_VEHICLE_LENGTH
        basis["vehicle_length"] = "assumed"
    length = site.road.length if site else stations[-1].position_m
    if not length:
        length, basis["length"] = pinned.get("length", _ASSUMED_LENGTH), "assumed"
        stations = [each.model_copy(update={"position_m": length}) for each in stations]
    times = np.concatenate([series[each.id].columns()[0] for each in sound])
    return Measured(
        traffic=loops.station_traffic(sound, series, vehicle_length),
        span=_span(times.min(), times.max(), contents.zone),
        length=length,
        lanes=round(float(np.median([each.lanes or 1 for each in sound]))),
        stations=stations,
        vehicle_length=vehicle_length,
        basis=basis,
        notes=notes,
    )


def _choose(
    contents: _Contents, selection: Selection, site: Site | None, notes: list[str]
) -> list[RecordedStation]:
    """Upstream first."""
    known, named = _describe(contents, site), selection.stations or {}
    if missing := [name for name in named if name not in known]:
        raise loops.unknown_stations(missing, list(known))
    if named:
        stations = [
            known[name] if place is None else known[name].model_copy(update={"position_m": place, "road": ""})
            for name, place in named.items()
        ]
        if len(stations) > 1 and (lost := [each.id for each in stations if each.position_m is None]):
            raise InputError(
                f"--stations: the data does not say where {listed(lost)} stand; import it with its metadata, "
                f'or give positions along the road: --stations "{stations[0].id}=0 m,{stations[1].id}=400 m"'
            )
        if len({each.road for each in stations}) > 1:
            roads = listed(f"{each.id} on {each.road or 'the road given'}" for each in stations)
            raise InputError(f"--stations: they are not on one road: {roads}")
    elif site:
        wanted = {each.id for each in site.detectors if site.on_segment(each)}
        stations = [each for each in known.values() if as_name(each.id) in wanted]
        if not stations:
            raise InputError(f"none of the detectors of {site.id} is in the data, which has {listed(known)}")
    else:
        stations = [each for each in known.values() if each.kind == "mainline"]
    stations = [each for each in stations if _within(each, selection)]
    if not stations:
        raise InputError(f"no mainline station was chosen; name some with --stations from {listed(known)}")
    if not (named or site or math.isfinite(selection.upstream + selection.downstream)):
        every, stations = stations, loops.busiest_stretch(stations, contents.series)
        if len(stations) < len(every):
            notes.append(
                f"of {len(every)} stations it took the most congested stretch, "
                f"{listed(each.id for each in stations)}; --stations chooses others"
                + (', with positions as in "a=0 m,b=400 m"' if stations[0].position_m is None else "")
            )
    return sorted(stations, key=lambda each: each.position_m or 0.0)


def _within(station: RecordedStation, selection: Selection) -> bool:
    return station.position_m is None or selection.upstream <= station.position_m <= selection.downstream


def _describe(contents: _Contents, site: Site | None) -> dict[str, RecordedStation]:
    """Every station heard, with what the import, the controller or the site file says of it."""
    imported = {each.id: each for each in contents.layout.stations} if contents.layout else {}
    places = {each.id: each.position_m for each in contents.status.stations} if contents.status else {}
    detectors = {each.id: each for each in site.detectors} if site else {}
    known = {}
    for name, series in contents.series.items():
        _, interval, _, _, speed = series.columns()
        station = imported.get(name) or RecordedStation(
            id=name,
            position_m=places.get(name),
            measures_speed=bool(np.isfinite(speed).any()),
            interval_s=float(np.median(interval)) if interval.size else 30.0,
        )
        if detector := detectors.get(as_name(name)):
            lanes = detector.lanes or station.lanes
            station = station.model_copy(update={"position_m": detector.position, "road": "", "lanes": lanes})
        known[name] = station
    return known
