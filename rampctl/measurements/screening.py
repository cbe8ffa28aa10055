"""Leaves out the stations, days and periods that cannot be believed, and fills the gaps that remain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bridge.arrays import Floats, Mask
from bridge.errors import InputError
from bridge.units import KM_H, VEH_H
from rampctl.data.time_window import Window
from rampctl.measurements.congestion import Congestion
from rampctl.measurements.days import Days, measured_days
from rampctl.measurements.grids import median, quantile, ratio
from rampctl.measurements.mainline import LEAST_STATIONS
from rampctl.measurements.selection import Selection
from rampctl.measurements.stations import lasting_fault
from rampctl.measurements.surveys import Survey

# A count of zero is false if the stations around it carry more than this.
_BUSY = 300 * VEH_H
_MOST_LANE_FLOW = 3000 * VEH_H
_LEAST_COVERAGE = 0.5
# A station is not on the mainline if it counts this factor more or less than both its neighbours, in a
# quarter of the busy periods.
_ODD_FLOW = 1.8
# Nor is one whose free speed differs from the road's by this factor.
_ODD_SPEED = 1.5
# A station's share of the traffic changes by this factor on a day when one of its lanes has failed.
_ODD_DAY = 1.2
# On the median day, a working station's count is this close to its usual share of both its neighbours' at
# each hour. Ramps differ from day to day as well, but each changes the balance with one neighbour only.
_MOST_ERRATIC = 0.1
# A real queue is seen at one station alone only briefly, and only at the highest flows. A station's
# speed is false if it is congested alone for this share of the day...
_OFTEN_ALONE = 0.06
# ...and either it misses most of the queues that lie on both sides of it, or for this share of that time it
# carries less than this share of its highest flow.
_OFTEN_LIGHT, _LIGHT_FLOW = 0.1, 0.75
# A holiday has less than this share of the usual day's traffic.
_QUIET_DAY = 0.85
_SAME_PLACE = 30.0
_FROZEN_PERIODS = 3
# It takes this many days to know what is usual.
_LEAST_DAYS = 3


@dataclass(frozen=True)
class Screened:
    """Days with no gaps, and what was done to make them so."""

    days: Days
    seen: Mask
    """[day, period, station]: the value was measured, not filled in."""
    congestion: Congestion
    left_out: dict[str, str]
    """Why, by station."""
    notes: list[str]

    @cached_property
    def is_congested(self) -> Mask:
        return self.congestion.in_periods(self.days.flow, self.days.density)


def screened_days(surveys: Sequence[Survey], selection: Selection, vehicle_length: float | None) -> Screened:
    """Stations are judged on all hours of the chosen days, so that `--start` and `--end` hide no fault."""
    days = whole = _without_false_periods(measured_days(surveys, selection, vehicle_length))
    if selection.window != Window():
        all_hours = replace(selection, window=Window())
        whole = _without_false_periods(measured_days(surveys, all_hours, days.vehicle_length))
    left_out: dict[str, str] = {}
    # One at a time, so that a bad station does not condemn its neighbours.
    checks = (_odd_flow, _odd_speed, _slow_alone, _erratic)
    while fault := _unusable(days) or next(filter(None, (check(whole) for check in checks)), None):
        left_out[days.stations[fault[0]].id] = fault[1]
        days, whole = (each.of_stations(np.arange(len(days.stations)) != fault[0]) for each in (days, whole))
        if len(days.stations) < LEAST_STATIONS:
            faults = "; ".join(f"{name}: {why}" for name, why in left_out.items())
            raise InputError(f"fewer than {LEAST_STATIONS} stations can be used ({faults:.2000})")
    days, notes = _usual_days(_without_odd_days_of_stations(days), selection.days.is_given)
    seen = np.isfinite(days.flow + days.density)
    if not seen.all():
        notes.append(
            f"{(~seen).sum():,} of the stations' {seen.size:,} periods were missing or false, and were "
            "filled in from their neighbours"
        )
    days = replace(days, flow=filled(days.flow), density=filled(days.density))
    left_out |= dict.fromkeys(selection.skip, "it was named in --skip")
    return Screened(days, seen, Congestion.of(whole), left_out, notes)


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
    beside, is_queued = (
        np.pad(repeats, sides),
        np.pad(Congestion.of(days).in_periods(flow, density)[:, 1:], sides),
    )
    repeats &= ~beside[..., :-2] & ~beside[..., 2:] & ~(is_queued[..., :-2] & ~is_queued[..., 1:-1])
    repeats &= np.isclose(density[:, 1:], density[:, :-1], rtol=1e-9, atol=0)
    if repeats.shape[1] >= _FROZEN_PERIODS:
        changes = np.abs(np.diff(around, axis=1)) > 1e-3 * around[:, 1:]
        frozen = sliding_window_view(repeats & changes, _FROZEN_PERIODS, axis=1).all(axis=-1)
        for shift in range(_FROZEN_PERIODS + 1):
            is_false[:, shift : shift + frozen.shape[1]] |= frozen
    return replace(days, flow=np.where(is_false, np.nan, flow), density=np.where(is_false, np.nan, density))


def _unusable(days: Days) -> tuple[int, str] | None:
    known = np.isfinite(days.flow + days.density)
    coverage = known.sum(axis=(0, 1)) / max(known.any(axis=2).sum(), 1)
    for index, station in enumerate(days.stations):
        if fault := lasting_fault(station):
            return index, fault
        if coverage[index] < _LEAST_COVERAGE:
            return index, f"only {coverage[index]:.0%} of its periods have a believable count and density"
    for index in np.flatnonzero(np.diff(days.x) < _SAME_PLACE).tolist():
        worse, better = (index, index + 1) if coverage[index] < coverage[index + 1] else (index + 1, index)
        return worse, f"it stands at the same place as {days.stations[better].id}"
    return None


def _odd_flow(days: Days) -> tuple[int, str] | None:
    """An interchange can make a station differ from both neighbours, but not by this much.

    An end station is set against the next two.
    """
    flow = np.concatenate([days.flow[..., 2:3], days.flow, days.flow[..., -3:-2]], axis=-1)
    beside = np.array([flow[..., :-2], flow[..., 2:]])
    is_busy = beside.mean(axis=0) >= median(beside.mean(axis=0), (0, 1))
    lower, higher = (np.where(is_busy, ratio(days.flow, each), np.nan) for each in np.sort(beside, axis=0))
    low, high = np.nan_to_num([quantile(lower, 0.25, (0, 1)), quantile(higher, 0.75, (0, 1))], nan=1.0)
    excess = np.maximum(1 / np.maximum(low, 1e-6), high)
    if excess[worst := int(excess.argmax())] <= _ODD_FLOW:
        return None
    share = f"under {low[worst]:.0%}" if low[worst] < 1 / _ODD_FLOW else f"over {high[worst]:.0%}"
    return worst, (
        f"it counts {share} of its neighbours' traffic for much of the day, so it is not on the mainline "
        "or its lanes are wrong"
    )


def _odd_speed(days: Days) -> tuple[int, str] | None:
    own = Congestion.of(days).free_speed
    excess = np.abs(np.log(own / np.median(own)))
    if excess[worst := int(excess.argmax())] <= np.log(_ODD_SPEED):
        return None
    own_speed, usual = own[worst] / KM_H, np.median(own) / KM_H
    return worst, f"its free-flowing traffic moves at {own_speed:.0f} km/h, and the road's at {usual:.0f}"


def _slow_alone(days: Days) -> tuple[int, str] | None:
    is_slow = Congestion.of(days).in_periods(days.flow, days.density)
    beside = np.pad(is_slow, ((0, 0), (0, 0), (1, 1)))
    is_alone = is_slow & ~beside[..., :-2] & ~beside[..., 2:]
    is_light = days.flow < _LIGHT_FLOW * np.percentile(np.nan_to_num(days.flow), 98, axis=(0, 1))
    alone, light, slow, known = (
        each.sum(axis=(0, 1)) for each in (is_alone, is_alone & is_light, is_slow, np.isfinite(days.speed))
    )
    is_surrounded = beside[..., :-2] & beside[..., 2:]
    surrounded, agrees = is_surrounded.sum(axis=(0, 1)), (is_surrounded & is_slow).sum(axis=(0, 1))
    is_no_queue = (light > _OFTEN_LIGHT * alone) | (2 * agrees < surrounded)
    share = np.where((2 * alone > slow) & is_no_queue, alone / known.clip(1), 0.0)
    if share[worst := int(share.argmax())] <= _OFTEN_ALONE:
        return None
    return worst, f"it reads slow in {share[worst]:.0%} of its periods while its neighbours flow freely"


def _erratic(days: Days) -> tuple[int, str] | None:
    """Left in, such a station would be fitted as a large exit with an equal ramp after it."""
    hour = max(round(3600 / days.period), 1)
    if len(days.names) < _LEAST_DAYS or days.flow.shape[1] < hour:
        return None
    flow = sliding_window_view(days.flow, hour, axis=1)[:, ::hour].mean(axis=-1)
    usual = np.nan_to_num(median(flow, (0, 2)))
    steps = np.diff(np.log(np.maximum(flow[:, usual >= np.median(usual)], _BUSY)), axis=-1)
    departures = np.nan_to_num(steps - median(steps, 0))
    # A station's own error is in the steps on both sides of it, with opposite signs.
    variances = -(departures[..., 1:] * departures[..., :-1]).mean(axis=1)
    errors = np.sqrt(np.median(variances, axis=0).clip(0.0))
    if errors[worst := int(errors.argmax())] <= _MOST_ERRATIC:
        return None
    return worst + 1, f"its counts are erratic: against both its neighbours they stray by {errors[worst]:.0%}"


def _without_odd_days_of_stations(days: Days) -> Days:
    """A lane that fails for a day changes that station's share of the road's traffic."""
    if len(days.names) < _LEAST_DAYS:
        return days
    share = median(ratio(days.flow, _neighbours(days.flow)), 1)
    departure = ratio(share, median(share, 0))
    is_odd = ((departure > _ODD_DAY) | (departure < 1 / _ODD_DAY))[:, None]
    return replace(
        days, flow=np.where(is_odd, np.nan, days.flow), density=np.where(is_odd, np.nan, days.density)
    )


def _usual_days(days: Days, were_chosen: bool) -> tuple[Days, list[str]]:
    """Days that the user chose are kept however quiet they are."""
    notes = []
    coverage = np.isfinite(days.flow + days.density).mean(axis=(1, 2))
    is_covered = coverage >= min(_LEAST_COVERAGE, coverage.max())
    peaks = np.nan_to_num(
        np.sort(np.nan_to_num(median(days.flow, 2)), axis=1)[:, days.flow.shape[1] // 2 :].mean(axis=1)
    )
    is_busy = were_chosen | (peaks >= _QUIET_DAY * np.sort(peaks[is_covered])[is_covered.sum() // 2])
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
