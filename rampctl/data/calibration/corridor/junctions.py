"""Ramps and exits: where they are, and their flows, counted or inferred from the stations on either side."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.site import Site
from bridge.site.layout import Exit, Ramp
from bridge.units import VEH_H
from rampctl.data.calibration.corridor.days import RAMP_KINDS, Days
from rampctl.data.calibration.corridor.screening import filled
from rampctl.replay.recorded_sites import as_name

HIDDEN_EXIT_SHARE = 0.08
"""Assumed of an exit that shares its two stations with a ramp, as those give only the difference."""
# Shares of the mainline flow. Working loops differ by a few percent, so a smaller step is taken as bias.
_BIAS, _UNSTEADY, _NOTABLE = 0.06, 0.025, 0.03
_CONSERVED = 0.015
_COUNTS_DISAGREE = 0.12
_SAME_RAMP = 50.0
_PAST_THE_STATION = 20.0
_LEAST_COUNT = 20 * VEH_H


@dataclass
class Junction:
    """A ramp or an exit."""

    id: str
    position: float
    is_exit: bool
    flow: Floats | None = None
    """[day, period]. None until it has been inferred."""
    basis: str = "inferred"
    """Or `counted`; `assumed` if the stations give only its sum with others; `unseen` beyond them."""
    reaching: Floats | None = None
    """The mainline flow just before it."""


@dataclass(frozen=True)
class Flows:
    """What enters and leaves the road, with the stations' counts made to agree with it."""

    days: Days
    inlet: Floats
    junctions: list[Junction]
    """Upstream first."""
    bias: Floats
    """By which each station's count was divided."""

    @property
    def ramps(self) -> list[Junction]:
        return [each for each in self.junctions if not each.is_exit]

    @property
    def exits(self) -> list[Junction]:
        return [each for each in self.junctions if each.is_exit]


def infer_flows(days: Days) -> Flows:
    known = _of_the_site(days, days.site) if days.site else _of_the_counts(days)
    gaps: list[list[Junction]] = [[] for _ in range(len(days.stations) + 1)]
    for junction in sorted(known, key=_in_driving_order):
        gaps[int(np.searchsorted(days.x, junction.position, "right"))].append(junction)
    before, *between, beyond = gaps
    rest = _unexplained(days, between)
    is_closed = _closed_gaps(days, between, rest)
    bias = _bias(days, is_closed, rest)
    days = replace(days, flow=days.flow / bias, density=days.density / bias)
    rest = _unexplained(days, between)
    for gap in np.flatnonzero(~is_closed).tolist():
        if all(each.flow is not None for each in between[gap]):
            between[gap] = sorted(
                between[gap] + _new_junctions(days, gap, rest[..., gap]), key=_in_driving_order
            )
        _share_out(between[gap], rest[..., gap], days.flow[..., gap], days.site is not None)
    for junction in (*before, *beyond):
        if junction.flow is None:
            junction.flow, junction.basis = np.zeros(days.flow.shape[:2]), "unseen"
    inlet = np.maximum(days.flow[..., 0] - sum(map(_gain, before)), 0.0)
    for flow, junctions in zip(
        (inlet, *np.moveaxis(days.flow, -1, 0)), (before, *between, beyond), strict=True
    ):
        for junction in junctions:
            junction.reaching, flow = flow, flow + _gain(junction)
    return Flows(days, inlet, [each for gap in (before, *between, beyond) for each in gap], bias)


def _in_driving_order(junction: Junction) -> tuple[float, bool]:
    return junction.position, not junction.is_exit


def _gain(junction: Junction) -> Floats | float:
    return 0.0 if junction.flow is None else -junction.flow if junction.is_exit else junction.flow


def _believed(station: RecordedStation, flow: Floats) -> Floats | None:
    if station.lasting_faults or np.isfinite(flow).mean() < 0.5 or np.nanmean(flow) < _LEAST_COUNT:
        return None
    return filled(flow[..., None])[..., 0]


def _best_first(days: Days) -> list[tuple[RecordedStation, Floats]]:
    return sorted(days.ramp_counts, key=lambda each: (*RAMP_KINDS, "off-ramp").index(each[0].kind))


def _of_the_site(days: Days, site: Site) -> list[Junction]:
    junctions = []
    places: list[Ramp | Exit] = [*site.ramps, *site.exits]
    for place in places:
        is_exit, names = isinstance(place, Exit), (place.id, f"{place.id}-queue", f"{place.id}-passage")
        counts = (
            _believed(station, flow)
            for station, flow in _best_first(days)
            if as_name(station.id) in names and (station.kind == "off-ramp") == is_exit
        )
        flow = next((each for each in counts if each is not None), None)
        junctions.append(
            Junction(place.id, place.position, is_exit, flow, "inferred" if flow is None else "counted")
        )
    return junctions


