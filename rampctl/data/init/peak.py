"""An invented peak that suits a road's lanes, so that a new site runs before anything has been measured."""

import math
from dataclasses import dataclass

from bridge.units import VEH_H
from rampctl.data.corridor_file import METERED_LANE_FLOW
from rampctl.data.init.outline import Entrance, Outline, Place

PROFILE = ((0, 0.55), (40, 0.95), (60, 1.0), (90, 0.97), (130, 0.7), (170, 0.45))
"""Minutes, and the share of the peak's demand."""
DURATION = "4 h"

# For each lane: the peak along most of the road, and at the one merge that is made to break down.
_BUSY, _CRITICAL = 1800 * VEH_H, 2050 * VEH_H
_LEAST_RAMP, _MOST_RAMP, _MOST_UNMETERED = 250 * VEH_H, 850 * VEH_H, 1500 * VEH_H
_BREAKS_AT = 0.98
"""Of the peak flow there, so that it breaks down on most days and not on all."""
_USUAL_SHARE, _MOST_SHARE = 0.1, 0.6


@dataclass(frozen=True)
class Peak:
    """The demands at the height of the peak, in the order of the outline's ramps and exits."""

    mainline: float
    ramps: list[float]
    shares: list[float]
    merge: Entrance
    """The last metered ramp, past which the bottleneck is assumed."""
    breakdown_flow: float


def assume_peak(outline: Outline) -> Peak:
    """Ramps fill the road and exits relieve it, so that no place gets more than its lanes can carry."""
    places: list[Place] = sorted([*outline.exits, *outline.ramps], key=lambda each: each.position)
    starts = [0.0, *(each.position for each in places)]
    lanes = [_fewest_lanes(outline, *span) for span in zip(starts, [*starts[1:], math.inf], strict=True)]
    # Ramps that follow one another with no exit between must leave most of the road to through traffic.
    least = min(_LEAST_RAMP, 0.5 * _BUSY * min(lanes) / _longest_run(places))
    most = [_CRITICAL * count for count in lanes]
    busy = [_BUSY * count for count in lanes]
    merge = next(ramp for ramp in reversed(outline.ramps) if ramp.metered)
    busy[places.index(merge) + 1] = most[places.index(merge) + 1]
    for index in reversed(range(len(places))):
        for limit, room in ((most, least), (busy, (least + _MOST_RAMP) / 2)):
            if isinstance(places[index], Entrance):
                limit[index] = min(limit[index], max(limit[index + 1] - room, 0.5 * limit[index + 1]))
            else:
                limit[index] = min(limit[index], limit[index + 1] / (1 - _MOST_SHARE))
    flow = mainline = min(busy[0], most[0])
    ramps, shares, at_merge = [], [], 0.0
    for place, wanted, allowed in zip(places, busy[1:], most[1:], strict=True):
        if isinstance(place, Entrance):
            wish = min(max(wanted - flow, least), _most_demand(place))
            ramps.append(max(min(wish, allowed - flow), 0.0))
            flow += ramps[-1]
            at_merge = flow if place is merge else at_merge
        else:
            shares.append(min(max(1 - min(wanted, allowed) / flow, _USUAL_SHARE), _MOST_SHARE))
            flow *= 1 - shares[-1]
    lightest = 0.8 * _CRITICAL * outline.section_at(merge.position).lanes
    return Peak(mainline, ramps, shares, merge, max(_BREAKS_AT * at_merge, lightest))


def _most_demand(ramp: Entrance) -> float:
    """A meter must be able to release more than arrives."""
    return min(_MOST_RAMP, 0.7 * METERED_LANE_FLOW * (ramp.lanes or 2)) if ramp.metered else _MOST_UNMETERED


def _fewest_lanes(outline: Outline, start: float, end: float) -> int:
    inside = [each.lanes for each in outline.sections if start < each.position < end]
    return min([outline.section_at(start).lanes, *inside])


def _longest_run(places: list[Place]) -> int:
    """Of ramps with no exit between them."""
    marks = "".join("r" if isinstance(each, Entrance) else " " for each in places)
    return max(map(len, marks.split()))
