"""Leaves out the stations, days and periods that cannot be believed, and fills the gaps that remain."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site.road import USUAL_FREE_SPEED
from bridge.units import KM_H, VEH_H, VEH_KM
from rampctl.data.calibration.corridor.days import Days
from rampctl.data.calibration.corridor.mainline import LEAST_STATIONS
from rampctl.data.calibration.traffic import Mask, ratio

# Congested is below two thirds of the road's free speed, as 45 mph is of 67, and well below the place's own.
_OF_THE_ROADS_SPEED, _OF_ITS_OWN_SPEED = 2 / 3, 0.85
# In each lane. Traffic lighter than the first flows freely; a slow mean below the second is one slow lorry.
_LIGHT, _SPARSE = 18 * VEH_KM, 12 * VEH_KM
_BUSY = 300 * VEH_H
_MOST_LANE_FLOW = 3000 * VEH_H
_LEAST_COVERAGE = 0.5
_ODD_FLOW, _ODD_SPEED, _ODD_DAY = 1.45, 1.5, 1.2
_QUIET_DAY = 0.85
_SAME_PLACE = 30.0
_FROZEN_PERIODS = 3


@dataclass(frozen=True)
class Screened:
    """Days with no gaps, and what was done to make them so."""

    days: Days
    seen: Mask
    """[day, period, station]: the value was measured, not filled in."""
    left_out: dict[str, str]
    """Why, by station."""
    notes: list[str]


def median(values: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    """Of what is known; NaN if nothing is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.asarray(np.nanmedian(values, axis=axis))


def free_speeds(days: Days) -> Floats:
    """Each station's speed in light traffic, or the road's where it saw none."""
    is_light = (days.density < _LIGHT * days.lanes) & (days.flow > 0)
    own = median(np.where(is_light, days.speed, np.nan), (0, 1))
    # A busy station is light only while an incident starves it, and its traffic is then still speeding up.
    fastest = np.percentile(np.nan_to_num(days.speed), 95, axis=(0, 1))
    own = np.where(is_light.sum(axis=(0, 1)) >= 3, np.fmax(own, 0.95 * fastest), np.nan)
    return np.asarray(np.where(np.isnan(own), np.nan_to_num(median(own), nan=USUAL_FREE_SPEED), own))


def congested(days: Days, flow: Floats, density: Floats) -> Mask:
    """For measured or simulated values at the stations of `days`."""
    return np.asarray((flow < congested_below(days) * density) & (density > _SPARSE * days.lanes))


def congested_below(days: Days) -> Floats:
    own = free_speeds(days)
    return np.asarray(np.minimum(_OF_THE_ROADS_SPEED * np.median(own), _OF_ITS_OWN_SPEED * own))


def screen(days: Days) -> Screened:
    days = _without_false_periods(days)
    left_out: dict[str, str] = {}
    # One at a time, so that a bad station does not condemn its neighbours.
    while fault := _worst_station(days):
        left_out[days.stations[fault[0]].id] = fault[1]
        days = days.of_stations(np.arange(len(days.stations)) != fault[0])
        if len(days.stations) < LEAST_STATIONS:
            faults = "; ".join(f"{name}: {why}" for name, why in left_out.items())
            raise InputError(f"fewer than {LEAST_STATIONS} stations can be used ({faults:.2000})")
    days = _without_odd_days_of_stations(days)
    days, notes = _usual_days(days)
    seen = np.isfinite(days.flow + days.density)
    if not seen.all():
        notes.append(
            f"{(~seen).sum():,} of the stations' {seen.size:,} periods were missing or false, and "
            "were filled "
            "in from their neighbours"
        )
    return Screened(
        replace(days, flow=filled(days.flow), density=filled(days.density)), seen, left_out, notes
    )


