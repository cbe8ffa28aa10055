"""A triangular diagram for the road around each station."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from bridge.arrays import Floats
from bridge.site.road import USUAL_LANE_CAPACITY, USUAL_WAVE_SPEED
from bridge.units import KM_H, VEH_H
from rampctl.data.calibration.corridor.bottlenecks import Head
from rampctl.data.calibration.corridor.days import Days
from rampctl.data.calibration.corridor.junctions import Flows
from rampctl.data.calibration.corridor.screening import free_speeds
from rampctl.data.calibration.traffic import Mask, ratio

_LEAST_PERIODS = 3
_SLOWEST_WAVE, _FASTEST_WAVE = 8 * KM_H, 45 * KM_H
_CLEAR_TREND = -0.8
# A section carries all that it was seen to; beside a bottleneck, more than any breakdown flow that is tried.
_OVER_THE_HIGHEST, _OVER_THE_DISCHARGE = 1.02, 1.22


@dataclass(frozen=True)
class Sections:
    """One value for each station."""

    starts: Floats
    free_speed: Floats
    capacity: Floats
    wave_speed: Floats
    is_fitted: Mask
    """It was seen in a queue. If not, its capacity and wave speed are the others', lane for lane."""


def fit_sections(flows: Flows, is_congested: Mask, heads: Sequence[Head]) -> Sections:
    """Each diagram passes through its station's mean state in a queue, which gives queues their length."""
    days, is_congested = flows.days, is_congested.copy()
    # A station that reads fast between two that are in a queue is in it as well.
    is_congested[..., 1:-1] |= is_congested[..., :-2] & is_congested[..., 2:]
    # At a queue's edges a period mixes the two states, so its tail is used only if there is nothing else.
    inner = is_congested & np.roll(is_congested, 1, axis=1) & np.roll(is_congested, -1, axis=1)
    is_deep = inner & np.concatenate([inner[..., :1], is_congested[..., :-1]], axis=-1)
    inner = np.where(is_deep.sum(axis=(0, 1)) >= _LEAST_PERIODS, is_deep, inner)
    is_fitted = inner.sum(axis=(0, 1)) >= _LEAST_PERIODS
    flow, density = (
        (values * inner).sum(axis=(0, 1)) / inner.sum(axis=(0, 1)).clip(1)
        for values in (days.flow, days.density)
    )
    speed, wave = _flowing_speeds(days, is_congested), _wave_speed(days, inner)
    capacity = (density + flow / wave) / (1 / speed + 1 / wave)
    a_lane = np.median((capacity / days.lanes)[is_fitted]) if is_fitted.any() else USUAL_LANE_CAPACITY
    capacity = np.maximum(np.where(is_fitted, capacity, a_lane * days.lanes), _least_capacity(flows, heads))
    room = np.maximum(density - capacity / speed, 1e-9)
    waves = np.where(is_fitted, np.clip((capacity - flow) / room, _SLOWEST_WAVE, _FASTEST_WAVE), wave)
    return Sections(
        _starts(flows), speed, np.clip(capacity, 100 * VEH_H, 25.0), np.minimum(waves, speed), is_fitted
    )


def _flowing_speeds(days: Days, is_congested: Mask) -> Floats:
    """Distance over time outside queues. Busy traffic is slower than light, and a triangle has one speed."""
    is_free = ~maximum_filter(is_congested, (1, 3, 3))
    speeds = ratio((days.flow * is_free).sum(axis=(0, 1)), (days.density * is_free).sum(axis=(0, 1)))
    return np.clip(
        np.where(is_free.sum(axis=(0, 1)) >= _LEAST_PERIODS, np.nan_to_num(speeds), free_speeds(days)),
        5.0,
        60.0,
    )


def _wave_speed(days: Days, inner: Mask) -> float:
    """From the slope of all queued periods, lane for lane, if they show a clear one."""
    flow, density = (days.flow / days.lanes)[inner], (days.density / days.lanes)[inner]
    if flow.size < 10 * _LEAST_PERIODS or flow.std() < 0.02 * flow.mean() or not density.std():
        return USUAL_WAVE_SPEED
    is_clear = np.corrcoef(flow, density)[0, 1] < _CLEAR_TREND
    return (
        float(np.clip(flow.std() / density.std(), _SLOWEST_WAVE, _FASTEST_WAVE))
        if is_clear
        else USUAL_WAVE_SPEED
    )


def _least_capacity(flows: Flows, heads: Sequence[Head]) -> Floats:
    days, starts = flows.days, _starts(flows)
    least = _OVER_THE_HIGHEST * np.percentile(days.flow, 99.5, axis=(0, 1))
    for each in flows.ramps:
        assert each.flow is not None and each.reaching is not None  # noqa: PT018
        section = int(np.searchsorted(starts, each.position, "right")) - 1
        least[section] = max(least[section], _OVER_THE_HIGHEST * np.percentile(each.reaching + each.flow, 99))
    for head in heads:
        if head.discharge:
            beside = slice(head.gap, head.gap + 2)
            least[beside] = np.maximum(
                least[beside], _OVER_THE_DISCHARGE * np.median(days.flow[head.active][:, beside], axis=0)
            )
    return np.asarray(least)


def _starts(flows: Flows) -> Floats:
    """The road changes where the flow does: at a gap's first ramp, else at its last exit, else midway."""
    x = flows.days.x
    starts = np.append(0.0, (x[1:] + x[:-1]) / 2)
    for gap in range(len(x) - 1):
        ramps, exits = (
            [each.position for each in places if x[gap] < each.position < x[gap + 1]]
            for places in (flows.ramps, flows.exits)
        )
        starts[gap + 1] = (ramps or exits[::-1] or [starts[gap + 1]])[0]
    return starts
