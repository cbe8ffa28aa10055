"""Collects the samples of detectors, in any order, and gives them back in order of time, each once."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Labels
from bridge.data.tables.rows import Integers
from bridge.errors import InputError
from rampctl.data.importers.job import Batch, Job
from rampctl.data.importers.times import Times, second_coming

MAX_CHANNELS = 200_000
# A sample is one row of numbers: these, and then amount, occupancy and speed for each lane in the row.
T, CHANNEL, ORIGIN, INTERVAL, FOLD, VALUES = range(6)
AMOUNT, OCCUPANCY, SPEED = range(3)
REPORTS, VEHICLES, OCCUPIED, STUCK, SPEEDS = range(5)
MOST = {"count": 500_000.0, "flow": 25.0, "density": 20.0, "occupancy": 1.0, "speed": 100.0}
"""In SI; anything higher is a fault or a code for "missing"."""
CONFLICT = "differs from an earlier row for the same detector and time"
_GARBLED = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\ufffd]")

Amount = Literal["count", "flow", "density"]
Channel = tuple[str, str | None]
"""A station and what a row covers: one lane's label, "" for lanes side by side, None for their total."""


@dataclass(frozen=True)
class Shape:
    """What a format's rows hold."""

    lanes: int = 1
    amount: Amount = "count"
    stamped_at_start: bool = False
    zeros_pad_lanes: bool = False
    """The format fills the columns of absent lanes with zeros."""
    cells: bool = False
    """The stations are only positions, and may be the cells of a profile."""


def all_lanes(station: str) -> Channel:
    """For the formats that number their stations and put the lanes side by side."""
    return station if station.isdecimal() else "", ""


