"""The daemon: any number of sites over one connection."""

import asyncio
import logging
import math
import os
import secrets
import socket
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.errors import InputError
from bridge.mqtt.address import Broker
from bridge.mqtt.link import Link
from bridge.mqtt.rate_limiter import RateLimiter
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, Farewell, Lease, MeterReport, Override, RampReading
from bridge.protocol.status import Standby
from bridge.protocol.topics import ALL_SITES, TRAFFIC, ramps_of
from bridge.service.clock import WallClock, period_start
from bridge.service.lifetime import run_together
from controller.daemon.catalogue import Catalogue, read_catalogue
from controller.daemon.driver import SiteDriver
from controller.daemon.election import Election
from controller.daemon.farewells import Farewells
from controller.daemon.journal import Journal
from controller.daemon.recovery import CoreRecovery, Plan
from controller.daemon.shadow import HEARD_KINDS, STATE_SUBFOLDER, ShadowDriver
from controller.daemon.state_file import SiteStore
from controller.daemon.time_source import ClockOption

if TYPE_CHECKING:
    from controller.daemon.recorder import Recorder

log = logging.getLogger(__name__)

SHORTEST_LEASE = 3.0
_LEASE_SECONDS_A_SITE = 0.03
"""Beyond 100 sites the lease grows, so that a process never renews more than 100 a second."""
_POLL = 0.1


