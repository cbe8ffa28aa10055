"""From measured days to a model that replays them: the steps in their order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site.fields import LONGEST_ROAD
from bridge.site.layout import MAX_DETECTORS, MAX_RAMPS
from bridge.units import LENGTH
from rampctl.data.calibration.corridor.bottlenecks import Head, find_heads
from rampctl.data.calibration.corridor.days import Days
from rampctl.data.calibration.corridor.demand import measured_demand
from rampctl.data.calibration.corridor.junctions import Flows, infer_flows
from rampctl.data.calibration.corridor.mainline import ruler_of
from rampctl.data.calibration.corridor.matching import Match, Matcher
from rampctl.data.calibration.corridor.model import Model
from rampctl.data.calibration.corridor.screening import Screened, congested, screen
from rampctl.data.calibration.corridor.sections import fit_sections
from rampctl.data.corridor_file import USUAL_DROP, Ruler

_BEFORE_THE_FIRST, _PAST_THE_LAST = 100.0, 300.0
_ROUNDS, _TRIAL_ROUNDS = 20, 12
_MOST_TRIED = 12
_WORTH_KEEPING = 0.98
_AS_GOOD, _NO_DIFFERENCE = 1.05, 0.01
_CAPACITY_STEPS = 7


@dataclass(frozen=True)
class Fitted:
    """A model, with the demand of each day and its replay."""

    screened: Screened
    model: Model
    match: Match
    capacities: list[float] | None
    """Of one day: the flow at which each bottleneck breaks down. Several days give chances instead."""
    passed_over: Sequence[Head] = ()
    """The heads of queues that the model leaves out."""

    @property
    def adjustment(self) -> float:
        """The root mean square share by which measured demand was changed to match the queues."""
        weights = self.match.demand.inflows + 1e-12
        return float(np.sqrt(np.average((self.match.factors - 1) ** 2, weights=weights)))


def fit_corridor(days: Days, us_units: bool = False) -> Fitted:
    screened = screen(days)
    days, length, ruler = _on_its_road(screened.days, us_units)
    flows = infer_flows(days)
    _check_size(flows, length)
    is_congested = congested(flows.days, flows.days.flow, flows.days.density)
    demand = measured_demand(flows)

    def matcher(heads: Sequence[Head]) -> Matcher:
        sections, ordered = fit_sections(flows, is_congested, heads), sorted(heads, key=lambda each: each.gap)
        peaks = demand.inflows[..., 1:].mean(axis=0).max(axis=0)
        return Matcher(Model(flows, length, ruler, sections, ordered, peaks), demand, screened.seen)

    heads = find_heads(flows, is_congested, length)[:MAX_RAMPS]
    if len(days.names) > 1:
        chosen = matcher(heads)
        return Fitted(screened, chosen.model, chosen.match(_ROUNDS), None)
    # On one day a queue's head may be a passing thing, so each must improve the replay to be kept.
    kept: list[Head] = []
    best = _one_day(matcher(kept), 0)[0].misfit
    for head in heads[:_MOST_TRIED]:
        misfit = _one_day(matcher([*kept, head]), _TRIAL_ROUNDS)[0].misfit
        if misfit < _WORTH_KEEPING * best:
            kept, best = [*kept, head], misfit
    chosen = matcher(kept)
    passed_over = [each for each in heads if each.gap not in {other.gap for other in kept}]
    return Fitted(screened, chosen.model, *_one_day(chosen, _ROUNDS), passed_over)


def _one_day(matcher: Matcher, rounds: int) -> tuple[Match, list[float]]:
    """Each bottleneck gets the highest capacity, up to what was seen, at which it breaks down on time."""
    best, bottlenecks = matcher.match(rounds), matcher.model.bottlenecks
    capacities, start = [each.discharge or 0.0 for each in bottlenecks], best.factors
    for index, head in enumerate(bottlenecks):
        if head.breakdown is None or not head.drops:
            continue
        most = head.breakdown.flow if head.breakdown.count else capacities[index] / (1 - USUAL_DROP)
        tried = np.linspace(most, capacities[index], _CAPACITY_STEPS).tolist()
        matches = [
            matcher.match(rounds // 4, [*capacities[:index], each, *capacities[index + 1 :]], start)
            for each in tried
        ]
        misfits = np.array([each.misfit[0] for each in matches])
        chosen = int(np.argmax(misfits <= _AS_GOOD * misfits.min() + _NO_DIFFERENCE))
        capacities[index], start = tried[chosen], matches[chosen].factors
    return matcher.match(rounds // 2, capacities, start), capacities


def _on_its_road(days: Days, us_units: bool) -> tuple[Days, float, Ruler]:
    """A known corridor keeps its ends. Otherwise the road runs from the first good station to the last."""
    ruler = ruler_of(days.stations, days.site, us_units)
    if days.site:
        return days, days.site.road.length, ruler
    origin = float(days.x[0]) - _BEFORE_THE_FIRST
    if ruler.first_milepost is not None:
        ruler = replace(ruler, first_milepost=ruler.milepost(origin))

    def moved(station: RecordedStation) -> RecordedStation:
        return station.model_copy(
            update={"position_m": None if station.position_m is None else station.position_m - origin}
        )

    counts = [(moved(station), flow) for station, flow in days.ramp_counts]
    days = replace(days, stations=[moved(each) for each in days.stations], ramp_counts=counts)
    return days, float(days.x[-1]) + _PAST_THE_LAST, ruler


def _check_size(flows: Flows, length: float) -> None:
    if not flows.ramps:
        raise InputError(
            "the flow never rises from one station to the next, so no on-ramp was found and there is nothing "
            "to meter; choose a stretch that has one, or give its ramps in a corridor as --site"
        )
    most = max(len(flows.ramps), len(flows.exits))
    if length > LONGEST_ROAD or most > MAX_RAMPS or len(flows.days.stations) > MAX_DETECTORS:
        raise InputError(
            f"{LENGTH.show(length)} with {len(flows.days.stations)} stations and {len(flows.ramps)} "
            "ramps is too "
            "much for one site; choose a stretch with --upstream and --downstream"
        )
