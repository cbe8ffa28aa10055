"""One site's core, kept going through restarts, takeovers, reloads, clock steps and its own faults.

It knows nothing of the broker, and its only files are its store's, so faults can be played to it directly.
"""

import functools
import hashlib
import json
import logging
import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, Message, Tick
from bridge.protocol.status import Order, Standby, Status, Target
from bridge.site import Site
from controller.core import Controller
from controller.daemon.alarms import LINGER, AlarmBoard
from controller.daemon.state_file import SiteStore, without_road
from controller.laws.registry import PreparedLaw, short_name
from controller.orders import exists_at, newest_orders, orders_in, with_newest_orders

if TYPE_CHECKING:
    from concurrent.futures import Future

    from controller.daemon.recorder import Recorder

log = logging.getLogger(__name__)

LEARNT_SAVED_EVERY = 300.0
"""Seconds, at the least, between two writes of what was learnt."""
_UNREAD_SHOWN_FOR = 3600.0


@dataclass(frozen=True)
class Plan:
    """A site that is known to be controllable, with its law."""

    site: Site
    law: PreparedLaw

    @functools.cached_property
    def digest(self) -> str:
        """The same on any machine whose controller has the same settings."""
        table = self.site.with_learnt(None).to_table()
        table["control"]["law"] = short_name(self.site.control.law)
        del table["plant"]
        return hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()[:12]


