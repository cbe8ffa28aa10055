"""Makes one sample of all the rows that describe one detector over one interval."""

from collections.abc import Iterator

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables.rows import Integers, Mask
from bridge.errors import InputError
from rampctl.data.importers.samples import (
    CHANNEL,
    IMPUTED,
    INTERVAL,
    ORIGIN,
    VALUES,
    Samples,
    T,
    drop_false_speeds,
    values_of,
)

REPEAT = "repeats an earlier row"
CONFLICT = "differs from an earlier row for the same detector and time"
OVERLAP = "overlaps the detector's sample just before it"
_MOST_APART = 60.0
"""Stamps of one station that are closer than this, and than half an interval, are of the same interval."""
_MOST_PARTS = 8
"""Rows that can each add values to one sample."""


class Merger:
    """Can be read many times. The first reading accounts for the rows that do not come out."""

    def __init__(self, samples: Samples) -> None:
        self._samples, self._job = samples, samples.job
        self._station = np.unique([name for name, _ in samples.channels], return_inverse=True)[1]
        self._reach = 0.0 if samples.densities else min(samples.longest_interval / 2, _MOST_APART)
        self._accounted = False

    def batches(self, stage: str, rank: Integers | None = None) -> Iterator[Floats]:
        """A stretch of time each. Within it by time and the channels' `rank`, or else by channel and time."""
        done, total = 0, self._samples.sorted.rows
        held: list[Floats] = []
        for samples in self._samples.sorted.batches(held):
            done += len(samples) - sum(map(len, held))
            channel = samples[:, CHANNEL].astype(np.int64)
            t = self._aligned(samples, channel)
            # The rest of a late sample's rows may be in the next batch.
            ready = (t <= samples[-1, T] - 2 * self._reach) | (done == total)
            held[:] = [samples[~ready]]
            # Keys of 16 bits are sorted in linear time. Aligning keeps each channel's times in order.
            key = (channel if rank is None else rank[channel]).astype(np.min_scalar_type(len(self._station)))
            order = np.lexsort((key,) if rank is None else (key, t))
            if len(order := order[ready[order]]):
                yield self._merged(samples, t, order)
            self._job.progress(stage, done / total)
        self._refuse_if_ruined(total)
        self._accounted = True

    def _aligned(self, samples: Floats, channel: Integers) -> Floats:
        """The times, with those that closely follow another of their station moved back to it."""
        t = samples[:, T].copy()
        steps = np.diff(t)
        if not ((steps > 0) & (steps < self._reach)).any():
            return t
        order = np.argsort(self._station[channel], kind="stable")
        interval = samples[:, INTERVAL][order]
        reach = np.minimum(np.minimum(interval[1:], interval[:-1]) / 2, self._reach)
        follows = (np.diff(self._station[channel[order]]) == 0) & (np.diff(t[order]) < reach)
        t[order] = t[order][_leaders(np.insert(follows, 0, False))]
        return t

    def _merged(self, samples: Floats, t: Floats, order: Integers) -> Floats:
        t, channel = t[order], samples[:, CHANNEL][order]
        again = np.insert((np.diff(t) == 0) & (np.diff(channel) == 0), 0, False)
        if again.any():
            order = order[np.lexsort((samples[order, ORIGIN], np.cumsum(~again)))]
        samples = samples.take(order, axis=0)
        if again.any():
            self._fill(samples, again)
            samples, t = samples[~again], t[~again]
        if (samples[:, T] != t).any():
            self._job.summary.note("rows of one station that are stamped seconds apart were given one time")
            samples[:, T] = t
        return samples

    def _fill(self, samples: Floats, again: Mask) -> None:
        """The first row of a sample is kept, and takes what it lacks from later rows that agree with it."""
        leader = _leaders(again)
        depth = np.minimum(np.arange(len(samples)) - leader, _MOST_PARTS)
        for part in range(1, depth.max() + 1):
            rows = np.flatnonzero(depth == part)
            later, first = samples[rows], samples[leader[rows]]
            differs = (np.abs(later[:, VALUES:] - first[:, VALUES:]) > 1e-6).any(axis=1)
            differs |= np.abs(later[:, INTERVAL] / first[:, INTERVAL] - 1) > 0.25
            news = (np.isnan(first[:, VALUES:]) & ~np.isnan(later[:, VALUES:])).any(axis=1)
            adds = news & ~differs & (part < _MOST_PARTS)
            first[:, IMPUTED:] = np.fmax(first[:, IMPUTED:], later[:, IMPUTED:])
            if not self._samples.densities:
                drop_false_speeds(values_of(first))
            samples[leader[rows[adds]]] = first[adds]
            if not self._accounted:
                apart = later[:, T] != first[:, T]
                self._job.summary.rows_used += int(adds.sum())
                self._job.leave_out(later[~adds & apart, ORIGIN], OVERLAP)
                self._job.leave_out(later[~adds & ~apart & ~(differs | news), ORIGIN], REPEAT)
                self._job.leave_out(later[~adds & ~apart & (differs | news), ORIGIN], CONFLICT)

    def _refuse_if_ruined(self, total: int) -> None:
        left_out = self._job.summary.left_out
        if (conflicts := left_out.get(CONFLICT)) and conflicts.count > max(total / 4, 1):
            raise InputError(
                f"{conflicts.first}: {conflicts.count:,} of {total:,} rows share their station and time "
                "with a different row. Either the time stamps are ruined (have they lost their seconds or "
                "date?), or the rows are of several lanes (--column lane=COLUMN), or of several roads, "
                "directions or runs (--where COLUMN=VALUE)"
            )
        if (overlaps := left_out.get(OVERLAP)) and overlaps.count > max(total / 2, 1):
            raise InputError(
                f"{overlaps.first}: {overlaps.count:,} of {total:,} rows follow another of their detector by "
                "less than half an interval. Either the interval is shorter (--interval), or the rows are of "
                "several lanes (--column lane=COLUMN)"
            )


def _leaders(follows: Mask) -> Integers:
    """For each item, the index of the latest that does not follow another."""
    return np.maximum.accumulate(np.where(follows, 0, np.arange(len(follows))))
