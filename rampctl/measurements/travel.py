"""Time spent, delay and travel time. Arrays are [..., period, station], in SI."""

import numpy as np

from bridge.arrays import Floats
from bridge.units import MPH

DELAY_SPEED = 60 * MPH
"""Agencies count as delay the time spent beyond what this speed would take."""
_SLOWEST = 1.0


def zone_lengths(x: Floats, length: float) -> Floats:
    """The road that each station stands for: half way to its neighbours, or to the end of the road."""
    return np.diff(np.concatenate([[0.0], (x[1:] + x[:-1]) / 2, [length]]))


def time_spent(density: Floats, zones: Floats, period: float) -> Floats:
    """Vehicle-seconds on each day."""
    return np.asarray((density @ zones).sum(axis=-1) * period)


def delayed_density(flow: Floats, density: Floats, speed: Floats | float = DELAY_SPEED) -> Floats:
    """Beyond what would carry the flow at `speed`. The time that it spends is the delay."""
    return np.asarray(np.maximum(density - flow / speed, 0.0))


def travel_times(speed: Floats, zones: Floats, period: float) -> Floats:
    """Seconds along the whole road for a start in the middle of each period, through the speeds it meets.

    A trip that outlasts the data meets the last period's speeds.
    """
    count = speed.shape[-2]
    starts = np.broadcast_to((np.arange(count) + 0.5) * period, speed.shape[:-1])
    t = starts.copy()
    for zone, here in zip(zones.tolist(), np.moveaxis(np.fmax(speed, _SLOWEST), -1, 0), strict=True):
        left = np.full(t.shape, zone)
        while left.any():
            index = np.minimum(t // period, count - 1).astype(int)
            now = np.take_along_axis(here, index, axis=-1)
            rest_of_period = np.where(index < count - 1, (index + 1) * period - t, np.inf)
            driven = np.minimum(left, now * (rest_of_period + 1e-6))
            t, left = t + driven / now, left - driven
    return np.asarray(t - starts)
