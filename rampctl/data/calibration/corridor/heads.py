"""The measured days as the plant replays them: what joined and left, and what each queue's head passed."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from bridge.arrays import Floats
from bridge.data.days_file import DaysLayout, MeasuredDays, MeasuredJam
from bridge.site.schedules import MOST_SHARE
from bridge.units import VEH_H
from plant_sim.roads.junctions import LIFT
from rampctl.data.calibration.corridor.model import Model
from rampctl.measurements.grids import ratio
from rampctl.measurements.queues import Bottleneck, Jam, Queues

# A merge's bottleneck lies about the first distance past its ramp, and no further than the second.
_PAST_THE_RAMP, _MERGE_REACH = 300.0, 600.0
# Positions are written to the metre, and a head must stay on its side of a place.
_CLEAR = 2.0
_LINGERING_PERIODS = 4
# A flow that lasts this many seconds is taken to be within capacity.
_SUSTAINED = 1500.0
# A bottleneck inside another's queue could have passed more than it was seen to. This factor is taken.
_INSIDE_A_QUEUE = 1.05
# A queue is taken to grow by at least this share of the discharge, and to reach a station within this time.
_LEAST_EXCESS, _LONGEST_LEAD = 0.03, 600.0
_LEAST_DISCHARGE = 100 * VEH_H


def replayable_days(model: Model, queues: Queues) -> MeasuredDays:
    flows, days = model.flows, model.flows.days
    heads, passed = zip(*(_head(model, station) for station in range(len(days.stations))), strict=True)
    usual, jams, discharges = {}, [], np.zeros_like(days.flow)
    for each in queues.bottlenecks:
        gap = each.gap
        usual[gap] = _usual_discharge(each, days.flow, passed[gap])
        timed = [_timed(model, gap, heads[gap], passed[gap], jam) for jam in each.jams]
        jams += timed
        discharges[..., gap] = _discharges(queues, each, timed, passed[gap], usual[gap])
    layout = DaysLayout(
        names=days.names,
        period_s=days.period,
        clock_s=days.clock,
        ramps=[each.id for each in flows.ramps],
        exits=[each.id for each in flows.exits],
        stations_m=days.x.tolist(),
        side_flows_m=[model.ruler.as_written(each) for each in flows.boundaries.tolist()],
        heads_m=[model.ruler.as_written(each) for each in heads],
        discharges_veh_s=usual,
        jams=jams,
    )
    shares = np.zeros((*flows.inlet.shape, len(flows.exits)))
    for index, junction in enumerate(flows.exits):
        shares[..., index] = np.nan_to_num(ratio(junction.flow, junction.reaching)).clip(0.0, MOST_SHARE)
    inflows = np.stack([flows.inlet, *(each.flow for each in flows.ramps)], axis=-1)
    limits = _limits(queues, np.stack(passed, axis=-1))
    return MeasuredDays(
        layout, inflows, shares, flows.side_flows, limits, discharges, days.flow, days.density
    )


def _head(model: Model, station: int) -> tuple[float, Floats]:
    """Where a queue that ends at this station has its head, past the gap's ramps; and the flow there."""
    flows, days = model.flows, model.flows.days
    if station + 1 == len(days.stations):
        end = min([model.length, *(each.position for each in flows.between(days.x[-1], np.inf))])
        return max(end - _CLEAR, float(days.x[-1])), days.flow[..., station]
    start, end = days.x[station : station + 2].tolist()
    inside, boundary = flows.between(start, end), float(flows.boundaries[station + 1])
    position, ramps = boundary + _CLEAR, [each.position for each in inside if not each.is_exit]
    before = [each for each in flows.between(start - _MERGE_REACH, start) if not each.is_exit]
    ramps = ramps or [each.position for each in before if days.site or each.basis == "counted"]
    if ramps:
        # In a long gap the merge may not be the cause, and the middle is the better guess.
        position = max(
            ramps[-1] + _PAST_THE_RAMP, (start + end) / 2 - _PAST_THE_RAMP, start + _PAST_THE_RAMP / 3
        )
        position = min(position, (max(start, ramps[-1]) + end) / 2 + _CLEAR)
    position = min(position, end - min(_CLEAR, (end - max([boundary, *ramps])) / 2))
    later = sum(each.gain for each in inside if each.position > position)
    side_flow = flows.side_flows[..., station + 1] * (boundary > position)
    return position, np.maximum(days.flow[..., station + 1] - later - side_flow, 0.0)


