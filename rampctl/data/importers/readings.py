"""Sums the lanes of samples into the readings of stations."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import DataLayout, ReadingBlock, RecordedStation
from bridge.data.tables.rows import Integers, Mask
from bridge.errors import InputError
from bridge.units import KM_H
from rampctl.data.importers import samples as sample
from rampctl.data.importers.samples import AMOUNT, CHANNEL, OCCUPANCY, ORIGIN, SPEED, Samples, T

MAX_LANES = 16
BLOCK_READINGS = 2**14
# A quiet lane at night can see nobody for an hour or two.
DEAD_AFTER = 4 * 3600.0
STUCK_AFTER = 600.0

Slot = tuple[int, int]
"""A channel, and a lane within its rows."""


class Readings:
    """The stations that the samples show, and their readings in order of time."""

    def __init__(self, samples: Samples) -> None:
        samples.require_intervals()
        self._samples = samples
        self._summary = samples.job.summary
        slots, in_lanes = _slots_by_station(samples)
        stations = samples.job.placed(
            [_describe(samples, name, slots[name], name in in_lanes) for name in slots]
        )
        self.layout = DataLayout(
            stations=tuple(stations),
            first_t=samples.first_t,
            last_t=samples.last_t,
            time_zone=samples.job.time_zone,
        )
        self._ids = [station.id for station in stations]
        self._width = np.array([len(slots[name]) for name in self._ids])
        self._in_lanes = np.array([name in in_lanes for name in self._ids])
        self._station = np.full(len(samples.channels), -1)
        self._lane = np.full((len(samples.channels), samples.shape.lanes), -1)
        for index, name in enumerate(self._ids):
            for lane, (channel, column) in enumerate(slots[name]):
                self._station[channel], self._lane[channel, column] = index, lane
        self._latest = np.full(len(stations), np.nan)
        self._incomplete = 0

    def blocks(self) -> Iterator[ReadingBlock]:
        rank = np.argsort(np.argsort(self._station, kind="stable"))
        for samples in self._samples.in_order(rank):
            station = self._station[samples[:, CHANNEL].astype(int)]
            if (spare := station < 0).any():
                self._samples.job.leave_out(samples[spare, ORIGIN], "a total, where the lanes are given too")
                samples, station = samples[~spare], station[~spare]
            begins = np.ones(len(samples), dtype=bool)
            begins[1:] = (np.diff(samples[:, T]) != 0) | (np.diff(station) != 0)
            cuts = np.flatnonzero(begins)[::BLOCK_READINGS].tolist()
            for start, end in zip(cuts, [*cuts[1:], len(samples)], strict=False):
                yield self._block(samples[start:end], station[start:end], begins[start:end])
        if self._incomplete:
            self._summary.note(
                f"{self._incomplete:,} readings lack one lane's count, so the station has no count; "
                "their other lanes are kept, and are in the total"
            )

    def _block(self, samples: Floats, station: Integers, begins: Mask) -> ReadingBlock:
        reading = np.cumsum(begins) - 1
        interval = self._samples.intervals_of(samples)[begins]
        station, t = station[begins], samples[begins, T]
        width = self._width[station]
        starts = np.cumsum(width) - width
        owner = np.repeat(np.arange(len(width)), width)
        lane = self._lane.take(samples[:, CHANNEL].astype(int), axis=0)
        present = np.flatnonzero(lane >= 0)
        row = present // lane.shape[1]
        targets = starts[reading][row] + lane.take(present)
        sources = present + row * (samples.shape[1] - lane.shape[1]) + sample.VALUES
        count, occupancy, speed = lanes = np.full((3, len(owner)), np.nan)
        for measure in (AMOUNT, OCCUPANCY, SPEED):
            lanes[measure][targets] = samples.take(sources + measure * lane.shape[1])
        if self._samples.shape.amount != "count":
            count *= np.repeat(interval, width)
        if self._samples.shape.amount == "density":
            count *= np.where(count == 0, 1.0, speed)
        np.minimum(count, sample.MOST["count"], out=count)
        total = _sum(count, owner)
        if np.isnan(total).any():
            self._incomplete += int((np.isnan(total) & (_sum(count >= 0, owner) > 0)).sum())
        self._account(t, station, interval, rows=len(samples), vehicles=float(np.nansum(count)))
        shown = np.repeat(self._in_lanes[station], width)
        used, detector = np.unique(station, return_inverse=True)
        # Rounding undoes the dust of the change of units: 0.07 is 7%, not 7.000000000000001%.
        return ReadingBlock(
            detectors=[self._ids[index] for index in used.tolist()],
            t=t,
            detector=detector.astype(np.uint32),
            interval_s=interval,
            count_veh=total.round(9),
            occupancy_pct=(100 * _mean(occupancy, owner)).round(9),
            speed_km_h=(_space_mean(speed, count, owner) / KM_H).round(9),
            lanes=(width * self._in_lanes[station]).astype(np.uint8),
            lane_count_veh=count[shown].round(9),
            lane_occupancy_pct=(100 * occupancy[shown]).round(9),
            lane_speed_km_h=(speed[shown] / KM_H).round(9),
        )

    def _account(self, t: Floats, station: Integers, interval: Floats, rows: int, vehicles: float) -> None:
        self._summary.rows_used += rows
        self._summary.readings += len(t)
        self._summary.vehicles += vehicles
        order = np.argsort(station, kind="stable")
        t, station = t[order], station[order]
        before = np.where(np.diff(station, prepend=-1) != 0, self._latest[station], np.roll(t, 1))
        missing = np.round((t - before) / interval[order]) - 1
        self._summary.gaps += int((missing > 0).sum())
        self._summary.missing_intervals += int(missing[missing > 0].sum())
        np.fmax.at(self._latest, station, t)


def _sum(values: Floats | Mask, owner: Integers) -> Floats:
    """Over the lanes of each reading; `owner` is each lane's reading."""
    return np.bincount(owner, values).astype(np.float64, copy=False)


