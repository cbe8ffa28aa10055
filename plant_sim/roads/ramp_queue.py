"""Each on-ramp as a first-in, first-out queue of fluid, and what its loops see of it."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.units import VEH_H
from plant_sim.compiled import Record, Records, cached, part, record_type
from plant_sim.roads.interface import RampTotals

SATURATION_FLOW = 1800 * VEH_H
"""What a lane discharges past a dark meter."""
# The ramp's diagram is a triangle: a loop reads this at the saturation flow, and 100% at a standstill.
_CRITICAL_OCCUPANCY = 0.25
_NOBODY = 1e-9
_MOST_MARKS = 1024
_TIME, _ARRIVALS = range(2)

# NaN is a dark meter in `rate`, and an endless queue in `demand`. Without a storage, that is infinite.
_RAMP = record_type(
    "saturation storage rate demand offer vehicles time_spent overflow t arrived "
    "unread_arrived unread_passed unread_entrance unread_middle unread_passage",
    "marks",
)


class RampQueues:
    """The records that the schemes step with `set_offer` and `discharge`."""

    def __init__(self, site: PlantSite) -> None:
        ramps = site.ramps
        self.ramps: Records = np.zeros(len(ramps), _RAMP)
        self.ramps["saturation"] = [max(SATURATION_FLOW * ramp.lanes, ramp.max_rate) for ramp in ramps]
        self.ramps["storage"] = [ramp.storage or math.inf for ramp in ramps]
        self.ramps["marks"] = 1
        self.marks = np.zeros((len(ramps), _MOST_MARKS + 1, 2))
        """Times and the arrivals until then, from just before the head of each queue arrived."""
        is_counted = site.is_corridor or site.plant.ramp_demand is not None
        self._loops = [(is_counted, bool(ramp.storage)) for ramp in ramps]
        self.read()

    def read(self) -> list[RampTotals | None]:
        return [
            (RampTotals._make(row) if has_storage else RampTotals(row[0], row[1], None, None, row[4]))
            if is_counted
            else None
            for row, (is_counted, has_storage) in zip(_read(self.ramps).tolist(), self._loops, strict=True)
        ]


@cached
def _read(ramps: Records) -> Floats:
    totals = np.empty((ramps.size, 5))
    for i in range(ramps.size):
        ramp = ramps[i]
        totals[i, 0], totals[i, 1] = ramp.unread_arrived, ramp.unread_passed
        totals[i, 2], totals[i, 3], totals[i, 4] = (
            ramp.unread_entrance,
            ramp.unread_middle,
            ramp.unread_passage,
        )
        ramp.unread_arrived = ramp.unread_passed = 0.0
        ramp.unread_entrance = ramp.unread_middle = ramp.unread_passage = 0.0
    return totals


@part
def set_offer(ramp: Record, span: float) -> None:
    """The flow that the ramp would send over the next `span` seconds."""
    most = ramp.saturation if math.isnan(ramp.rate) else min(ramp.rate, ramp.saturation)
    ramp.offer = most if math.isnan(ramp.demand) else min(most, ramp.demand + ramp.vehicles / span)


@part
def _occupied(ramp: Record, is_covered: bool, span: float, arrived: float, passed: float) -> float:
    """A loop sees vehicles arrive freely until the queue covers it, and then sees the queue move up."""
    if is_covered:
        return float(span - (1 - _CRITICAL_OCCUPANCY) * passed / ramp.saturation)
    return float(_CRITICAL_OCCUPANCY * min(arrived / ramp.saturation, span))


@part
def discharge(ramp: Record, marks: Floats, span: float, passed: float) -> None:
    """Over `span` seconds the road took `passed` of the vehicles offered."""
    if math.isnan(ramp.demand):
        return
    arrived, before = ramp.demand * span, ramp.vehicles
    ramp.vehicles = after = max(before + arrived - passed, 0.0)
    ramp.time_spent += span * (before + after) / 2
    least, most = min(before, after) - ramp.storage, max(before, after) - ramp.storage
    if most > 0:
        ramp.overflow += span * (least + most if least >= 0 else most * most / (most - least)) / 2
    ramp.unread_arrived += arrived
    ramp.unread_passed += passed
    ramp.unread_entrance += _occupied(ramp, after >= ramp.storage, span, arrived, passed)
    ramp.unread_middle += _occupied(ramp, after >= ramp.storage / 2, span, arrived, passed)
    # A queue stands past the stop line only when the mainline cannot take what the meter releases.
    ramp.unread_passage += _occupied(ramp, passed < ramp.offer * span - _NOBODY, span, passed, passed)
    ramp.t += span
    ramp.arrived += arrived
    _mark(ramp, marks)


@part
def _mark(ramp: Record, marks: Floats) -> None:
    count, first = ramp.marks + 1, 0
    marks[count - 1, _TIME], marks[count - 1, _ARRIVALS] = ramp.t, ramp.arrived
    while count - first > 2 and marks[first + 1, _ARRIVALS] <= ramp.arrived - ramp.vehicles:
        first += 1
    # A queue that grows for days must not take memory with it: space the marks more widely instead.
    gap = 2 * (ramp.t - marks[first + 1, _TIME]) / _MOST_MARKS if count - first > _MOST_MARKS else 0.0
    if first == 0 and gap == 0:
        ramp.marks = count
        return
    kept = 0
    for i in range(first, count):
        if kept < 2 or i == count - 1 or marks[i, _TIME] - marks[kept - 1, _TIME] >= gap:
            marks[kept, _TIME], marks[kept, _ARRIVALS] = marks[i, _TIME], marks[i, _ARRIVALS]
            kept += 1
    ramp.marks = kept


@part
def wait(ramp: Record, marks: Floats) -> float:
    """How long the head of the queue has waited."""
    if ramp.vehicles < _NOBODY:
        return 0.0
    early, fewer, late, more = marks[0, _TIME], marks[0, _ARRIVALS], marks[1, _TIME], marks[1, _ARRIVALS]
    share = (ramp.arrived - ramp.vehicles - fewer) / (more - fewer)
    return float(ramp.t - (early + max(share, 0.0) * (late - early)))
