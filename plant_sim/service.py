"""The plant as a service: its core on the link, in real time, faster, or in lockstep with the controller."""

import asyncio
import contextlib
import logging
import math
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bridge.errors import InputError
from bridge.mqtt.address import Broker
from bridge.mqtt.link import Delivery, Link
from bridge.mqtt.rate_limiter import RateLimiter
from bridge.protocol.codec import checksum, encode
from bridge.protocol.messages import MAX_BATCH, Command, Message, MeterReport, RampMessage, Ready, Tick
from bridge.protocol.status import Status
from bridge.protocol.topics import ramps_of, wire_id
from bridge.service.clock import next_deadline
from bridge.service.lifetime import run_together
from bridge.site import PlantSite
from plant_sim.core import Plant
from plant_sim.devices.cabinets.roadside import Roadside
from plant_sim.sample import Sample
from plant_sim.timing import Timing

log = logging.getLogger(__name__)

REPEAT_AFTER = 0.25
"""Seconds after which an unanswered lockstep period is first published again."""
MOST_REPEATED_A_SECOND = 100
"""The pause doubles until repeats come to no more messages than this. Without that, a long corridor's would
bury a slow broker or controller, and the answer would never come."""
START_PATIENCE = 10.0
BROKER_PATIENCE = 30.0
_SILENT_CONTROLLER_PATIENCE = 0.005
_LAST_STATUS_PATIENCE = 0.5
_COMPLAIN_AFTER = 2.0
_MAX_UNANSWERED = 4096

_Batch = list[tuple[str, str, bytes]]
"""A period's messages: the ramp, the kind and the payload of each."""


@dataclass(frozen=True)
class Pace:
    """`Pace()` is real time; `Pace(None, lockstep=True)` is as fast as the controller answers."""

    speed: float | None = 1.0
    """Simulated seconds a second, at most."""
    lockstep: bool = False
    """Every tick waits for its commands. The first always does, so that either service may start first."""
    patience: float | None = None
    """Seconds that a tick waits before the plant goes on without it.

    By default, for ever in lockstep and START_PATIENCE otherwise. Once a controller has run it out,
    ticks hardly wait until it answers again. An external meter gets START_PATIENCE by default, but
    the gateway of simulated cabinets is waited for like the controller.
    """

    def __post_init__(self) -> None:
        if self.speed is None and not self.lockstep:
            raise InputError("a plant needs a speed unless it runs in lockstep")
        if self.speed is not None and not 1e-3 <= self.speed <= 1e6:
            raise InputError(f"--speed {self.speed}: give a factor between 0.001 and 1,000,000")
        if self.patience is not None and not self.patience >= 0:
            raise InputError(f"--wait {self.patience}: give a number of seconds, 0 or more")


@dataclass
class _OpenTick:
    """A tick that some meter has no command for yet."""

    published_at: float
    uncommanded: set[str]


