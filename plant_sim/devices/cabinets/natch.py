"""A Natch cabinet: its behaviour, which reads no clock, and the socket that it is reached through."""

import asyncio
import itertools
import math
from collections import deque
from collections.abc import Mapping
from datetime import datetime, timedelta

from bridge.gateways.loops import LoopSample
from bridge.gateways.natch import lines
from bridge.gateways.natch.lines import BadLineError, Line, LineReader, Setting
from bridge.protocol.drops import Drops
from bridge.version import __version__

FIRST_LOOP_PIN, LOOP_PINS = 39, 24
METER_PINS = (2, 4, 5, 6, 7, 8, 9)
POLICE_PANEL_PIN = 70
BUFFERED = 4096
AT_ONCE = 24
REPEAT_AFTER = 1.0
_LONGEST_DURATION_MS = 60_000
_BUILT = "2000-01-01T00:00:00+00:00"


class SimulatedNatch:
    """Any poll counts as contact, which is the harder case for a central system that wants to let go."""

    def __init__(self, started: datetime, setup: list[Setting]) -> None:
        self.t = 0.0
        self._started = started.replace(microsecond=0)
        self._settings = {
            each[:2]: each.values for each in (Setting("SA", (), lines.DEFAULT_ATTRIBUTES), *setup)
        }
        self._red: dict[int, int] = {}
        self._outputs: dict[int, int] = {}
        self.police_panel = False
        """While it is on, no meter meters."""
        self._heard_t = 0.0
        self._events: deque[Line] = deque(maxlen=BUFFERED)
        self._event_ids = itertools.count(1)
        self._unacknowledged = 0
        self._left_over: dict[int, tuple[float, float]] = {}
        """By loop: part of a vehicle, and seconds occupied, that no event has carried yet."""
        self._last_arrival: dict[int, float] = {}
        self._follow_plans()

    def rate(self, meter: int, vehicles_per_green: int) -> float | None:
        green_and_yellow = sum(self._settings["SA", ()][3:])
        red = 0 if self.police_panel else self._red.get(meter, 0)
        return lines.release_rate(red, green_and_yellow, vehicles_per_green)

    def advance(self, t: float) -> None:
        self.t = t
        if self.is_out_of_contact:
            self._follow_plans()

    @property
    def is_out_of_contact(self) -> bool:
        """A time-out of 0 is taken to be none, which is the harder case."""
        return 0 < self._settings["SA", ()][0] / 10 <= self.t - self._heard_t

    def count(self, t: float, interval: float, loops: Mapping[int, LoopSample]) -> None:
        """Turns each loop's totals over the interval that ends at `t` into whole, evenly spaced vehicles."""
        leaving = []
        for loop, sample in loops.items():
            # Loops start at different parts of a vehicle, so that a station's lanes do not all round alike.
            part, occupied = self._left_over.get(loop, (loop * 0.382 % 1, 0.0))
            vehicles = math.floor(part := part + (sample.vehicles or 0.0))
            occupied += (sample.occupancy or 0.0) * interval
            self._left_over[loop] = part - vehicles, 0.0 if vehicles else occupied
            pin = (FIRST_LOOP_PIN + loop,)
            detectors = [
                key[1][0] for key, values in self._settings.items() if (key[0], values) == ("DC", pin)
            ]
            for place in range(vehicles):
                at = t - interval * (1 - (place + 0.5) / vehicles)
                leaving += [(at, detector, occupied / vehicles) for detector in detectors]
        for at, detector, duration in sorted(leaving):
            self._add_event(at, detector, duration)

    def events_to_send(self, again: bool = False) -> list[Line]:
        """The oldest, once all that were sent have been acknowledged; or, with `again`, in any case."""
        if self._unacknowledged and not again:
            return []
        batch = list(itertools.islice(self._events, AT_ONCE))
        self._unacknowledged = len(batch)
        return batch

    def answer(self, poll: Line) -> Line | None:
        """Raises BadLineError for what is no poll. An acknowledgement has no answer."""
        if poll.code == "DS":
            self._heard_t = self.t
            if self._events and self._events[0].id == poll.id:
                self._events.popleft()
                self._unacknowledged = max(self._unacknowledged - 1, 0)
            return None
        answers = {
            "CS": self._clock,
            "MS": self._meter,
            "PS": self._pin,
            "SC": self._command,
            "V.": self._version,
        }
        fields = None
        if poll.code in lines.SETTINGS:
            fields = self._setting(poll.code, poll.fields)
        elif poll.code in answers:
            fields = answers[poll.code](poll.fields)
        if fields is None:
            raise BadLineError("malformed", f"not a poll: {poll.encode()!r}")
        self._heard_t = self.t
        return Line(poll.code.lower(), poll.id, tuple(map(str, fields)))

    def _time(self, t: float) -> datetime:
        return self._started + timedelta(seconds=math.floor(t))

    def _add_event(self, t: float, detector: int, duration: float) -> None:
        arrival = t - duration
        headway, self._last_arrival[detector] = arrival - self._last_arrival.get(detector, 0.0), arrival
        milliseconds = (
            min(max(round(1000 * duration), 1), _LONGEST_DURATION_MS),
            max(round(1000 * headway), 1),
        )
        fields = (str(detector), *map(str, milliseconds), self._time(t).time().isoformat())
        self._events.append(Line("ds", f"{next(self._event_ids) % lines.EVENT_IDS:04x}", fields))

    def _follow_plans(self) -> None:
        now = self._time(self.t)
        minute, self._red = 60 * now.hour + now.minute, {}
        for (code, _), values in sorted(self._settings.items(), reverse=True):
            if code == "MT" and values[1] <= minute <= values[2] and ("MC", values[:1]) in self._settings:
                self._red[values[0]] = values[3]

    def _setting(self, code: str, fields: tuple[str, ...]) -> tuple[object, ...] | None:
        numbers, ranges = lines.SETTINGS[code]
        item = lines.numbers_within(fields[:1], (numbers,)) if numbers else ()
        if item is None:
            return None
        if given := fields[len(item) :]:
            if values := lines.numbers_within(given, ranges):
                self._settings[code, item] = values
            elif code != "SA":
                self._settings.pop((code, item), None)
                if code == "MC":
                    self._red.pop(item[0], None)
        return *item, *self._settings.get((code, item), (0,) * len(ranges))

    def _clock(self, fields: tuple[str, ...]) -> tuple[object, ...] | None:
        if fields:
            try:
                wanted = datetime.fromisoformat(",".join(fields))
            except ValueError:
                return None
            if wanted.tzinfo is None or not 1970 <= wanted.year < 9000:
                return None
            self._started = wanted.replace(microsecond=0) - timedelta(seconds=math.floor(self.t))
        return (self._time(self.t).isoformat(),)

    def _meter(self, fields: tuple[str, ...]) -> tuple[object, ...] | None:
        ranges = (range(lines.METERS), range(lines.LONGEST_TIME + 1))
        if not (numbers := lines.numbers_within(fields, ranges[: len(fields)])):
            return None
        meter = numbers[0]
        if ("MC", (meter,)) not in self._settings:
            return meter, "INV"
        if numbers[1:]:
            self._red[meter] = numbers[1]
        return meter, self._red.get(meter, 0)

    def _pin(self, fields: tuple[str, ...]) -> tuple[object, ...] | None:
        if not (numbers := lines.numbers_within(fields, (range(1, lines.PINS + 1), range(2))[: len(fields)])):
            return None
        if (pin := numbers[0]) == POLICE_PANEL_PIN:
            return pin, int(self.police_panel)
        taken = {pin for (code, _), values in self._settings.items() if code == "MC" for pin in values[2:]}
        if numbers[1:] and pin not in taken and not 0 <= pin - FIRST_LOOP_PIN < LOOP_PINS:
            self._outputs[pin] = numbers[1]
        return pin, self._outputs.get(pin, 0)

    def _command(self, fields: tuple[str, ...]) -> tuple[object, ...] | None:
        if fields != ("restart",):
            return None
        self._events.clear()
        self._event_ids, self._unacknowledged = itertools.count(1), 0
        self._follow_plans()
        return fields

    def _version(self, _fields: tuple[str, ...]) -> tuple[object, ...]:
        return f"rampctl-{__version__}", _BUILT


