"""What must hold through any faults, judged from the plant's truth and from what was sent."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from benchmarks.studies.fault_rig import Pair
from benchmarks.studies.fault_schedules import DELAY, LAST_MINUTE, NIGHT_UNTIL, PERIOD, FaultSchedule
from bridge.protocol.messages import Command, Message, MeterReport
from bridge.protocol.status import Alarm, Status
from bridge.site import Site
from bridge.site.layout import Ramp
from bridge.units import VEH_H
from plant_sim.sample import Sample

INVARIANTS = ("rates", "held", "orders", "recovery", "replay")
OLDEST_COMMAND = 2 * DELAY + 360
"""The ceiling on a command's life, in seconds."""
ALARM_WITHIN = 600
_QUEUED = 10
_LONG_WAIT = 1.5
_RECOVERY_MINUTES = 12
# True accounts of an overloaded ramp, which the peak brings about with no fault at all.
_NOT_FAULTS = ("ramp-overloaded", "ramp-backed-up")


class Breach(NamedTuple):
    """The first time that an invariant failed."""

    invariant: str
    t: float
    what: str


class Judge:
    """It is shown every period of one run."""

    def __init__(self, schedule: FaultSchedule, site: Site, pair: Pair) -> None:
        self.breaches: dict[str, Breach] = {}
        self._schedule, self._site, self._pair = schedule, site, pair
        self._ramps = {site.tag(ramp): ramp for ramp in site.meters}
        self._unexplained = dict.fromkeys(self._ramps, 0)
        """Seconds for which each ramp has been held with nothing to tell an operator why."""
        self._has_metered = False

    def watch(self, heard: Sequence[Message], commands: Sequence[Command], truth: Sample) -> None:
        status = self._pair.status
        checks = {"rates": self._rates(heard, commands, truth), "held": self._held(status, truth)}
        if status:
            checks["orders"] = self._orders(status, commands)
        if truth.t >= 60 * (LAST_MINUTE - _RECOVERY_MINUTES):
            checks["recovery"] = self._recovery(status, truth)
        for invariant, faults in checks.items():
            for what in faults:
                self.breaches.setdefault(invariant, Breach(invariant, truth.t, what))

    def _rates(self, heard: Sequence[Message], commands: Sequence[Command], truth: Sample) -> Iterator[str]:
        if self._pair.is_led and [each.ramp for each in commands] != list(self._ramps):
            yield "the leader did not command every meter"
        for command in commands:
            ramp, rate = self._ramps[command.ramp], command.rate_veh_h
            if rate is not None and not ramp.min_rate - 1e-9 <= rate * VEH_H <= ramp.max_rate + 1e-9:
                yield f"{ramp.id} was sent {rate} veh/h"
            if command.t != truth.t or not 0 < command.expires_t - command.t <= OLDEST_COMMAND:
                yield f"{ramp.id} was sent a command that lives from {command.t} to {command.expires_t}"
        for report in heard:
            sent = report.command_t if type(report) is MeterReport and report.event == "applied" else None
            if sent is not None and report.t - sent > OLDEST_COMMAND:
                yield f"a command {report.t - sent:.0f} s old was applied"

    def _held(self, status: Status | None, truth: Sample) -> Iterator[str]:
        """On an empty freeway any lasting queue needs an alarm; on a busy one, an overlong wait does."""
        is_empty = self._schedule.is_night and truth.t <= 60 * NIGHT_UNTIL
        for index, (tag, ramp) in enumerate(self._ramps.items()):
            rate, queue, wait = truth.rates[index], truth.ramp_queues[index], truth.waits[index]
            is_metered = rate is not None and rate < 0.99 * ramp.max_rate
            is_held = is_metered and (
                queue >= _QUEUED if is_empty else wait > _LONG_WAIT * (ramp.max_wait or 0)
            )
            # With no status at all, `watch`, the dashboard and the alert rules all call the site stale.
            is_explained = not status or bool(status.alarms) or status.meters[index].lock is not None
            self._unexplained[tag] = self._unexplained[tag] + PERIOD if is_held and not is_explained else 0
            if self._unexplained[tag] > ALARM_WITHIN:
                road = "an empty" if is_empty else "a busy"
                yield f"{ramp.id} holds {queue:.0f} vehicles for {wait:.0f} s on {road} freeway with no alarm"

    def _orders(self, status: Status, commands: Sequence[Command]) -> Iterator[str]:
        for meter, command in zip(status.meters, commands, strict=False):
            if meter.ramp not in self._pair.given or not self._pair.could_know(meter.ramp):
                continue
            order, ramp = self._pair.given[meter.ramp][1], self._ramps[meter.ramp]
            # A status from a wrong clock is taken to be a period old, which may move an expiry by as much.
            if order.expires_t is not None and abs(status.t - order.expires_t) <= PERIOD:
                continue
            if order.action == "release" or order.has_expired(status.t):
                obeyed = meter.mode not in ("locked", "off")
            else:
                obeyed = _is_rate(command.rate_veh_h, order.rate_veh_h, ramp)
            if not obeyed:
                yield f"{ramp.id} is {meter.mode} after the order {order.action!r} at {order.t:.0f} s"

    def _recovery(self, status: Status | None, truth: Sample) -> Iterator[str]:
        if status is None:
            yield "no controller leads"
            return
        if not all(map(self._pair.could_know, self._ramps)):
            return
        self._has_metered |= any(
            rate is not None and meter.mode not in ("fallback", "flushing", "locked")
            for meter, rate in zip(status.meters, truth.rates, strict=True)
        )
        # `predictive` is dark by design where holding gains nothing, but it must have found the jam.
        self._has_metered |= bool(status.learnt and status.learnt.bottlenecks)
        if truth.t < 60 * LAST_MINUTE:
            return
        if not self._has_metered:
            yield f"no ramp was metered in the last {_RECOVERY_MINUTES} minutes of the peak"
        for meter in status.meters:
            if meter.mode in ("fallback", "locked", "off"):
                yield f"{self._ramps[meter.ramp].id} is still in mode {meter.mode}"
        for alarm in status.alarms:
            if alarm.name not in _NOT_FAULTS and not self._is_hidden_by_a_queue(alarm, truth):
                yield f"{alarm.name} {alarm.subject} still stands"

    def _is_hidden_by_a_queue(self, alarm: Alarm, truth: Sample) -> bool:
        """Behind totals, a lane that is stuck on looks like a queue, so its alarm must outlast one."""
        if alarm.name != "detector-implausible":
            return False
        road = self._site.road
        position = next(each.position for each in self._site.detectors if each.id == alarm.subject)
        cell = min(int(position / road.length * len(truth.speed)), len(truth.speed) - 1)
        return bool(truth.speed[cell] < road.free_speed / 2)


def _is_rate(commanded: float | None, ordered: float | None, ramp: Ramp) -> bool:
    if commanded is None or ordered is None:
        return commanded is ordered
    return abs(commanded - min(max(ordered, ramp.min_rate / VEH_H), ramp.max_rate / VEH_H)) < 1e-6
