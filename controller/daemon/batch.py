"""A period's messages, held until its tick so that lockstep does not depend on how they travelled."""

from collections import deque
from typing import NamedTuple

from bridge.protocol.codec import checksum
from bridge.protocol.drops import Drops
from bridge.protocol.messages import MAX_BATCH, Message, Override, Tick

MAX_HELD = MAX_BATCH
MAX_HELD_BYTES = 2 * 2**20


class _Held(NamedTuple):
    crc: int
    size: int
    message: Message


class Batch:
    """MQTT orders messages only within a topic, and a new subscriber can miss the start of a period.

    So a lockstep tick lists its period's payloads, and the plant repeats them all until it is answered.
    """

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._held: deque[_Held] = deque()
        self._bytes = 0
        # Kept apart, so that a flood of readings cannot push out an operator's order.
        self._overrides: deque[Message] = deque(maxlen=MAX_HELD)
        self._released: deque[list[int]] = deque(maxlen=2)
        self._run: str | None = None

    def add(self, message: Message, payload: bytes, ramp: str = "") -> None:
        if isinstance(message, Override):
            self._overrides.append(message)
            return
        self._held.append(_Held(checksum(payload, ramp), len(payload), message))
        self._bytes += len(payload)
        while len(self._held) > MAX_HELD or self._bytes > MAX_HELD_BYTES:
            oldest = self._held.popleft()
            self._bytes -= oldest.size
            self._drops.add("overflow", f"{oldest.message.kind}: too much has come since the last tick")

    def forget_repeats(self) -> None:
        """The last period has come again. On a long corridor, a few repeats would fill the batch."""
        known = set().union(*self._released)
        self._held = deque(held for held in self._held if held.crc not in known)
        self._bytes = sum(held.size for held in self._held)

    def is_complete(self, tick: Tick) -> bool:
        return not (tick.lockstep and tick.batch) or set(tick.batch) <= {held.crc for held in self._held}

    def release(self, tick: Tick) -> list[Message]:
        """All that is held: what the tick lists comes once each, and in its order."""
        if tick.lockstep and tick.batch is not None:
            by_crc = {held.crc: held.message for held in self._held}
            messages = [by_crc[crc] for crc in tick.batch if crc in by_crc]
            # The rest come from other devices, unless they are repeats or were left by an earlier run.
            if tick.run == self._run:
                known = set(tick.batch).union(*self._released)
                messages += [held.message for held in self._held if held.crc not in known]
            self._released.append(tick.batch)
        else:
            messages = [held.message for held in self._held]
        messages += self._overrides
        self._run = tick.run
        self._held.clear()
        self._bytes = 0
        self._overrides.clear()
        return messages
