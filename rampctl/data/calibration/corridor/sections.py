"""A triangular diagram for the road around each station."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from bridge.arrays import Floats, Mask
from bridge.site.road import USUAL_LANE_CAPACITY, USUAL_WAVE_SPEED
from bridge.units import KM_H, VEH_H
from rampctl.data.calibration.corridor.junctions import Flows
from rampctl.measurements.days import Days
from rampctl.measurements.grids import ratio
from rampctl.measurements.queues import Queues

_LEAST_PERIODS = 3
# Real queues are slow at flows not far below capacity, and only a steep diagram passes through such a state.
_SLOWEST_WAVE, _FASTEST_WAVE = 8 * KM_H, 55 * KM_H
_CLEAR_TREND = -0.8
# A section carries this factor over its highest flows, so that only the measured heads hold traffic back.
_OVER_THE_HIGHEST = 1.08


@dataclass(frozen=True)
class Sections:
    """One value for each station."""

    free_speed: Floats
    capacity: Floats
    wave_speed: Floats
    is_fitted: Mask
    """It was seen in a queue. If not, its capacity and wave speed are the others', lane for lane."""


def fit_sections(flows: Flows, queues: Queues) -> Sections:
    """Each diagram passes through its station's mean state in a queue, which gives queues their length."""
    days, is_congested = flows.days, queues.is_congested
    is_fitted = is_congested.sum(axis=(0, 1)) >= _LEAST_PERIODS
    flow, density = (
        (values * is_congested).sum(axis=(0, 1)) / is_congested.sum(axis=(0, 1)).clip(1)
        for values in (days.flow, days.density)
    )
    speed, wave = _flowing_speeds(queues), _wave_speed(days, is_congested)
    capacity = (density + flow / wave) / (1 / speed + 1 / wave)
    a_lane = np.median((capacity / days.lanes)[is_fitted]) if is_fitted.any() else USUAL_LANE_CAPACITY
    capacity = np.maximum(np.where(is_fitted, capacity, a_lane * days.lanes), _least_capacity(flows))
    room = np.maximum(density - capacity / speed, 1e-9)
    waves = np.where(is_fitted, np.clip((capacity - flow) / room, _SLOWEST_WAVE, _FASTEST_WAVE), wave)
    return Sections(speed, np.clip(capacity, 100 * VEH_H, 25.0), np.minimum(waves, speed), is_fitted)


def _flowing_speeds(queues: Queues) -> Floats:
    """Distance over time outside queues. Busy traffic is slower than light, and a triangle has one speed."""
    days, is_free = queues.screened.days, ~maximum_filter(queues.is_congested, (1, 3, 3))
    speeds = ratio((days.flow * is_free).sum(axis=(0, 1)), (days.density * is_free).sum(axis=(0, 1)))
    return np.clip(
        np.where(
            is_free.sum(axis=(0, 1)) >= _LEAST_PERIODS,
            np.nan_to_num(speeds),
            queues.screened.congestion.free_speed,
        ),
        5.0,
        60.0,
    )


def _wave_speed(days: Days, is_congested: Mask) -> float:
    """From the slope of all queued periods, lane for lane, if they show a clear one."""
    flow, density = (days.flow / days.lanes)[is_congested], (days.density / days.lanes)[is_congested]
    if flow.size < 10 * _LEAST_PERIODS or flow.std() < 0.02 * flow.mean() or not density.std():
        return USUAL_WAVE_SPEED
    is_clear = np.corrcoef(flow, density)[0, 1] < _CLEAR_TREND
    return (
        float(np.clip(flow.std() / density.std(), _SLOWEST_WAVE, _FASTEST_WAVE))
        if is_clear
        else USUAL_WAVE_SPEED
    )


def _least_capacity(flows: Flows) -> Floats:
    highest = np.percentile(flows.days.flow, 99.5, axis=(0, 1))
    for each in flows.junctions:
        # The road before an exit carries its traffic, and so does the road beyond a ramp.
        section = (
            int(np.searchsorted(flows.boundaries, each.position, "left" if each.is_exit else "right")) - 1
        )
        carried = np.percentile(each.reaching + np.maximum(each.gain, 0.0), 99.5)
        highest[max(section, 0)] = max(highest[max(section, 0)], carried)
    return np.asarray(_OVER_THE_HIGHEST * highest)
