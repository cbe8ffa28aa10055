"""One TCP connection to a Natch cabinet: polls and their replies, and the vehicle events in between."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable

from bridge.gateways.cabinet import CabinetError, network_failure
from bridge.gateways.natch.lines import EVENT_IDS, BadLineError, Line, LineReader, VehicleEvent, parse_event
from bridge.protocol.drops import Drops

MOST_BYTES = 2**20
"""Between two calls of `take_events`. A full cabinet at capacity sends 20 kB in 30 s."""
MOST_BAD_LINES = 100


class NatchConnection(asyncio.Protocol):
    """Used once: after any failure it is closed for good, and what it had not sent is discarded."""

    def __init__(self, timeout: float, now: Callable[[], float], drops: Drops, acknowledges: bool) -> None:
        """A cabinet forgets each event that is acknowledged, so a probe acknowledges none."""
        self._timeout, self._now, self._drops, self._acknowledges = timeout, now, drops, acknowledges
        self._reader = LineReader()
        self._polls = self._bytes = self._bad_lines = 0
        self._awaited: tuple[Line, asyncio.Future[tuple[str, ...] | None]] | None = None
        self._events: list[VehicleEvent] = []
        self.failure = ""
        """Why it has ended, if it has."""

    async def open(self, address: tuple[str, int]) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                await asyncio.get_running_loop().create_connection(lambda: self, *address)
        except OSError as error:
            raise network_failure(error, self._timeout) from error

    async def ask(self, code: str, *fields: object) -> tuple[str, ...]:
        """The fields of the reply."""
        if self.failure:
            raise CabinetError(self.failure)
        self._polls += 1
        poll = Line(code, f"{self._polls % EVENT_IDS:04x}", tuple(map(str, fields)))
        reply: asyncio.Future[tuple[str, ...] | None] = asyncio.get_running_loop().create_future()
        self._awaited = poll, reply
        self._transport.write(poll.encode())
        await asyncio.wait([reply], timeout=self._timeout)
        if not reply.done():
            self.close(f"no answer to {code} in {self._timeout:g} s")
        if (answer := reply.result()) is None:
            raise CabinetError(self.failure)
        return answer

    @property
    def event_count(self) -> int:
        return len(self._events)

    def take_events(self) -> list[VehicleEvent]:
        """All that have come since the last call, repeats included."""
        events, self._events, self._bytes, self._bad_lines = self._events, [], 0, 0
        return events

    def close(self, why: str = "closed") -> None:
        if self.failure:
            return
        self.failure = why
        # Without a reset, the system would go on offering an unsent rate to the cabinet for minutes.
        with contextlib.suppress(OSError):
            channel = self._transport.get_extra_info("socket")
            channel.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._transport.abort()
        self._answer(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self.last_event_t = self._now()
        """When the latest event came, or else the connection was made."""

    def connection_lost(self, exc: Exception | None) -> None:
        self.failure = (
            self.failure or "it hung up; a cabinet takes one connection, so is another system on it?"
        )
        self._answer(None)

    def data_received(self, data: bytes) -> None:
        self._bytes += len(data)
        acknowledgements: list[bytes] = []
        for line in self._reader.feed(data) if self._bytes <= MOST_BYTES else ():
            try:
                if isinstance(line, BadLineError):
                    raise line
                self._take(line, acknowledgements)
            except BadLineError as error:
                self._drops.add(error.reason, str(error))
                self._bad_lines += 1
                if self._bad_lines > MOST_BAD_LINES:
                    break
        if self._bytes > MOST_BYTES or self._bad_lines > MOST_BAD_LINES:
            self._drops.add("flood", "it sends without end")
            self.close("it sends more than a cabinet could have to say; is it a Natch cabinet?")
        elif acknowledgements and self._acknowledges:
            self._transport.write(b"".join(acknowledgements))

    def _take(self, line: Line, acknowledgements: list[bytes]) -> None:
        if line.code == "ds":
            # Even one that cannot be read, or it would block all that are behind it.
            acknowledgements.append(Line("DS", line.id).encode())
            self.last_event_t = self._now()
            self._events.append(parse_event(line))
        elif self._awaited and (line.code, line.id) == (self._awaited[0].code.lower(), self._awaited[0].id):
            self._answer(line.fields)
        else:
            raise BadLineError("unexpected", f"a reply that was not asked for: {line.encode()!r}")

    def _answer(self, fields: tuple[str, ...] | None) -> None:
        if self._awaited:
            self._awaited[1].set_result(fields)
            self._awaited = None
