"""The plant as a service: its core on the link, in real time, faster, or in lockstep with the controller."""

import asyncio
import contextlib
import logging
import math
import secrets
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bridge.errors import InputError
from bridge.mqtt.address import Broker
from bridge.mqtt.link import Delivery, Link
from bridge.mqtt.rate_limiter import RateLimiter
from bridge.protocol.codec import encode
from bridge.protocol.messages import MAX_BATCH, Command, Message, MeterReport, Tick
from bridge.protocol.status import Status
from bridge.service.lifetime import run_together
from bridge.site import PlantSite
from plant_sim.core import Plant
from plant_sim.sample import Sample
from plant_sim.timing import Timing

log = logging.getLogger(__name__)

REPEAT_AFTER = 0.25
"""Seconds after which an unanswered lockstep period is published again."""
START_PATIENCE = 10.0
BROKER_PATIENCE = 30.0
_SILENT_CONTROLLER_PATIENCE = 0.005
_LAST_STATUS_PATIENCE = 0.5
_MAX_UNANSWERED = 4096


@dataclass(frozen=True)
class Pace:
    """`Pace()` is real time; `Pace(None, lockstep=True)` is as fast as the controller answers."""

    speed: float | None = 1.0
    """Simulated seconds a second, at most."""
    lockstep: bool = False
    """Every tick waits for its command. The first always does, so that either service may start first."""
    patience: float | None = None
    """Seconds that a tick waits before the plant goes on without it.

    By default, for ever in lockstep and START_PATIENCE otherwise. Once a controller has run it out,
    ticks hardly wait until it answers again.
    """

    def __post_init__(self) -> None:
        if self.speed is None and not self.lockstep:
            raise InputError("a plant needs a speed unless it runs in lockstep")
        if self.speed is not None and not 1e-3 <= self.speed <= 1e6:
            raise InputError(f"--speed {self.speed}: give a factor between 0.001 and 1,000,000")
        if self.patience is not None and not self.patience >= 0:
            raise InputError(f"--wait {self.patience}: give a number of seconds, 0 or more")


class PlantService:
    """One site. `on_step` gets each period's sample as the plant moves on. Close `plant` afterwards."""

    def __init__(
        self,
        site: PlantSite,
        pace: Pace,
        on_step: Callable[[Sample], None],
        on_status: Callable[[Status], None] = lambda _: None,
    ) -> None:
        self.plant = Plant(site)
        self.timing = Timing()
        self.run_name = f"bench-{secrets.token_hex(4)}"
        self._pace = pace
        self._on_step = on_step
        self._on_status = on_status
        self._published_at: dict[float, float] = {}
        """The wall-clock time of each tick that has no command yet."""
        self._repeated_t: float | None = None
        self._status_t: float | None = None
        self._silent = False
        self._news = asyncio.Event()

    def join(self, link: Link) -> None:
        self._link = link
        self._limiter = RateLimiter(link, self.plant.drops)

    def deliver(self, delivery: Delivery) -> None:
        if delivery.kind == MeterReport.kind and self.plant.site.plant.meter != "external":
            return
        match message := self._limiter.admit(delivery):
            case Command():
                if (published_at := self._published_at.pop(message.t, None)) is not None:
                    self.timing.loop_latency.add(delivery.arrived - published_at)
                    self._silent = False
                elif message.t == self._repeated_t:
                    # We repeated the tick, so a second answer is no fault of the controller's.
                    return
                self.plant.receive(message)
            case MeterReport():
                self.plant.receive(message)
            case Status() if message.run == self.run_name:
                self._status_t = message.t
                self._on_status(message)
        self._news.set()

    async def run(self) -> None:
        """For `plant.duration`."""
        plant, pace = self.plant, self._pace
        seconds = plant.site.period / pace.speed if pace.speed else 0.0
        await self._publish(plant.start(), waits=True)
        due = time.monotonic()
        while True:
            # Deadlines are absolute, so lateness does not add up. Lockstep has none to catch up with.
            due = max(due + seconds, time.monotonic()) if pace.lockstep else due + seconds
            if not pace.lockstep or seconds:
                await asyncio.sleep(due - time.monotonic())
            self.timing.ticks += 1
            self.timing.missed_deadlines += plant.t in self._published_at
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
        batch = [(message.kind, encode(message)) for message in messages if not isinstance(message, Tick)]
        listed = [zlib.crc32(payload) for _, payload in batch] if waits and len(batch) <= MAX_BATCH else None
        batch.append((Tick.kind, encode(Tick(t=t, run=self.run_name, lockstep=waits, batch=listed))))
        self._limiter.restore()
        if len(self._published_at) == _MAX_UNANSWERED:
            del self._published_at[next(iter(self._published_at))]
        self._send(batch)
        if waits:
            await self._repeat_until_answered(batch)

    def _send(self, batch: list[tuple[str, bytes]]) -> None:
        self._published_at[self.plant.t] = time.monotonic()
        for kind, payload in batch:
            self._link.send(self.plant.site.id, kind, payload)

    async def _repeat_until_answered(self, batch: list[tuple[str, bytes]]) -> None:
        site_id, t, patience = self.plant.site.id, self.plant.t, self._pace.patience
        if patience is None:
            patience = math.inf if self._pace.lockstep else START_PATIENCE
        give_up_at = time.monotonic() + (_SILENT_CONTROLLER_PATIENCE if self._silent else patience)
        repeats = 0
        while not await self._wait_until(
            lambda: t not in self._published_at, min(REPEAT_AFTER, give_up_at - time.monotonic())
        ):
            if time.monotonic() >= give_up_at:
                if not self._silent:
                    log.warning("%s: no command for t = %g s; going on without one", site_id, t)
                self._silent = True
                return
            repeats += 1
            if repeats == round(2 / REPEAT_AFTER):
                log.warning(
                    "%s: waiting at t = %g s for a command; is `rampctl controller` running?", site_id, t
                )
            self._repeated_t = t
            # Only at the start is the wait no part of the loop's latency.
            first_sent_at = self._published_at[t]
            self._send(batch)
            if self.timing.ticks:
                self._published_at[t] = first_sent_at

    async def _wait_until(self, condition: Callable[[], bool], seconds: float) -> bool:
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
    if any(service.plant.site.plant.meter == "external" for service in services):
        kinds.append(MeterReport.kind)

    async def read() -> None:
        async for delivery in link:
            by_site[delivery.site_id].deliver(delivery)

    async def run_all() -> None:
        await asyncio.gather(*(service.run() for service in services))

    async with Link(broker, "plant", by_site, kinds, patience=BROKER_PATIENCE) as link:
        for service in services:
            service.join(link)
        await run_together(read(), run_all())
