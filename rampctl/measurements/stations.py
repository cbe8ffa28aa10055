"""One station's readings, and what follows from them: its lanes, its density and its faults."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.protocol.messages import LaneReading, RampReading, Reading
from bridge.site.road import USUAL_LANE_CAPACITY
from bridge.units import KM_H
from rampctl.measurements.grids import ratio

ASSUMED_VEHICLE_LENGTH = 6.5
"""A mean vehicle and the loop it covers."""
_STUCK = 99.0
_MOST_IMPUTED = 0.75
_MOST_LANES = 16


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


def lasting_fault(station: RecordedStation) -> str | None:
    """Why none of its readings can be used. A station with some lanes observed still shows the queues."""
    if station.imputed_share > _MOST_IMPUTED:
        return f"{station.imputed_share:.0%} of its traffic was imputed by the publisher, not measured"
    return ", ".join(fault for fault in station.lasting_faults if fault != "mostly imputed") or None


def lanes_needed(rows: Floats) -> int:
    """For its heaviest flows, where the data does not give the lanes. `rows` are a `Series.table`."""
    flow = rows[:, 2] / rows[:, 1]
    heavy = float(np.nanpercentile(flow, 95)) if np.isfinite(flow).any() else 0.0
    return min(max(math.ceil(heavy / USUAL_LANE_CAPACITY / 1.05), 1), _MOST_LANES)


def vehicle_length(stations: Iterable[tuple[RecordedStation, Floats]]) -> float | None:
    """The length that reconciles occupancy with flow over speed: the median over stations with both."""
    lengths = []
    for station, rows in stations:
        _, interval, count, occupancy, speed = rows[(rows[:, 2:] > 0).all(axis=1)].T
        if count.size:
            occupied = occupancy.sum() / 100 * (station.lanes or 1)
            lengths.append(occupied / (count / interval / (speed * KM_H)).sum())
    return float(np.median(lengths)) if lengths and 1 <= np.median(lengths) <= 50 else None


def densities(rows: Floats, lanes: int, length: float | None) -> tuple[Floats, Floats]:
    """Each reading's density as flow over speed, and from its occupancy and the vehicles' `length`.

    Where a reading gives only one of the two, both are that one.
    """
    _, interval, count, occupancy, speed = rows.T
    by_speed = np.where(count > 0, ratio(count / interval, speed * KM_H), np.nan)
    is_seen = (occupancy > 0) | (count == 0)
    by_occupancy = np.where(is_seen, occupancy / 100 * lanes / (length or math.nan), np.nan)
    by_occupancy = np.where(np.isnan(by_occupancy), np.where(count == 0, 0.0, by_speed), by_occupancy)
    return np.where(np.isnan(by_speed), by_occupancy, by_speed), by_occupancy
