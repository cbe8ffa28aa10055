"""A thousand sites in one controller process. `benchmarks.speed.services` gives the method."""

import asyncio
import random
import time
from collections import deque

import psutil

from benchmarks.speed.services_rig import Rig, Row
from bridge.errors import RunError
from bridge.mqtt.address import broker_at
from bridge.mqtt.link import ANY_SITE, Link
from bridge.protocol.codec import decode
from bridge.protocol.messages import Command, MeterReport, Reading
from bridge.protocol.status import Status
from bridge.service.clock import period_start
from bridge.service.lifetime import run_together
from bridge.site import Site, load_site
from bridge.units import KM_H
from rampctl.sites import EXAMPLES

SITES = 1000
PERIOD = 5.0
INTERVAL = 20.0
DELAY = 40.0
MEMORY_MB = 500


def _write_sites(rig: Rig) -> list[Site]:
    template = (EXAMPLES / "three-loops.toml").read_text().replace('period = "1 s"', f'period = "{PERIOD} s"')
    folder = rig.folder / "city"
    folder.mkdir()
    for number in range(SITES):
        text = template.replace('"three-loops"', f'"ramp-{number}"')
        (folder / f"{number}.toml").write_text(text.replace('"40 m/s"', f'"{30 + 10 * number / SITES} m/s"'))
    return [load_site(path) for path in sorted(folder.iterdir())]


class _City:
    """The stations and the meters."""

    def __init__(self, link: Link, sites: list[Site]) -> None:
        self._link = link
        self._sites = sites
        self._on_the_way: deque[tuple[str, Command]] = deque()
        self.lateness: dict[tuple[str, float], float] = {}
        """How long after its period's start each command came."""

    async def hear_commands(self) -> None:
        async for delivery in self._link:
            command = decode(Command.kind, delivery.payload)
            assert isinstance(command, Command)
            self.lateness[delivery.site_id, command.t] = time.time() - command.t
            self._on_the_way.append((delivery.site_id, command))

    async def apply_commands(self) -> None:
        while True:
            await asyncio.sleep(0.05)
            with self._link.in_bulk():
                while self._on_the_way and self._on_the_way[0][1].t + DELAY <= time.time():
                    site_id, sent = self._on_the_way.popleft()
                    report = MeterReport(
                        t=sent.t + DELAY,
                        event="applied",
                        rate_veh_h=sent.rate_veh_h,
                        seq=sent.seq,
                        command_t=sent.t,
                    )
                    self._link.publish(site_id, report)
                    await self._link.drain()

    async def send_readings(self) -> None:
        """All at once, as stations with synchronised clocks do."""
        chance = random.Random(0)
        stations = [(site, detector) for site in self._sites for detector in site.detectors]
        while True:
            t = period_start(time.time(), INTERVAL) + INTERVAL
            await asyncio.sleep(t - time.time())
            with self._link.in_bulk():
                for site, detector in stations:
                    reading = Reading(
                        t=t,
                        detector=detector.id,
                        interval_s=INTERVAL,
                        count_veh=site.target_flow * INTERVAL * chance.gauss(1, 0.03),
                        occupancy_pct=100
                        * site.target.density
                        * site.road.effective_length
                        * chance.gauss(1, 0.03),
                        speed_km_h=site.target_speed / KM_H * chance.gauss(1, 0.03),
                    )
                    self._link.publish(site.id, reading)
                    await self._link.drain()


async def _wait_for_estimates(rig: Rig) -> None:
    estimating: set[str] = set()
    async with Link(broker_at(rig.url), "bench", [ANY_SITE], [Status.kind]) as link:
        try:
            async with asyncio.timeout(600):
                while len(estimating) < SITES:
                    delivery = await link.receive()
                    status = decode(Status.kind, delivery.payload)
                    if isinstance(status, Status) and status.mode == "backstepping":
                        estimating.add(delivery.site_id)
        except TimeoutError:
            raise RunError(
                f"only {len(estimating)} sites came to an estimate:\n{rig.log()[-2000:]}"
            ) from None


async def measure_city(rig: Rig, seconds: float) -> list[Row]:
    sites = _write_sites(rig)
    controller = psutil.Process(rig.controller(str(rig.folder / "city"), "--clock", "unix").pid)
    rows: list[Row] = []

    async def time_it() -> None:
        await _wait_for_estimates(rig)
        first = period_start(time.time(), PERIOD) + PERIOD
        starts = [first + PERIOD * index for index in range(max(round(seconds / PERIOD), 1))]
        await asyncio.sleep(first - 0.1 - time.time())
        cpu_before, peak = sum(controller.cpu_times()[:2]), 0
        while time.time() < starts[-1] + PERIOD:
            peak = max(peak, controller.memory_info().rss)
            await asyncio.sleep(0.1)
        busy = (sum(controller.cpu_times()[:2]) - cpu_before) / (PERIOD * len(starts))
        late = [city.lateness.get((site.id, t), float("inf")) for site in sites for t in starts]
        missed, span = sum(each >= PERIOD for each in late), f"{PERIOD * len(starts):.0f} s"
        measured = (
            f"{missed} of {len(late):,} missed in {span}; "
            f"the last command of a period within {max(late):.1f} s; {busy:.0%} of one core"
        )
        rows.append((f"{SITES:,} sites in one process", "no missed period in 5 min", measured, missed == 0))
        rows.append(("Their memory", f"{MEMORY_MB} MB", f"{peak / 1e6:.0f} MB", peak / 1e6 < MEMORY_MB))

    async with Link(broker_at(rig.url), "bench", [ANY_SITE], [Command.kind]) as link:
        city = _City(link, sites)
        await run_together(time_it(), city.hear_commands(), city.apply_commands(), city.send_readings())
    return rows