class PlantService:
    """One site. `on_step` gets each period's sample as the plant moves on. Close `plant` afterwards.

    With a `roadside`, its cabinets carry the readings and set the rates, and the meters must be external.
    """

    def __init__(
        self,
        site: PlantSite,
        pace: Pace,
        on_step: Callable[[Sample], None],
        on_status: Callable[[Status], None] = lambda _: None,
        roadside: Roadside | None = None,
    ) -> None:
        self.plant = Plant(site)
        self.roadside = roadside
        self.needs_broker = roadside is None or pace.lockstep
        """A central system that speaks to the cabinets itself has no use for one."""
        self.timing = Timing()
        self.run_name = f"bench-{secrets.token_hex(4)}"
        self._pace = pace
        self._on_step = on_step
        self._on_status = on_status
        self._meters = [site.tag(ramp) for ramp in site.meters]
        self._external = [site.tag(ramp) for ramp in site.plant.external_meters(site)]
        self._open: dict[float, _OpenTick] = {}
        self._held: list[Command] | None = None
        """While a tick waits. They reach the plant together and by ramp, however they travelled."""
        self._awaited_meters = set(self._external) if pace.lockstep else set()
        self._unready: set[str] = set()
        self._repeated_t: float | None = None
        self._status_t: float | None = None
        self._silent = False
        self._news = asyncio.Event()

    def join(self, link: Link) -> None:
        self._link = link
        self._limiter = RateLimiter(link, self.plant.drops)

    def deliver(self, delivery: Delivery) -> None:
        if delivery.kind in (MeterReport.kind, Ready.kind) and delivery.ramp not in self._external:
            return
        match message := self._limiter.admit(delivery):
            case Command():
                self._hear_command(message, delivery.arrived)
            case MeterReport() if self.roadside is None:
                self.plant.receive(message)
            case Ready() if message.run == self.run_name:
                if self._pace.lockstep:
                    self._awaited_meters.add(message.ramp)
                if message.t == self.plant.t:
                    self._unready.discard(message.ramp)
            case Status() if message.run == self.run_name:
                self._status_t = message.t
                self._on_status(message)
        self._news.set()

    def _hear_command(self, command: Command, arrived: float) -> None:
        tick = self._open.get(command.t)
        is_first = tick is not None and command.ramp in tick.uncommanded
        if not is_first and command.t == self._repeated_t:
            # We repeated the tick, so a second answer is no fault of the controller's.
            return
        if self._held is None or len(self._held) >= _MAX_UNANSWERED:
            self.plant.receive(command)
        else:
            self._held.append(command)
        if tick is None or not is_first:
            return
        tick.uncommanded.remove(command.ramp)
        if not tick.uncommanded:
            self.timing.loop_latency.add(arrived - self._open.pop(command.t).published_at)
            self._silent = False

    async def run(self) -> None:
        """For `plant.duration`."""
        plant, pace = self.plant, self._pace
        seconds = plant.site.period / pace.speed if pace.speed else 0.0
        await self._publish(plant.start(), waits=self.needs_broker)
        due = time.monotonic()
        while True:
            if pace.lockstep:
                due = max(due + seconds, time.monotonic())
            else:
                planned, due = due + seconds, next_deadline(due, seconds)
                self.timing.slipped += due - planned
            if seconds:
                await asyncio.sleep(due - time.monotonic())
            if not pace.lockstep and time.monotonic() - due > seconds / 2:
                # This process was held up, so the answer may have come and not have been read.
                await self._wait_until(lambda: plant.t not in self._open, seconds / 2)
            self.timing.ticks += 1
            self.timing.missed_deadlines += plant.t in self._open
            for report in self.roadside.rates() if self.roadside else ():
                plant.receive(report)
            self._on_step(plant.sample())
            if plant.finished:
                break
            messages = plant.advance()
            if not pace.lockstep:
                self.timing.tick_lag.add(time.monotonic() - due)
            await self._publish(messages, waits=pace.lockstep)
        if self._status_t is not None:
            await self._wait_until(lambda: self._status_t == plant.t, _LAST_STATUS_PATIENCE)

    async def _publish(self, messages: list[Message], waits: bool) -> None:
        t = self.plant.t
        if self.roadside:
            messages = self.roadside.carry(t, messages)
        batch = [
            (message.ramp if isinstance(message, RampMessage) else "", message.kind, encode(message))
            for message in messages
            if not isinstance(message, Tick)
        ]
        lists = waits and len(batch) <= MAX_BATCH
        listed = [checksum(payload, ramp) for ramp, _, payload in batch] if lists else None
        batch.append(("", Tick.kind, encode(Tick(t=t, run=self.run_name, lockstep=waits, batch=listed))))
        if self._external:
            # A meter that was written for a single site looks for the clock under its own id.
            bare = encode(Tick(t=t, run=self.run_name, lockstep=waits))
            batch[-1:-1] = [(ramp, Tick.kind, bare) for ramp in self._external if ramp]
        self._limiter.restore()
        if len(self._open) == _MAX_UNANSWERED:
            del self._open[next(iter(self._open))]
        tick = self._open[t] = _OpenTick(time.monotonic(), set(self._meters))
        self._unready = set(self._awaited_meters)
        self._send(batch)
        if waits:
            held = self._held = []
            await self._repeat_until_answered(batch, tick)
            await self._repeat_until_meters_are_ready(batch)
            self._held = None
            places = {ramp: place for place, ramp in enumerate(self._meters)}
            for command in sorted(held, key=lambda command: places.get(command.ramp, -1)):
                self.plant.receive(command)

    def _send(self, batch: _Batch) -> None:
        for ramp, kind, payload in batch:
            self._link.send(wire_id(self.plant.site.id, ramp), kind, payload)

    async def _repeat_until_answered(self, batch: _Batch, tick: _OpenTick) -> None:
        site_id, t, patience = self.plant.site.id, self.plant.t, self._pace.patience
        if patience is None:
            patience = math.inf if self._pace.lockstep else START_PATIENCE

        complaint = f"waiting at t = {t:g} s for a command; is `rampctl controller` running?"

        def on_repeat() -> None:
            # Only at the start is the wait no part of the loop's latency.
            if not self.timing.ticks:
                tick.published_at = time.monotonic()

        patience = _SILENT_CONTROLLER_PATIENCE if self._silent else patience
        if not await self._repeat_until(lambda: not tick.uncommanded, batch, patience, complaint, on_repeat):
            if not self._silent:
                log.warning("%s: no command for t = %g s; going on without one", site_id, t)
            self._silent = True

    async def _repeat_until_meters_are_ready(self, batch: _Batch) -> None:
        """A meter that runs out the patience is not waited for again until it next says `ready`."""
        usual = math.inf if self.roadside else START_PATIENCE
        patience = usual if self._pace.patience is None else self._pace.patience
        device = "`rampctl gateway`" if self.roadside else "the meter"
        complaint = f"waiting for `ready`; is {device} running?"
        if self._silent or await self._repeat_until(lambda: not self._unready, batch, patience, complaint):
            return
        self._awaited_meters -= self._unready
        for ramp in sorted(self._unready):
            log.warning(
                "%s: the meter has not said `ready` for t = %g s; going on without waiting for it",
                wire_id(self.plant.site.id, ramp),
                self.plant.t,
            )

    async def _repeat_until(
        self,
        condition: Callable[[], bool],
        batch: _Batch,
        patience: float,
        complaint: str,
        on_repeat: Callable[[], None] = lambda: None,
    ) -> bool:
        give_up_at, pause = time.monotonic() + patience, REPEAT_AFTER
        complain_at = time.monotonic() + _COMPLAIN_AFTER
        while not await self._wait_until(condition, min(pause, give_up_at - time.monotonic())):
            if time.monotonic() >= give_up_at:
                return False
            if time.monotonic() >= complain_at:
                complain_at = math.inf
                log.warning("%s: %s", self.plant.site.id, complaint)
            pause = min(2 * pause, max(REPEAT_AFTER, len(batch) / MOST_REPEATED_A_SECOND))
            on_repeat()
            self._repeated_t = self.plant.t
            self._send(batch)
        return True

    async def _wait_until(self, condition: Callable[[], bool], seconds: float) -> bool:
        if condition():
            return True
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    self._news.clear()
                    await self._news.wait()
        return condition()


async def serve(services: Sequence[PlantService], broker: Broker) -> None:
    """Runs the plants over one connection until all have finished."""
    by_site = {service.plant.site.id: service for service in services}
    kinds = [Command.kind, Status.kind]
    if any(service.plant.site.plant.external_meters(service.plant.site) for service in services):
        kinds += [MeterReport.kind, Ready.kind]
    ramps = ramps_of(service.plant.site for service in services)
    ramp_kinds = (Command.kind, MeterReport.kind, Ready.kind)

    async def read() -> None:
        async for delivery in link:
            by_site[delivery.site_id].deliver(delivery)

    async def run_all() -> None:
        await asyncio.gather(*(service.run() for service in services))

    patience = BROKER_PATIENCE if any(service.needs_broker for service in services) else None
    async with Link(
        broker, "plant", by_site, kinds, ramps=ramps, ramp_kinds=ramp_kinds, patience=patience
    ) as link:
        for service in services:
            service.join(link)
        cabinets = [service.roadside.serve() for service in services if service.roadside]
        await run_together(read(), *cabinets, run_all())
