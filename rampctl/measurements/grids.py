"""Arithmetic on arrays of measurements, in which NaN is a value that nobody knows."""

import warnings
from collections.abc import Iterator

import numpy as np

from bridge.arrays import Floats, Mask
from bridge.errors import InputError

_MOST_STEPS = 500_000


def quantile(values: Floats, share: float, axis: int | tuple[int, ...] | None = None) -> Floats:
    """Of what is known; NaN if nothing is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.asarray(np.nanmedian(values, axis) if share == 0.5 else np.nanquantile(values, share, axis))


def median(values: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    return quantile(values, 0.5, axis)


def runs(marks: Mask) -> Iterator[tuple[int, int, int]]:
    """The day, the first period and the one past the last, of each run of marks in [day, period]."""
    for day, row in enumerate(marks):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], row, [0]]).astype(int))).tolist()
        yield from ((day, start, end) for start, end in zip(edges[::2], edges[1::2], strict=True))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where the bottom is nothing, or only rounding error."""
    return np.asarray(top / np.where(bottom > 1e-9, bottom, np.nan))


def grid_steps(first: float, last: float, step: float) -> int:
    """Refuses a span that would not fit in memory, as one stray time stamp can cause."""
    steps = max(round((last - first) / step), 1)
    if steps > _MOST_STEPS:
        raise InputError(
            f"the data spans {steps:,} intervals of {step:g} s, and the limit is {_MOST_STEPS:,}; "
            "choose a part with --start and --end"
        )
    return steps


def resample(ends: Floats, spans: Floats, values: Floats, first: float, last: float, step: float) -> Floats:
    """Means over intervals as means over equal steps; NaN where less than half a step is covered."""
    edges = first + np.arange(grid_steps(first, last, step) + 1) * step
    spans = np.minimum(spans, np.diff(ends, prepend=-np.inf))
    knots = np.column_stack([ends - spans, ends]).ravel()

    def integral(rates: Floats) -> Floats:
        totals = np.cumsum(rates * spans)
        return np.diff(np.interp(edges, knots, np.column_stack([totals - rates * spans, totals]).ravel()))

    covered = integral(np.isfinite(values).astype(float))
    return ratio(integral(np.nan_to_num(values)), np.where(covered >= step / 2, covered, 0.0))
