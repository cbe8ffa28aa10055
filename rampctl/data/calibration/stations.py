"""Loop stations' readings as traffic, and the choice of a stretch of them."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.protocol.messages import LaneReading, RampReading, Reading
from bridge.units import KM_H, LENGTH
from rampctl.data.calibration.fitting import LANE_CAPACITY
from rampctl.data.calibration.traffic import Traffic, ratio, resample
from rampctl.replay.recorded_sites import listed

ASSUMED_VEHICLE_LENGTH = 6.5
"""A mean vehicle and the loop it covers."""
_STUCK = 99.0
# Further apart than this, ramps and lane changes come between, and the model's one segment is a fiction.
_LONGEST_STRETCH = 3000.0
_STATIONS_IN_A_STRETCH = 3


@dataclass
class Series:
    """One station's readings."""

    lanes: int | None = None
    rows: "array[float]" = field(default_factory=lambda: array("d"))
    counting_lanes: set[int] = field(default_factory=set)
    """Those that have counted a vehicle, from 1."""

    def add(self, reading: Reading) -> None:
        lanes = reading.lanes or []
        self.lanes = max(self.lanes or 0, len(lanes)) or None
        if len(self.counting_lanes) < len(lanes):
            self.counting_lanes.update(number for number, lane in enumerate(lanes, start=1) if lane.count_veh)
        # A stuck loop looks like a jam, and would be fitted as one.
        parts: list[Reading | LaneReading] = [reading, *lanes]
        if any((part.occupancy_pct or 0) >= _STUCK and not part.count_veh for part in parts):
            return
        values = (reading.t, reading.interval_s, reading.count_veh, reading.occupancy_pct, reading.speed_km_h)
        self.rows.extend(math.nan if value is None else value for value in values)

    def add_arrivals(self, reading: RampReading) -> None:
        count = reading.passed_veh if reading.arrived_veh is None else reading.arrived_veh
        if count is not None:
            self.rows.extend((reading.t, reading.interval_s, count, math.nan, math.nan))

    def table(self) -> Floats:
        """A row for each reading, in order of time: end, interval, count, occupancy (%) and speed (km/h)."""
        rows = np.array(self.rows).reshape(-1, 5)
        return rows[np.unique(rows[:, 0], return_index=True)[1]]

    def columns(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """End, interval, flow, occupancy (a share) and speed, of the readings that saw a vehicle."""
        rows = self.table()
        t, interval, count, occupancy, speed = rows[rows[:, 2] > 0].T
        occupancy, speed = (np.where(values > 0, values, np.nan) for values in (occupancy, speed))
        return t, interval, count / interval, occupancy / 100, speed * KM_H

    def crowding(self) -> float:
        """Ranks stations by how congested they were; 0 for one that is of no use."""
        _, _, flow, occupancy, speed = self.columns()
        values = np.where(
            np.isnan(occupancy), flow / speed * ASSUMED_VEHICLE_LENGTH / (self.lanes or 1), occupancy
        )
        return float(np.nanmean(values)) if np.isfinite(values).sum() >= 3 else 0.0


def parse_stations(text: str) -> dict[str, float | None]:
    """`a,b` or `a=0 m,b=420 m` as ids and positions."""
    chosen: dict[str, float | None] = {}
    for item in filter(None, map(str.strip, text.split(","))):
        name, equals, place = map(str.strip, item.partition("="))
        try:
            chosen[name] = LENGTH.parse(place) if equals else None
        except InputError as error:
            raise InputError(f"--stations {name}: {error}") from None
    if not chosen:
        raise InputError('--stations: name some, as in 400284,400041 or "a=0 m,b=420 m"')
    return chosen


def busiest_stretch(stations: Sequence[RecordedStation], series: dict[str, Series]) -> list[RecordedStation]:
    """All the stations if they make one short stretch; else the most congested few that do."""
    placed = sorted(
        (station for station in stations if station.position_m is not None),
        key=lambda station: (station.road, station.position_m),
    )
    if len(placed) == len(stations) and is_one_stretch(placed):
        return placed
    score = {each.id: 0.0 if each.lasting_faults else series[each.id].crowding() for each in stations}
    for size in range(_STATIONS_IN_A_STRETCH, 1, -1):
        runs = [placed[start : start + size] for start in range(len(placed) - size + 1)]
        runs = [run for run in runs if is_one_stretch(run) and all(score[each.id] for each in run)]
        if runs:
            return max(runs, key=lambda run: sum(score[each.id] for each in run))
    return [max(stations, key=lambda station: score[station.id])]


def is_one_stretch(stations: Sequence[RecordedStation]) -> bool:
    places = [station.position_m or 0.0 for station in stations]
    return len({station.road for station in stations}) == 1 and max(places) - min(places) <= _LONGEST_STRETCH


def lane_count(station: RecordedStation, series: Series, given: int | None) -> int:
    """As the data has it, or else as many as its heaviest flow needs."""
    flow = series.columns()[2]
    needed = math.ceil(np.percentile(flow, 95) / LANE_CAPACITY / 1.15) if flow.size else 1
    return min(station.lanes or series.lanes or given or needed, 16)


def vehicle_length(stations: Sequence[RecordedStation], series: dict[str, Series]) -> float | None:
    """The length that reconciles occupancy with flow over speed. None unless both were measured."""
    occupied = vehicles = 0.0
    for station in stations:
        _, _, flow, occupancy, speed = series[station.id].columns()
        both = np.isfinite(occupancy + speed)
        occupied += occupancy[both].sum() * (station.lanes or 1)
        vehicles += (flow / speed)[both].sum()
    return occupied / vehicles if vehicles and 1 <= occupied / vehicles <= 50 else None


def station_traffic(
    stations: Sequence[RecordedStation], series: dict[str, Series], length: float | None
) -> Traffic:
    """Density comes from occupancy when the vehicles' `length` is known, as it does in the controller."""
    columns = [series[station.id].columns() for station in stations]
    step = max(float(np.median(interval)) for _, interval, *_ in columns)
    first = min(t[0] - interval[0] for t, interval, *_ in columns)
    last = max(t[-1] for t, *_ in columns)
    grids = []
    for station, (t, interval, flow, occupancy, speed) in zip(stations, columns, strict=True):
        by_loop = occupancy * (station.lanes or 1) / (length or math.nan)
        density = np.where(np.isnan(by_loop), flow / speed, by_loop)
        pace = np.where(np.isnan(speed), density, flow / speed)
        grids.append([resample(t, interval, each, first, last, step) for each in (density, pace, flow)])
    density, pace, flow = np.moveaxis(np.array(grids), 0, -1)
    x = np.array([station.position_m or 0.0 for station in stations])
    return Traffic(step, x, density, ratio(flow, pace), flow)


def unknown_stations(missing: Sequence[str], present: Sequence[str]) -> InputError:
    return InputError(f"--stations: no readings from {listed(missing)}; the data has {listed(present)}")