def values_of(samples: Floats) -> Floats:
    """Indexed by sample, then AMOUNT, OCCUPANCY or SPEED, then lane."""
    return samples[:, VALUES:].reshape(len(samples), 3, (samples.shape[1] - VALUES) // 3)


class Samples:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.shape = Shape()
        self.channels: dict[Channel, int] = {}
        self.lane_counts: dict[str, int] = {}
        """Of stations whose rows state it."""
        self.totals = np.zeros((5, 0, 1))
        """Indexed by REPORTS to SPEEDS, then channel, then lane."""
        self.intervals = np.zeros(0)
        """By channel; NaN until known."""
        self.first_t, self.last_t = np.inf, -np.inf
        self._sorted = job.sorter()
        self._repeated_hour = job.sorter()

    def begin_file(self, shape: Shape) -> None:
        if self.channels and shape != self.shape:
            raise InputError("the files do not have the same columns; import them one at a time")
        if not self.channels:
            self.shape, self.totals = shape, np.zeros((5, 0, shape.lanes))

    def channels_of(self, batch: Batch, labels: Labels, channel: Callable[[str], Channel]) -> Integers:
        """The number of each row's channel, where one column tells it."""
        return self.number_channels(batch, [channel(name) for name in labels.names], labels.codes)

    def number_channels(self, batch: Batch, channels: list[Channel], codes: Integers) -> Integers:
        """The number of each row's channel, which is `channels[code]`."""
        wanted = self.job.options.stations
        numbers = np.full(len(channels), -1)
        faults = np.zeros(len(channels), dtype=int)
        for index in np.flatnonzero(np.bincount(codes[batch.keep])).tolist():
            key = channels[index]
            if key in self.channels:
                numbers[index] = self.channels[key]
            elif not 0 < len(key[0]) <= 64 or _GARBLED.search(key[0]):
                faults[index] = 1
            elif wanted and key[0] not in wanted:
                faults[index] = 2
            else:
                numbers[index] = self.channels[key] = len(self.channels)
        if len(self.channels) > MAX_CHANNELS:
            raise InputError(
                f"{batch.rows.path}: over {MAX_CHANNELS:,} detectors; is the station column right?"
            )
        batch.leave_out(faults[codes] == 1, "station id is missing, garbled or over 64 characters")
        batch.leave_out(faults[codes] == 2, "not chosen by --stations")
        return numbers[codes]

    def add(
        self, batch: Batch, times: Times, channel: Integers, values: Floats, interval: Floats | float
    ) -> None:
        """`values` is indexed as `values_of` says, in SI. NaN is a missing value or an unknown `interval`."""
        if self.shape.amount != "density":
            # Vehicles that crossed a loop were moving, and where none did there is no speed.
            values[:, SPEED][(values[:, SPEED] == 0) | (values[:, AMOUNT] == 0)] = np.nan
        batch.leave_out(np.asarray(np.isnan(values).all(axis=(1, 2))), "no values")
        samples = np.empty((len(values), VALUES + values[0].size))
        samples[:, T], samples[:, FOLD] = times
        samples[:, CHANNEL], samples[:, ORIGIN], samples[:, INTERVAL] = channel, batch.origin, interval
        samples[:, VALUES:] = values.reshape(len(values), -1)
        if not batch.keep.all():
            samples, values, channel = samples[batch.keep], values[batch.keep], channel[batch.keep]
        self._count(channel, values, samples[:, INTERVAL])
        if (twice := samples[:, FOLD] > 0).any():
            self._repeated_hour.add(np.column_stack([samples[twice, CHANNEL], samples[twice]]))
            samples = samples[~twice]
        self._keep(samples)

    def finish(self) -> None:
        """Settles what takes the whole of the data: the repeated hour, and intervals that no row states."""
        for keyed in self._repeated_hour.batches():
            self._place_repeated_hour(keyed[:, 1:])
        if not self._sorted.rows:
            raise self.job.nothing_usable()
        self._grow()
        if np.isnan(self.intervals[self.totals[REPORTS].any(axis=1)]).any():
            self._infer_intervals()
        if self.shape.stamped_at_start and not self.shape.cells:
            self.require_intervals()
            unshifted, self._sorted = self._sorted, self.job.sorter()
            self.first_t, self.last_t = np.inf, -np.inf
            for samples in unshifted.batches():
                samples[:, T] += self.intervals_of(samples)
                self._keep(samples)
            unshifted.close()

    def require_intervals(self) -> None:
        if np.isnan(self.intervals[self.totals[REPORTS].any(axis=1)]).any():
            raise InputError(
                'each station has one time only, so its interval is unknown; give --interval "30 s", '
                "or name the column of times with --column time=COLUMN"
            )

    def intervals_of(self, samples: Floats) -> Floats:
        stated = samples[:, INTERVAL]
        return np.where(np.isnan(stated), self.intervals[samples[:, CHANNEL].astype(int)], stated)

    def in_order(self, rank: Integers) -> Iterator[Floats]:
        """By time, then by the `rank` of the channel. Of rows for one channel and time, the first is kept."""
        done = 0
        for samples in self._sorted.batches():
            channel = samples[:, CHANNEL].astype(int)
            samples = samples.take(np.lexsort((samples[:, ORIGIN], rank[channel], samples[:, T])), axis=0)
            repeat = np.insert((np.diff(samples[:, T]) == 0) & (np.diff(samples[:, CHANNEL]) == 0), 0, False)
            done += len(samples)
            if repeat.any():
                kept = np.maximum.accumulate(np.where(repeat, 0, np.arange(len(samples))))[repeat]
                again, first = samples[repeat, VALUES:], samples[kept, VALUES:]
                same = ((again == first) | (np.isnan(again) & np.isnan(first))).all(axis=1)
                self.job.leave_out(samples[repeat, ORIGIN][same], "repeats an earlier row")
                self.job.leave_out(samples[repeat, ORIGIN][~same], CONFLICT)
                samples = samples[~repeat]
            yield samples
            self.job.progress("writing", done / self._sorted.rows)
        conflicts = self.job.summary.left_out.get(CONFLICT)
        if conflicts and conflicts.count > max(done / 4, 1):
            raise InputError(
                f"{conflicts.first}: {conflicts.count:,} of {done:,} rows share their station and time "
                "with a different row. Either the time stamps are ruined (have they lost their seconds or "
                "date?), or the rows are of several lanes (--column lane=COLUMN), or of several roads or "
                "directions (--where COLUMN=VALUE)"
            )

    def _keep(self, samples: Floats) -> None:
        self.first_t = min(self.first_t, samples[:, T].min(initial=np.inf))
        self.last_t = max(self.last_t, samples[:, T].max(initial=-np.inf))
        self._sorted.add(samples)

    def _grow(self) -> None:
        if new := len(self.channels) - len(self.intervals):
            self.totals = np.pad(self.totals, ((0, 0), (0, new), (0, 0)))
            self.intervals = np.pad(self.intervals, (0, new), constant_values=np.nan)

    def _count(self, channel: Integers, values: Floats, interval: Floats) -> None:
        self._grow()
        # The longest, since a simulation's last interval may be cut short.
        np.fmax.at(self.intervals, channel, interval)
        for lane, (amount, occupancy, speed) in enumerate(values.transpose(2, 1, 0)):
            marks = {
                REPORTS: (amount >= 0) | (occupancy >= 0) | (speed >= 0),
                VEHICLES: amount > 0,
                OCCUPIED: occupancy > 0,
                STUCK: (occupancy > 0.999) & ~(amount > 0),
                SPEEDS: speed >= 0,
            }
            for total, marked in marks.items():
                if marked.any():
                    self.totals[total, :, lane] += np.bincount(channel, marked, len(self.intervals))

    def _place_repeated_hour(self, samples: Floats) -> None:
        night = np.unique(samples[:, T] // 86400 // 30, return_inverse=True)[1]
        order = np.lexsort((samples[:, ORIGIN], night, samples[:, CHANNEL]))
        samples, night = samples[order], night[order]
        breaks = np.flatnonzero((np.diff(samples[:, CHANNEL]) != 0) | (np.diff(night) != 0)) + 1
        for hour in np.split(samples, breaks):
            late = second_coming(hour[:, T])
            if late is None:
                self.job.leave_out(
                    hour[:, ORIGIN], "time comes twice as the clocks go back, in unsorted rows"
                )
                continue
            hour[:, T] += late * hour[:, FOLD]
            self._keep(hour)
            self.job.summary.note(
                "the clocks went back: the order of the rows told the two comings of that hour apart"
                if late.any()
                else "the clocks went back: where that hour is given only once, it was taken as the first"
            )

    def _infer_intervals(self) -> None:
        """A channel's interval is the median of its first steps; one seen only once gets the others'."""
        times: list[list[float]] = [[] for _ in self.channels]
        seen = np.zeros(len(self.channels), dtype=int)
        for samples in self._sorted.batches():
            channels = samples[:, CHANNEL].astype(int)
            wanted = seen[channels] < 30
            for channel, t in zip(channels[wanted].tolist(), samples[wanted, T].tolist(), strict=True):
                times[channel].append(t)
            seen += np.bincount(channels, minlength=len(seen))
        steps = [np.sort(np.diff(np.unique(series))) for series in times]
        medians = np.array([round(each[(len(each) - 1) // 2], 6) if len(each) else np.nan for each in steps])
        if not np.isnan(medians).all():
            medians[np.isnan(medians)] = np.nanmedian(medians)
            self.intervals = np.where(np.isnan(self.intervals), medians.clip(0.001, 86400), self.intervals)
