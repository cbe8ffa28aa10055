"""Plays a recording to a broker, for a controller or a device that is running there."""

import asyncio
import contextlib
import re
import secrets
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from bridge.data.recording import Recording
from bridge.errors import InputError, RunError
from bridge.mqtt.address import Broker
from bridge.mqtt.link import Delivery, Link
from bridge.protocol.codec import BadMessageError, checksum, decode, encode
from bridge.protocol.messages import Command, Message, RampMessage, Tick
from bridge.protocol.status import Status
from bridge.protocol.topics import ramps_of, wire_id
from bridge.service.clock import UNIX_RUN, next_deadline
from bridge.service.lifetime import run_together, run_until_stopped
from bridge.site import Site
from bridge.site.fields import NAME_PATTERN
from rampctl.data.time_window import Window
from rampctl.replay.feed import ROAD_KINDS, Feed
from rampctl.replay.recorded_sites import reading_notes
from rampctl.replay.trace import Trace
from rampctl.run import Run

_HEARD_KINDS = (*ROAD_KINDS, Tick.kind, Command.kind, Status.kind)
_LISTEN_FIRST = 2.5
_LAST_ANSWER = 2.0
_ECHOES = 100_000
_SUFFIX = "-replay"
_LONGEST_PAUSE = 60.0


@dataclass(frozen=True)
class Destination:
    """Where a replay is published, and how fast."""

    broker: Broker
    site_id: str
    speed: float = 1.0
    allow_live: bool = False


def published_id(named: str | None, recorded_id: str, site: Site | None, allow_live: bool) -> str:
    """Never the real site's id, on which its meter listens, unless that is asked for twice over."""
    real_id = site.id if site else recorded_id
    name = real_id[: 64 - len(_SUFFIX)] + _SUFFIX if named is None else named
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(f"--as {name!r:.80}: use up to 64 letters, digits, '.', '_' or '-'")
    if name in (real_id, recorded_id) and not allow_live:
        raise InputError(
            f"{name} is the real site's id, where its meter listens; choose another with --as, "
            "or give --allow-live"
        )
    return name


def publish(
    recording: Recording,
    site_id: str,
    site: Site | None,
    window: Window,
    destination: Destination,
    on_period: Callable[[], None] = lambda: None,
) -> tuple[dict[str, Any], Run | None]:
    """What was published and, if a controller answered and `site` is known, the run that it reported."""
    run, name = f"replay-{secrets.token_hex(3)}", destination.site_id
    feed = Feed(recording, site_id, site, window, run)
    ramps = {*recording.ramps(site_id), *(ramps_of([site]).get(site.id, ()) if site else ())}
    link = Link(destination.broker, "replay", [name], _HEARD_KINDS, ramps={name: ramps})
    publisher = Publisher(link, name, run, destination.allow_live)
    pause = site.control.period if site else _LONGEST_PAUSE

    async def work() -> None:
        async with link:
            await run_together(publisher.listen(), publisher.play(feed, destination.speed, pause, on_period))

    run_until_stopped(work())
    notes = feed.notes + reading_notes(recording)
    if publisher.lost:
        notes.append(f"{publisher.lost:,} messages were lost while the broker was away")
    if not publisher.trace.periods:
        notes.append(f"no controller answered on {name}, so there is no run folder")
    elif site is None:
        notes.append("a run folder needs --site")
    facts = {"published_as": name, "messages": publisher.published, "notes": notes}
    return facts, publisher.trace.run(site, facts, notes) if site and publisher.trace.periods else None


class Publisher:
    """Publishes the road's messages and ticks, never a command or an override.

    Unless `allow_live`, it listens first and all along, and stops at any sign of a real road or a bench.
    """

    def __init__(self, link: Link, site_id: str, run: str, allow_live: bool) -> None:
        self.trace = Trace()
        """Of the controller that follows the replay, if one does."""
        self.published = 0
        self.lost = 0
        self._link, self._site_id, self._run, self._allow_live = link, site_id, run, allow_live
        self._sent: OrderedDict[int, None] = OrderedDict()
        self._answered = asyncio.Event()

    async def play(
        self, feed: Iterable[Message], speed: float, longest_pause: float, on_period: Callable[[], None]
    ) -> None:
        """A gap in the data takes at most `longest_pause` seconds of the site's time."""
        if not self._allow_live:
            await asyncio.sleep(_LISTEN_FIRST)
        due, last = time.monotonic(), None
        waiting: list[Message] = []
        for message in feed:
            if not isinstance(message, Tick):
                waiting += [message] if message.kind in ROAD_KINDS else []
                continue
            pause = 0.0 if last is None else min(max(message.t - last, 0.0), longest_pause)
            due = next_deadline(due, pause / speed)
            await asyncio.sleep(max(due - time.monotonic(), 0.0))
            for each in (*waiting, message):
                self._send(each)
            waiting, last = [], message.t
            await self._link.drain()
            on_period()
        with contextlib.suppress(TimeoutError):
            while self.trace.latest is None or self.trace.latest.t != last:
                self._answered.clear()
                await asyncio.wait_for(self._answered.wait(), _LAST_ANSWER)

    def _send(self, message: Message) -> None:
        payload = encode(message)
        ramp = message.ramp if isinstance(message, RampMessage) else ""
        self._sent[checksum(payload, ramp)] = None
        if len(self._sent) > _ECHOES:
            self._sent.popitem(last=False)
        if self._link.send(wire_id(self._site_id, ramp), message.kind, payload):
            self.published += 1
        else:
            self.lost += 1

    async def listen(self) -> None:
        """Runs beside `play`, and raises RunError to stop it."""
        async for delivery in self._link:
            if (sign := self._sign_of_life(delivery)) and not self._allow_live:
                raise RunError(
                    f"{delivery.wire_id} is live on this broker: {sign}. "
                    + (
                        f"The replay stopped after {self.published:,} messages"
                        if self.published
                        else "Nothing was published"
                    )
                    + "; choose another id with --as, or give --allow-live if a replay is meant to reach it"
                )

    def _sign_of_life(self, delivery: Delivery) -> str | None:
        if delivery.kind == Status.kind:
            try:
                status = decode(delivery.kind, delivery.payload)
            except BadMessageError:
                return None
            if isinstance(status, Status) and status.run.startswith(self._run) and not delivery.ramp:
                self.trace.add(status)
                self._answered.set()
            # A real site can be quiet for longer than we listen, but the broker keeps its status.
            is_real = isinstance(status, Status) and status.run.startswith(UNIX_RUN)
            return "a controller has run it on Unix time" if is_real else None
        if delivery.kind == Command.kind:
            return None if self.published else "a controller is commanding it"
        is_echo = checksum(delivery.payload, delivery.ramp) in self._sent
        return None if is_echo else f"something else is sending {delivery.kind} messages"
