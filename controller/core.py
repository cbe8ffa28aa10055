"""The controller's core: messages in, commands out. It does no I/O and reads no clock."""

import math
from typing import TYPE_CHECKING, Any

from bridge.protocol.drops import Drops
from bridge.protocol.learnt import Learnt
from bridge.protocol.messages import END_OF_TIME, Command, Message, Override, Tick
from bridge.protocol.status import Alarm, Status, Target
from bridge.site import ControllerSite
from controller.control_step import ControlStep
from controller.laws.inputs import LawInputs
from controller.laws.registry import PreparedLaw, prepare_law
from controller.meter.decision import Decision
from controller.meter.metered_ramp import MeteredRamp
from controller.orders import OrderBook, orders_in, with_newest_orders
from controller.severities import graded
from controller.status_report import as_the_law_saw_it, status_of, veh_h

if TYPE_CHECKING:
    from concurrent.futures import Future

MAX_INBOX = 2048
_SPARED = 16
# A tick further back than this means that the clock was set, not that the tick was held up.
_CLOCK_SET_BACK = 60.0
# A sender's clock may run this far ahead of ours; its messages then wait until their time comes.
_CLOCK_SKEW = 30.0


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
        self._orders = OrderBook(site, self.drops)
        self._step = ControlStep(site, self.law, self.drops, False, site.control.learnt)
        self._inbox: list[Message] = []
        self._predecessor: Status | None = None
        self._run: str | None = None
        self._now = -math.inf
        self._seq = 0
        self._begun: tuple[Tick, LawInputs | None, Future[Any] | None] | None = None

    def handle(self, message: Message) -> list[Message]:
        """A tick is answered with a command for each meter. A status is adopted. The rest waits for a tick.

        Waiting lets a tick announce a new clock before the messages that came with it are judged.
        """
        # isinstance is slow on pydantic models, and this is the hot path.
        if type(message) is Tick:
            begun, self._begun = self._begun, None
            inputs = begun[1] if begun and begun[0] is message else self.observe(message)
            return self.decide() if inputs else []
        if type(message) is Status:
            # A standby is handed one every period, so the work is put off until it has to act.
            before, self._predecessor = self._predecessor, message
            if before and before.orders and message.orders is not None and before.run == message.run:
                self._predecessor = with_newest_orders(message, message.orders, orders_in(before))
            self._inbox = [waiting for waiting in self._inbox if waiting.t >= message.t - _CLOCK_SET_BACK]
            return []
        if len(self._inbox) >= MAX_INBOX:
            self._make_room()
        self._inbox.append(message)
        return []

    def begin(self, tick: Tick) -> "Future[Any] | None":
        """Sets a law that runs apart to work on this tick, once. Returns what `handle` should wait for."""
        if not self._step.law.runs_apart:
            return None
        if self._begun is None or self._begun[0] is not tick:
            inputs = self.observe(tick)
            self._begun = tick, inputs, self._step.law.begin(inputs) if inputs else None
        return self._begun[2]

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
        self._step.decide(now, self._orders.decisions(now))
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
                self._orders.add(message, before)
            else:
                self._inbox.append(message)
        self._orders.move_clock(now - before)

    def _take_over(self, status: Status, tick: Tick) -> None:
        self._predecessor = None
        if status.run == tick.run:
            status = status.not_ahead_of(tick.t)
        self._step = ControlStep(
            self.site, self.law, self.drops, status.open_loop, status.learnt or self.learnt
        )
        self._orders.adopt(status, same_clock=status.run == self._run)
        self._run, self._seq = status.run, max(self._seq, status.seq) % 2**62
        # The tick that the other controller answered last may be repeated, if its answer was lost.
        self._now = math.nextafter(status.t, -math.inf)
        # After a long gap everything in flight has landed, and the road has moved on.
        if tick.t - status.t <= status.delay_s + 2 * self.site.control.max_age:
            self._step.adopt(as_the_law_saw_it(status))

    def _read_inbox(self, now: float) -> None:
        """Orders go first, so that a detector is out of use before its readings are looked at."""
        inbox, self._inbox, due = self._inbox, [], []
        for message in inbox:
            ahead = message.t - now
            if ahead > _CLOCK_SKEW + self.site.control.period:
                self.drops.add("future", f"{message.kind}: t = {message.t}, {ahead:.6g} s ahead of the clock")
            elif type(message) is Override:
                self._orders.add(message, now)
            elif ahead > 1e-6:
                self._inbox.append(message)
            else:
                due.append(message)
        if self._orders:
            self._orders.end_expired(now)
            self._leave_out(self._orders.out_of_use(now))
        for message in due:
            self._step.add(message, now)

    def _leave_out(self, targets: set[Target]) -> None:
        self._step.view.set_out_of_use({(each.detector, each.lane) for each in targets if each.detector})
        for ramp, queue in self._step.queues.items():
            queue.set_out_of_use({each.loop for each in targets if each.loop and each.ramp == ramp})

    def _command(self, now: float, meter: MeteredRamp) -> Command:
        control, tracker, rate = meter.control, meter.tracker, meter.last.rate
        return Command(
            t=now,
            ramp=meter.tag,
            sender=self.sender,
            seq=self._seq,
            rate_veh_h=veh_h(rate),
            red_s=None if rate is None else meter.ramp.red_time(rate),
            expires_t=min(now + tracker.lifetime, END_OF_TIME),
            due_t=min(now + tracker.hold, END_OF_TIME) if control.schedule else None,
        )

    def decisions(self) -> dict[str, Decision]:
        """The latest for each meter, by its messages' `ramp`. It costs far less than `status`."""
        return {meter.tag: meter.last for meter in self._step.meters}

    @property
    def learnt(self) -> Learnt | None:
        """What is known of the road's bottlenecks; None under a law that does not learn."""
        return self._step.learnt

    def alarms(self) -> list[Alarm]:
        return [graded(alarm) for alarm in self._step.alarms(self._now)[:200]]

    def status(self) -> Status:
        """As of the latest tick, of which there must have been one."""
        return status_of(
            self._step,
            self._orders.locks(self._now),
            orders=self._orders.orders,
            sender=self.sender,
            run=self._run or "",
            law=self.law.name,
            seq=self._seq,
            alarms=self.alarms(),
            dropped=dict(self.drops.counts),
        )
