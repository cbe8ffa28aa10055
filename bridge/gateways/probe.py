"""Reads what each cabinet and the feed hold, and changes nothing."""

import asyncio
import time
from typing import NamedTuple

from bridge.gateways.cabinet import Cabinet, CabinetError
from bridge.gateways.drivers import drivers
from bridge.gateways.feed import Feed, FeedError
from bridge.gateways.wiring import Wiring
from bridge.protocol.drops import Drops

LONGEST_PROBE = 120.0


class Finding(NamedTuple):
    """`fault` is empty if the device answered, and has all that the gateway file expects of it."""

    found: dict[str, str]
    fault: str


async def probe(wiring: Wiring) -> dict[str, Finding]:
    """By device."""
    cabinets = {
        wired.entry.id: driver(time.time, Drops(wired.entry.id)) for wired, driver in drivers(wiring).items()
    }
    jobs = {name: _of_cabinet(cabinet) for name, cabinet in cabinets.items()}
    if wiring.file.feed:
        jobs["feed"] = _of_feed(Feed(wiring.file.feed, wiring.fed, time.time))
    return dict(zip(jobs, await asyncio.gather(*jobs.values()), strict=True))


async def _of_cabinet(cabinet: Cabinet) -> Finding:
    try:
        async with asyncio.timeout(LONGEST_PROBE):
            return Finding(await cabinet.probe(), cabinet.misconfigured)
    except CabinetError as error:
        return Finding({}, str(error))
    except TimeoutError:
        return Finding({}, f"it was still answering after {LONGEST_PROBE:g} s")
    finally:
        cabinet.close()


async def _of_feed(feed: Feed) -> Finding:
    try:
        return Finding(*await feed.probe())
    except FeedError as error:
        return Finding({}, str(error))
