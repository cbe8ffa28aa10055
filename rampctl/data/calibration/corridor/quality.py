"""How well a fitted corridor replays its days, what to try if it is poor, and what tempers a verdict."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from bridge.arrays import Floats, Mask
from bridge.site.assumed import MOST_TIME_ERROR, FitQuality, Half, ReplayedDays
from bridge.units import LENGTH, VEH_H
from rampctl.data.calibration.corridor import fhwa
from rampctl.data.calibration.corridor.fitting import Fitted
from rampctl.measurements.grids import ratio
from rampctl.measurements.queues import Queues
from rampctl.measurements.travel import delayed_density, time_spent, travel_times
from rampctl.replay.recorded_sites import listed

_LONGEST_UNSEEN = 3000.0
_MOST_MEDIAN_ERROR = 0.08
_MOST_ADDED = 0.04
# The delay may be off by this share of itself, and by this share of the time spent besides.
_MOST_DELAY_ERROR, _DELAY_SLACK = 0.35, 0.02
# Where more than the first share of the periods are congested, the model must find the second share of them.
_RARE, _LEAST_FOUND = 0.01, 0.5
_NOTABLE = 0.1
_MOST_NAMED = 3
# Of the meters' traffic, the share that may rest on a guess.
_MOST_GUESSED = 0.1
_LEAST_JAMMED_DAYS = 3


def judge(fitted: Fitted, meters: Collection[str], metered: bool | None) -> FitQuality:
    """On the replay of the seeds from 0, which are the unmetered days of a comparison."""
    days, zones, replay = fitted.model.flows.days, fitted.model.zones, fitted.replay
    spent, errors = time_spent(days.density, zones, days.period), time_errors(fitted)
    delay, own_delay = (
        time_spent(delayed_density(each.flow, each.density), zones, days.period).mean()
        for each in (days, replay)
    )
    queued, simulated = (each[fitted.queues.screened.seen] for each in _congested(fitted))
    main = fitted.queues.bottlenecks[0].breakdown if fitted.queues.bottlenecks else None
    replayed = ReplayedDays(
        median_time_error=round(float(np.median(np.abs(errors))), 4),
        worst_time_error=round(float(np.abs(errors).max()), 4),
        measured_delay_veh_h=_hours(delay),
        simulated_delay_veh_h=_hours(own_delay + replay.waited.sum(axis=1).mean()),
        flow_added=round(float(np.abs(fitted.added).sum() / days.flow.sum()), 4),
        capacity_drop=round(main.drop, 4) if main else None,
        most_capacity_drop=round(main.drop_range[1], 4) if main else None,
        cannot_tell=tuple(_unknowns(fitted, meters)),
        metered=metered,
        halves=tuple(_halves(fitted)),
        cautions=tuple(cautions(fitted)),
        left_out={name[:100]: why[:800] for name, why in fitted.queues.screened.left_out.items()},
        **_fhwa(fitted),
    )
    quality = FitQuality(
        days=len(days.names),
        measured_time_spent_veh_h=max(_hours(spent.mean()), 0.1),
        simulated_time_spent_veh_h=_hours(replay.time_spent.sum(axis=1).mean()),
        agreement=round(float((queued == simulated).mean()), 4),
        doubts=(*_doubts(fitted, replayed, spent.mean() / 3600), *_missed_queues(queued, simulated)),
        replayed=replayed,
    )
    return quality.model_copy(update={"advice": tuple(_advice(fitted))}) if quality.faults else quality


def time_errors(fitted: Fitted) -> Floats:
    """Each day's simulated time spent over the measured, less one."""
    days = fitted.model.flows.days
    spent = time_spent(days.density, fitted.model.zones, days.period)
    return np.asarray(fitted.replay.time_spent.sum(axis=1) / np.maximum(spent, 1e-9) - 1)


def _hours(seconds: float) -> float:
    return round(float(seconds) / 3600, 1)


def _congested(fitted: Fitted) -> tuple[Mask, Mask]:
    """Measured and simulated."""
    screened = fitted.queues.screened
    return screened.is_congested, screened.congestion.in_periods(fitted.replay.flow, fitted.replay.density)


def _unseen_end(fitted: Fitted) -> float:
    """The longer of the stretches before the first working station and past the last."""
    stations = fitted.model.flows.days.x
    return float(max(stations[0], fitted.model.length - stations[-1]))


def _doubts(fitted: Fitted, replayed: ReplayedDays, spent: float) -> Iterator[str]:
    measured, simulated = replayed.measured_delay_veh_h, replayed.simulated_delay_veh_h
    if replayed.median_time_error > _MOST_MEDIAN_ERROR:
        yield (
            f"the time spent on the median day is {replayed.median_time_error:.0%} off, and "
            f"{_MOST_MEDIAN_ERROR:.0%} is allowed"
        )
    if abs(simulated - measured) > _MOST_DELAY_ERROR * measured + _DELAY_SLACK * spent:
        yield f"the model's delay is {simulated:,.0f} veh·h a day where {measured:,.0f} were measured"
    if replayed.flow_added > _MOST_ADDED:
        yield (
            f"following the data took {replayed.flow_added:.1%} of added flow, and {_MOST_ADDED:.0%} is "
            "allowed"
        )
    if (unseen := _unseen_end(fitted)) > _LONGEST_UNSEEN:
        yield f"{LENGTH.show(round(unseen))} at one end of the road has no working station"


