"""The way in for one site's messages: the rate limit first, since it costs least, and then the decoding."""

import asyncio
import math
from dataclasses import dataclass

from bridge.mqtt.link import Delivery, Link
from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Message
from bridge.protocol.topics import TOPICS

MUTE_AFTER = 1000
"""Messages refused on one topic, for their rate or their content."""
FORGIVEN_A_SECOND = 100
MUTE_SECONDS = 2.0
"""Doubled each time that the flood is still there, since every look lets a backlog in."""
LONGEST_MUTE = 32.0


@dataclass(slots=True)
class _Allowance:
    left: float
    as_of: float
    refused: float = 0.0
    refused_at: float = -math.inf
    mute_seconds: float = MUTE_SECONDS
    muting: asyncio.Task[None] | None = None


class RateLimiter:
    """Each topic has an allowance of `max_rate` messages, which comes back over a second.

    Each tick of a bench restores it at once, so that a bench may run as fast as it likes.
    """

    def __init__(self, link: Link, drops: Drops) -> None:
        self._link = link
        self._drops = drops
        self._allowances: dict[tuple[str, str], _Allowance] = {}
        self.flooded_at = -math.inf

    def admit(self, delivery: Delivery) -> Message | None:
        """The message, or None once it has been counted as dropped."""
        kind, now = delivery.kind, delivery.arrived
        topic = TOPICS[kind]
        allowance = self._allowances.get((kind, delivery.ramp))
        if allowance is None:
            allowance = self._allowances[kind, delivery.ramp] = _Allowance(topic.max_rate, now)
        allowance.left = min(allowance.left + (now - allowance.as_of) * topic.max_rate, topic.max_rate)
        allowance.as_of = now
        if allowance.left < 1:
            self.flooded_at = now
            self._refuse(delivery, allowance, "flood", f"{kind}: over {topic.max_rate} a second")
            return None
        allowance.left -= 1
        if delivery.retained and not topic.retain:
            self._drops.add("late", f"{kind}: kept by the broker; publish it without the retain flag")
            return None
        try:
            return decode(kind, delivery.payload, delivery.ramp)
        except BadMessageError as error:
            self._refuse(delivery, allowance, error.reason, str(error))
            return None

    def restore(self) -> None:
        for (kind, _), allowance in self._allowances.items():
            allowance.left = TOPICS[kind].max_rate

    def _refuse(self, delivery: Delivery, allowance: _Allowance, reason: str, detail: str) -> None:
        self._drops.add(reason, detail)
        quiet, allowance.refused_at = delivery.arrived - allowance.refused_at, delivery.arrived
        if allowance.muting and not allowance.muting.done():
            return
        allowance.refused = 1 + max(allowance.refused - quiet * FORGIVEN_A_SECOND, 0.0)
        if quiet > 2 * LONGEST_MUTE:
            allowance.mute_seconds = MUTE_SECONDS
        if allowance.refused >= MUTE_AFTER:
            self.flooded_at = delivery.arrived
            mute = self._link.mute(delivery.wire_id, delivery.kind, allowance.mute_seconds)
            allowance.muting = asyncio.create_task(mute)
            allowance.mute_seconds = min(2 * allowance.mute_seconds, LONGEST_MUTE)
