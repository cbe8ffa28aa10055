"""One site on the link: which messages reach its core, when it ticks, and whether it may command."""

import logging
import math
import time
from collections import deque
from concurrent.futures import Future
from typing import Any

import msgpack

from bridge.mqtt.link import LONGEST_PAUSE, Delivery, Link
from bridge.mqtt.rate_limiter import LONGEST_MUTE, RateLimiter
from bridge.protocol.messages import Command, Lease, Message, Override, Tick
from bridge.protocol.status import Standby, Status
from bridge.service.clock import UNIX_RUN, WallClock, period_start
from controller.daemon.alarms import LINGER
from controller.daemon.batch import Batch
from controller.daemon.echoes import Echoes
from controller.daemon.election import Election
from controller.daemon.journal import Journal
from controller.daemon.law_thread import when_done
from controller.daemon.missed_periods import MissedPeriods
from controller.daemon.recovery import CoreRecovery
from controller.daemon.time_source import ClockOption, TimeSource

log = logging.getLogger(__name__)

# A lockstep tick that has come this often without all of its batch is answered as things stand.
_REPEATS_BEFORE_GOING_ON = 10
# A restarted controller answers a longer period than this again, rather than stay silent until the next.
_SHORT_PERIOD = 2.0
REJOIN_WITHIN = LONGEST_PAUSE + 1
"""Seconds after a broker's return by which every controller that was waiting for it has connected."""
_FAULTS_BEFORE_GIVING_WAY = 3
_ECHO_PATIENCE = 3.0
_NOTICES_APART = 1.0
# A user's law may take this share of a period, or this many seconds if that is more.
_LAW_SHARE, _LEAST_LAW_TIME = 0.8, 0.5


