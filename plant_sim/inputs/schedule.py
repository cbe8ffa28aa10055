"""A flow or a share that varies in time."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.schedules import MOST_FLOW, Flows, RecordedFlow
from bridge.units import DURATION, FLOW


class Schedule:
    """Straight lines between points, level before the first and after the last. Equal times make a step."""

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        self.times = [time for time, _ in points]
        self._values = [value for _, value in points]
        self.peak = max(self._values)
        self.is_level = self.peak == min(self._values)

    def at(self, t: float) -> float:
        times, values = self.times, self._values
        later = bisect_right(times, t)
        if later in (0, len(times)):
            return values[max(later - 1, 0)]
        share = (t - times[later - 1]) / (times[later] - times[later - 1])
        return values[later - 1] + share * (values[later] - values[later - 1])

    def at_each(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self._values)

    def moved(self, shift: float, factor: float = 1.0) -> "Schedule":
        """Later by `shift`, and times `factor`."""
        return Schedule(
            [(t + shift, value * factor) for t, value in zip(self.times, self._values, strict=True)]
        )


def schedule_for(site: PlantSite, given: Flows) -> Schedule:
    """The schedule that a value of `[plant]` stands for."""
    if isinstance(given, RecordedFlow):
        return _recorded(site, given)
    return Schedule(given if isinstance(given, tuple) else [(0.0, given)])


def _recorded(site: PlantSite, source: RecordedFlow) -> Schedule:
    """Each reading's flow holds until the next, so that the plant is fed the vehicles that were counted."""
    from bridge.data.measured import read_flow

    measured = read_flow(source.file, source.detector, site)
    if source.start > measured.t[-1]:
        raise InputError(
            f"{source.file}: its last reading is {DURATION.show(measured.t[-1])} after its first; "
            "set start earlier than that"
        )
    if measured.flow.max() > MOST_FLOW:
        raise InputError(f"{source.file}: no road carries {FLOW.show(measured.flow.max())}; check its units")
    times, flows = (measured.t - source.start).tolist(), measured.flow.tolist()
    steps = zip(times, [flows[0], *flows[:-1]], flows, strict=True)
    return Schedule([(time, flow) for time, before, after in steps for flow in (before, after)])
