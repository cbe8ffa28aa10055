"""The gateway's dealings with one cabinet. Each has a task of its own, so none waits for another."""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

from bridge.gateways.alarms import MISCONFIGURED, NO_COMMANDS, ON_MANUAL, REFUSES, UNREACHABLE, DeviceRecord
from bridge.gateways.cabinet import Cabinet, CabinetError, settling_time
from bridge.gateways.meter import IDLE_PERIODS, MOST_AHEAD, MeterChannel
from bridge.gateways.wiring import WiredCabinet
from bridge.protocol.messages import Message

_CONFIRM_EVERY = 1.0
_FALLBACK_MARGIN = 1.1


class Terms(NamedTuple):
    """What a session is given by its gateway."""

    now: Callable[[], float]
    publish: Callable[[str, Message], object]
    writes: bool
    turn: asyncio.Lock
    """Shared by all sessions, which hold it for one turn of the event loop before each visit.

    Hundreds of visits begun in the same turn would keep the loop from the broker for seconds.
    """
    delay: float | None = None
    """Set on a bench, where the clock moves only at ticks, each of which must `wake` the session."""
    on_rest: Callable[[], None] = lambda: None
    """Called whenever the session has done all that is due."""

    @property
    def on_bench(self) -> bool:
        return self.delay is not None


