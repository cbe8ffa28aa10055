"""How well a fitted corridor replays its days, and what else should temper a verdict on it."""

import math
from collections.abc import Iterator

import numpy as np

from bridge.site import PlantSite
from bridge.site.assumed import MOST_TIME_ERROR, FitQuality
from bridge.units import LENGTH
from rampctl.data.calibration.corridor.fitting import Fitted
from rampctl.data.calibration.corridor.matching import zone_lengths
from rampctl.data.calibration.corridor.replay import Replay, replay_as_written, stacked
from rampctl.data.calibration.corridor.screening import congested
from rampctl.replay.recorded_sites import listed

_RANDOM_DAYS = 20
_LONGEST_UNSEEN = 3000.0
_NOTABLE = 0.1
_RARE, _LEAST_FOUND = 0.01, 0.5


def judge(fitted: Fitted, site: PlantSite) -> tuple[FitQuality, Replay]:
    """One day is replayed from the file itself. Several are each replayed with their own demand."""
    days, seen = fitted.model.flows.days, fitted.screened.seen
    count = len(days.names)
    replay = stacked([replay_as_written(site, days.period)]) if count == 1 else fitted.match.replay
    measured = (days.density @ zone_lengths(days.x, fitted.model.length)).sum(axis=1) * days.period / 3600
    queued, simulated = (congested(days, each.flow, each.density)[seen] for each in (days, replay))
    doubts = []
    # Where queues are rare, a model with none would agree nearly everywhere.
    if queued.mean() > _RARE and (found := simulated[queued].mean()) < _LEAST_FOUND:
        doubts.append(f"the model has a queue in only {found:.0%} of the periods that were congested")
    if (unseen := max(days.x[0], fitted.model.length - days.x[-1])) > _LONGEST_UNSEEN:
        doubts.append(f"{LENGTH.show(round(unseen))} at one end of the road has no working station")
    if count > 1:
        sites = (
            site.model_copy(update={"plant": site.plant.model_copy(update={"seed": n})})
            for n in range(_RANDOM_DAYS)
        )
        drawn = np.array([replay_as_written(each, days.period).time_spent.sum() / 3600 for each in sites])
        chance = 2 * math.hypot(*(each.std(ddof=1) / math.sqrt(each.size) for each in (drawn, measured)))
        if abs(drawn.mean() - measured.mean()) > MOST_TIME_ERROR * measured.mean() + chance:
            doubts.append(
                f"the file's own random days spend {drawn.mean():,.0f} veh·h, and the measured ones "
                f"{measured.mean():,.0f}"
            )
    quality = FitQuality(
        days=count,
        measured_time_spent_veh_h=max(round(float(measured.mean()), 1), 0.1),
        simulated_time_spent_veh_h=round(float(replay.time_spent.sum()) / 3600 / count, 1),
        agreement=round(float((queued == simulated).mean()), 4),
        doubts=tuple(doubts),
    )
    return quality, replay


def cautions(fitted: Fitted) -> Iterator[str]:
    """Where the data shows less than the model needs."""
    flows = fitted.model.flows
    days = flows.days
    is_congested = congested(days, days.flow, days.density)
    if not fitted.model.bottlenecks:
        yield "no lasting bottleneck was found, so metering has no capacity to keep on these days"
    if passed := [fitted.model.ruler.rough_place(each.position) for each in fitted.passed_over]:
        yield f"short queues at {listed(passed)} are not in the model, as they did not improve its replay"
    if is_congested[:, 0].mean() > _NOTABLE:
        yield (
            "the data begins in a queue, and the model begins in free flow; start before the peak if you can"
        )
    if is_congested[:, -1].mean() > _NOTABLE:
        yield "the data ends in a queue, so time lost after its end is not counted"
    if (share := is_congested[..., 0].mean()) > _NOTABLE:
        yield (
            f"the queue reaches past the first station in {share:.0%} of the periods, and the traffic "
            "waiting "
            "upstream is not seen; include more of the road if you can"
        )
    if any(each.is_beyond for each in fitted.model.bottlenecks):
        yield "a queue comes from beyond the last station; it is a plain capacity that metering cannot raise"
    if len(days.names) > 1 and (incidents := len(fitted.model.incidents())):
        yield f"{incidents} incidents were replayed on their own days, and are not in the file's typical day"
    if unseen := [each.id for each in flows.junctions if each.basis == "unseen"]:
        yield (
            f"no flow was given to {', '.join(unseen)}, which lie outside the working stations and "
            "have no count"
        )
