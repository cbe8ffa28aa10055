"""The meter's rules in docs/protocol.md, for a meter that is in a cabinet. No I/O and no clock."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from bridge.gateways.cabinet import Running
from bridge.gateways.wiring import WiredMeter
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, MeterReport
from bridge.units import VEH_H

MOST_HELD = 20_000
MOST_AHEAD = 30.0
IDLE_PERIODS = 2.5
"""Commands have stopped when two in a row have not come."""
# Two clocks that should agree may differ by rounding.
_SAME_TIME = 1e-6
_TOP_RATE_VEH_H = 100_000.0

Event = Literal["applied", "expired", "superseded", "fallback"]


class _Held(NamedTuple):
    command: Command
    received_t: float
    due_t: float


@dataclass
class _Written:
    """A command that the cabinet has not been seen to follow yet."""

    held: _Held
    setting: Hashable
    give_up_t: float


class MeterChannel:
    """Commands go in; what to write, and reports of what the cabinet really runs, come out.

    A command is offered for writing once, and never after it has expired or a newer one is due.
    """

    def __init__(
        self,
        meter: WiredMeter,
        now: float,
        delay: float | None,
        drops: Drops,
        report: Callable[[MeterReport], object],
    ) -> None:
        """`delay` is None in the field. On a bench, it is how long each command is taken to travel."""
        self.meter = meter
        self.running: Running | None = None
        self._period = meter.site.control.period
        self._delay, self._drops, self._send = delay, drops, report
        self._held: dict[float, _Held] = {}
        self._offered: _Held | None = None
        self._written: _Written | None = None
        self._applied_t: float | None = None
        self._wanted_at = now
        self.is_released = self._is_refused = False

    @property
    def next_due(self) -> float:
        return min((held.due_t for held in self._held.values()), default=math.inf)

    @property
    def unconfirmed(self) -> bool:
        return self._written is not None

    @property
    def idle_from(self) -> float:
        """When commands will count as stopped, unless another comes that can be written."""
        if any(held.due_t <= held.command.expires_t + _SAME_TIME for held in self._held.values()):
            return math.inf
        return self._wanted_at + IDLE_PERIODS * self._period

    @property
    def is_stuck(self) -> bool:
        """The cabinet runs an earlier command, and refuses the later ones."""
        return self._is_refused and self.running is not None and self.running.central

    def needs_release(self, now: float) -> bool:
        """Commands have stopped for the ramp's `fallback_after`, and the last has not been ended."""
        due = max(self.idle_from, self._wanted_at + self.meter.ramp.fallback_after)
        return not self.is_released and now >= due

    def receive(self, command: Command, now: float) -> None:
        if self._offered and self._offered.command.t > now + MOST_AHEAD + self._period:
            # The clock was set back, and every command would look out of order.
            self._offered = self._applied_t = None
            self._held.clear()
        # On a bench a command can overtake its own tick.
        if command.t > now + MOST_AHEAD + self._period:
            self._drops.add("future", f"a command for t = {command.t} at t = {now}")
        elif command.t in self._held or (self._offered and command.t == self._offered.command.t):
            # A controller answers each repeat of a tick, so this is not worth a line in the log.
            self._drops.counts["duplicate"] += 1
        elif len(self._held) >= MOST_HELD:
            self._drops.add("flood", f"{MOST_HELD:,} commands are already waiting")
        else:
            received_t = now if self._delay is None else max(now, command.t) + self._delay
            due_t = max(received_t, command.due_t or received_t)
            # One that would expire while held is refused at once.
            in_time = due_t <= command.expires_t + _SAME_TIME
            self._held[command.t] = _Held(command, received_t, due_t if in_time else received_t)

    def discard_unusable(self, now: float) -> None:
        """Reports and forgets the commands that are due but must not be written."""
        for held in self._due(now):
            command = held.command
            if max(now, command.due_t or now) > command.expires_t + _SAME_TIME:
                self._report(now, "expired", self._held.pop(command.t))
            elif self._offered and command.t < self._offered.command.t:
                self._report(now, "superseded", self._held.pop(command.t))

    def take_due(self, now: float) -> Command | None:
        """The command to write now: the newest of those that are due, which the others give way to."""
        self.discard_unusable(now)
        if not (due := [self._held.pop(held.command.t) for held in self._due(now)]):
            return None
        self._offered, self._wanted_at, self.is_released = due[-1], now, False
        return due[-1].command

    def _due(self, now: float) -> list[_Held]:
        return [self._held[t] for t in sorted(self._held) if self._held[t].due_t <= now + _SAME_TIME]

    def rate_of(self, command: Command) -> float | None:
        return None if command.rate_veh_h is None else self.meter.ramp.limit(command.rate_veh_h * VEH_H)

    def written(self, setting: Hashable, now: float) -> None:
        """The command last taken is on its way, as `setting`. It may arrive even if no answer does."""
        assert self._offered is not None
        self._written, self._is_refused = _Written(self._offered, setting, now + self._period), False

    def refused(self) -> None:
        self._written, self._is_refused = None, True

    def observe(self, running: Running, now: float, last_chance: bool = False) -> None:
        """With `last_chance`, a command that is still unconfirmed is settled by what runs now."""
        before, self.running, written = self.running, running, self._written
        changed = before is not None and running != before
        if written and running.central:
            # A cabinet that keeps to limits of its own moves, but not to what was written.
            moved = before is not None and running.setting != before.setting
            if running.setting == written.setting or moved or last_chance or now >= written.give_up_t:
                self._written = None
                self._report(now, "applied", written.held)
                self._applied_t = written.held.command.t
                return
        if written and (last_chance or now >= written.give_up_t):
            self._written, changed = None, True
        if changed:
            self._report(now, "applied" if running.central else "fallback")

    def report_own_plan(self, now: float) -> None:
        """Says what the cabinet was last seen to run by itself."""
        self._report(now, "fallback")

    def _report(self, now: float, event: Event, held: _Held | None = None) -> None:
        if self.running is None:
            # Every report names the rate in force, and a guess would mislead the controller.
            return
        rate = self.running.rate
        self._send(
            MeterReport(
                t=now,
                ramp=self.meter.site.tag(self.meter.ramp),
                event=event,
                rate_veh_h=None if rate is None else min(round(rate / VEH_H, 3), _TOP_RATE_VEH_H),
                seq=held.command.seq if held else None,
                command_t=held.command.t if held else None,
                received_t=held.received_t if held else None,
                previous_command_t=self._applied_t if held else None,
            )
        )
