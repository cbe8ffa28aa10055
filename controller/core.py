"""The controller's core: messages in, commands out. It does no I/O and reads no clock."""

import math

from bridge.protocol.drops import Drops
from bridge.protocol.learnt import Learnt
from bridge.protocol.messages import Command, Message, Override, Tick
from bridge.protocol.status import Alarm, Status
from bridge.site import ControllerSite
from controller.control_step import ControlStep
from controller.laws.inputs import LawInputs
from controller.laws.registry import PreparedLaw, prepare_law
from controller.meter.decision import Decision
from controller.meter.delay import usual_lifetime
from controller.meter.metered_ramp import MeteredRamp
from controller.override import OperatorOverride
from controller.status_report import status_of, veh_h

MAX_INBOX = 2048
_SPARED = 16
# A tick further back than this means that the clock was set, not that the tick was held up.
_CLOCK_SET_BACK = 60.0
# A sender's clock may run this far ahead of ours; its messages then wait until their time comes.
_CLOCK_SKEW = 30.0
_END_OF_TIME = 1e11


class Controller:
    """The controller of one site or corridor. The same messages in the same order give the same commands.

    Raises InputError for a site that its law cannot control. Without `law`, the site's is prepared here.
    """

    def __init__(
        self, site: ControllerSite, law: PreparedLaw | None = None, sender: str = "controller"
    ) -> None:
        self.site = site
        self.sender = sender
        self.law = law or prepare_law(site)
        self.drops = Drops(site.id)
        self._overrides = {
            site.tag(ramp): OperatorOverride(site.control.max_age + site.control.period, self.drops)
            for ramp in site.meters
        }
        self._step = ControlStep(site, self.law, self.drops, False, site.control.learnt)
        self._inbox: list[Message] = []
        self._predecessor: Status | None = None
        self._run: str | None = None
        self._now = -math.inf
        self._seq = 0

    def handle(self, message: Message) -> list[Message]:
        """A tick is answered with a command for each meter. A status is adopted. The rest waits for a tick.

        Waiting lets a tick announce a new clock before the messages that came with it are judged.
        """
        # isinstance is slow on pydantic models, and this is the hot path.
        if type(message) is Tick:
            return self.decide() if self.observe(message) else []
        if type(message) is Status:
            # A standby is handed one every period, so the work is put off until it has to act.
            self._predecessor = message
            self._inbox = [waiting for waiting in self._inbox if waiting.t >= message.t - _CLOCK_SET_BACK]
            return []
        if len(self._inbox) >= MAX_INBOX:
            self._make_room()
        self._inbox.append(message)
        return []

    def _make_room(self) -> None:
        """Drops the oldest message, but spares an operator's unless the flood is of those."""
        oldest = (n for n, waiting in enumerate(self._inbox[:_SPARED]) if type(waiting) is not Override)
        dropped = self._inbox.pop(next(oldest, 0))
        self.drops.add("overflow", f"{dropped.kind}: over {MAX_INBOX} messages in one period")

    def observe(self, tick: Tick) -> LawInputs | None:
        """The first half of a tick: what the law is about to be given. None for a tick that is refused."""
        if self._predecessor is not None:
            self._take_over(self._predecessor, tick)
        now = tick.t
        if (
            tick.run != self._run
            or now < self._now - _CLOCK_SET_BACK
            or tick.open_loop != self._step.open_loop
        ):
            self._begin_again(tick)
        elif now <= self._now:
            self.drops.add("duplicate" if now == self._now else "late", f"tick: t = {now}")
            return None
        self._now = now
        self._read_inbox(now)
        self._step.observe(now)
        return self._step.inputs

    def decide(self) -> list[Message]:
        """The second half of a tick: the commands."""
        now = self._now
        self._step.decide(now, [override.decision(now) for override in self._overrides.values()])
        self._seq += 1
        return [self._command(now, meter) for meter in self._step.meters]

    def _begin_again(self, tick: Tick) -> None:
        if self._run is not None or tick.open_loop:
            self._step = ControlStep(self.site, self.law, self.drops, tick.open_loop, self.learnt)
        if self._run is not None:
            self._move_clock(tick.t)
        self._run = tick.run

    def _move_clock(self, now: float) -> None:
        """An override that is still waiting may be dated by the old clock, and then moves with the lock."""
        inbox, self._inbox = self._inbox, []
        before, period = self._now, self.site.control.period
        for message in inbox:
            off_old_clock = abs(message.t - before)
            if type(message) is Override and off_old_clock < min(abs(message.t - now), _CLOCK_SKEW + period):
                self._add_order(message, before)
            else:
                self._inbox.append(message)
        for override in self._overrides.values():
            override.move_clock(now - before)

    def _add_order(self, order: Override, now: float) -> None:
        """One that names no ramp is for every meter."""
        if order.ramp and order.ramp not in self._overrides:
            self.drops.add("unexpected", f"override: the site has no such meter as {order.ramp!r}")
        for tag, override in self._overrides.items():
            if order.ramp in ("", tag):
                override.add(order, now)

    def _take_over(self, status: Status, tick: Tick) -> None:
        self._predecessor = None
        self._step = ControlStep(
            self.site, self.law, self.drops, status.open_loop, status.learnt or self.learnt
        )
        for theirs in status.meters:
            if override := self._overrides.get(theirs.ramp):
                override.adopt(theirs.lock)
        self._run, self._seq = status.run, max(self._seq, status.seq) % 2**62
        # The tick that the other controller answered last may be repeated, if its answer was lost.
        self._now = math.nextafter(status.t, -math.inf)
        # After a long gap everything in flight has landed, and the road has moved on.
        if tick.t - status.t <= status.delay_s + 2 * self.site.control.max_age:
            self._step.adopt(status)

    def _read_inbox(self, now: float) -> None:
        inbox, self._inbox = self._inbox, []
        for message in inbox:
            ahead = message.t - now
            if ahead > _CLOCK_SKEW + self.site.control.period:
                self.drops.add("future", f"{message.kind}: t = {message.t}, {ahead:.6g} s ahead of the clock")
            elif type(message) is Override:
                self._add_order(message, now)
            elif ahead > 1e-6:
                self._inbox.append(message)
            else:
                self._step.add(message, now)

    def _command(self, now: float, meter: MeteredRamp) -> Command:
        control, tracker, rate = meter.control, meter.tracker, meter.last.rate
        lifetime = control.command_lifetime or usual_lifetime(max(tracker.delay, tracker.hold))
        return Command(
            t=now,
            ramp=meter.tag,
            sender=self.sender,
            seq=self._seq,
            rate_veh_h=veh_h(rate),
            red_s=None if rate is None else meter.ramp.red_time(rate),
            expires_t=min(now + lifetime, _END_OF_TIME),
            due_t=min(now + tracker.hold, _END_OF_TIME) if control.schedule else None,
        )

    def decisions(self) -> dict[str, Decision]:
        """The latest for each meter, by its messages' `ramp`. It costs far less than `status`."""
        return {meter.tag: meter.last for meter in self._step.meters}

    @property
    def learnt(self) -> Learnt | None:
        """What is known of the road's bottlenecks; None under a law that does not learn."""
        return self._step.learnt

    def alarms(self) -> list[Alarm]:
        return self._step.alarms(self._now)[:200]

    def status(self) -> Status:
        """As of the latest tick, of which there must have been one."""
        return status_of(
            self._step,
            [override.active for override in self._overrides.values()],
            sender=self.sender,
            run=self._run or "",
            law=self.law.name,
            seq=self._seq,
            alarms=self.alarms(),
            dropped=dict(self.drops.counts),
        )
