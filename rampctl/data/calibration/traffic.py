"""Measured traffic on a grid of times and places, whether it came from cameras, loops or a simulation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from bridge.arrays import Floats, Mask
from rampctl.measurements.grids import ratio

_MOST_PLACES = 50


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