class CoreRecovery:
    """Each of those events ends alike: the core adopts the latest status, with the newest orders known."""

    def __init__(self, plan: Plan, sender: str, store: SiteStore, recorder: "Recorder | None" = None) -> None:
        self.plan = plan
        self.drops = Drops(plan.site.id)
        self.alarms = AlarmBoard(plan.site.id)
        self.latest: Status | None = None
        """The core's last status, or the last that it adopted."""
        self.faults = 0
        """Periods in a row in which the core has failed."""
        self._sender = sender
        self._store = store
        self._recorder = recorder
        self._stored = store.status()
        self._saved_orders: list[Order] | None = orders_in(self._stored) if self._stored else []
        self._learnt = self._saved_learnt = store.learnt()
        self._learnt_saved_at = -math.inf
        if store.unread:
            self.alarms.raise_("state-unread", "; ".join(store.unread), time.monotonic() + _UNREAD_SHOWN_FOR)
        self._restored: set[tuple[Target, float]] = set()
        """The target and rank of each order that only the state file knew of."""
        self._offered: Status | None = None
        self._notices: dict[str, Standby] = {}
        self._start_core(None)

    def offer(self, status: Status) -> None:
        """Another controller's status, to be adopted if it is on the same clock and is news."""
        before = self._offered
        if before and before.run == status.run and (known := orders_in(before)):
            status = with_newest_orders(status, known)
        self._offered = status

    def notice_for(self, status: Status) -> Standby | None:
        """What to tell the controller that has just said this: orders that it lacks, or other settings."""
        theirs = {order.target: order.standing for order in orders_in(status)}
        known = [
            each for each in (self.latest, self._stored, self._offered) if each and each.run == status.run
        ]
        missing = [
            order
            for order in newest_orders(*map(orders_in, known))
            if order.standing > theirs.get(order.target, (-math.inf, False))
        ]
        if status.orders is None or (not missing and status.settings == self.plan.digest):
            return None
        return Standby(
            t=status.t, sender=self._sender, run=status.run, settings=self.plan.digest, orders=missing
        )

    def hear_standby(self, notice: Standby) -> None:
        """Its orders count from the next tick."""
        self._notices[notice.sender] = notice
        if notice.settings != self.plan.digest:
            until = time.monotonic() + max(LINGER, 3 * self.plan.site.control.period)
            self.alarms.raise_("standby-differs", notice.sender, until)
        while len(self._notices) > 16:
            del self._notices[next(iter(self._notices))]

    def catch_up(self, tick: Tick, messages: list[Message]) -> None:
        """Hands the core all that goes before a tick. A standby does this much and no more."""
        try:
            if news := self._news(tick):
                self._hand(news)
                self._remember(news)
            for message in messages:
                self._hand(message)
        except Exception:
            self.recover()

    def _news(self, tick: Tick) -> Status | None:
        heard = [each for each in (self._stored, self._offered) if each and each.run == tick.run]
        told = [each.orders for each in self._notices.values() if each.run == tick.run and each.orders]
        if self._stored and self._stored in heard:
            self._restored = {(each.target, each.rank) for each in orders_in(self._stored)}
        for orders in (*told, orders_in(self._offered) if self._offered else ()):
            self._restored -= {(each.target, each.rank) for each in orders}
        self._stored, self._offered, self._notices = None, None, {}
        if not heard and not told:
            return None
        ours = [self.latest] if self.latest and self.latest.run == tick.run else []
        known = [each.not_ahead_of(tick.t) for each in (*ours, *heard)]
        if not known:
            return None
        newest = max(reversed(known), key=lambda status: status.t)
        orders = newest_orders(*map(orders_in, known), *told)
        news = with_newest_orders(newest, [each for each in orders if exists_at(self.plan.site, each.target)])
        return None if news is self.latest else news

    def ask_law(self, tick: Tick) -> "Future[Any] | None":
        """What `answer` should wait for, if the law runs apart. Asking again starts nothing new."""
        try:
            return self._core.begin(tick)
        except Exception:
            self.recover()
            return None

    def answer(self, tick: Tick) -> list[Command]:
        """A command for each meter, unless the tick is a repeat or the core fails."""
        try:
            return cast("list[Command]", self._hand(tick))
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
                return self._signed(
                    self._recorder.said(self.plan.site.id, status) if self._recorder else status
                )
        return self._signed(self.latest) if self.faults and self.latest else None

    def _signed(self, status: Status) -> Status:
        in_force = {(each.target, each.rank) for each in orders_in(status) if each.is_in_force(status.t)}
        self.alarms.show("order-restored", "" if in_force & self._restored else None)
        signed = status.model_copy(update={"sender": self._sender, "settings": self.plan.digest})
        return self.alarms.add_to(signed, time.monotonic())

    def reload(self, plan: Plan) -> None:
        """A change of `control.learnt` replaces what has been learnt so far."""
        if plan.site.control.learnt not in (None, self.plan.site.control.learnt):
            self._learnt = plan.site.control.learnt
            self.latest = self.latest and self.latest.model_copy(update={"learnt": self._learnt})
        self.plan, self.faults = plan, 0
        self._start_core(self.latest)

    def move_clock(self, step: float) -> None:
        """The clock has been set. Commands in flight and orders keep the time they had left."""
        self._offered, self._notices = None, {}
        if self.latest:
            self._start_core(moved := self.latest.moved(step))
            self._remember(moved)

    def recover(self) -> None:
        """Call it while handling the exception."""
        self.faults += 1
        if self.faults.bit_count() == 1:
            log.exception("%s: the control step failed (%d in a row)", self.plan.site.id, self.faults)
        self.alarms.raise_("controller-fault", until=time.monotonic() + LINGER)
        try:
            # If it fails twice, the status may be the cause.
            self._start_core(without_road(self.latest) if self.latest and self.faults > 1 else self.latest)
        except Exception:
            # A user's law can fail as it is built. That must not end the process's other sites.
            if self.faults.bit_count() == 1:
                log.exception("%s: the controller could not be started afresh", self.plan.site.id)

    def save_learnt(self) -> None:
        """Writes it now, if it has changed."""
        if self._learnt is None or self._learnt == self._saved_learnt:
            return
        self._learnt_saved_at = time.monotonic()
        try:
            self._store.save_learnt(self._learnt)
        except OSError as error:
            self.alarms.raise_("learnt-unsaved", error.strerror or "")
        else:
            self._saved_learnt = self._learnt
            self.alarms.clear("learnt-unsaved")

    def _start_core(self, status: Status | None) -> None:
        # What was learnt goes in with the settings, so that a recording holds all that the core began with.
        site = self.plan.site.with_learnt(self._learnt) if self._learnt else self.plan.site
        self._core = Controller(site.for_controller(), self.plan.law, self._sender)
        # One tally for the site, whichever core is running.
        self._core.drops.counts = self.drops.counts
        if self._recorder:
            self._recorder.begin(site, self._core)
        if status:
            self._hand(status)

    def _hand(self, message: Message) -> list[Message]:
        return self._recorder.handle(self._core, message) if self._recorder else self._core.handle(message)

    def _remember(self, status: Status) -> None:
        self.latest = status
        self._learnt = status.learnt or self._learnt
        if self._learnt and time.monotonic() - self._learnt_saved_at >= LEARNT_SAVED_EVERY:
            self.save_learnt()
        if (orders := orders_in(status)) == self._saved_orders:
            return
        try:
            self._store.save_status(status)
        except OSError as error:
            self._saved_orders = None
            self.alarms.raise_("state-unsaved", f"{error.filename or 'the state file'}: {error.strerror}")
        else:
            self._saved_orders = orders
            self.alarms.clear("state-unsaved")
