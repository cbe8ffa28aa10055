"""A Natch cabinet, as the gateway sees it."""

from collections.abc import Callable, Iterator
from datetime import datetime

from bridge.gateways.alarms import REFUSES
from bridge.gateways.cabinet import CabinetError, Measured, Running, timeout_faults
from bridge.gateways.natch import lines
from bridge.gateways.natch.bins import EventBins
from bridge.gateways.natch.connection import NatchConnection
from bridge.gateways.natch.lines import Setting
from bridge.gateways.wiring import WiredCabinet, WiredMeter
from bridge.protocol.drops import Drops
from bridge.units import VEH_H

_MOST_ROUNDS = 500
_ANY = range(10**9)
# A cabinet sends events a second after the last were acknowledged. After this long without any, it has none.
_DRAINED_AFTER = 3.0
# A cabinet's own plan goes by the minute.
_MOST_CLOCK_ERROR = 60.0


class NatchCabinet:
    """See `Cabinet`. The file's `setup` is compared on each connection or, with `configures`, stored."""

    def __init__(
        self, wired: WiredCabinet, now: Callable[[], float], drops: Drops, *, on_bench: bool, configures: bool
    ) -> None:
        self._wired, self._now, self._drops = wired, now, drops
        self._on_bench, self._configures = on_bench, configures
        self._connection: NatchConnection | None = None
        self._attributes: tuple[int, ...] = lines.DEFAULT_ATTRIBUTES
        self._written: dict[WiredMeter, int] = {}
        self._known: dict[WiredMeter, Running | None] = {}
        """What has been read in this visit."""
        self._differences: list[str] = []
        self._missing_loops: set[int] | None = None
        self._missing_meters: set[int] = set()
        self._heads: dict[int, tuple[int, ...]] = {}
        """By meter: the number of its heads, and whether they release together."""
        self._clock_error = 0.0

    @property
    def fallback_after(self) -> float:
        return self._attributes[0] / 10

    @property
    def misconfigured(self) -> str:
        missing = [f"meter {number} is not configured" for number in sorted(self._missing_meters)]
        missing += [f"detector {number} has no pin" for number in sorted(self._missing_loops or ())]
        timeout = timeout_faults(self.fallback_after, self._wired.meters)
        return "; ".join([*self._differences, *missing, *timeout, *self._timing_faults()])

    def _timing_faults(self) -> Iterator[str]:
        for meter in self._wired.meters:
            (number,), given = meter.numbers, meter.vehicles_per_green
            heads, release = self._heads.get(number, (0, 0))
            if heads and (is_together := (heads, release) == (2, 1)) != (given > 1):
                how = "two heads together" if is_together else "one head at a time"
                yield f"meter {number} releases {how}, but vehicles_per_green is {given}"
        if abs(error := self._clock_error) > _MOST_CLOCK_ERROR and self._wired.meters:
            how = "fast" if error > 0 else "slow"
            yield f"its clock is {abs(error):,.0f} s {how}, so its own plan would run at the wrong times"

    async def contact(self) -> None:
        self._known.clear()
        if self._connection and not self._connection.failure:
            await self._read_clock()
            return
        entry = self._wired.entry
        await self._open(acknowledges=True)
        self._bins = EventBins(self._wired.places, self._now(), not self._on_bench, self._drops)
        self._differences, self._missing_loops = [], None
        if all(wanted.code != "SA" for wanted in entry.setup):
            await self._setting("SA")
        for wanted in entry.setup:
            found = await self._setting(wanted.code, wanted.item, wanted.values if self._configures else ())
            if found != wanted:
                self._differences.append(f"it has {found}, not {wanted}")
        compared = {wanted.item for wanted in entry.setup if wanted.code == "MC"}
        for meter in (meter for meter in self._wired.meters if meter.numbers not in compared):
            await self._setting("MC", meter.numbers)

    def setting_for(self, meter: WiredMeter, rate: float | None) -> int:
        return lines.red_time(rate, sum(self._attributes[3:]), meter.vehicles_per_green)

    async def write(self, meter: WiredMeter, rate: float | None) -> None:
        self._written[meter] = red = self.setting_for(meter, rate)
        self._known[meter] = await self._meter_status(meter, red)
        if self._known[meter] is None:
            raise CabinetError(f"meter {meter.numbers[0]} is not configured", REFUSES)

    async def release(self, meter: WiredMeter) -> None:
        """Natch cannot hand one meter back to the cabinet's plan. One that is lit gets its fallback rate."""
        self._written.pop(meter, None)
        running = self._known.pop(meter, None)
        if running and running.rate:
            await self._red_time(meter.numbers[0], self.setting_for(meter, meter.ramp.own_rate))

    async def running(self) -> dict[WiredMeter, Running]:
        for meter in self._wired.meters:
            if meter not in self._known:
                self._known[meter] = await self._meter_status(meter)
        return {meter: running for meter, running in self._known.items() if running}

    async def measurements(self) -> list[Measured]:
        assert self._connection is not None
        if not self._wired.places:
            self._connection.take_events()
            return []
        if self._missing_loops is None:
            loops = [loop for place in self._wired.places for loop in place.loops]
            self._missing_loops = {
                loop for loop in loops if (await self._setting("DC", (loop,))).values == (0,)
            }
        # On a bench, acknowledgements bring more events at once, until a poll is answered before any.
        for _ in range(_MOST_ROUNDS):
            count = self._connection.event_count
            clock = await self._read_clock()
            if self._connection.event_count == count:
                break
        now = self._now()
        self._bins.add(
            self._connection.take_events(), 3600 * clock.hour + 60 * clock.minute + clock.second, now
        )
        is_drained = self._on_bench or now - self._connection.last_event_t >= _DRAINED_AFTER
        return self._bins.close(now, self._missing_loops, is_drained)

    async def probe(self) -> dict[str, str]:
        entry = self._wired.entry
        await self._open(acknowledges=False)
        found = {
            "firmware": ", ".join(await self._ask("V.")),
            "clock": (await self._read_clock()).isoformat(),
        }
        held: dict[tuple[str, tuple[int, ...]], Setting] = {
            (code, item): await self._setting(code, item)
            for code, (numbers, _) in lines.SETTINGS.items()
            for item in ([(number,) for number in numbers] if numbers else [()])
        }
        found["setup"] = " ".join(str(setting) for setting in held.values() if any(setting.values))
        found["falls back after"] = f"{self.fallback_after:g} s"
        per_green = {meter.numbers[0]: meter.vehicles_per_green for meter in self._wired.meters}
        for number in range(lines.METERS):
            if (red := await self._red_time(number)) is not None:
                rate = lines.release_rate(red, sum(self._attributes[3:]), per_green.get(number, 1))
                found[f"meter {number}"] = (
                    f"{red / 10:g} s of red, {rate / VEH_H:.0f} veh/h" if rate else "dark"
                )
            elif number in per_green:
                self._missing_meters.add(number)
        for meter in self._wired.meters:
            state = "on" if await self._is_on_manual(meter) else "off"
            label = f"police panel of meter {meter.numbers[0]}"
            found[label] = state if meter.police_panel else "not watched; give its pin as police_panel"
        self._differences = [
            f"it has {held[each[:2]]}, not {each}" for each in entry.setup if held[each[:2]] != each
        ]
        loops = (loop for place in self._wired.places for loop in place.loops)
        self._missing_loops = {loop for loop in loops if held["DC", (loop,)].values == (0,)}
        return found

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        # Left alone, the cabinet goes to its own plan, whose red time may be the same by chance.
        self._written.clear()

    async def _open(self, acknowledges: bool) -> None:
        entry = self._wired.entry
        connection = NatchConnection(entry.timeout, self._now, self._drops, acknowledges)
        await connection.open(entry.host_and_port())
        self._connection = connection

    async def _ask(self, code: str, *fields: object) -> tuple[str, ...]:
        assert self._connection is not None
        return await self._connection.ask(code, *fields)

    async def _setting(self, code: str, item: tuple[int, ...] = (), store: tuple[int, ...] = ()) -> Setting:
        reply = await self._ask(code, *item, *store)
        numbers = lines.numbers_within(reply, (_ANY,) * (len(item) + len(lines.SETTINGS[code][1])))
        if numbers is None or numbers[: len(item)] != item:
            raise self._unreadable(code, reply)
        values = numbers[len(item) :]
        if code == "SA":
            self._attributes = values
        elif code == "MC":
            self._heads[item[0]] = values[:2]
        return Setting(code, item, values)

    async def _read_clock(self) -> datetime:
        reply = await self._ask("CS")
        try:
            (text,) = reply
            clock = datetime.fromisoformat(text.upper())
            self._clock_error = (
                clock.timestamp() - self._now() if clock.tzinfo and not self._on_bench else 0.0
            )
        except ValueError:
            raise self._unreadable("CS", reply) from None
        return clock

    async def _is_on_manual(self, meter: WiredMeter) -> bool:
        if (pin := meter.police_panel) is None:
            return False
        reply = await self._ask("PS", pin)
        if (numbers := lines.numbers_within(reply, (range(pin, pin + 1), range(2)))) is None:
            raise self._unreadable("PS", reply)
        return bool(numbers[1])

    async def _red_time(self, number: int, *store: int) -> int | None:
        """None for a meter that is not configured."""
        reply = await self._ask("MS", number, *store)
        if reply == (str(number), "INV"):
            return None
        if (numbers := lines.numbers_within(reply, (range(number, number + 1), _ANY))) is None:
            raise self._unreadable("MS", reply)
        return numbers[1]

    async def _meter_status(self, meter: WiredMeter, *store: int) -> Running | None:
        (number,) = meter.numbers
        if (red := await self._red_time(number, *store)) is None:
            self._missing_meters.add(number)
            return None
        self._missing_meters.discard(number)
        if await self._is_on_manual(meter):
            return Running(None, red, central=False, manual=True)
        rate = lines.release_rate(red, sum(self._attributes[3:]), meter.vehicles_per_green)
        # Natch does not say whose red time it runs.
        return Running(rate, red, red == self._written.get(meter))

    def _unreadable(self, code: str, reply: tuple[str, ...]) -> CabinetError:
        self._drops.add("malformed", f"{code}: {','.join(reply)}")
        return CabinetError(f"its answer to {code} cannot be read: {','.join(reply)!r:.80}")