class NatchPort:
    """Takes one connection at a time. Events leave a second after the last acknowledgement, 24 at most.

    `timer` is that second on the wall clock. It is 0 in lockstep, where time waits for the gateway: events
    then leave as soon as those before them are acknowledged, and are repeated each second until they are.
    """

    def __init__(self, cabinet: SimulatedNatch, drops: Drops, timer: float) -> None:
        self._cabinet, self._drops, self._timer = cabinet, drops, timer
        self._writer: asyncio.StreamWriter | None = None
        self._repeat: asyncio.TimerHandle | None = None

    def offer_events(self, again: bool = False) -> None:
        """With `again`, those that have not been acknowledged too."""
        if not self._timer:
            self._send_events(again)
        elif self._repeat is None:
            self._restart_timer()

    def _send_events(self, again: bool) -> None:
        if self._writer is None or self._writer.is_closing():
            return
        if events := self._cabinet.events_to_send(again):
            if not self._writer.transport.get_write_buffer_size():
                self._writer.write(b"".join(event.encode() for event in events))
            self._restart_timer()

    def _restart_timer(self) -> None:
        def run_out() -> None:
            self._repeat = None
            self._send_events(again=True)

        if self._repeat:
            self._repeat.cancel()
        self._repeat = asyncio.get_running_loop().call_later(self._timer or REPEAT_AFTER, run_out)

    def hang_up(self) -> None:
        if self._writer:
            self._writer.transport.abort()

    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._writer and not self._cabinet.is_out_of_contact:
            writer.transport.abort()
            return
        self.hang_up()
        self._writer, cutter = writer, LineReader()
        try:
            self.offer_events(again=True)
            while data := await reader.read(2**14):
                for line in cutter.feed(data):
                    self._hear(line, writer)
                await writer.drain()
        except (OSError, asyncio.CancelledError):
            writer.transport.abort()
        finally:
            writer.close()
            if self._writer is writer:
                self._writer = None

    def _hear(self, line: Line | BadLineError, writer: asyncio.StreamWriter) -> None:
        try:
            if isinstance(line, BadLineError):
                raise line
            if reply := self._cabinet.answer(line):
                if not writer.is_closing():
                    writer.write(reply.encode())
            elif self._timer:
                self._restart_timer()
            else:
                self._send_events(again=False)
        except BadLineError as error:
            self._drops.add(error.reason, str(error))
