"""A measured profile, to start a plant from, from a table or a recording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.data.measured.recorded_road import road_length, site_in, station_positions
from bridge.data.measured.road_table import read_road_table
from bridge.data.recording import Recording, is_recording
from bridge.errors import InputError
from bridge.protocol.messages import Profile, Reading
from bridge.site.layout import Layout
from bridge.units import KM_H, UNIX_TIME_FROM, VEH_KM

# Car and loop together, when no site says better.
_EFFECTIVE_LENGTH = 6.5


@dataclass(frozen=True)
class MeasuredProfile:
    """In SI, upstream first."""

    position: Floats
    density: Floats
    speed: Floats

    def on_cells(self, length: float, cells: int) -> tuple[Floats, Floats]:
        """Density and speed at the centres of equal cells of a road.

        Positions that do not lie on the road, such as mileposts, are moved so that they begin at its inlet.
        """
        position = self.position
        if position[0] < 0 or position[0] >= length:
            position = position - position[0]
        centres = (np.arange(cells) + 0.5) * length / cells
        return np.interp(centres, position, self.density), np.interp(centres, position, self.speed)


class _Point(NamedTuple):
    t: float
    position: float
    density: float
    speed: float


def read_profile(path: Path, time: float | None = None, site: Layout | None = None) -> MeasuredProfile:
    """The road at the measured time nearest to `time`; by default, at the first.

    `time` is on the file's clock or, if that is Unix time, may be seconds after its start. `site` places
    recorded stations by its own detectors and turns occupancy into density by its own vehicle length.
    """
    points = (
        _recorded_points(Recording(path), time, site) if is_recording(path) else _table_points(path, time)
    )
    points = points[np.argsort(points[:, 1], kind="stable")]
    _, position, density, speed = points.T
    if (repeated := np.diff(position) == 0).any():
        raise InputError(
            f"{path}: two values at {position[1:][repeated][0]:g} m for one time; keep one row a position"
        )
    return MeasuredProfile(position, density, speed)


def _on_clock(time: float | None, first: float) -> float:
    if time is None:
        return first
    return first + time if time < UNIX_TIME_FROM < first else time


def _check_covered(path: Path, time: float, first: float, last: float, step: float) -> None:
    if not first - step <= time <= last + step:
        raise InputError(f"{path}: has no profile at {time:.12g} s; it covers {first:.12g} to {last:.12g} s")


def _table_points(path: Path, time: float | None) -> Floats:
    points = read_road_table(path)
    times = np.unique(points[:, 0])
    wanted = _on_clock(time, times[0])
    if len(times) > 1:
        _check_covered(path, wanted, times[0], times[-1], np.diff(times).min())
    chosen: Floats = points[points[:, 0] == times[np.abs(times - wanted).argmin()]]
    return chosen


def _recorded_points(recording: Recording, time: float | None, site: Layout | None) -> Floats:
    site_id = site_in(recording, site)
    positions = station_positions(recording, site_id, site)
    messages = recording.messages(site_id, kinds=[Profile.kind, Reading.kind], detectors=positions)
    nearest: dict[str, Profile | Reading] = {}
    first, last, step, wanted = math.nan, math.nan, 0.0, math.nan
    for message in messages:
        if not isinstance(message, Profile | Reading):
            continue
        if math.isnan(first):
            first, last, wanted = message.t, message.t, _on_clock(time, message.t)
        step = max(step, message.interval_s) if isinstance(message, Reading) else message.t - last
        last = message.t
        key = message.detector if isinstance(message, Reading) else ""
        if key not in nearest or abs(message.t - wanted) < abs(nearest[key].t - wanted):
            nearest[key] = message
        if step and message.t > wanted + 2 * step:
            break
    if not nearest:
        raise InputError(f"{recording.path}: holds no profiles, and no readings of stations with a position")
    _check_covered(recording.path, wanted, first, recording.layout.last_t if recording.layout else last, step)
    if isinstance(profile := nearest.get(""), Profile):
        return _cell_points(profile, road_length(recording, site_id, site))
    readings = [
        each for each in nearest.values() if isinstance(each, Reading) and abs(each.t - wanted) <= 2 * step
    ]
    points = list(_station_points(readings, positions, recording, site))
    if not points:
        raise InputError(
            f"{recording.path}: no station gives density and speed at {wanted:.12g} s; choose another time"
        )
    return np.array(points)


def _cell_points(profile: Profile, length: float) -> Floats:
    cells = len(profile.density_veh_km)
    centres = (np.arange(cells) + 0.5) * length / cells
    density, speed = np.array(profile.density_veh_km) * VEH_KM, np.array(profile.speed_km_h) * KM_H
    return np.column_stack([np.full(cells, profile.t), centres, density, speed])


def _station_points(
    readings: list[Reading], positions: dict[str, float], recording: Recording, site: Layout | None
) -> Iterator[_Point]:
    stations = {station.id: station for station in recording.layout.stations} if recording.layout else {}
    lanes = {name: station.lanes for name, station in stations.items()}
    for reading in readings:
        station = stations.get(reading.detector)
        if reading.count_veh is None or (station and station.is_out(reading.t)):
            continue
        flow = reading.count_veh / reading.interval_s
        if reading.speed_km_h and flow:
            speed = reading.speed_km_h * KM_H
            yield _Point(reading.t, positions[reading.detector], flow / speed, speed)
        elif reading.occupancy_pct:
            width = (
                len(reading.lanes or ()) or lanes.get(reading.detector) or (site.road.lanes if site else 1)
            )
            length = site.road.effective_length if site else _EFFECTIVE_LENGTH
            density = reading.occupancy_pct / 100 * width / length
            yield _Point(reading.t, positions[reading.detector], density, flow / density)
