"""Polls an IRIS server's detector feed, and turns each new sample into readings."""

import asyncio
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import aiohttp

from bridge.data.iris import MAX_BYTES, TrafficSample, parse_traffic_sample
from bridge.errors import InputError
from bridge.gateways.alarms import FEED_STALE, DeviceRecord
from bridge.gateways.cabinet import Measured
from bridge.gateways.file import FeedEntry
from bridge.gateways.loops import LoopSample, RampLoops, StationLoops
from bridge.gateways.meter import MOST_AHEAD
from bridge.protocol.messages import Message
from bridge.service.clock import period_start

FedPlace = StationLoops[str] | RampLoops[str]


class FeedError(Exception):
    """A poll gave no sample. `reason` is set if an answer came and was dropped."""

    def __init__(self, detail: str, reason: str = "") -> None:
        super().__init__(detail)
        self.reason = reason


def readings_of(sample: TrafficSample, places: Sequence[FedPlace], t: float) -> list[Measured]:
    loops = {
        name: LoopSample(
            None if each.flow is None else round(each.flow * sample.period, 6), each.occupancy, each.speed
        )
        for place in places
        for name in place.loops
        if (each := sample.sensors.get(name))
    }
    messages = ((place.site.id, place.message(t, sample.period, loops)) for place in places)
    return [Measured(site_id, message) for site_id, message in messages if message]


class Feed:
    """Each period of the feed is published once, and only while it is fresh."""

    def __init__(self, entry: FeedEntry, places: Sequence[FedPlace], now: Callable[[], float]) -> None:
        self.record = DeviceRecord("feed")
        self._entry, self._places, self._now = entry, places, now
        self._content = b""
        self._newest_end = self._published_t = -math.inf
        self._fresh_at = now()
        self._trouble = ""

    async def run(self, publish: Callable[[str, Message], object]) -> None:
        """Until it is cancelled."""
        while True:
            try:
                for measured in await self._poll():
                    self.record.counts["readings"] += 1
                    publish(*measured)
                self.record.counts["polls"] += 1
            except FeedError as error:
                self._trouble = str(error)
                self.record.counts["missed"] += 1
                if error.reason:
                    self.record.drops.add(error.reason, str(error))
            age = self._now() - self._fresh_at
            why = self._trouble or "the feed repeats itself"
            self.record.set_alarm(
                FEED_STALE, f"nothing new for {age:,.0f} s: {why}" * (age > self._entry.stale_after)
            )
            await asyncio.sleep(self._entry.poll)

    async def probe(self) -> tuple[dict[str, str], str]:
        """What the feed holds, and what is wrong with it, if anything."""
        sample = await self._parse(await self._fetch())
        wanted = {name for place in self._places for name in place.loops}
        absent = sorted(wanted - sample.sensors.keys())
        readings = readings_of(sample, self._places, sample.end)
        age = self._now() - sample.end
        found = {
            "sample": f"{len(sample.sensors):,} detectors over {sample.period:g} s, ending {age:,.0f} s ago",
            "loops": f"{len(wanted) - len(absent):,} of the sites' {len(wanted):,} are in it",
            **({"absent": " ".join(absent[:40]) + " ..." * (len(absent) > 40)} if absent else {}),
        }
        for site_id, message in readings:
            fields = message.model_dump(exclude={"t", "detector", "interval_s", "lanes"}, exclude_none=True)
            name = getattr(message, "detector", None) or getattr(message, "ramp", "") or "ramp"
            found[f"{site_id} {name}"] = (
                ", ".join(f"{key} {value:.4g}" for key, value in fields.items()) or "in part"
            )
        if self._places and not readings:
            return found, "it has none of the sites' loops; is it det_sample.xml, and of the same server?"
        return found, "" if self._entry.restamp else self._age_fault(age)

    async def _poll(self) -> list[Measured]:
        content, before = await self._fetch(), self._content
        if content == before:
            return []
        self._content = content
        sample, now = await self._parse(content), self._now()
        t = period_start(now, sample.period) if self._entry.restamp else sample.end
        if fault := self._age_fault(now - t):
            self._fresh_at = min(self._fresh_at, t) if self._published_t == -math.inf else self._fresh_at
            raise FeedError(fault, "late" if t < now else "future")
        self._trouble = ""
        if t <= self._published_t or sample.end == self._newest_end:
            self.record.drops.counts["duplicate"] += 1
            return []
        self._newest_end, self._published_t, self._fresh_at = sample.end, t, t
        return readings_of(sample, self._places, t)

    def _age_fault(self, age: float) -> str:
        if age < -MOST_AHEAD:
            return f"its sample ends {-age:,.0f} s from now; check both clocks"
        if age > self._entry.stale_after:
            return f"its sample is {age:,.0f} s old; to try a saved file, set feed.restamp = true"
        return ""

    async def _parse(self, content: bytes) -> TrafficSample:
        try:
            # On a thread, since a state's feed takes long enough to make commands late.
            return await asyncio.to_thread(parse_traffic_sample, content, "the feed")
        except InputError as error:
            raise FeedError(str(error), "malformed") from error

    async def _fetch(self) -> bytes:
        entry = self._entry
        try:
            async with asyncio.timeout(entry.timeout):
                is_url = "://" in entry.source
                content = await (
                    _download(entry.source) if is_url else asyncio.to_thread(_read, entry.source)
                )
        except TimeoutError:
            raise FeedError(f"no complete answer in {entry.timeout:g} s", "timeout") from None
        except aiohttp.ClientConnectorError as error:
            raise FeedError(str(error)) from error
        except aiohttp.ClientError as error:
            # Its text would quote the URL, whose query may hold a key.
            raise FeedError(f"its answer cannot be read ({type(error).__name__})", "malformed") from error
        except (OSError, UnicodeError) as error:
            raise FeedError(f"cannot be read: {error}") from error
        if len(content) > MAX_BYTES:
            raise FeedError(f"it is larger than the limit of {MAX_BYTES:,} bytes", "oversized")
        if not content:
            raise FeedError("it is empty", "malformed")
        return content


def _read(source: str) -> bytes:
    if (path := Path(source)).exists() and not path.is_file():
        raise OSError(f"{source} is not a plain file")
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


async def _download(url: str) -> bytes:
    """Still packed, if it was sent so: the parser unpacks it, within a limit."""
    content = bytearray()
    async with (
        aiohttp.ClientSession(auto_decompress=False, headers={"Accept-Encoding": "gzip"}) as session,
        session.get(url, allow_redirects=False) as response,
    ):
        if response.status != 200:
            hint = "; write the address that it redirects to" * (300 <= response.status < 400)
            raise FeedError(f"the server answered with status {response.status}{hint}")
        while len(content) <= MAX_BYTES and (chunk := await response.content.read(2**16)):
            content += chunk
    return bytes(content)
