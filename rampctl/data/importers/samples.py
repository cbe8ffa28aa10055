"""Collects the samples of detectors from any files in any order, each as a count up to an end time."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Labels
from bridge.data.tables.rows import Integers
from bridge.errors import InputError
from bridge.units import UNIX_TIME_FROM
from rampctl.data.importers.batch import CODE, LINES_A_FILE, MOST, SHORT_CODES, Batch
from rampctl.data.importers.intervals import infer_intervals
from rampctl.data.importers.job import Job
from rampctl.data.importers.places import Place
from rampctl.data.importers.times import MAX_TIME, Times, second_coming
from rampctl.data.time_window import show_time

MAX_CHANNELS = 200_000
MAX_LANES = 16
# A sample is one row of numbers: these, and then amount, occupancy and speed for each of its columns.
T, CHANNEL, ORIGIN, INTERVAL, IMPUTED, VALUES = range(6)
AMOUNT, OCCUPANCY, SPEED = range(3)
_GARBLED = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\ufffd]")
_LANE_CAPACITY = 0.8
"""In veh/s. A count that is spelt like a code for "no data", and is over this, is that code."""
_USUAL_MOST_LANES = 5
_SERIES_ROWS = 1000

Amount = Literal["count", "flow", "density"]
Channel = tuple[str, str]
"""A station, and the label of the lane that its rows cover.

With the label "", a row's first column is the whole station's, and any others are its lanes.
"""


@dataclass(frozen=True)
class Shape:
    """What a file's rows hold."""

    amount: Amount = "count"
    """Densities are of the cells of a profile, or else of stations that are only positions."""
    stamped_at_start: bool = False
    zeros_pad_lanes: bool = False
    """The format fills the columns of absent lanes with zeros."""
    usual_interval: float = np.nan
    """For when there is only one time."""


