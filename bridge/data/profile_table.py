"""For the plant: a profile to start from and a flow to feed it, from a table or a recording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import Recording, Session, is_recording
from bridge.errors import InputError
from bridge.protocol.messages import Profile, Reading
from bridge.site.layout import Layout
from bridge.units import KM_H, LENGTH, UNIX_TIME_FROM, VEH_KM

MAX_ROWS = 5_000_000
# Car and loop together, when no site says better.
_EFFECTIVE_LENGTH = 6.5
_HEADER = "time_s,position_m,density_veh_km,speed_km_h"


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


@dataclass(frozen=True)
class MeasuredFlow:
    """`flow` (veh/s) holds from each `t` (seconds after the data's start) until the next."""

    t: Floats
    flow: Floats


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


def read_flow(path: Path, detector: str | None = None, site: Layout | None = None) -> MeasuredFlow:
    """One station's flow, by default the most upstream; of profiles, the first cell's. Gaps are left out."""
    if not is_recording(path):
        t, position, density, speed = _read_table(path).T
        inlet = np.flatnonzero(position == position.min())
        times, first = np.unique(t[inlet], return_index=True)
        return MeasuredFlow(times - times[0], (density * speed)[inlet][first])
    recording = Recording(path)
    site_id = _site_in(recording, site)
    if detector is None and (positions := _positions(recording, site_id, site)):
        detector = min(positions, key=positions.__getitem__)
    flows: dict[float, float] = {}
    kind = Profile.kind if detector is None else Reading.kind
    for message in recording.messages(site_id, kinds=[kind], detectors=[detector or ""]):
        if isinstance(message, Profile):
            flows[message.t] = message.density_veh_km[0] * VEH_KM * message.speed_km_h[0] * KM_H
        elif isinstance(message, Reading) and message.count_veh is not None:
            flows[message.t - message.interval_s] = message.count_veh / message.interval_s
    if not flows:
        known = [station.id for station in recording.layout.stations] if recording.layout else []
        what = f"counts of a station {detector!r}" if detector else "profiles, or station placed on the road"
        raise InputError(f"{path}: holds no {what}; name one of its stations {', '.join(known):.300}".strip())
    times, values = np.array(sorted(flows.items())).T
    return MeasuredFlow(times - times[0], values)


def _read_table(path: Path) -> Floats:
    """Rows of time, position, density and speed."""
    from bridge.data.tables import Table
    from bridge.data.tables.columns import find_columns

    table = Table(path)
    columns = find_columns(table)
    for role in ("position", "density", "speed"):
        if role not in columns or columns[role].unit is None:
            raise InputError(f"{path}: has no {role} column with a unit; the header should be {_HEADER}")
    batches: list[Floats] = []
    for rows in table.batches():
        if rows.misshapen.any():
            raise InputError(
                f"{rows.place(int(rows.misshapen.argmax()))}: not the {table.width} cells of the header"
            )
        batch = np.zeros((len(rows), 4))
        for slot, role in enumerate(("time", "position", "density", "speed")):
            if column := columns.get(role):
                values = batch[:, slot] = rows.numbers(column.index).values * column.scale
                wrong = ~(values >= 0) if role in ("density", "speed") else np.isnan(values)
                if wrong.any():
                    row = int(wrong.argmax())
                    raise InputError(
                        f"{rows.place(row)}: {rows.cell(row, column.index)!r:.60} cannot be a {role}; "
                        "mend the row, or make a recording of the table with `rampctl import`"
                    )
        batches.append(batch)
        if sum(map(len, batches)) > MAX_ROWS:
            raise InputError(f"{path}: over {MAX_ROWS:,} rows; make a recording of it with `rampctl import`")
    if not batches:
        raise InputError(f"{path}: has a header but no rows")
    return np.concatenate(batches)


def _on_clock(time: float | None, first: float) -> float:
    if time is None:
        return first
    return first + time if time < UNIX_TIME_FROM < first else time


def _check_covered(path: Path, time: float, first: float, last: float, step: float) -> None:
    if not first - step <= time <= last + step:
        raise InputError(f"{path}: has no profile at {time:.12g} s; it covers {first:.12g} to {last:.12g} s")


def _table_points(path: Path, time: float | None) -> Floats:
    points = _read_table(path)
    times = np.unique(points[:, 0])
    wanted = _on_clock(time, times[0])
    if len(times) > 1:
        _check_covered(path, wanted, times[0], times[-1], np.diff(times).min())
    chosen: Floats = points[points[:, 0] == times[np.abs(times - wanted).argmin()]]
    return chosen


def _site_in(recording: Recording, site: Layout | None) -> str | None:
    """Which of the recording's sites is meant; None if there is but one."""
    if recording.source == "import" or len(sites := recording.sites()) < 2:
        return None
    if site is None or site.id not in sites:
        raise InputError(f"{recording.path}: holds the sites {', '.join(sites):.300}; give yours one's id")
    return site.id


def _recorded_table(recording: Recording, site_id: str | None) -> dict[str, object]:
    sessions = recording.entries(site_id, kinds=()) if recording.source == "controller" else ()
    return next((session.table for session in sessions if isinstance(session, Session)), {})


def _positions(recording: Recording, site_id: str | None, site: Layout | None) -> dict[str, float]:
    """Of the stations to use: the site's own if the recording has them, or else those that it places."""
    placed = (
        {each.id: each.position for each in site.detectors if each.position <= site.road.length}
        if site
        else {}
    )
    if recording.layout is None:
        detectors = _recorded_table(recording, site_id).get("detectors")
        if isinstance(detectors, list):
            return {each["id"]: LENGTH.parse(each["position"]) for each in detectors}
        return placed
    stations = [station for station in recording.layout.stations if not station.faults]
    if known := {station.id: placed[station.id] for station in stations if station.id in placed}:
        return known
    mainline = [
        station for station in stations if station.kind == "mainline" and station.position_m is not None
    ]
    if len({station.road for station in mainline}) > 1:
        raise InputError(
            f"{recording.path}: holds stations of several roads; import one road's with --stations, "
            "or name them as the site's detectors"
        )
    return {station.id: station.position_m or 0.0 for station in mainline}


def _recorded_points(recording: Recording, time: float | None, site: Layout | None) -> Floats:
    site_id = _site_in(recording, site)
    positions = _positions(recording, site_id, site)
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
        return _cell_points(profile, _length(recording, site_id, site))
    readings = [
        each for each in nearest.values() if isinstance(each, Reading) and abs(each.t - wanted) <= 2 * step
    ]
    points = list(_station_points(readings, positions, recording, site))
    if not points:
        raise InputError(
            f"{recording.path}: no station gives density and speed at {wanted:.12g} s; choose another time"
        )
    return np.array(points)


def _length(recording: Recording, site_id: str | None, site: Layout | None) -> float:
    if recording.layout and recording.layout.length_m:
        return recording.layout.length_m
    if isinstance(road := _recorded_table(recording, site_id).get("road"), dict):
        return LENGTH.parse(road["length"])
    if site is None:
        raise InputError(f"{recording.path}: does not say how long its road is")
    return site.road.length


def _cell_points(profile: Profile, length: float) -> Floats:
    cells = len(profile.density_veh_km)
    centres = (np.arange(cells) + 0.5) * length / cells
    density, speed = np.array(profile.density_veh_km) * VEH_KM, np.array(profile.speed_km_h) * KM_H
    return np.column_stack([np.full(cells, profile.t), centres, density, speed])


def _station_points(
    readings: list[Reading], positions: dict[str, float], recording: Recording, site: Layout | None
) -> Iterator[_Point]:
    lanes = {station.id: station.lanes for station in recording.layout.stations} if recording.layout else {}
    for reading in readings:
        if reading.count_veh is None:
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