def _of_the_counts(days: Days) -> list[Junction]:
    """Of those between the outermost stations. A station at a ramp's position is before its merge."""
    junctions: list[Junction] = []
    for station, counts in _best_first(days):
        if station.position_m is None:
            continue
        is_exit, position = station.kind == "off-ramp", station.position_m
        if np.abs(days.x - position).min() < _PAST_THE_STATION:
            position = days.x[np.abs(days.x - position).argmin()] + (-1 if is_exit else 1) * _PAST_THE_STATION
        flow = _believed(station, counts)
        same = [
            each
            for each in junctions
            if each.is_exit == is_exit and abs(each.position - position) < _SAME_RAMP
        ]
        if days.x[0] < position < days.x[-1] and not any(each.flow is not None for each in same):
            junctions = [each for each in junctions if not any(each is other for other in same)]
            name = as_name(station.id.removesuffix("-queue").removesuffix("-passage"))
            junctions.append(
                Junction(name, float(position), is_exit, flow, "inferred" if flow is None else "counted")
            )
    return junctions


def _unexplained(days: Days, between: list[list[Junction]]) -> Floats:
    """[day, period, gap]: what joined, net, beyond the counts, with the vehicles that a queue stored."""
    stored = (days.density[..., 1:] + days.density[..., :-1]) / 2 * np.diff(days.x)
    rest = np.diff(days.flow, axis=-1) + np.gradient(stored, days.period, axis=1)
    for gap, junctions in enumerate(between):
        rest[..., gap] -= sum(map(_gain, junctions))
    return np.asarray(rest)


def _hourly(days: Days, values: Floats) -> Floats:
    return np.asarray(
        uniform_filter1d(values.mean(axis=0), max(round(3600 / days.period), 1), axis=0, mode="reflect")
    )


def _closed_gaps(days: Days, between: list[list[Junction]], rest: Floats) -> np.ndarray:
    """Those in which nothing uncounted joins or leaves, so that what is unexplained is the stations' bias."""
    flow, net = _hourly(days, days.flow[..., :-1]), _hourly(days, rest)
    level = np.maximum(np.sqrt((flow**2).mean(axis=0)), 1e-9)
    step = net.mean(axis=0) / np.maximum(flow.mean(axis=0), 1e-9)
    all_counted = np.array([all(each.flow is not None for each in gap) for gap in between])
    if days.site:
        for gap in np.flatnonzero(all_counted & (np.abs(step) > _COUNTS_DISAGREE)).tolist():
            for junction in between[gap]:
                junction.flow, junction.basis = None, "inferred"
            all_counted[gap] = not between[gap]
        return all_counted
    is_closed = (np.abs(step) < _BIAS) & (
        np.sqrt(((net - step * flow) ** 2).mean(axis=0)) < _UNSTEADY * level
    )
    # One station that differs from two neighbours which agree with each other all day is miscounting.
    is_spike = np.sqrt(((net[:, 1:] + net[:, :-1]) ** 2).mean(axis=0)) < _CONSERVED * level[:-1]
    return np.asarray(all_counted & (is_closed | np.append(is_spike, False) | np.append(False, is_spike)))


def _bias(days: Days, is_closed: np.ndarray, rest: Floats) -> Floats:
    """In each run of stations with closed gaps between them, the middle one is taken to be right."""
    means, bias = days.flow.mean(axis=(0, 1)), np.ones(len(days.stations))
    excess = np.append(0.0, np.cumsum(rest.mean(axis=(0, 1))))
    for run in np.split(np.arange(len(means)), np.flatnonzero(~is_closed) + 1):
        true = means[run] - (excess[run] - np.median(excess[run]))
        bias[run] = np.clip(means[run] / np.maximum(true, 1e-9), 0.5, 2.0)
    return bias


def _new_junctions(days: Days, gap: int, rest: Floats) -> list[Junction]:
    """Midway between the stations, and named after the one before."""
    net, notable = _hourly(days, rest), _NOTABLE * days.flow[..., gap].mean()
    name, middle = as_name(days.stations[gap].id)[:24], float(days.x[gap : gap + 2].mean())
    exits = [Junction(f"off-{name}", middle, True)] if net.min() < -notable or net.mean() < 0 else []
    return exits + ([Junction(f"on-{name}", middle, False)] if net.max() > notable or not exits else [])


def _share_out(junctions: list[Junction], rest: Floats, mainline: Floats, are_real: bool) -> None:
    """Noise may make a flow negative for a period; smoothing comes later, and must see that unclipped."""
    exits = [each for each in junctions if each.flow is None and each.is_exit]
    ramps = [each for each in junctions if each.flow is None and not each.is_exit]
    leaving = -rest if not ramps else np.zeros_like(rest)
    if exits and ramps:
        trend = uniform_filter1d(rest, 5, axis=1, mode="reflect")
        least = HIDDEN_EXIT_SHARE * are_real * mainline
        leaving = np.maximum(-trend, 0.0) + np.where(trend < 0, least / 2, least) * len(exits)
    for group, total in ((exits, leaving), (ramps, rest + leaving)):
        for junction in group:
            junction.flow = total / len(group)
            junction.basis = "assumed" if are_real and len(exits) + len(ramps) > 1 else "inferred"