def _mean(values: Floats, owner: Integers) -> Floats:
    known = values >= 0
    with np.errstate(invalid="ignore"):
        return _sum(np.where(known, values, 0), owner) / _sum(known, owner)


def _space_mean(speed: Floats, count: Floats, owner: Integers) -> Floats:
    """Harmonic over the vehicles of the lanes that give a speed; over the lanes where no count is known."""
    counted = (speed > 0) & (count > 0)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean = _sum(np.where(counted, count, 0), owner) / _sum(np.where(counted, count / speed, 0), owner)
    return np.where(np.isnan(mean), _mean(speed, owner), mean) if np.isnan(mean).any() else mean


def _natural(label: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)]


def _slots_by_station(samples: Samples) -> tuple[dict[str, list[Slot]], set[str]]:
    """Each station's lanes in order, or its one total; and the stations that have lanes."""
    lanes: dict[str, list[Slot]] = defaultdict(list)
    totals: dict[str, list[Slot]] = {}
    for (name, label), channel in sorted(
        samples.channels.items(), key=lambda item: _natural(item[0][1] or "")
    ):
        counts = samples.totals[:, channel]
        columns = np.flatnonzero(counts[sample.REPORTS])
        alive = np.flatnonzero(counts[sample.VEHICLES] + counts[sample.OCCUPIED])
        # Only the last columns are padding: zeros before a live lane are a dead loop's.
        if samples.shape.zeros_pad_lanes and len(alive):
            columns = columns[columns <= alive[-1]]
        if len(columns) and label is None:
            totals[name] = [(channel, 0)]
        elif len(columns):
            lanes[name] += [(channel, column) for column in columns.tolist()]
    for name, slots in lanes.items():
        if len(slots) > MAX_LANES:
            raise InputError(
                f"station {name!r} would have {len(slots)} lanes, over the limit of {MAX_LANES}; "
                "check the lane column, or add the file that maps detectors to stations"
            )
    return totals | lanes, set(lanes)


def _describe(samples: Samples, name: str, slots: list[Slot], in_lanes: bool) -> RecordedStation:
    channels, columns = np.array(slots).T
    reports, vehicles, occupied, stuck, speeds = samples.totals[:, channels, columns]
    interval = float(samples.intervals[channels].max())
    dead = (vehicles + occupied + speeds == 0) & (reports * interval >= DEAD_AFTER)
    held = (2 * stuck > reports) & (stuck * interval >= STUCK_AFTER)
    faults = [
        (f"lane {lane + 1} " if in_lanes else "") + ("dead" if dead[lane] else "stuck on")
        for lane in np.flatnonzero(dead | held).tolist()
    ]
    return RecordedStation(
        id=name,
        lanes=len(slots) if in_lanes else samples.lane_counts.get(name),
        measures_speed=bool(speeds.any()),
        interval_s=interval,
        faults=("dead",) if dead.all() else tuple(faults),
    )
