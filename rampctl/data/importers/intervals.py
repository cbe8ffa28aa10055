"""Finds what each of a detector's samples covers, from the steps between their time stamps."""

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables.rows import Mask

_CUSTOMARY = np.array([10.0, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1800, 3600, 86400])
_STEADY = 3
_SURE = 12
"""So many longer steps in a row are a longer interval, since rows do not go missing so evenly."""


def infer_intervals(t: Floats, stamped_at_start: bool) -> Floats | None:
    """For sorted times; None if they are all one."""
    times = _without_repeats(np.unique(t))
    steps = np.diff(times)
    if not len(steps):
        return None
    covered = _changing(steps)
    if covered is None:
        # Gaps only lengthen steps, so the interval is among the short ones.
        short = np.sort(steps)[len(steps) // 4]
        return np.full(len(t), _nominal(steps[_alike(steps, short)]))
    covered = np.append(covered, covered[-1]) if stamped_at_start else np.insert(covered, 0, covered[0])
    by_row: Floats = covered[np.searchsorted(times, t, side="right") - 1]
    return by_row


def _alike(one: Floats | float, other: Floats | float) -> Mask:
    alike: Mask = np.abs(np.subtract(one, other)) <= 0.25 * np.minimum(one, other)
    return alike


def _without_repeats(times: Floats) -> Floats:
    """Less the stamps that follow another within seconds, as when a sample is sent twice."""
    steps = np.diff(times)
    if len(steps) < _STEADY:
        return times
    long = np.sort(steps)[3 * (len(steps) - 1) // 4]
    return times.compress(np.insert((steps >= 10) | (5 * steps > long), 0, True))


def _nominal(steps: Floats) -> float:
    """The interval that stamps with some jitter stand for."""
    mean = float(steps.mean())
    nearest = float(_CUSTOMARY[np.abs(_CUSTOMARY - mean).argmin()])
    jittery = np.ptp(steps) > 1e-3 and abs(nearest - mean) < 0.05 * mean
    return float(np.clip(nearest if jittery else round(mean, 6), 0.001, 86400))


def _changing(steps: Floats) -> Floats | None:
    """The interval in force at each step, if it changes along the way."""
    starts = np.flatnonzero(np.insert(~_alike(steps[1:], steps[:-1]), 0, True))
    lengths = np.diff(starts, append=len(steps))
    starts, lengths = starts[lengths >= _STEADY], lengths[lengths >= _STEADY]
    if len(starts) < 2:
        return None
    finest = _alike(steps[starts], steps[starts].min())
    sure = finest | (lengths >= _SURE) | (starts == 0) | (starts + lengths == len(steps))
    if finest[sure].all():
        return None
    starts, ends = starts[sure], (starts + lengths)[sure]
    runs = np.array([_nominal(steps[start:end]) for start, end in zip(starts, ends, strict=True)])
    index = np.arange(len(steps))
    before = runs[np.maximum(np.searchsorted(starts, index, side="right") - 1, 0)]
    after = runs[np.minimum(np.searchsorted(ends, index, side="right"), len(runs) - 1)]
    longer = np.maximum(before, after)
    covered: Floats = np.where(_alike(steps, longer), longer, np.minimum(before, after))
    return covered