class CabinetSession:
    """Polls the cabinet, writes commands as they fall due, and leaves the cabinet alone when they stop.

    A cabinet may count any poll as contact, and would then run the last rate for ever. So without commands
    the session is silent, but for one look, when the cabinet's time-out has passed, at what it runs instead.
    It also keeps quiet for that long if the cabinet may hear it, but takes no rate.
    """

    def __init__(self, wired: WiredCabinet, cabinet: Cabinet, record: DeviceRecord, terms: Terms) -> None:
        self._cabinet, self._record, self._terms = cabinet, record, terms
        self._interval = wired.poll_interval
        self._phase = 0.0 if terms.on_bench else settling_time(self._interval) % self._interval
        self._falls_silent = wired.entry.when_idle == "silent"
        self.meters = [
            MeterChannel(meter, terms.now(), terms.delay, record.drops, partial(terms.publish, meter.site.id))
            for meter in wired.meters
        ]
        self._polled: int | None = None
        self._visited_at = -math.inf
        self._look_at: float | None = None
        """While silent; infinite once it has looked."""
        self._failing_since = math.inf
        self._quiet_until = -math.inf
        self._news = asyncio.Event()
        self.busy = True

    def wake(self) -> None:
        self.busy = True
        self._news.set()

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            while True:
                self._news.clear()
                await self._do_what_is_due()
                if self._news.is_set():
                    continue
                self.busy = False
                self._terms.on_rest()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(None if self._terms.on_bench else self._seconds_to_wait()):
                        await self._news.wait()
        finally:
            self._cabinet.close()

    def _poll_number(self, now: float) -> int:
        return math.floor((now - self._phase) / self._interval + 1e-6)

    def _seconds_to_wait(self) -> float:
        assert self._polled is not None
        times = [(self._polled + 1) * self._interval + self._phase, *(each.next_due for each in self.meters)]
        is_answering = UNREACHABLE not in self._record.alarms and self._failing_since == math.inf
        if is_answering and any(meter.unconfirmed for meter in self.meters):
            times.append(self._visited_at + _CONFIRM_EVERY)
        return min(min(times) - self._terms.now(), self._interval, MOST_AHEAD)

    async def _do_what_is_due(self) -> None:
        now, meters = self._terms.now(), self.meters
        number, last = self._poll_number(now), self._polled
        self._polled, polls = number, number != last
        for meter in meters:
            meter.discard_unusable(now)
        idle = [meter for meter in meters if not self._terms.writes or now >= meter.idle_from]
        stopped = self._terms.writes and bool(meters) and len(idle) == len(meters)
        unserved = ", ".join(meter.meter.wire_id for meter in idle if self._terms.writes)
        self._record.set_alarm(NO_COMMANDS, unserved and f"no usable command has come for {unserved}")
        if now < self._quiet_until:
            self._give_up_commands()
            self._record.counts["missed"] += polls
            return
        if stopped and self._falls_silent:
            await self._keep_silent(now, polls)
            return
        self._look_at = None
        confirms = any(meter.unconfirmed for meter in meters) and now >= self._visited_at + _CONFIRM_EVERY
        if polls or confirms or any(meter.next_due <= now + 1e-6 for meter in meters):
            answered = await self._visit(measures=polls)
            if polls:
                self._record.counts["polls"] += answered
                self._record.counts["missed"] += (not answered) + (
                    0 if last is None else max(number - last - 1, 0)
                )
            for meter in idle if polls and answered else ():
                if meter.running and not meter.running.central:
                    meter.report_own_plan(self._terms.now())

    async def _keep_silent(self, now: float, polls: bool) -> None:
        if self._look_at is None:
            self._look_at = now + _FALLBACK_MARGIN * self._cabinet.fallback_after
        elif polls and now >= self._look_at and await self._visit(measures=False):
            self._look_at = math.inf
        self._cabinet.close()
        # These also tell a controller that starts now that the site is live.
        for meter in self.meters if polls and self._look_at == math.inf else ():
            meter.report_own_plan(self._terms.now())

    async def _visit(self, measures: bool) -> bool:
        cabinet, record, now = self._cabinet, self._record, self._terms.now
        async with self._terms.turn:
            await asyncio.sleep(0)
        try:
            await cabinet.contact()
            for meter in self.meters:
                if meter.next_due <= now() + 1e-6:
                    await self._write(meter)
            await self._observe()
            await self._release()
            for measured in await cabinet.measurements() if measures else ():
                record.counts["readings"] += 1
                self._terms.publish(*measured)
        except Exception as error:
            # Whatever one cabinet provokes in a library, the others must go on being served.
            failure = (
                error if isinstance(error, CabinetError) else CabinetError(f"{type(error).__name__}: {error}")
            )
            cabinet.close()
            record.set_alarm(failure.alarm, str(failure))
            self._give_up_commands()
            if failure.may_have_heard:
                self._note_failure()
            return False
        finally:
            self._visited_at = now()
        record.set_alarm(UNREACHABLE, "")
        record.set_alarm(MISCONFIGURED, cabinet.misconfigured)
        if any(meter.is_stuck for meter in self.meters):
            self._note_failure()
        else:
            self._failing_since = math.inf
        return True

    def _give_up_commands(self) -> None:
        """What could not be sent now is never sent."""
        now = self._terms.now()
        self._record.counts["unsent"] += sum(meter.take_due(now) is not None for meter in self.meters)

    def _note_failure(self) -> None:
        """Of a visit that changed no rate, and that may have kept the cabinet from falling back."""
        now = self._terms.now()
        self._failing_since = min(self._failing_since, now)
        has_lasted = now - self._failing_since >= (IDLE_PERIODS - 1) * self._interval
        if has_lasted and self._terms.writes and self.meters and self._falls_silent:
            self._quiet_until = now + _FALLBACK_MARGIN * self._cabinet.fallback_after
            self._cabinet.close()

    async def _release(self) -> None:
        """Ends the rate of a meter without commands, in a cabinet that has not fallen back by itself."""
        now = self._terms.now()
        # Natch does not say whose rate it runs, but a cabinet that is still commanded has not fallen back.
        is_commanded = any(now < meter.idle_from for meter in self.meters)
        for meter in self.meters if self._terms.writes else ():
            if meter.needs_release(now) and meter.running and (is_commanded or meter.running.central):
                meter.is_released = await self._is_taken(meter, self._cabinet.release(meter.meter))
                await self._observe()

    async def _write(self, meter: MeterChannel) -> None:
        cabinet, now = self._cabinet, self._terms.now
        if meter.unconfirmed and (running := (await cabinet.running()).get(meter.meter)):
            meter.observe(running, now(), last_chance=True)
        # Nothing is awaited between this check of the command's age and its leaving.
        if (command := meter.take_due(now())) is None:
            return
        rate = meter.rate_of(command)
        meter.written(cabinet.setting_for(meter.meter, rate), now())
        is_taken = await self._is_taken(meter, cabinet.write(meter.meter, rate))
        self._record.counts["writes" if is_taken else "unsent"] += 1

    async def _is_taken(self, meter: MeterChannel, request: Awaitable[None]) -> bool:
        try:
            await request
        except CabinetError as error:
            if error.alarm != REFUSES:
                raise
            meter.refused()
            self._record.set_alarm(REFUSES, str(error))
            return False
        self._record.set_alarm(REFUSES, "")
        return True

    async def _observe(self) -> None:
        running = await self._cabinet.running()
        for meter in self.meters:
            if meter.meter in running:
                meter.observe(running[meter.meter], self._terms.now())
        manual = ", ".join(meter.wire_id for meter, each in running.items() if each.manual)
        self._record.set_alarm(ON_MANUAL, manual and f"{manual} is being run from the cabinet's own panel")
