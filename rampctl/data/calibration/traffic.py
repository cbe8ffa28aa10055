"""Measured traffic on a grid of times and places, whether it came from cameras, loops or a simulation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from bridge.arrays import Floats
from bridge.errors import InputError

Mask = NDArray[np.bool_]

_MOST_PLACES = 50
_MOST_STEPS = 500_000


@dataclass(frozen=True)
class Traffic:
    """SI arrays indexed [time, place], upstream first, with NaN where nothing is known."""

    step: float
    x: Floats
    density: Floats
    speed: Floats
    flow: Floats

    @classmethod
    def from_cells(cls, step: float, x: Floats, density: Floats, speed: Floats) -> Self:
        """From a dense field. Fine cells are merged by Edie's rule: mean flow over mean density."""
        group = -(-len(x) // _MOST_PLACES)
        kept = len(x) // group * group

        def merged(values: Floats) -> Floats:
            return np.asarray(values[..., :kept].reshape(*values.shape[:-1], -1, group).mean(axis=-1))

        flow, density = merged(density * speed), merged(density)
        return cls(step, merged(x), density, ratio(flow, density), flow)

    @property
    def t(self) -> Floats:
        return np.arange(len(self.density), dtype=float) * self.step

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.density + self.speed + self.flow))

    def running_mean(self, values: Floats, span: float) -> Floats:
        """Over `span` seconds around each sample, of the samples that are known."""
        size = 2 * round(span / self.step / 2) + 1
        known = np.isfinite(values)
        total = uniform_filter1d(np.where(known, values, 0.0), size, axis=0, mode="constant")
        return ratio(total, uniform_filter1d(known.astype(float), size, axis=0, mode="constant"))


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