class Daemon:
    """`find_files` is called at the start and at each reload. Raises InputError if no site can be run."""

    def __init__(
        self,
        find_files: Callable[[], Sequence[Path]],
        settings: Sequence[str],
        broker: Broker,
        state_folder: Path,
        clock: ClockOption = "auto",
        shadow: bool = False,
    ) -> None:
        self.shadow = shadow
        state_folder = state_folder / STATE_SUBFOLDER if shadow else state_folder
        self.sender = f"{socket.gethostname()[:40]}-{os.getpid()}-{secrets.token_hex(2)}"
        self.drivers: dict[str, SiteDriver] = {}
        self.errors: dict[Path, str] = {}
        """Why each site file that is not in force is not."""
        self.link = Link(
            broker,
            "controller",
            kinds=HEARD_KINDS if shadow else (*TRAFFIC, Lease.kind, Standby.kind),
            ramp_kinds=(RampReading.kind, MeterReport.kind, Command.kind, Override.kind),
            patience=math.inf,
            on_change=self._connection_changed,
            farewell=not shadow,
        )
        self._find_files = find_files
        self._settings = settings
        self._state_folder = state_folder
        self._clock_option = clock
        self._clock = WallClock()
        self._recorder: Recorder | None = None
        self._plans: dict[Path, Plan] = {}
        self._departed = Farewells()
        self._journal = Journal(state_folder, self.sender)
        self._wake = asyncio.Event()
        self._first = read_catalogue(find_files(), settings, {})
        if not self._first.plans:
            raise InputError("\n".join(self._first.errors.values()))

    async def run(self, reload: asyncio.Event, recorder: "Recorder | None" = None) -> None:
        """Until it is cancelled. Setting `reload` has the site files read again."""
        self._recorder = recorder
        await self._apply(self._first)
        if not self.drivers:
            raise InputError("\n".join(self.errors.values()))
        log.info("%s: %d site(s), clock %s", self.sender, len(self.drivers), self._clock_option)
        if self.shadow:
            log.info("shadow mode: no command will be sent")
        if self._clock_option != "unix":
            log.info("waiting for a plant's ticks%s", " or live sensors" * (self._clock_option == "auto"))
        # Reading starts first: the retained statuses and leases come while the link is still subscribing.
        await run_together(self._read(), self._reload_on(reload), self._connect_and_keep_time())

    async def _connect_and_keep_time(self) -> None:
        async with self.link:
            try:
                await self._keep_time()
            finally:
                # The farewell that follows must be the last word.
                for driver in self.drivers.values():
                    driver.connection_changed(None)
                    driver.recovery.save_learnt()

    async def _read(self) -> None:
        farewells = RateLimiter(self.link, Drops(ALL_SITES))
        async for delivery in self.link:
            if driver := self.drivers.get(delivery.site_id):
                try:
                    driver.deliver(delivery)
                except Exception:
                    driver.recovery.recover()
            elif delivery.payload and isinstance(message := farewells.admit(delivery), Farewell):
                self._departed.add(message.connection, delivery.site_id, delivery.arrived)
                self._wake.set()

    async def _keep_time(self) -> None:
        while True:
            self._wake.clear()
            drivers = list(self.drivers.values())
            if step := self._clock.check():
                log.warning("the system clock was set by %+.1f s", step)
                for driver in drivers:
                    driver.move_clock(step)
            for site_id in self._departed.outlived(time.monotonic()):
                # An empty payload deletes a retained message.
                self.link.send(site_id, Farewell.kind, b"")
            now = self._clock.now()
            clocks = {(each.period, each.source.lead) for each in drivers if each.source.chosen == "unix"}
            ticks = (period_start(now + lead, period) + period - lead for period, lead in clocks)
            wake_at = min([now + _POLL, *ticks])
            hold = min(max(SHORTEST_LEASE, _LEASE_SECONDS_A_SITE * len(drivers)), 600.0)
            with self.link.in_bulk():
                for driver in drivers:
                    if self.drivers.get(driver.site_id) is driver and _attend(driver, hold):
                        await asyncio.sleep(0)
            alarm = asyncio.get_running_loop().call_later(wake_at - self._clock.now(), self._wake.set)
            await self._wake.wait()
            alarm.cancel()

    def _connection_changed(self) -> None:
        for driver in self.drivers.values():
            driver.connection_changed(self.link.connection_id)
        self._wake.set()

    async def _reload_on(self, wanted: asyncio.Event) -> None:
        while True:
            await wanted.wait()
            wanted.clear()
            try:
                paths = self._find_files()
            except InputError as error:
                log.error("nothing was reloaded: %s", error)
                self._journal.add("reload-refused", "", "", str(error))
                continue
            before = self._plans
            await self._apply(await asyncio.to_thread(read_catalogue, paths, self._settings, before))
            for path in {**before, **self._plans, **self.errors}:
                old, new = before.get(path), self._plans.get(path)
                if old is not new or path in self.errors:
                    sites = (old.site if old else None, new.site if new else None)
                    self._journal.reloaded(path, *sites, self.errors.get(path))
            outcome = f"reloaded: {len(self.drivers)} site(s), {len(self.errors)} file(s) refused"
            self._journal.add("reload", "", "SIGHUP", outcome)

    async def _apply(self, catalogue: Catalogue) -> None:
        self.errors = catalogue.errors
        kept = {path: plan for path, plan in self._plans.items() if path in self.errors}
        self._plans = {**kept, **catalogue.plans}
        for site_id in self.drivers.keys() - {plan.site.id for plan in self._plans.values()}:
            removed = self.drivers.pop(site_id)
            removed.resign()
            removed.recovery.save_learnt()
            log.info("%s: no longer run here", site_id)
        added = []
        for path, plan in list(self._plans.items()):
            if driver := self.drivers.get(plan.site.id):
                self._update(driver.recovery, plan, self.errors.get(path))
            elif driver := self._add(path, plan):
                added.append(driver)
        for error in self.errors.values():
            log.error("%s", error)
        await self.link.follow(self.drivers, ramps_of(plan.site for plan in self._plans.values()))
        for driver in added:
            driver.connection_changed(self.link.connection_id)

    def _update(self, recovery: CoreRecovery, plan: Plan, error: str | None) -> None:
        if error:
            recovery.alarms.raise_("reload-failed", error)
            return
        recovery.alarms.clear("reload-failed")
        if plan is not recovery.plan:
            recovery.reload(plan)
            log.info("%s: new settings are in force", plan.site.id)

    def _add(self, path: Path, plan: Plan) -> SiteDriver | None:
        site_id = plan.site.id
        try:
            recovery = CoreRecovery(plan, self.sender, SiteStore(self._state_folder, site_id), self._recorder)
        except InputError as error:
            self.errors[path] = str(error)
            del self._plans[path]
            return None
        election = Election(self.sender, self._departed)
        self.drivers[site_id] = (ShadowDriver if self.shadow else SiteDriver)(
            recovery, self.link, election, self._clock, self._clock_option, self._journal
        )
        return self.drivers[site_id]


def _attend(driver: SiteDriver, hold: float) -> bool:
    """Whether there was a period's work to do."""
    try:
        driver.keep_lease(hold)
        return driver.keep_time()
    except Exception:
        driver.recovery.recover()
        return True
