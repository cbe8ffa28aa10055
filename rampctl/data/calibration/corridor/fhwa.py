"""The US Federal Highway Administration's calibration criteria: Traffic Analysis Toolbox III (2019)."""

import numpy as np

from bridge.arrays import Floats

_INTERVAL = 900.0
LEAST_DAYS = 3


def in_quarter_hours(values: Floats, period: float) -> Floats:
    """[day, period] as [day, quarter of an hour]."""
    group = max(round(_INTERVAL / period), 1)
    count = values.shape[1] // group
    return np.asarray(values[:, : count * group].reshape(len(values), count, group).mean(axis=-1))


def representative_day(*measures: Floats) -> int:
    """The day nearest to the mean of all days, over every measure. Each is [day, interval]."""
    distances = (np.abs(each / np.maximum(each.mean(axis=0), 1e-9) - 1).mean(axis=1) for each in measures)
    return int(np.argmin(sum(distances)))


def criteria(
    measured: Floats, day: int, simulated: Floats, worst_is_high: bool
) -> tuple[bool, bool, bool, bool]:
    """Whether `simulated`, [interval], meets each criterion against that day of `measured`, [day, interval].

    With σ the spread between days, and B the other days' mean distance from that day:
    1. 95% of the intervals, or all but one, are within 1.96 σ.
    2. Two thirds are within σ, and so are the two worst intervals that are not neighbours.
    3. The mean absolute error is at most B.
    4. The mean error is at most B / 3.
    """
    real, spread = measured[day], measured.std(axis=0, ddof=1)
    errors, bound = simulated - real, np.abs(np.delete(measured, day, axis=0) - real).mean()
    first, *rest = np.argsort(-real if worst_is_high else real).tolist()
    critical = [first, *[each for each in rest if abs(each - first) > 1][:1]]
    is_near = np.abs(errors) <= spread
    return (
        bool((np.abs(errors) > 1.96 * spread).sum() <= max(0.05 * len(real), 1)),
        bool(is_near.mean() >= 2 / 3 and is_near[critical].all()),
        bool(np.abs(errors).mean() <= bound),
        bool(abs(errors.mean()) <= bound / 3),
    )