def _neighbours(values: Floats) -> Floats:
    """The middle value of the two stations on either side."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(2, 2)], constant_values=np.nan)
    count = values.shape[-1]
    return median(np.array([padded[..., shift : shift + count] for shift in (0, 1, 3, 4)]), 0)


def _without_false_periods(days: Days) -> Days:
    flow, density = days.flow, days.density
    around = _neighbours(flow)
    is_false = ((flow == 0) | (density == 0)) & (around > _BUSY) | (flow > _MOST_LANE_FLOW * days.lanes)
    # A frozen loop repeats itself exactly, while the traffic around it changes.
    repeats = np.isclose(flow[:, 1:], flow[:, :-1], rtol=1e-9, atol=0) & (flow[:, 1:] > _BUSY)
    # So does a simulated bottleneck's discharge, but that shows at a neighbour too, or just past its queue.
    sides = ((0, 0), (0, 0), (1, 1))
    beside, is_queued = np.pad(repeats, sides), np.pad(congested(days, flow, density)[:, 1:], sides)
    repeats &= ~beside[..., :-2] & ~beside[..., 2:] & ~(is_queued[..., :-2] & ~is_queued[..., 1:-1])
    repeats &= np.isclose(density[:, 1:], density[:, :-1], rtol=1e-9, atol=0)
    if repeats.shape[1] >= _FROZEN_PERIODS:
        windows = np.lib.stride_tricks.sliding_window_view
        changes = np.abs(np.diff(around, axis=1)) > 1e-3 * around[:, 1:]
        frozen = windows(repeats & changes, _FROZEN_PERIODS, axis=1).all(axis=-1)
        for shift in range(_FROZEN_PERIODS + 1):
            is_false[:, shift : shift + frozen.shape[1]] |= frozen
    return replace(days, flow=np.where(is_false, np.nan, flow), density=np.where(is_false, np.nan, density))


def _worst_station(days: Days) -> tuple[int, str] | None:
    known = np.isfinite(days.flow + days.density)
    coverage = known.sum(axis=(0, 1)) / max(known.any(axis=2).sum(), 1)
    for index, station in enumerate(days.stations):
        if station.lasting_faults:
            return index, ", ".join(station.lasting_faults)
        if coverage[index] < _LEAST_COVERAGE:
            return index, f"only {coverage[index]:.0%} of its periods have a believable count and density"
    for index in np.flatnonzero(np.diff(days.x) < _SAME_PLACE).tolist():
        worse, better = (index, index + 1) if coverage[index] < coverage[index + 1] else (index + 1, index)
        return worse, f"it stands at the same place as {days.stations[better].id}"
    return _odd_flow(days) or _odd_speed(days)


def _odd_flow(days: Days) -> tuple[int, str] | None:
    """An interchange can make a station differ from both neighbours, but not by this much."""
    steps = np.log(
        np.maximum(np.nan_to_num(median(ratio(days.flow[..., 1:], days.flow[..., :-1]), (0, 1)), nan=1), 1e-6)
    )
    # An end station has one neighbour, and is judged by it only if the next one agrees.
    over_last, over_next = np.append(-steps[0] - steps[1], steps), np.append(-steps, steps[-1] + steps[-2])
    excess = np.where(over_last * over_next > 0, np.minimum(np.abs(over_last), np.abs(over_next)), 0.0)
    if excess[worst := int(excess.argmax())] <= np.log(_ODD_FLOW):
        return None
    return (
        worst,
        f"it counts {np.exp(np.sign(over_last[worst]) * excess[worst]):.0%} of its neighbours' traffic",
    )


def _odd_speed(days: Days) -> tuple[int, str] | None:
    own = free_speeds(days)
    excess = np.abs(np.log(own / np.median(own)))
    if excess[worst := int(excess.argmax())] > np.log(_ODD_SPEED):
        return (
            worst,
            f"its light traffic moves at {own[worst] / KM_H:.0f} km/h, and the road's at "
            f"{np.median(own) / KM_H:.0f}",
        )
    is_slow = congested(days, days.flow, days.density)
    share = is_slow.sum(axis=(0, 1)) / np.isfinite(days.speed).sum(axis=(0, 1)).clip(1)
    beside = np.maximum(np.append(0.0, share[:-1]), np.append(share[1:], 0.0))
    for index in np.flatnonzero((share > 0.95) & (beside < 0.5)).tolist():
        return index, "it reads a queue all the time, and its neighbours do not"
    return None


def _without_odd_days_of_stations(days: Days) -> Days:
    """A lane that fails for a day changes that station's share of the road's traffic."""
    if len(days.names) < 3:
        return days
    share = median(ratio(days.flow, _neighbours(days.flow)), 1)
    departure = ratio(share, median(share, 0))
    is_odd = ((departure > _ODD_DAY) | (departure < 1 / _ODD_DAY))[:, None]
    return replace(
        days, flow=np.where(is_odd, np.nan, days.flow), density=np.where(is_odd, np.nan, days.density)
    )


def _usual_days(days: Days) -> tuple[Days, list[str]]:
    notes = []
    coverage = np.isfinite(days.flow + days.density).mean(axis=(1, 2))
    is_covered = coverage >= min(_LEAST_COVERAGE, coverage.max())
    peaks = np.nan_to_num(
        np.sort(np.nan_to_num(median(days.flow, 2)), axis=1)[:, days.flow.shape[1] // 2 :].mean(axis=1)
    )
    is_busy = peaks >= _QUIET_DAY * np.sort(peaks[is_covered])[is_covered.sum() // 2]
    for kept, why in (
        (is_covered, "too little data"),
        (is_busy | ~is_covered, "far less traffic than the rest"),
    ):
        if names := [name for name, keep in zip(days.names, kept, strict=True) if not keep]:
            notes.append(f"days left out for {why}: {', '.join(names)}")
    return days.of_days(is_covered & is_busy), notes


def filled(values: Floats) -> Floats:
    """Each gap follows the nearest station that has a value, in their usual proportion; or else the clock."""
    result, count = values.copy(), values.shape[-1]
    for index in np.flatnonzero(np.isnan(values).any(axis=(0, 1))).tolist():
        own = result[..., index]
        for other in sorted(range(count), key=lambda each: abs(each - index))[1:5]:
            proportion = median(ratio(values[..., index], values[..., other]))
            own[:] = np.where(np.isnan(own), proportion * values[..., other], own)
        own[:] = np.where(np.isnan(own).all(axis=1, keepdims=True), median(own, 0), own)
        periods = np.arange(own.shape[1])
        for day in own:
            known = np.isfinite(day)
            day[:] = np.interp(periods, periods[known], day[known]) if known.any() else 0.0
    return result
