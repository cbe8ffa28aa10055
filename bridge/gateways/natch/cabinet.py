"""A Natch cabinet, as the gateway sees it."""

from collections.abc import Callable
from datetime import datetime

from bridge.gateways.alarms import REFUSES
from bridge.gateways.cabinet import CabinetError, Measured, Running
from bridge.gateways.natch import lines
from bridge.gateways.natch.bins import EventBins
from bridge.gateways.natch.connection import NatchConnection
from bridge.gateways.natch.lines import Setting
from bridge.gateways.wiring import WiredCabinet, WiredMeter
from bridge.protocol.drops import Drops
from bridge.units import VEH_H

_MOST_ROUNDS = 500
_ANY = range(10**9)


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

    @property
    def fallback_after(self) -> float:
        return self._attributes[0] / 10

    @property
    def misconfigured(self) -> str:
        missing = [f"meter {number} is not configured" for number in sorted(self._missing_meters)]
        missing += [f"detector {number} has no pin" for number in sorted(self._missing_loops or ())]
        return "; ".join(self._differences + missing)

    async def contact(self) -> None:
        self._known.clear()
        if self._connection and not self._connection.failure:
            await self._read_clock()
            return
        entry = self._wired.entry
        self._connection = await NatchConnection.open(entry.host_and_port(), entry.timeout, self._drops, True)
        self._bins = EventBins(self._wired.places, self._now(), not self._on_bench, self._drops)
        self._differences, self._missing_loops = [], None
        if all(wanted.code != "SA" for wanted in entry.setup):
            self._attributes = (await self._setting("SA")).values
        for wanted in entry.setup:
            found = await self._setting(wanted.code, wanted.item, wanted.values if self._configures else ())
            if found.code == "SA":
                self._attributes = found.values
            if found != wanted:
                self._differences.append(f"it has {found}, not {wanted}")

    def setting_for(self, meter: WiredMeter, rate: float | None) -> int:
        return lines.red_time(rate, sum(self._attributes[3:]), meter.vehicles_per_green)

    async def write(self, meter: WiredMeter, rate: float | None) -> None:
        self._written[meter] = red = self.setting_for(meter, rate)
        self._known[meter] = await self._meter_status(meter, red)
        if self._known[meter] is None:
            raise CabinetError(f"meter {meter.numbers[0]} is not configured", REFUSES)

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
        # Acknowledgements bring more events. A poll that none comes before shows that they have run out.
        for _ in range(_MOST_ROUNDS):
            count = self._connection.event_count
            clock = await self._read_clock()
            if self._connection.event_count == count:
                break
        now = self._now()
        self._bins.add(
            self._connection.take_events(), 3600 * clock.hour + 60 * clock.minute + clock.second, now
        )
        return self._bins.close(now, self._missing_loops)

    async def probe(self) -> dict[str, str]:
        entry = self._wired.entry
        self._connection = await NatchConnection.open(
            entry.host_and_port(), entry.timeout, self._drops, False
        )
        found = {
            "firmware": ", ".join(await self._ask("V.")),
            "clock": (await self._read_clock()).isoformat(),
        }
        held: dict[tuple[str, tuple[int, ...]], Setting] = {
            (code, item): await self._setting(code, item)
            for code, (numbers, _) in lines.SETTINGS.items()
            for item in ([(number,) for number in numbers] if numbers else [()])
        }
        self._attributes = held["SA", ()].values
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

    async def _ask(self, code: str, *fields: object) -> tuple[str, ...]:
        assert self._connection is not None
        return await self._connection.ask(code, *fields)

    async def _setting(self, code: str, item: tuple[int, ...] = (), store: tuple[int, ...] = ()) -> Setting:
        reply = await self._ask(code, *item, *store)
        numbers = lines.numbers_within(reply, (_ANY,) * (len(item) + len(lines.SETTINGS[code][1])))
        if numbers is None or numbers[: len(item)] != item:
            raise self._unreadable(code, reply)
        return Setting(code, item, numbers[len(item) :])

    async def _read_clock(self) -> datetime:
        reply = await self._ask("CS")
        try:
            (text,) = reply
            return datetime.fromisoformat(text.upper())
        except ValueError:
            raise self._unreadable("CS", reply) from None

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
        rate = lines.release_rate(red, sum(self._attributes[3:]), meter.vehicles_per_green)
        # Natch does not say whose red time it runs.
        return Running(rate, red, red == self._written.get(meter))

    def _unreadable(self, code: str, reply: tuple[str, ...]) -> CabinetError:
        self._drops.add("malformed", f"{code}: {','.join(reply)}")
        return CabinetError(f"its answer to {code} cannot be read: {','.join(reply)!r:.80}")
