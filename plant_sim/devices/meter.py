"""A ramp meter: the plant's own, behind the delay line, or a device outside whose reports it follows."""

import math
from collections.abc import Callable
from typing import Literal

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, MeterReport
from bridge.site import PlantSite
from bridge.site.layout import Ramp
from bridge.units import VEH_H
from plant_sim.devices.delay_line import CommandLink, DelayLine
from plant_sim.inputs.events import Events, instant

MOST_WAITING = 200_000
"""Commands in the delay line or held until due: twice what the longest allowed delay needs."""
# Two clocks that should agree may differ by rounding.
_SAME_TIME = 1e-6


def rate_of(message: Command | MeterReport) -> float | None:
    return None if message.rate_veh_h is None else message.rate_veh_h * VEH_H


class Meter:
    """Orders commands by their `t`, not their number, so that any controller can take over."""

    def __init__(
        self, site: PlantSite, ramp: Ramp, events: Events, drops: Drops, report: Callable[[MeterReport], None]
    ) -> None:
        self.rate: float | None = ramp.own_rate
        self.next_time = 0.0
        """When it next has something to do."""
        self._ramp, self._tag, self._drops, self._send = ramp, site.tag(ramp), drops, report
        events = events.of_ramp(ramp.id)
        self._faults = events.those(lambda event: event.kind == "meter-ignores")
        self._link = CommandLink(site, ramp, events)
        self._held: DelayLine[tuple[Command, float]] = DelayLine()
        self._applied_t: float | None = None
        self._fallback_t = math.inf

    def receive(self, message: Command | MeterReport, t: float) -> None:
        if not isinstance(message, Command):
            return
        if len(self._link) + len(self._held) >= MOST_WAITING:
            self._drops.add("flood", f"{MOST_WAITING:,} commands are already waiting")
            return
        self._link.send(message, t)
        self.next_time = min(self.next_time, self._link.next_time)
        if self.next_time <= t:
            self.act(t)

    def act(self, t: float) -> None:
        """Does all that is due by `t`."""
        link, held = self._link, self._held
        ignoring = self._faults.event("meter-ignores", t)
        if ignoring and ignoring.rate is not None:
            self.rate = ignoring.rate
        for command in link.take(t):
            if command.due_t is None and held.next_time > t:
                self._consider(command, t, t, obeys=ignoring is None)
            else:
                held.put(t if command.due_t is None else _held_until(command, command.due_t), (command, t))
        for command, received_t in held.take(t):
            self._consider(command, received_t, t, obeys=ignoring is None)
        if t >= self._fallback_t:
            self._fallback_t = math.inf
            if ignoring is None:
                self.rate = self._ramp.own_rate
            self._send(MeterReport(t=t, ramp=self._tag, event="fallback", rate_veh_h=self._rate_veh_h()))
        self.next_time = min(link.next_time, held.next_time, self._fallback_t, self._faults.next_change(t))

    def _consider(self, command: Command, received_t: float, t: float, obeys: bool) -> None:
        previous = self._applied_t
        if command.t == previous:
            # A report would tell the controller that the command in force never took effect.
            self._drops.add("duplicate", f"a second command for t = {command.t}")
            return
        event: Literal["applied", "expired", "superseded"]
        if max(t, command.due_t or t) > command.expires_t + _SAME_TIME:
            event = "expired"
        elif previous is not None and command.t < previous:
            event = "superseded"
        else:
            event = "applied"
            self._applied_t = command.t
            self._fallback_t = instant(t + self._ramp.fallback_after)
            if obeys:
                rate = rate_of(command)
                self.rate = None if rate is None else self._ramp.limit(rate)
        self._send(
            MeterReport(
                t=t,
                ramp=self._tag,
                event=event,
                rate_veh_h=command.rate_veh_h if self.rate == rate_of(command) else self._rate_veh_h(),
                seq=command.seq,
                command_t=command.t,
                received_t=received_t,
                previous_command_t=previous,
            )
        )

    def _rate_veh_h(self) -> float | None:
        return None if self.rate is None else self.rate / VEH_H


def _held_until(command: Command, due_t: float) -> float:
    """One that would expire while held is refused at once."""
    return due_t if due_t <= command.expires_t + _SAME_TIME else -math.inf


class ExternalMeter:
    """Takes the rate from a device's reports, limits or no limits, so that a test can fail the device."""

    next_time = math.inf

    def __init__(self, ramp: Ramp, drops: Drops) -> None:
        self.rate: float | None = ramp.own_rate
        self._drops = drops
        self._latest = -math.inf

    def receive(self, message: Command | MeterReport, t: float) -> None:
        if not isinstance(message, MeterReport):
            return
        if message.t < self._latest:
            self._drops.add("late", f"a meter report for t = {message.t}, after one for {self._latest}")
            return
        self._latest, self.rate = min(message.t, t), rate_of(message)

    def act(self, t: float) -> None:
        """The device does its own timing."""