class SiteDriver:
    """One site or corridor, under one lease."""

    def __init__(
        self,
        recovery: CoreRecovery,
        link: Link,
        election: Election,
        clock: WallClock,
        option: ClockOption,
        journal: Journal,
    ) -> None:
        self.recovery = recovery
        self.site_id = recovery.plan.site.id
        self.source = TimeSource(option)
        self.published: Status | None = None
        self.commands = self.confirmed = 0
        self.missed = MissedPeriods()
        self._link = link
        self._journal = journal
        self._echoes, self._status_echoes = Echoes(), Echoes()
        self._leading_since = self._notice_at = -math.inf
        self._election = election
        self._signature: bytes = msgpack.packb(election.sender)
        self._clock = clock
        self._limiter = RateLimiter(link, recovery.drops)
        self._batch = Batch(recovery.drops)
        self._incomplete: Tick | None = None
        self._repeats = 0
        self._tick: Tick | None = None
        self._open_until = -math.inf
        """Until when `_tick` is worth answering; minus infinity once it has been."""
        self._answers: list[Command] = []
        self._law_deadline: float | None = None
        """While `_tick` waits for a law that runs apart."""
        self._awaited: Future[Any] | None = None
        self._unix_t = -math.inf
        self._others_t: float | None = None
        self._leaders: deque[str] = deque(maxlen=4)
        self._known_holder = ""

    @property
    def period(self) -> float:
        return self.recovery.plan.site.control.period

    def leading(self) -> bool:
        return self._election.leading(time.monotonic())

    def deciding(self) -> bool:
        """It answers ticks and publishes its status."""
        return self.leading()

    @property
    def unheard(self) -> str | None:
        """How the broker is known to keep this controller from driving the site."""
        if self.site_id in self._link.refusing:
            return "the broker has refused a subscription"
        if lost := self._echoes.lost:
            ramps = ", ".join(sorted(lost))
            return "the broker does not pass on commands" + (f" for {ramps}" if ramps else "")
        return "the broker does not pass on the status" if self._status_echoes.lost else None

    def trouble(self) -> str | None:
        """None if its commands are reaching the broker, another holds the lease, or there is no clock yet."""
        now = time.monotonic()
        if self.unheard or self.recovery.faults:
            return self.unheard or "the control step fails"
        if not self.leading():
            return None if self._election.is_held(now) else "no controller is known to hold the lease"
        if self.missed.includes_the_last:
            return "the last period passed without a command"
        if self.published and any(alarm.name == "law-failed" for alarm in self.published.alarms):
            return "the law fails, and the meters run their fallback rates"
        silent_for = now - max(self._echoes.confirmed_at, self._leading_since)
        is_due = self.source.chosen == "unix" and self._law_deadline is None
        if self._echoes.unproven or (is_due and silent_for > self.period + _ECHO_PATIENCE):
            return "no recent command has come back from the broker"
        return None

    def connection_changed(self, connection: str | None) -> None:
        if connection is not None:
            self._election.connect(connection, time.monotonic() + REJOIN_WITHIN * self._link.follows_outage)
            return
        self._election.disconnect()
        self._echoes, self._status_echoes = Echoes(), Echoes()
        # A bench's clock runs on unheard, so its last tick is no longer worth answering.
        if self.source.chosen != "unix":
            self._open_until = -math.inf

    def deliver(self, delivery: Delivery) -> None:
        # MQTT 3.1.1 echoes what we publish. `sender` is the second field of both messages.
        if delivery.kind in (Command.kind, Status.kind) and self._signature in delivery.payload[:100]:
            if delivery.kind == Command.kind:
                self.confirmed += 1
                self._echoes.returned(delivery.ramp, delivery.arrived)
            else:
                self._status_echoes.returned("", delivery.arrived)
            return
        match message := self._limiter.admit(delivery):
            case None:
                pass
            case Tick():
                self._hear_tick(message, delivery.arrived)
            case Lease():
                self._hear_lease(message, delivery.arrived)
            case Status():
                self._hear_status(message, delivery)
            case Standby():
                if message.sender != self._election.sender:
                    self.recovery.hear_standby(message)
            case Command():
                if message.sender in self._leaders:
                    self._others_t = message.t
                    self._note_command(message.t)
                else:
                    self.recovery.alarms.raise_("rival-controller", message.sender, delivery.arrived + LINGER)
            case _:
                self._hear_device(message, delivery)

    def keep_lease(self, hold: float) -> None:
        now, election = time.monotonic(), self._election
        election.impaired = bool(self.unheard) or self.recovery.faults >= _FAULTS_BEFORE_GIVING_WAY
        if lease := election.claim(now, hold):
            self._link.publish(self.site_id, lease)
        if election.holder and election.holder.sender != self._known_holder:
            if election.leading(now):
                log.info("%s: driving the meter", self.site_id)
            elif election.is_held(now):
                log.info("%s: standing by for %r", self.site_id, election.holder.sender)
            else:
                return
            self._known_holder = election.holder.sender

    def resign(self) -> None:
        if lease := self._election.resign(time.monotonic()):
            self._link.publish(self.site_id, lease)

    def keep_time(self) -> bool:
        """On Unix time, ticks if a new period has begun, and says whether it has."""
        self._finish_period()
        if self._law_deadline is not None or not self.source.is_unix(time.monotonic()):
            return False
        if self.source.lead:
            self.move_clock(0.0)
        now, period = self._clock.now() + self.source.lead, self.period
        t = period_start(now, period)
        if t <= self._unix_t:
            return False
        self._unix_t = t
        self.missed.begin_period(t, period)
        if self.missed.includes_the_last:
            self.recovery.alarms.raise_(
                "periods-missed", f"{self.missed.count:,} so far", time.monotonic() + LINGER
            )
        self._begin_period(Tick(t=t, run=UNIX_RUN), t + period - now)
        return True

    def move_clock(self, step: float) -> None:
        if self.source.chosen == "unix" and (step := self.source.site_step(step)):
            self.recovery.move_clock(step)
            self._unix_t += step
            self.missed.move_clock(step)
            self._open_until, self._law_deadline = -math.inf, None

    def _hear_device(self, message: Message, delivery: Delivery) -> None:
        if isinstance(message, Override):
            self._journal.order_received(self.site_id, message)
        else:
            self.source.hear_device(self._clock.now() - message.t, self.period, delivery.arrived)
        self._batch.add(message, delivery.payload, delivery.ramp)
        if (tick := self._incomplete) and self._batch.is_complete(tick):
            self._begin_period(tick, math.inf)

    def _hear_status(self, status: Status, delivery: Delivery) -> None:
        # Adopting the status of something that never held the lease could undo an operator's lock.
        age, now = self._clock.now() - status.t, delivery.arrived
        if delivery.retained or status.sender in self._leaders:
            if status.run == UNIX_RUN and not self.leading() and self.source.follow_controller(age):
                log.warning(
                    "%s: its clock is taken to be %.1f s ahead of ours", self.site_id, self.source.lead
                )
                self._unix_t = self._open_until = -math.inf
                self.missed.forget_the_time()
            self.recovery.offer(status)
            may_tell = not delivery.retained and now - self._notice_at >= _NOTICES_APART
            if may_tell and (notice := self.recovery.notice_for(status)):
                self._notice_at = now
                self._link.publish(self.site_id, notice)
        if status.run == UNIX_RUN:
            self.source.hear_unix_controller(age, now)

    def _hear_lease(self, lease: Lease, now: float) -> None:
        was_leading = self.leading()
        self._election.hear(lease, now)
        if not was_leading:
            self._leading_since = now
        for echoes in (self._echoes, self._status_echoes):
            if now - self._limiter.flooded_at < 2 * LONGEST_MUTE:
                echoes.excuse()
            echoes.lease_returned(self._election.confirmed_from)
        if lease.sender not in self._leaders:
            self._leaders.append(lease.sender)
        self._answer()

    def _hear_tick(self, tick: Tick, now: float) -> None:
        if not self.source.accept_tick(now):
            self.recovery.drops.add("unexpected", "tick: this site runs on Unix time")
        elif tick.lockstep and _same_instant(tick, self._tick):
            # The plant has not heard an answer yet.
            self._limiter.restore()
            self._batch.forget_repeats()
            if self._answers and self.leading():
                self._send_commands()
            elif not self._answers and self._law_deadline is None:
                self._open_until = math.inf
                self._answer()
        else:
            self._repeats = self._repeats + 1 if _same_instant(tick, self._incomplete) else 0
            if self._batch.is_complete(tick) or self._repeats >= _REPEATS_BEFORE_GOING_ON:
                self._begin_period(tick, math.inf if tick.lockstep else self.period)
            else:
                self._incomplete = tick

    def _begin_period(self, tick: Tick, time_to_answer: float) -> None:
        self._finish_period(waits=False)
        if self.source.chosen == "ticks" and not _same_instant(tick, self._tick):
            self._limiter.restore()
        if self._tick is None or tick.run != self._tick.run:
            clock = "Unix time" if self.source.chosen == "unix" else f"the ticks of {tick.run!r}"
            log.info("%s: running on %s", self.site_id, clock)
        self.recovery.catch_up(tick, self._batch.release(tick))
        self._tick, self._answers, self._incomplete = tick, [], None
        self._open_until = time.monotonic() + time_to_answer
        self._answer()
        if self.recovery.latest:
            self._journal.follow(self.site_id, self.recovery.latest)

    def _answer(self) -> None:
        """Called for a new tick and for a new lease, since a command needs both."""
        now, tick = time.monotonic(), self._tick
        if tick is None or now >= self._open_until or not self.deciding():
            return
        self._open_until = -math.inf
        # The controller before us may have spoken since the period began.
        self.recovery.catch_up(tick, [])
        if not tick.lockstep and self._is_answered(tick):
            return
        # In lockstep, time waits for the law.
        self._law_deadline = (
            math.inf if tick.lockstep else now + max(_LAW_SHARE * self.period, _LEAST_LAW_TIME)
        )
        self._finish_period()

    def _finish_period(self, waits: bool = True) -> None:
        """Commands and reports, unless a law that runs apart is still at work and has time left."""
        now, tick = time.monotonic(), self._tick
        if tick is None or self._law_deadline is None:
            return
        job = self.recovery.ask_law(tick)
        if job and not job.done() and waits and now < self._law_deadline:
            if job is not self._awaited:
                self._awaited = job
                when_done(job, self._resume)
            return
        self._law_deadline = None
        self._answers = self.recovery.answer(tick)
        # The process may have been held up during the step, and the lease have run out.
        if self.leading():
            self._send_commands()
        self._update_alarms(now)
        if (status := self.recovery.report(answered=bool(self._answers))) and self.deciding():
            self.published = status
            self._publish(status)
        if self.recovery.latest:
            self._journal.follow(self.site_id, self.recovery.latest)

    def _resume(self) -> None:
        try:
            self._finish_period()
        except Exception:
            self.recovery.recover()

    def _publish(self, status: Status) -> None:
        if self._link.publish(self.site_id, status):
            self._status_echoes.sent("", time.monotonic())
        for each in status.of_each_ramp():
            self._link.publish(self.site_id, each)

    def _send_commands(self) -> None:
        now = time.monotonic()
        for command in self._answers:
            if self._link.publish(self.site_id, command):
                self.commands += 1
                self._echoes.sent(command.ramp, now)
                self._note_command(command.t)

    def _update_alarms(self, now: float) -> None:
        alarms, lead = self.recovery.alarms, self.source.lead
        if now - self._limiter.flooded_at < LINGER:
            alarms.raise_("flooded", until=self._limiter.flooded_at + LINGER)
        alarms.show("commands-unheard", self.unheard)
        alarms.show("clock-differs", f"by {lead:.0f} s" if lead else None)
        alarms.show("journal-failed", self._journal.failure)

    def _is_answered(self, tick: Tick) -> bool:
        """By the controller that we have taken over from."""
        before = self.recovery.latest
        if before and before.sender != self._election.sender and (before.run, before.t) == (tick.run, tick.t):
            return self.period <= _SHORT_PERIOD or tick.t == self._others_t
        return tick.t == self._others_t and tick.run == UNIX_RUN

    def _note_command(self, t: float) -> None:
        if self.source.chosen == "unix":
            self.missed.commanded(t)


def _same_instant(tick: Tick, other: Tick | None) -> bool:
    return other is not None and tick.t == other.t and tick.run == other.run
