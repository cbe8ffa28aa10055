"""One site's core, kept going through restarts, takeovers, reloads, clock steps and its own faults."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Message, Tick
from bridge.protocol.status import Status
from bridge.site import Site
from controller.core import Controller
from controller.daemon.alarms import LINGER, AlarmBoard
from controller.daemon.state_file import read_state, without_road, write_state
from controller.laws.registry import PreparedLaw

if TYPE_CHECKING:
    from controller.daemon.recorder import Recorder

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """A site that is known to be controllable, with its law."""

    site: Site
    law: PreparedLaw


class CoreRecovery:
    """Each of those events ends alike: the core adopts the latest status, its own or another's."""

    def __init__(self, plan: Plan, sender: str, state_path: Path, recorder: "Recorder | None") -> None:
        self.plan = plan
        self.drops = Drops(plan.site.id)
        self.alarms = AlarmBoard(plan.site.id)
        self.latest: Status | None = None
        """The core's last status, or the last that it adopted."""
        self.faults = 0
        """Periods in a row in which the core has failed."""
        self._sender = sender
        self._state_path = state_path
        self._recorder = recorder
        self._stored = read_state(state_path)
        self._saved_lock = self._stored.lock if self._stored else None
        self._offered: Status | None = None
        self._start_core(None)

    def offer(self, status: Status) -> None:
        """Another controller's status, to be adopted if it is on the same clock and is news."""
        self._offered = status

    def catch_up(self, tick: Tick, messages: list[Message]) -> None:
        """Hands the core all that goes before a tick. A standby does this much and no more."""
        known = [each for each in (self.latest, self._stored, self._offered) if each and each.run == tick.run]
        newest = max(reversed(known), key=lambda status: status.t, default=self.latest)
        self._stored = self._offered = None
        try:
            if newest is not None and newest is not self.latest:
                self._hand(newest)
                self._remember(newest)
            for message in messages:
                self._hand(message)
        except Exception:
            self.recover()

    def answer(self, tick: Tick) -> list[Message]:
        """A command for each meter, unless the tick is a repeat or the core fails."""
        try:
            return self._hand(tick)
        except Exception:
            self.recover()
            return []

    def report(self, answered: bool) -> Status | None:
        """The status to publish after `answer`. After a fault it is the last good one, with the alarm."""
        if answered:
            try:
                status = self._core.status()
            except Exception:
                self.recover()
            else:
                self.faults = 0
                self._remember(status)
                if self._recorder:
                    status = self._recorder.said(self.plan.site.id, status)
                return self.alarms.add_to(status, time.monotonic())
        if self.faults and self.latest:
            return self.alarms.add_to(
                self.latest.model_copy(update={"sender": self._sender}), time.monotonic()
            )
        return None

    def reload(self, plan: Plan) -> None:
        self.plan = plan
        self._start_core(self.latest)

    def move_clock(self, step: float) -> None:
        """The clock has been set. Commands in flight and the lock keep the time they had left."""
        self._offered = None
        if status := self.latest:
            self.latest = status.moved(step)
            self._start_core(self.latest)

    def _start_core(self, status: Status | None) -> None:
        site = self.plan.site
        self._core = Controller(site.for_controller(), self.plan.law, self._sender)
        # One tally for the site, whichever core is running.
        self._core.drops.counts = self.drops.counts
        if self._recorder:
            self._recorder.begin(site, self._core)
        if status:
            self._hand(status)

    def _hand(self, message: Message) -> list[Message]:
        return self._recorder.handle(self._core, message) if self._recorder else self._core.handle(message)

    def recover(self) -> None:
        """Call it while handling the exception."""
        self.faults += 1
        if self.faults.bit_count() == 1:
            log.exception("%s: the control step failed (%d in a row)", self.plan.site.id, self.faults)
        self.alarms.raise_("controller-fault", until=time.monotonic() + LINGER)
        # If it fails twice, the status may be the cause.
        self._start_core(without_road(self.latest) if self.latest and self.faults > 1 else self.latest)

    def _remember(self, status: Status) -> None:
        self.latest = status
        try:
            if status.lock != self._saved_lock:
                write_state(self._state_path, status)
        except OSError as error:
            self.alarms.raise_("state-unsaved", f"{self._state_path.parent}: {error.strerror}")
        else:
            self._saved_lock = status.lock
            self.alarms.clear("state-unsaved")