def _unknowns(fitted: Fitted, meters: Collection[str]) -> Iterator[str]:
    flows, bottlenecks = fitted.model.flows, fitted.queues.bottlenecks
    known = ("counted", "inferred", "unseen") if flows.days.site else ("counted",)
    ramps = [each for each in flows.ramps if each.id in meters]
    if sum(each.flow.sum() for each in ramps if each.basis not in known) > _MOST_GUESSED * sum(
        each.flow.sum() for each in ramps
    ):
        yield "the ramps' traffic was inferred from the mainline and not counted"
    if (count := len({jam.day for each in bottlenecks for jam in each.jams})) < _LEAST_JAMMED_DAYS:
        yield (
            f"a recurring bottleneck jammed on {count or 'none'} of the days, and it takes "
            f"{_LEAST_JAMMED_DAYS}"
        )


def _missed_queues(queued: Mask, simulated: Mask) -> Iterator[str]:
    """Where queues are rare, a model with none would agree nearly everywhere."""
    if queued.mean() > _RARE and (found := simulated[queued].mean()) < _LEAST_FOUND:
        yield f"the model has a queue in only {found:.0%} of the periods that were congested"


def _advice(fitted: Fitted) -> Iterator[str]:
    days, (queued, simulated) = fitted.model.flows.days, _congested(fitted)
    if _unseen_end(fitted) > _LONGEST_UNSEEN:
        yield "shorten the road in --site to the stretch that has working stations"
    wrong = (queued != simulated).mean(axis=(0, 1))
    if suspects := [
        each for each in np.argsort(-wrong)[:_MOST_NAMED] if wrong[each] > max(2 * np.median(wrong), _RARE)
    ]:
        shares = listed(
            f"{days.stations[each].id:.64} ({wrong[each]:.0%} of its periods)" for each in suspects
        )
        yield (
            f"the model and the data differ most at {shares}; if one looks false in the picture, leave it "
            "out with --skip"
        )
    errors = np.abs(time_errors(fitted))
    if len(errors) > 1 and errors.max() > 2 * np.median(errors):
        yield (
            f"the worst day is {days.names[int(errors.argmax())]:.100} ({errors.max():.0%} off); if it was "
            "unusual, choose the others with --days"
        )
    if queued[:, 0].mean() > _NOTABLE:
        yield "begin before the queue forms, with an earlier --start"
    yield (
        "look in the picture for the part that differs, and fit the rest with --upstream and --downstream, "
        "or --start and --end"
    )


def _halves(fitted: Fitted) -> Iterator[Half]:
    """The main bottleneck of alternate days, each half on its own."""
    screened, heads = fitted.queues.screened, fitted.days.layout.heads_m
    count = len(screened.days.names)
    for first in range(2 * (count > 1)):
        kept = np.arange(count) % 2 == first
        found = Queues(
            replace(screened, days=screened.days.of_days(kept), seen=screened.seen[kept])
        ).bottlenecks
        place = fitted.model.ruler.rough_place(heads[found[0].gap]) if found else None
        yield Half(
            main_bottleneck=place, discharge_veh_h=round(found[0].discharge / VEH_H) if found else None
        )


def _fhwa(fitted: Fitted) -> dict[str, object]:
    days, replay = fitted.model.flows.days, fitted.replay
    if len(days.names) < fhwa.LEAST_DAYS:
        return {}
    station = fitted.queues.bottlenecks[0].gap + 1 if fitted.queues.bottlenecks else -1
    (times, flows), (own_times, own_flows) = (
        [
            fhwa.in_quarter_hours(values, days.period)
            for values in (
                travel_times(np.fmin(ratio(each.flow, each.density), 60.0), fitted.model.zones, days.period),
                each.flow[..., station],
            )
        ]
        for each in (days, replay)
    )
    day = fhwa.representative_day(times, flows)
    return {
        "fhwa_day": days.names[day],
        "fhwa_travel_time": fhwa.criteria(times, day, own_times[day], worst_is_high=True),
        "fhwa_bottleneck_flow": fhwa.criteria(flows, day, own_flows[day], worst_is_high=False),
    }


def cautions(fitted: Fitted) -> Iterator[str]:
    """Where the data shows less than the model needs."""
    flows, is_congested = fitted.model.flows, fitted.queues.screened.is_congested
    if not fitted.queues.bottlenecks:
        yield "no recurring bottleneck was found, so metering has no capacity to keep on these days"
    if is_congested[:, 0].mean() > _NOTABLE:
        yield "the data begins in a queue, so no law can prevent it; start before the peak if you can"
    if is_congested[:, -1].mean() > _NOTABLE:
        yield "the data ends in a queue, so time lost after its end is not counted"
    if (share := is_congested[..., 0].mean()) > _NOTABLE / 2:
        yield (
            f"the queue reaches past the first station in {share:.0%} of the periods, and the traffic "
            "waiting upstream is not seen; include more of the road if you can"
        )
    if (share := is_congested[..., -1].mean()) > _NOTABLE / 2:
        yield (
            f"a queue comes from beyond the last station in {share:.0%} of the periods, and no meter here "
            "can lift it"
        )
    if badly := [
        name
        for name, error in zip(flows.days.names, time_errors(fitted), strict=True)
        if abs(error) > MOST_TIME_ERROR
    ]:
        yield f"the time spent is over {MOST_TIME_ERROR:.0%} off on {listed(badly):.800}"
    if unseen := [each.id for each in flows.junctions if each.basis == "unseen"]:
        yield (
            f"no flow was given to {listed(unseen):.800}, which lie outside the working stations and have no "
            "count"
        )
