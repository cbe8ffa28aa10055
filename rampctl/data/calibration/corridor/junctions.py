"""Ramps and exits: where they are, and their flows, counted or inferred from the stations on either side.

Real counts do not add up. What no ramp or exit can explain is kept as a side flow, which no meter holds
and no exit is credited with.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.site import Site
from bridge.site.layout import Exit, Ramp
from bridge.units import VEH_H
from plant_sim.roads.ramp_queue import SATURATION_FLOW
from rampctl.measurements.days import RAMP_KINDS, Days
from rampctl.measurements.grids import ratio
from rampctl.measurements.screening import filled
from rampctl.measurements.stations import lasting_fault
from rampctl.replay.recorded_sites import as_name

HIDDEN_EXIT_SHARE = 0.1
"""Assumed of an exit that shares its two stations with a ramp, as those give only the difference."""
# The most of the mainline's traffic that an exit without a count is taken to carry.
_MOST_EXIT_SHARE = 0.35
# The most of its meter's highest rate that a ramp without a count is taken to carry.
_MOST_METER_LOAD = 0.9
# Working loops differ by up to this share of their flow, so a smaller step between two is no ramp or exit.
_MISCOUNT = 0.06
# The standard deviations, in seconds, with which the difference of two counts may be smoothed.
_SMOOTHING_WIDTHS = 300.0 * 2.0 ** np.arange(7)
_NEARLY_AS_WELL = 1.1
_SAME_RAMP = 50.0
_PAST_THE_STATION = 20.0
_LEAST_COUNT = 20 * VEH_H


@dataclass
class Junction:
    """A ramp or an exit."""

    id: str
    position: float
    is_exit: bool
    flow: Floats
    """[day, period]. Zero until it has been inferred."""
    basis: str = "inferred"
    """Or `counted`; `assumed` if the stations give only its sum with others; `unseen` beyond them."""
    most: float = np.inf
    """What a ramp could carry."""
    reaching: Floats = field(init=False)
    """The mainline flow just before it."""

    @property
    def gain(self) -> Floats:
        return -self.flow if self.is_exit else self.flow


@dataclass(frozen=True)
class Flows:
    """What enters and leaves the road."""

    days: Days
    inlet: Floats
    junctions: list[Junction]
    """Upstream first."""
    side_flows: Floats
    """[day, period, station]: what joins before each station, net, beyond the junctions' flows."""
    boundaries: Floats
    """Where each station's side flow joins, and its section of the road begins."""

    @property
    def ramps(self) -> list[Junction]:
        return [each for each in self.junctions if not each.is_exit]

    @property
    def exits(self) -> list[Junction]:
        return [each for each in self.junctions if each.is_exit]

    def between(self, start: float, end: float) -> list[Junction]:
        return [each for each in self.junctions if start <= each.position < end]


def infer_flows(days: Days) -> Flows:
    known = _of_the_site(days, days.site) if days.site else _of_the_counts(days)
    gaps: list[list[Junction]] = [[] for _ in range(len(days.stations) + 1)]
    for junction in sorted(known, key=_in_driving_order):
        gaps[int(np.searchsorted(days.x, junction.position, "right"))].append(junction)
    before, *between, beyond = gaps
    rest = _unexplained(days, between)
    if not days.site:
        _add_unknown_junctions(days, between, rest)
    for junction in (*before, *beyond):
        junction.basis = "counted" if junction.basis == "counted" else "unseen"
    inlet = np.maximum(days.flow[..., 0] - sum(each.gain for each in before), 0.0)
    side_flows, boundaries = np.zeros_like(days.flow), np.zeros(len(days.stations))
    for gap, junctions in enumerate(between):
        side_flows[..., gap + 1] = _share_out(junctions, rest[..., gap], days.flow[..., gap], bool(days.site))
    _discount_miscounts(between, side_flows[..., 1:])
    _follow(before, inlet)
    for gap, junctions in enumerate(between):
        boundaries[gap + 1] = _boundary(junctions, days.x[gap : gap + 2])
        _follow(junctions, days.flow[..., gap], side_flows[..., gap + 1], boundaries[gap + 1])
    _follow(beyond, days.flow[..., -1])
    # A place that was only inferred is forgotten if miscounts explain it.
    kept = [each for gap in gaps for each in gap if each.flow.any() or any(each is other for other in known)]
    return Flows(days, inlet, kept, side_flows, boundaries)


def _follow(
    junctions: list[Junction], flow: Floats, side: Floats | float = 0.0, boundary: float = 0.0
) -> None:
    """Sets the flow that reaches each. At one position the order is exit, side flow, ramp."""
    for junction in junctions:
        junction.reaching = flow + side * (_in_driving_order(junction) > (boundary, False))
        flow = flow + junction.gain


def _boundary(junctions: list[Junction], stations: Floats) -> float:
    """The road changes where the flow does: at a gap's first ramp, else at its last exit, else midway."""
    places = [each.position for each in junctions if not each.is_exit] or [
        each.position for each in junctions[::-1]
    ]
    return max(places[0], float(stations[0]) + 1) if places else float(stations.mean())


def _in_driving_order(junction: Junction) -> tuple[float, bool]:
    return junction.position, not junction.is_exit


def _believed(station: RecordedStation, flow: Floats) -> Floats | None:
    if lasting_fault(station) or np.isfinite(flow).mean() < 0.5 or np.nanmean(flow) < _LEAST_COUNT:
        return None
    return filled(flow[..., None])[..., 0]


def _best_first(days: Days) -> list[tuple[RecordedStation, Floats]]:
    return sorted(days.ramp_counts, key=lambda each: (*RAMP_KINDS, "off-ramp").index(each[0].kind))


