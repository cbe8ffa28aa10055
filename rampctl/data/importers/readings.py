"""Sums the lanes of samples into the readings of stations."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import DataLayout, ReadingBlock
from bridge.data.tables.rows import Integers, Mask
from bridge.errors import InputError
from bridge.units import KM_H
from rampctl.data.importers.batch import MOST
from rampctl.data.importers.faults import ALIVE, REPORTS, LoopHistory, Slot
from rampctl.data.importers.merging import Merger
from rampctl.data.importers.plausibility import Plausibility
from rampctl.data.importers.samples import (
    AMOUNT,
    CHANNEL,
    IMPUTED,
    INTERVAL,
    MAX_LANES,
    OCCUPANCY,
    ORIGIN,
    SPEED,
    VALUES,
    Samples,
    T,
    no_interval,
    values_of,
)

BLOCK_READINGS = 2**14


class Readings:
    """The stations that the samples show, and their readings in order of time."""

    def __init__(self, samples: Samples) -> None:
        if not samples.longest_interval:
            raise no_interval()
        self._job, self._summary, self._densities = samples.job, samples.job.summary, samples.densities
        self._merger = Merger(samples)
        job, columns = samples.job, (samples.sorted.width - VALUES) // 3
        history = LoopHistory(len(samples.channels), columns)
        last_t = samples.first_t
        for batch in self._merger.batches("checking"):
            history.add(self._as_counts(batch))
            last_t = batch[:, T].max()
        lanes, totals = _slots_by_station(samples, history)
        if not (names := list(totals | lanes)):
            raise job.nothing_usable()
        stations = [
            history.describe(name, lanes.get(name, []), totals.get(name), job.time_zone) for name in names
        ]
        stations = [
            each if each.lanes else each.model_copy(update={"lanes": job.places.of(each.id).lanes})
            for each in job.places.placed(stations, job.options.reverse, job.summary)
        ]
        self.layout = DataLayout(
            stations=tuple(stations), first_t=samples.first_t, last_t=last_t, time_zone=job.time_zone
        )
        self._ids = [station.id for station in stations]
        self._width = np.array([len(lanes.get(name, ())) for name in self._ids])
        index = {name: number for number, name in enumerate(self._ids)}
        self._station = np.array([index.get(name, -1) for name, _ in samples.channels])
        self._has_total = np.array(
            [totals.get(name) == (number, 0) for (name, _), number in samples.channels.items()]
        )
        self._lane = np.full((len(samples.channels), columns), -1)
        for slots in lanes.values():
            for lane, slot in enumerate(slots):
                self._lane[slot] = lane
        self._plausibility = Plausibility(job, stations)
        self._latest = np.full(len(stations), np.nan)
        self._incomplete = self._overlapping = 0

    def blocks(self) -> Iterator[ReadingBlock]:
        rank = np.argsort(np.argsort(self._station, kind="stable"))
        for samples in map(self._as_counts, self._merger.batches("writing", rank)):
            station = self._station[samples[:, CHANNEL].astype(int)]
            if (empty := station < 0).any():
                self._job.leave_out(samples[empty, ORIGIN], "no values")
                samples, station = samples[~empty], station[~empty]
            begins = np.ones(len(samples), dtype=bool)
            begins[1:] = (np.diff(samples[:, T]) != 0) | (np.diff(station) != 0)
            cuts = np.flatnonzero(begins)[::BLOCK_READINGS].tolist()
            for start, end in zip(cuts, [*cuts[1:], len(samples)], strict=False):
                yield self._block(samples[start:end], station[start:end], begins[start:end])
        self._report()

    def _as_counts(self, samples: Floats) -> Floats:
        if self._densities:
            density, _, speed = values_of(samples)[:, 0].T
            count = density * np.where(density == 0, 1.0, speed) * samples[:, INTERVAL]
            samples[:, VALUES] = np.minimum(count, MOST["count"])
        return samples

    def _block(self, samples: Floats, station: Integers, begins: Mask) -> ReadingBlock:
        reading, channel = np.cumsum(begins) - 1, samples[:, CHANNEL].astype(int)
        station, t, interval = station[begins], samples[begins, T], samples[begins, INTERVAL]
        width = self._width[station]
        owner = np.repeat(np.arange(len(width)), width)
        lane = self._lane.take(channel, axis=0)
        present = np.flatnonzero(lane >= 0)
        row = present // lane.shape[1]
        targets = (np.cumsum(width) - width)[reading][row] + lane.take(present)
        sources, flat = 3 * present + (row + 1) * VALUES, samples.ravel()
        count, occupancy, speed = lanes = np.full((3, len(owner)), np.nan)
        for measure in (AMOUNT, OCCUPANCY, SPEED):
            lanes[measure][targets] = flat[measure:].take(sources)
        sums = _LaneSums(owner, len(t))
        counted, vehicles = sums.of(count >= 0), sums.of(np.fmax(count, 0))
        whole = np.array(
            [np.where(counted > 0, vehicles, np.nan), sums.mean(occupancy), sums.speed(speed, count)]
        )
        spare = self._take_totals(whole, samples, reading, self._has_total[channel])
        share = np.maximum.reduceat(samples[:, IMPUTED], np.flatnonzero(begins))
        self._summary.rows_used += len(samples) - spare
        self._summary.vehicles += float(np.nansum(whole[AMOUNT]))
        self._summary.imputed_vehicles += float(np.nansum(whole[AMOUNT] * share))
        self._plausibility.add_counts(count)
        self._plausibility.add_counts(whole[AMOUNT, counted == 0])
        incomplete = (counted > 0) & (counted < width)
        self._incomplete += int(incomplete.sum())
        whole[AMOUNT, incomplete] = np.nan
        self._plausibility.add(station, interval, *whole)
        self._count_gaps(t, station, interval)
        used = np.bincount(station) > 0
        # Rounding undoes the dust of the change of units: 0.07 is 7%, not 7.000000000000001%.
        return ReadingBlock(
            detectors=[self._ids[index] for index in np.flatnonzero(used).tolist()],
            t=t,
            detector=(np.cumsum(used, dtype=np.uint32) - 1)[station],
            interval_s=interval,
            count_veh=whole[AMOUNT].round(9),
            occupancy_pct=(100 * whole[OCCUPANCY]).round(9),
            speed_km_h=(whole[SPEED] / KM_H).round(9),
            lanes=width.astype(np.uint8),
            lane_count_veh=count.round(9),
            lane_occupancy_pct=(100 * occupancy).round(9),
            lane_speed_km_h=(speed / KM_H).round(9),
        )

    def _take_totals(self, whole: Floats, samples: Floats, reading: Integers, has_total: Mask) -> int:
        """What a file gives for a whole station serves where no lane gives it. Returns the rows of no use."""
        rows = np.flatnonzero(has_total)
        values = values_of(samples[rows])
        stated, summed = values[:, 0].T, whole[:, reading[rows]]
        stated[SPEED, summed[AMOUNT] == 0] = np.nan
        whole[:, reading[rows]] = np.where(np.isnan(summed), stated, summed)
        spare = ~(np.isnan(summed) & ~np.isnan(stated)).any(axis=0) & np.isnan(values[:, 1:]).all(axis=(1, 2))
        spare &= ~np.isnan(summed).all(axis=0)
        self._job.leave_out(samples[rows[spare], ORIGIN], "a total, where the lanes are given too")
        return int(spare.sum())

    def _count_gaps(self, t: Floats, station: Integers, interval: Floats) -> None:
        self._summary.readings += len(t)
        order = np.argsort(station, kind="stable")
        t, station = t[order], station[order]
        before = np.where(np.diff(station, prepend=-1) != 0, self._latest[station], np.roll(t, 1))
        steps = (t - before) / interval[order]
        missing = np.round(steps) - 1
        self._overlapping += int((steps < 0.6).sum())
        self._summary.gaps += int((missing > 0).sum())
        self._summary.missing_intervals += int(missing[missing > 0].sum())
        np.fmax.at(self._latest, station, t)

    def _report(self) -> None:
        summary, stations = self._summary, self.layout.stations
        if unplaced := [each.id for each in stations if each.position_m is None and each.kind == "mainline"]:
            summary.note(
                f"{len(unplaced):,} of {len(stations):,} stations have no position (such as {unplaced[0]}); "
                "add the publisher's station file, or a table with the header station,position_m"
            )
        if self._incomplete:
            summary.note(
                f"{self._incomplete:,} readings lack one lane's count, so the station has no count; "
                "their other lanes are kept, and are in the total"
            )
        if summary.imputed_vehicles:
            summary.warn(
                f"{summary.imputed_vehicles:,.0f} of {summary.vehicles:,.0f} vehicles were imputed by the "
                "publisher, not measured; `import --min-observed 100` keeps only what was measured"
            )
        if self._overlapping:
            summary.warn(
                f"{self._overlapping:,} readings overlap the one before them, so vehicles may be counted "
                "twice; if the interval is shorter than was taken, give --interval"
            )
        if summary.gaps > max(0.8 * (summary.readings - len(stations)), 1):
            summary.warn("nearly every reading follows a gap; if each covers a longer time, give --interval")
        self._plausibility.report()


class _LaneSums:
    """Over the lanes of each reading; `owner` is each lane's reading."""

    def __init__(self, owner: Integers, readings: int) -> None:
        self._owner, self._readings = owner, readings

    def of(self, values: Floats | Mask) -> Floats:
        return np.bincount(self._owner, values, self._readings).astype(np.float64, copy=False)

    def mean(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.of(np.fmax(values, 0)) / self.of(values >= 0)

    def speed(self, speed: Floats, count: Floats) -> Floats:
        """Harmonic over the vehicles of the lanes that give one; without counts, the mean of the lanes."""
        counted = (speed > 0) & (count > 0)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            mean = self.of(np.where(counted, count, 0)) / self.of(np.where(counted, count / speed, 0))
        return np.where(np.isnan(mean), self.mean(speed), mean) if ((speed >= 0) & ~counted).any() else mean


def _natural(label: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)]