def values_of(samples: Floats) -> Floats:
    """A view, indexed by sample, then column, then AMOUNT, OCCUPANCY or SPEED."""
    return samples[:, VALUES:].reshape(len(samples), (samples.shape[1] - VALUES) // 3, 3)


def drop_false_speeds(values: Floats) -> None:
    """Vehicles that crossed a loop were moving, and where none did there is no speed."""
    speed = values[..., SPEED]
    np.copyto(speed, np.nan, where=(speed == 0) | (values[..., AMOUNT] == 0))


class Samples:
    """After `finish`, `sorted` holds them all by the end of their interval."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.channels: dict[Channel, int] = {}
        self.padded: set[int] = set()
        """The channels whose absent lanes are filled with zeros."""
        self.densities = False
        self.first_t, self.last_t = np.inf, -np.inf
        self.longest_interval = 0.0
        self.sorted = job.sorter()
        self._shapes: dict[int, Shape] = {}
        """By the number of the file."""
        self._unmapped: set[str] = set()
        self._dated: dict[bool, int] = {}
        # Both are by channel, and hold what takes a channel's other rows to settle.
        self._repeated_hour = job.sorter()
        self._no_interval = job.sorter()

    def channel_of_loop(self, name: str) -> Channel:
        """Of a detector that covers one lane. One that no file maps is a station of its own."""
        if name in self.job.loops:
            return self.job.loops[name]
        self._unmapped.add(name)
        if self.job.loops:
            self.job.places.add(name, Place(kind="other"), self.job.files[0].path)
        return name, "1"

    def channels_of(self, batch: Batch, labels: Labels, channel: Callable[[str], Channel]) -> Integers:
        """The number of each row's channel, where one column tells it."""
        return self.number_channels(batch, [channel(name) for name in labels.names], labels.codes)

    def number_channels(self, batch: Batch, channels: list[Channel], codes: Integers) -> Integers:
        """The number of each row's channel, which is `channels[code]`."""
        wanted = self.job.options.stations
        numbers = np.array([self.channels.get(key, -1) for key in channels])
        faults = np.zeros(len(channels), dtype=int)
        for index in np.unique(codes[batch.keep & (numbers[codes] < 0)]).tolist():
            key = channels[index]
            if not 0 < len(key[0]) <= 64 or _GARBLED.search(key[0]):
                faults[index] = 1
            elif wanted and key[0] not in wanted:
                faults[index] = 2
            else:
                numbers[index] = self.channels.setdefault(key, len(self.channels))
        if len(self.channels) > MAX_CHANNELS:
            raise InputError(
                f"{batch.rows.path}: over {MAX_CHANNELS:,} detectors; is the station column right?"
            )
        batch.leave_out(faults[codes] == 1, "station id is missing, garbled or over 64 characters")
        batch.leave_out(faults[codes] == 2, "not chosen by --stations")
        indexed: Integers = numbers[codes]
        return indexed

    def add(
        self,
        batch: Batch,
        shape: Shape,
        times: Times,
        channel: Integers,
        values: Floats,
        imputed: Floats | float = 0.0,
    ) -> None:
        """`values` is indexed as `values_of` says, in SI with NaN for missing. `imputed` is from 0 to 1."""
        if shape.amount != "density":
            drop_false_speeds(values)
        missing = np.isnan(values)
        batch.leave_out(np.asarray(missing.all(axis=(1, 2))), "no values")
        if not batch.keep.any():
            return
        self._admit(batch.file_number, shape, float(times.t[batch.keep.argmax()]))
        if shape.zeros_pad_lanes:
            self.padded.update(np.unique(channel[batch.keep]).tolist())
        columns = int(np.flatnonzero(~missing.all(axis=(0, 2)))[-1]) + 1
        samples = np.empty((len(values), VALUES + 3 * columns))
        samples[:, T], samples[:, INTERVAL], samples[:, IMPUTED] = times.t, times.interval, imputed
        samples[:, CHANNEL], samples[:, ORIGIN] = channel, batch.origin
        values_of(samples)[:] = values[:, :columns]
        if (twice := batch.keep & (times.fold > 0)).any():
            fold = np.asarray(times.fold)[twice]
            self._repeated_hour.add(np.column_stack([channel[twice], fold, samples[twice]]))
        once = batch.keep & ~twice
        self._route(samples if once.all() else samples[once])

    def finish(self) -> None:
        """Settles what takes the whole of the data: the repeated hour, and intervals that no row states."""
        if self._unmapped and not self.job.options.stations:
            why = "are not in the file" if self.job.loops else "came without the file"
            self.job.summary.note(
                f"{len(self._unmapped):,} detectors {why} that maps them to stations, "
                "so each is a station of its own"
            )
        for keyed in self._repeated_hour.batches():
            self._place_repeated_hour(keyed[:, 2:], keyed[:, 1])
        self._infer_intervals()
        self._no_interval.close()
        if not self.sorted.rows:
            raise self.job.nothing_usable()

    def _admit(self, number: int, shape: Shape, t: float) -> None:
        if number in self._shapes:
            return
        path = self.job.files[number].path
        if self._shapes and self.densities != (shape.amount == "density"):
            other = self.job.files[min(self._shapes)].path
            raise InputError(f"of {other} and {path}, one holds profiles and one stations; import them apart")
        self._shapes[number], self.densities = shape, shape.amount == "density"
        self._dated.setdefault(t > UNIX_TIME_FROM, number)
        if len(self._dated) > 1:
            dated, undated = (self.job.files[self._dated[key]].path for key in (True, False))
            raise InputError(f"{dated} has dates and {undated} has none, so they cannot be joined")

    def _route(self, samples: Floats) -> None:
        if (unknown := np.isnan(samples[:, INTERVAL])).any():
            key = samples[unknown, CHANNEL] * 4 * MAX_TIME + np.floor(samples[unknown, T])
            self._no_interval.add(np.column_stack([key, samples[unknown]]))
            samples = samples[~unknown]
        self._keep(samples)

    def _shapes_of(self, samples: Floats) -> Iterator[tuple[Shape, Integers | slice]]:
        files = samples[:, ORIGIN] // LINES_A_FILE
        if files.min() == files.max():
            yield self._shapes[int(files[0])], slice(None)
        else:
            yield from ((self._shapes[int(each)], np.flatnonzero(files == each)) for each in np.unique(files))

    def _keep(self, samples: Floats) -> None:
        """With its interval known, a sample gets its end as its time, and its flow becomes a count."""
        if not len(samples):
            return
        for shape, rows in self._shapes_of(samples):
            if shape.stamped_at_start and not self.densities:
                samples[rows, T] += samples[rows, INTERVAL]
            if shape.amount == "flow":
                counts = samples[rows, VALUES::3] * samples[rows, INTERVAL, None]
                samples[rows, VALUES::3] = np.minimum(counts, MOST["count"]).round(9)
        if not self.densities:
            self._blank_coded_counts(samples)
        self.first_t = min(self.first_t, samples[:, T].min())
        self.last_t = max(self.last_t, samples[:, T].max())
        self.longest_interval = np.fmax.reduce(samples[:, INTERVAL], initial=self.longest_interval)
        self.sorted.add(samples)

    def _blank_coded_counts(self, samples: Floats) -> None:
        counts = samples[:, VALUES::3]
        if not (counts >= min(SHORT_CODES)).any():
            return
        one_lane = _LANE_CAPACITY * samples[:, INTERVAL]
        rows, columns = np.nonzero(np.isin(counts, SHORT_CODES) & (counts > one_lane[:, None]))
        if not len(rows):
            return
        keys = list(self.channels)
        widths = [
            1
            if column or keys[channel][1]
            else self.job.places.of(keys[channel][0]).lanes or _USUAL_MOST_LANES
            for channel, column in zip(samples[rows, CHANNEL].astype(int).tolist(), columns, strict=True)
        ]
        coded = counts[rows, columns] > one_lane[rows] * widths
        if coded.any():
            first = self.job.place_of(samples[rows[coded], ORIGIN].min())
            self.job.summary.blank(f"{CODE} as the count", int(coded.sum()), first)
            values_of(samples)[rows[coded], columns[coded]] = np.nan

    def _place_repeated_hour(self, samples: Floats, fold: Floats) -> None:
        night = np.unique(samples[:, T] // 86400 // 30, return_inverse=True)[1]
        # Files of one quantity each go through the hour separately.
        series = np.column_stack([samples[:, CHANNEL], night, samples[:, ORIGIN] // LINES_A_FILE])
        order = np.lexsort((samples[:, ORIGIN], *series.T))
        for rows in np.split(order, np.flatnonzero(np.diff(series[order], axis=0).any(axis=1)) + 1):
            hour = samples[rows]
            late = second_coming(hour[:, T])
            if late is None:
                self.job.leave_out(
                    hour[:, ORIGIN], "time comes twice as the clocks go back, in unsorted rows"
                )
                continue
            hour[:, T] += late * fold[rows]
            self._route(hour)
            self.job.summary.note(
                "the clocks went back: the order of the rows told the two comings of that hour apart"
                if late.any()
                else "the clocks went back: where that hour is given only once, it was taken as the first"
            )

    def _series(self) -> Iterator[Floats]:
        """Each channel's samples that lack an interval, by time; a very long series in pieces."""
        held: list[Floats] = []
        for keyed in self._no_interval.batches():
            samples = np.concatenate([*held, keyed[:, 1:]])
            samples = samples[np.lexsort((samples[:, T], samples[:, CHANNEL]))]
            *whole, last = np.split(samples, np.flatnonzero(np.diff(samples[:, CHANNEL])) + 1)
            yield from whole
            if len(last) > 2 * _SERIES_ROWS:
                yield last[:-_SERIES_ROWS]
                last = last[-_SERIES_ROWS:]
            held = [last]
        yield from held

    def _infer_intervals(self) -> None:
        """A channel that is seen at one time only gets the interval of the others."""
        lone: list[Floats] = []
        found: list[float] = []
        changes: dict[str, str] = {}
        keys = list(self.channels)
        for series in self._series():
            shape = self._shapes[int(series[0, ORIGIN] // LINES_A_FILE)]
            intervals = infer_intervals(series[:, T], shape.stamped_at_start)
            if intervals is None:
                series[:, INTERVAL] = shape.usual_interval
                lone.append(series.copy())
                continue
            if row := int((intervals != intervals[0]).argmax()):
                when = show_time(series[row, T], self.job.time_zone)
                change = f"from {intervals[0]:g} s to {intervals[row]:g} s at {when}"
                changes.setdefault(keys[int(series[0, CHANNEL])][0], change)
            found.append(intervals[0])
            series[:, INTERVAL] = intervals
            self._keep(series)
        if changes:
            name, change = next(iter(changes.items()))
            self.job.summary.warn(
                f"the interval changes at {len(changes):,} of the stations (at {name}, {change}), and each "
                "reading has its own; if rows are missing instead, give --interval"
            )
        if lone:
            samples = np.concatenate(lone)
            if usual := sorted(found)[len(found) // 2] if found else self.longest_interval:
                samples[:, INTERVAL] = usual
            if not self.densities and np.isnan(samples[:, INTERVAL]).any():
                raise no_interval()
            self._keep(samples)


def no_interval() -> InputError:
    return InputError(
        'each station has one time only, so its interval is unknown; give --interval "30 s", '
        "or name the column of times with --column time=COLUMN"
    )