def _junction(
    days: Days, name: str, position: float, is_exit: bool, counts: Floats | None = None
) -> Junction:
    if counts is None:
        return Junction(name, position, is_exit, np.zeros(days.flow.shape[:2]))
    return Junction(name, position, is_exit, counts, "counted")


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
        junctions.append(junction := _junction(days, place.id, place.position, is_exit, flow))
        if isinstance(place, Ramp):
            saturation = max(SATURATION_FLOW * place.lanes, place.max_rate)
            junction.flow = np.minimum(junction.flow, saturation)
            junction.most = _MOST_METER_LOAD * (place.max_rate if place.metered else saturation)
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
        if days.x[0] < position < days.x[-1] and not any(each.basis == "counted" for each in same):
            junctions = [each for each in junctions if not any(each is other for other in same)]
            name = as_name(station.id.removesuffix("-queue").removesuffix("-passage"))
            junctions.append(_junction(days, name, float(position), is_exit, flow))
    return junctions


def _unexplained(days: Days, between: list[list[Junction]]) -> Floats:
    """[day, period, gap]: what joined, net, beyond the counts, with the vehicles that a queue stored."""
    stored = (days.density[..., 1:] + days.density[..., :-1]) / 2 * np.diff(days.x)
    rest = np.diff(days.flow, axis=-1) + np.gradient(stored, days.period, axis=1)
    for gap, junctions in enumerate(between):
        rest[..., gap] -= sum(each.gain for each in junctions)
    gaps = zip(np.moveaxis(rest, -1, 0), np.moveaxis(days.flow, -1, 0), strict=False)
    return np.stack([_smoothed(values, flow, days.period) for values, flow in gaps], axis=-1)


def _smoothed(values: Floats, flow: Floats, period: float) -> Floats:
    """[day, period]. A loss is smoothed as a share of the mainline flow, since an exit's follows that.

    Counting noise that is left in would be demand that never came, and make any law look worse. So the
    smoothing is the least that predicts each period from the others nearly as well as any.
    """
    apart = np.abs(np.subtract.outer(*[np.arange(values.shape[1])] * 2))

    def estimate(weights: Floats) -> Floats:
        total = values @ weights
        return np.where(
            total < 0, flow * np.nan_to_num(ratio(total, flow @ weights)), total / weights.sum(axis=0)
        )

    kernels = [np.exp(-((apart * period / width) ** 2) / 2) for width in _SMOOTHING_WIDTHS]
    errors = np.array([((estimate(each * (apart > 0)) - values) ** 2).sum() for each in kernels])
    return estimate(kernels[int((errors <= _NEARLY_AS_WELL * errors.min()).argmax())])


def _add_unknown_junctions(days: Days, between: list[list[Junction]], rest: Floats) -> None:
    """Midway between two stations whose counts differ by more than a miscount, and named after the first."""
    hour = max(round(3600 / days.period), 1)
    # A ramp is there every day, and a station that miscounts on some of them leaves the median alone.
    net, flow = (
        uniform_filter1d(np.median(each, axis=0), hour, axis=0) for each in (rest, days.flow[..., :-1])
    )
    step = net / np.maximum(flow.max(axis=0), 1e-9)
    for is_exit, is_notable in ((True, step.min(axis=0) < -_MISCOUNT), (False, step.max(axis=0) > _MISCOUNT)):
        has_one = np.array([any(each.is_exit == is_exit for each in gap) for gap in between])
        # Where the data counts most of the ramps, a gain with no count is likelier a miscount than a ramp.
        if not is_exit and has_one.sum() > 2 * (is_notable & ~has_one).sum() + 2:
            continue
        for gap in np.flatnonzero(is_notable & ~has_one).tolist():
            name = f"{'off' if is_exit else 'on'}-{as_name(days.stations[gap].id)[:24]}"
            between[gap].append(_junction(days, name, float(days.x[gap : gap + 2].mean()), is_exit))
            between[gap].sort(key=_in_driving_order)


def _share_out(junctions: list[Junction], rest: Floats, mainline: Floats, are_real: bool) -> Floats:
    """Gives those without a count the part of `rest` that they could carry, and returns the remainder."""
    uncounted = [each for each in junctions if each.basis != "counted"]
    exits, ramps = ([each for each in uncounted if each.is_exit == kind] for kind in (True, False))
    hidden = HIDDEN_EXIT_SHARE * len(exits) * mainline * bool(are_real and ramps)
    leaving = np.clip(np.maximum(hidden, hidden / 2 - rest), 0.0, _MOST_EXIT_SHARE * mainline * bool(exits))
    for each in uncounted:
        each.flow = (
            leaving / len(exits) if each.is_exit else np.clip((rest + leaving) / len(ramps), 0.0, each.most)
        )
        each.basis = "assumed" if are_real and len(uncounted) > 1 else "inferred"
    return np.asarray(rest - sum(each.gain for each in uncounted))


def _discount_miscounts(between: list[list[Junction]], side_flows: Floats) -> None:
    """A station that counts too few shows as a loss before it and an equal gain after it, and the reverse.

    So an inferred flow that the next gap's side flow undoes is a side flow too. Left as an exit, it would be
    blocked by queues, and credit a meter that kept them away.
    """
    unmatched = side_flows.mean(axis=(0, 1))
    for gap, junctions in enumerate(between):
        for junction, beside in itertools.product(junctions, (gap + 1, gap - 1)):
            gain = junction.gain.mean()
            if junction.basis != "counted" and 0 <= beside < len(between) and gain * unmatched[beside] < 0:
                share = min(-unmatched[beside] / gain, 1.0)
                unmatched[beside] += share * gain
                side_flows[..., gap] += share * junction.gain
                junction.flow = (1 - share) * junction.flow