def _slots_by_station(
    samples: Samples, history: LoopHistory
) -> tuple[dict[str, list[Slot]], dict[str, Slot]]:
    """Each station's lanes in order, and where its total is, for the stations that have them."""
    lanes: dict[str, list[Slot]] = defaultdict(list)
    totals: dict[str, Slot] = {}
    for (name, label), channel in sorted(samples.channels.items(), key=lambda item: _natural(item[0][1])):
        columns = np.flatnonzero(history.totals[REPORTS, :, channel]).tolist()
        # Only the last columns are padding: zeros before a live lane are a dead loop's.
        if channel in samples.padded and len(alive := np.flatnonzero(history.totals[ALIVE, :, channel])):
            columns = [column for column in columns if column <= alive[-1]]
        for column in columns:
            if label or column:
                lanes[name].append((channel, column))
            else:
                totals[name] = (channel, column)
    for name, slots in lanes.items():
        if len(slots) > MAX_LANES:
            raise InputError(
                f"station {name!r} would have {len(slots)} lanes, over the limit of {MAX_LANES}; "
                "check the lane column, or add the file that maps detectors to stations"
            )
        if len({column > 0 for _, column in slots}) > 1:
            raise InputError(
                f"station {name!r} has its lanes side by side in one file and a row each in another, so "
                "they cannot be matched; import each file apart, and then the recordings together"
            )
    return dict(lanes), totals
