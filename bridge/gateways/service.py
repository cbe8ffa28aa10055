"""The gateway as a service: its cabinets and its feed, on one connection to the broker."""

import asyncio
import logging
import math
from collections.abc import Callable

from bridge.gateways.alarms import DeviceRecord
from bridge.gateways.drivers import Driver, drivers
from bridge.gateways.feed import Feed
from bridge.gateways.meter import MeterChannel
from bridge.gateways.session import CabinetSession, Terms
from bridge.gateways.wiring import WiredCabinet, Wiring
from bridge.mqtt.address import Broker
from bridge.mqtt.link import Link
from bridge.mqtt.rate_limiter import RateLimiter
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, Ready, Tick
from bridge.service.clock import WallClock

log = logging.getLogger(__name__)

_Start = Callable[[WiredCabinet, Terms], tuple[CabinetSession, asyncio.Task[None]]]


class _OnOneClock:
    """The cabinets that share a clock: all of them in the field, and one site's on a bench."""

    def __init__(self, cabinets: list[WiredCabinet], start: _Start) -> None:
        self._cabinets, self._start = cabinets, start
        self._tasks: list[asyncio.Task[None]] = []
        self.sessions: list[CabinetSession] = []
        self.meters: dict[str, tuple[CabinetSession, MeterChannel]] = {}

    async def begin(self, terms: Terms) -> None:
        """Afresh, since nothing that was held or counted means anything once time has begun again."""
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)
        started = [self._start(wired, terms) for wired in self._cabinets]
        self.sessions, self._tasks = [session for session, _ in started], [task for _, task in started]
        self.meters = {meter.meter.wire_id: (each, meter) for each in self.sessions for meter in each.meters}
        self._now = terms.now

    def command(self, wire_id: str, command: Command) -> None:
        if found := self.meters.get(wire_id):
            found[1].receive(command, self._now())
            found[0].wake()


class _Bench(_OnOneClock):
    """Follows one site's ticks, and says `ready` when every cabinet has done all that a tick calls for."""

    def __init__(self, cabinets: list[WiredCabinet], start: _Start, terms: Terms) -> None:
        super().__init__(cabinets, start)
        self._terms = terms._replace(now=lambda: self._tick.t, on_rest=self._answer)
        self._tick = Tick(t=0.0)
        self._begun = self._owed = False
        self._commanded: dict[str, float] = {}

    async def tick(self, tick: Tick) -> None:
        afresh = not self._begun or tick.run != self._tick.run
        if afresh or tick.t >= self._tick.t:
            self._tick, self._owed = tick, tick.lockstep
            if afresh:
                self._begun, self._commanded = True, {}
                await self.begin(self._terms)
            for session in self.sessions:
                session.wake()

    def command(self, wire_id: str, command: Command) -> None:
        self._commanded[wire_id] = command.t
        super().command(wire_id, command)

    def _answer(self) -> None:
        t = self._tick.t
        if not self._owed or any(session.busy for session in self.sessions):
            return
        if not self._terms.writes or all(self._commanded.get(each, -math.inf) >= t for each in self.meters):
            self._owed = False
            for wire_id in self.meters:
                self._terms.publish(wire_id, Ready(t=t, run=self._tick.run))


class Gateway:
    """Without `writes` it does not even subscribe to commands."""

    def __init__(self, wiring: Wiring, broker: Broker, *, writes: bool, configures: bool = False) -> None:
        self._wiring, self._writes = wiring, writes
        self._drivers: dict[WiredCabinet, Driver] = drivers(wiring, writes=writes, configures=configures)
        self._clock = WallClock()
        self._feed = Feed(wiring.file.feed, wiring.fed, self._clock.now) if wiring.file.feed else None
        self._records = {wired: DeviceRecord(wired.entry.id) for wired in wiring.cabinets}
        self.records = [*self._records.values(), *([self._feed.record] if self._feed else [])]
        self.drops = Drops("gateway")
        """Of messages from the broker."""
        self._site_of = {meter.wire_id: meter.site.id for wired in wiring.cabinets for meter in wired.meters}
        self._site_of = self._site_of if writes else {}
        kinds = [Command.kind] * writes
        if wiring.file.bench:
            self._site_of |= {site_id: site_id for wired in wiring.cabinets for site_id in wired.site_ids}
            kinds.append(Tick.kind)
        self.link = Link(broker, "gateway", self._site_of, kinds, patience=math.inf)

    async def run(self) -> None:
        """Until it is cancelled. No cabinet is touched before the broker has answered."""
        wiring = self._wiring
        async with self.link, asyncio.TaskGroup() as self._tasks:
            terms = Terms(self._clock.now, self.link.publish, self._writes, asyncio.Lock())
            groups: dict[str, _OnOneClock] = {}
            if bench := wiring.file.bench:
                terms = terms._replace(delay=bench.delay)
                for site in wiring.sites:
                    its_own = [wired for wired in wiring.cabinets if site.id in wired.site_ids]
                    groups[site.id] = _Bench(its_own, self._start, terms)
            else:
                field = _OnOneClock(list(wiring.cabinets), self._start)
                groups = dict.fromkeys((site.id for site in wiring.sites), field)
                await field.begin(terms)
                self._tasks.create_task(self._follow_clock(field, terms))
            if self._feed:
                self._tasks.create_task(self._feed.run(self.link.publish))
            log.info(
                "serving %d cabinets and %d places in a feed; %s",
                len(wiring.cabinets),
                len(wiring.fed),
                "writing rates" if self._writes else "reading only, since --write was not given",
            )
            await self._read(groups)

    def _start(self, wired: WiredCabinet, terms: Terms) -> tuple[CabinetSession, asyncio.Task[None]]:
        record = self._records[wired]
        session = CabinetSession(wired, self._drivers[wired](terms.now, record.drops), record, terms)
        return session, self._tasks.create_task(session.run())

    async def _read(self, groups: dict[str, _OnOneClock]) -> None:
        limiters = {wire_id: RateLimiter(self.link, self.drops) for wire_id in self._site_of}
        async for delivery in self.link:
            site_id = self._site_of[delivery.site_id]
            group, limiter = groups[site_id], limiters[delivery.site_id]
            match message := limiter.admit(delivery):
                case Command():
                    group.command(delivery.site_id, message)
                case Tick() if isinstance(group, _Bench) and delivery.site_id == site_id:
                    for wire_id in (site_id, *(each for each in group.meters if each in limiters)):
                        limiters[wire_id].restore()
                    await group.tick(message)

    async def _follow_clock(self, field: _OnOneClock, terms: Terms) -> None:
        while True:
            await asyncio.sleep(0.25)
            if step := self._clock.check():
                log.warning("the system's clock was set by %+.1f s; starting afresh", step)
                await field.begin(terms)