def head_range(model: Model, head: float) -> tuple[float, float]:
    """The data would be the same with the head anywhere between the stations, ramps or exits beside it."""
    places = [*model.flows.days.x.tolist(), *(each.position for each in model.flows.junctions)]
    start, end = max(x for x in places if x <= head), min(x for x in places if x > head)
    return min(start + _CLEAR, head), max(end - _CLEAR, head)


def _usual_discharge(bottleneck: Bottleneck, flow: Floats, passed: Floats) -> float:
    """At the head, which is before any exit that lies between it and the next station."""
    leaving = (passed - flow[..., bottleneck.gap + 1])[bottleneck.is_head].mean()
    return round(max(bottleneck.discharge + float(leaving), _LEAST_DISCHARGE) / VEH_H) * VEH_H


def _discharges(
    queues: Queues, bottleneck: Bottleneck, jams: list[MeasuredJam], passed: Floats, usual: float
) -> Floats:
    """[day, period]. In a measured jam, what was measured. At other times, that day's mean in its jams.

    But a road that carried more in free flow had the capacity for it, and would have lost only its drop.
    """
    period, is_head = queues.screened.days.period, bottleneck.is_head
    todays = ratio((passed * is_head).sum(axis=1), is_head.sum(axis=1).astype(float))
    carried = uniform_filter1d(passed, max(round(_SUSTAINED / period), 1), axis=1) * (
        1 - bottleneck.breakdown.drop
    )
    discharges = np.maximum(np.nan_to_num(todays, nan=usual)[:, None], carried)
    measured = passed * np.where(queues.is_congested[..., bottleneck.gap + 1], _INSIDE_A_QUEUE, 1.0)
    for jam in jams:
        periods = np.arange(int(jam.start_s // period), round(jam.end_s / period))
        # The period of the breakdown was partly free flow, so the next one gives the first discharge.
        whole = min(math.ceil(jam.start_s / period), periods[-1])
        discharges[jam.day, periods] = measured[jam.day, np.maximum(periods, whole)]
    return np.asarray(discharges)


def _timed(model: Model, station: int, head: float, passed: Floats, jam: Jam) -> MeasuredJam:
    """A breakdown comes before its queue reaches the station, by the time that the queue takes to grow."""
    days, start = model.flows.days, float(jam.start)
    if jam.is_breakdown:
        around = (jam.day, slice(jam.start - 1, jam.start + 2), station)
        queued = np.maximum(
            days.density[around] - days.flow[around] / model.sections.free_speed[station], 1e-9
        )
        start += 1 - queued[:2].sum() / queued.max()
        discharge = passed[jam.day, jam.start : jam.end][:3].mean()
        excess = max(
            passed[jam.day, jam.start - 2 : jam.start].max() - discharge, _LEAST_EXCESS * discharge, 1e-9
        )
        start -= min(queued.max() * (head - days.x[station]) / excess, _LONGEST_LEAD) / days.period
    seconds = {
        "start_s": min(max(round(start * days.period), 0), jam.end * days.period - 60),
        "end_s": jam.end * days.period,
    }
    return MeasuredJam(day=jam.day, station=station, is_breakdown=jam.is_breakdown, **seconds)


def _limits(queues: Queues, passed: Floats) -> Floats:
    """The heads that hold whatever the meters do: the last station's, incidents, and those that do not recur.

    Each is lifted gradually, since a queue that is let go at once only moves on.
    """
    holds = queues.is_head.copy()
    for each in queues.bottlenecks:
        holds[..., each.gap] &= ~each.is_head
    limits = np.where(holds, passed, np.inf)
    for later in range(_LINGERING_PERIODS, 0, -1):
        lifted = np.maximum(passed[:, :-later], passed[:, later:]) * LIFT**later
        limits[:, later:] = np.where(holds[:, :-later] & ~holds[:, later:], lifted, limits[:, later:])
    return limits
