"""The controller's core: messages in, commands out. It does no I/O and reads no clock."""

import math

from bridge.errors import InputError
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, Message, Override, Tick
from bridge.protocol.status import MAX_IN_FLIGHT, Status
from bridge.site import ControllerSite
from bridge.units import KM_H, VEH_H
from controller.control_step import ControlStep
from controller.laws.backstepping.design import design_for
from controller.laws.backstepping.kernels import Kernels
from controller.laws.interface import Decision
from controller.meter.delay import usual_lifetime
from controller.override import OperatorOverride

MAX_INBOX = 2048
_SPARED = 16
# A tick further back than this means that the clock was set, not that the tick was held up.
_CLOCK_SET_BACK = 60.0
# A sender's clock may run this far ahead of ours; its messages then wait until their time comes.
_CLOCK_SKEW = 30.0
_END_OF_TIME = 1e11


class Controller:
    """One site's controller. The same messages in the same order always give the same commands.

    Raises InputError for a site that its law cannot control. Without `kernels`, they are solved here.
    """

    def __init__(
        self, site: ControllerSite, kernels: Kernels | None = None, sender: str = "controller"
    ) -> None:
        design = design_for(site)
        self._kernels = None if design is None else kernels or design.solve()
        if self._kernels and self._kernels.longest_horizon < site.control.delay + site.control.period:
            raise InputError(
                f"{site.id}: control.delay: left alone this road's waves grow, and it cannot be predicted "
                f"more than {self._kernels.longest_horizon:.0f} s ahead; shorten the delay or move the target"
            )
        self.site = site
        self.sender = sender
        self.drops = Drops(site.id)
        self.last_command: Command | None = None
        self._lock = OperatorOverride(site.control.max_age + site.control.period, self.drops)
        self._step = ControlStep(site, self._kernels, self.drops, open_loop=False)
        self._inbox: list[Message] = []
        self._predecessor: Status | None = None
        self._run: str | None = None
        self._now = -math.inf
        self._seq = 0
        self._decision = Decision(site.ramp.own_rate, "fallback", "not started")

    def handle(self, message: Message) -> list[Message]:
        """A tick is answered with a command. A status is adopted. Everything else waits for a tick.

        Waiting lets a tick announce a new clock before the messages that came with it are judged.
        """
        # isinstance is slow on pydantic models, and this is the hot path.
        if type(message) is Tick:
            return self._tick(message)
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

    def _tick(self, tick: Tick) -> list[Message]:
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
            return []
        self._now = now
        self._read_inbox(now)
        self._decision = self._step.step(now, self._lock.decision(now))
        self._seq += 1
        self.last_command = command = self._command(now, self._decision.rate)
        return [command]

    def _begin_again(self, tick: Tick) -> None:
        if self._run is not None or tick.open_loop:
            self._step = ControlStep(self.site, self._kernels, self.drops, tick.open_loop)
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
                self._lock.add(message, before)
            else:
                self._inbox.append(message)
        self._lock.move_clock(now - before)

    def _take_over(self, status: Status, tick: Tick) -> None:
        self._predecessor = None
        self._step = ControlStep(self.site, self._kernels, self.drops, status.open_loop)
        self._lock.adopt(status.lock)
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
                self._lock.add(message, now)
            elif ahead > 1e-6:
                self._inbox.append(message)
            else:
                self._step.add(message, now)

    def _command(self, now: float, rate: float | None) -> Command:
        control, tracker = self.site.control, self._step.tracker
        lifetime = control.command_lifetime or usual_lifetime(max(tracker.delay, tracker.hold))
        return Command(
            t=now,
            sender=self.sender,
            seq=self._seq,
            rate_veh_h=self._veh_h(rate),
            red_s=None if rate is None else self.site.ramp.red_time(rate),
            expires_t=min(now + lifetime, _END_OF_TIME),
            due_t=min(now + tracker.hold, _END_OF_TIME) if control.schedule else None,
        )

    @staticmethod
    def _veh_h(rate: float | None) -> float | None:
        # Rounded far below anything a meter can do, so that a limit of 1700 veh/h is sent as 1700.
        return None if rate is None else round(rate / VEH_H * 1e9) / 1e9

    def status(self) -> Status:
        """As of the latest tick, of which there must have been one."""
        site, loop, now = self.site, self._step, self._now
        sent, rates = loop.history.in_flight(now)
        # At a delay of thousands of periods the list is thinned, keeping the newest command.
        thinned = slice((len(sent) - 1) % (stride := len(sent) // MAX_IN_FLIGHT + 1), None, stride)
        display_profile = loop.view.display_profile(now)
        return Status(
            t=now,
            sender=self.sender,
            run=self._run or "",
            law=site.control.law,
            mode=self._decision.mode,
            reason=self._decision.reason[:400],
            alarms=loop.alarms(now)[:200],
            open_loop=loop.open_loop,
            period_s=site.control.period,
            seq=self._seq,
            rate_veh_h=self._veh_h(self._decision.rate),
            applied_veh_h=loop.meter.applied_veh_h,
            delay_s=loop.tracker.delay,
            delay_measured=loop.tracker.measured,
            in_flight_sent_t=sent[thinned],
            in_flight_veh_h=[None if rate is None else rate / VEH_H for rate in rates[thinned]],
            lock=self._lock.active,
            length_m=site.road.length,
            free_speed_km_h=site.road.free_speed / KM_H,
            target_speed_km_h=site.target_speed / KM_H,
            density_veh_km=display_profile.density_veh_km,
            speed_km_h=display_profile.speed_km_h,
            offsets=display_profile.offsets,
            stations=loop.view.stations(now),
            queue_veh=min(loop.queue.length, 1e7) if loop.queue.known else None,
            wait_s=loop.queue.wait() if loop.queue.known else None,
            dropped=dict(self.drops.counts),
        )
