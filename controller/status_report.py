"""Puts what a control step knows into a status message."""

import math
from collections.abc import Sequence
from typing import Any

from bridge.protocol.messages import Override
from bridge.protocol.status import MAX_IN_FLIGHT, RampStatus, Status
from bridge.units import KM_H, VEH_H
from controller.control_step import ControlStep
from controller.meter.decision import Decision
from controller.meter.metered_ramp import MeteredRamp


def veh_h(rate: float | None) -> float | None:
    """Rounded far below anything a meter can do, so that a limit of 1700 veh/h is sent as 1700."""
    return None if rate is None else round(rate / VEH_H * 1e9) / 1e9


def status_of(step: ControlStep, locks: Sequence[Override | None], **fields: Any) -> Status:
    """`locks` has one entry a meter, and `fields` are those that the step does not know."""
    site, now = step.inputs.site, step.inputs.now
    decisions = step.decisions or [meter.last for meter in step.meters]
    listed = MAX_IN_FLIGHT // len(step.meters)
    meters: list[dict[str, Any]] = [
        _meter_fields(meter, now, listed) | {"lock": lock} | _law_fields(meter, decision)
        for meter, lock, decision in zip(step.meters, locks, decisions, strict=True)
    ]
    if site.is_corridor:
        ramps = [
            RampStatus(ramp=meter.tag, position_m=meter.ramp.position, **own)
            for meter, own in zip(step.meters, meters, strict=True)
        ]
        fields |= _summed_up(ramps)
    else:
        fields |= meters[0]
    profile = step.view.display_profile(now)
    return Status(
        t=now,
        open_loop=step.open_loop,
        period_s=site.control.period,
        length_m=site.road.length,
        free_speed_km_h=site.road.free_speed / KM_H,
        target_speed_km_h=site.target_speed / KM_H,
        density_veh_km=profile.density_veh_km,
        speed_km_h=profile.speed_km_h,
        offsets=profile.offsets,
        stations=step.view.stations(now),
        learnt=step.learnt,
        **fields,
    )


def as_the_law_saw_it(status: Status) -> Status:
    """With the law's own decision where an order hid it, so that a successor's law carries on from it."""
    if not any(each.law_mode for each in status.meters):
        return status
    shown = [
        {"mode": each.law_mode, "reason": each.law_reason or "", "rate_veh_h": each.law_rate_veh_h}
        if each.law_mode
        else {}
        for each in status.meters
    ]
    if not status.ramps:
        return status.model_copy(update=shown[0])
    ramps = [ramp.model_copy(update=own) for ramp, own in zip(status.ramps, shown, strict=True)]
    return status.model_copy(update={"ramps": ramps})


def _law_fields(meter: MeteredRamp, decision: Decision) -> dict[str, Any]:
    if not meter.overridden:
        return {}
    rate = decision.rate
    if rate is not None:
        rate = meter.ramp.limit(rate) if math.isfinite(rate) else meter.ramp.own_rate
    return {"law_mode": decision.mode, "law_reason": decision.reason[:400], "law_rate_veh_h": veh_h(rate)}


def _meter_fields(meter: MeteredRamp, now: float, listed: int) -> dict[str, Any]:
    sent, rates = meter.history.in_flight(now)
    # At a delay of thousands of periods the list is thinned, keeping the newest command.
    thinned = slice((len(sent) - 1) % (stride := len(sent) // listed + 1), None, stride)
    queue = meter.queue
    return {
        "mode": meter.last.mode,
        "reason": meter.last.reason[:400],
        "rate_veh_h": veh_h(meter.last.rate),
        "applied_veh_h": meter.watch.applied_veh_h,
        "delay_s": meter.tracker.delay,
        "delay_measured": meter.tracker.measured,
        "in_flight_sent_t": sent[thinned],
        "in_flight_veh_h": [None if rate is None else rate / VEH_H for rate in rates[thinned]],
        "queue_veh": min(queue.length, 1e7) if queue.known else None,
        "wait_s": queue.wait() if queue.known else None,
        "ramp_loops": queue.status(),
    }


def _summed_up(ramps: list[RampStatus]) -> dict[str, Any]:
    """A corridor has no one rate. Its mode is its meters' if they agree, and otherwise `mixed`."""
    lit = sum(ramp.rate_veh_h is not None for ramp in ramps)
    queues = [ramp.queue_veh for ramp in ramps if ramp.queue_veh is not None]
    return {
        "ramps": ramps,
        "mode": ramps[0].mode if len({ramp.mode for ramp in ramps}) == 1 else "mixed",
        "reason": f"{lit} of {len(ramps)} meters are on",
        "rate_veh_h": None,
        "delay_s": max(ramp.delay_s for ramp in ramps),
        "delay_measured": all(ramp.delay_measured for ramp in ramps),
        "queue_veh": min(sum(queues), 1e7) if queues else None,
        "wait_s": max((ramp.wait_s for ramp in ramps if ramp.wait_s is not None), default=None),
    }
