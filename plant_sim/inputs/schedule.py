"""A flow that varies in time."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Literal

from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.plant import MOST_FLOW, RecordedFlow
from bridge.units import DURATION, FLOW


class FlowSchedule:
    """Straight lines between points, level before the first and after the last. Equal times make a step."""

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        self.times = [time for time, _ in points]
        self._flows = [flow for _, flow in points]
        self.peak = max(self._flows)

    def at(self, t: float) -> float:
        times, flows = self.times, self._flows
        later = bisect_right(times, t)
        if later in (0, len(times)):
            return flows[max(later - 1, 0)]
        share = (t - times[later - 1]) / (times[later] - times[later - 1])
        return flows[later - 1] + share * (flows[later] - flows[later - 1])


def schedule_for(site: PlantSite, key: Literal["demand", "ramp_demand", "capacity"]) -> FlowSchedule | None:
    """The schedule that a key of `[plant]` sets; None if it is not set."""
    given = getattr(site.plant, key)
    if given is None:
        return None
    if isinstance(given, RecordedFlow):
        return _recorded(site, given)
    return FlowSchedule(given if isinstance(given, tuple) else [(0.0, given)])


def _recorded(site: PlantSite, source: RecordedFlow) -> FlowSchedule:
    """Each reading's flow holds until the next, so that the plant is fed the vehicles that were counted."""
    from bridge.data.profile_table import read_flow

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
    return FlowSchedule([(time, flow) for time, before, after in steps for flow in (before, after)])
