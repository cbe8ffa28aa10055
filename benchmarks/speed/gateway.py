"""One gateway with as many cabinets as the Twin Cities have meters, in real time on a 30 s period."""

import asyncio
import math
import sys
import time
import tomllib

import psutil
import tomlkit

from benchmarks.speed.gateway_cabinets import corridor
from benchmarks.speed.services_rig import Rig
from benchmarks.table import Row, show
from bridge.errors import RunError
from bridge.mqtt.address import broker_at
from bridge.mqtt.link import ANY_SITE, Link
from bridge.protocol.codec import decode
from bridge.protocol.messages import Command, MeterReport, RampReading, Reading

CORRIDORS, RAMPS = 9, 53
PERIOD, PERIODS = 30.0, 4
_START_PATIENCE = 120.0


def measure() -> list[Row]:
    return [_of("Natch", "natch", {}), _of("NTCIP over SNMP v3", "ntcip", {"snmp": "3"})]


def _of(label: str, protocol: str, defaults: dict[str, str]) -> Row:
    with Rig() as rig:
        paths = [rig.folder / f"c{number}.toml" for number in range(CORRIDORS)]
        for path in paths:
            path.write_text(corridor(path.stem, RAMPS, PERIOD))
        folder, program = rig.folder / "cabinets", "benchmarks.speed.gateway_cabinets"
        cabinets = rig.start(sys.executable, "-m", program, protocol, str(folder), "0", "0", *map(str, paths))
        while not (file := folder / "gateway.toml").exists():
            if cabinets.poll() is not None:
                raise RunError(f"the cabinets did not start: {rig.log()}")
            time.sleep(0.1)
        table = tomllib.loads(file.read_text())
        del table["bench"]
        # One process answers for all the cabinets, and so takes far longer than a real one.
        table["defaults"] |= {"timeout": "20 s", **defaults}
        file.write_text(tomlkit.dumps(table))
        gateway = rig.start(
            sys.executable, "-m", "rampctl", "gateway", str(file), "--write", "--broker", rig.url
        )
        missed, slowest, load = asyncio.run(_command(rig, psutil.Process(gateway.pid)))
        memory = psutil.Process(gateway.pid).memory_info().rss / 2**20
    expected = 3 * CORRIDORS * RAMPS * PERIODS
    return (
        f"One gateway, {CORRIDORS * RAMPS} cabinets, {label}",
        "none missed",
        f"{missed} missed of {expected:,} rates and readings; slowest rate confirmed in {slowest:.1f} s; "
        f"{100 * load:.0f}% of a core, {memory:.0f} MB",
        missed == 0,
    )


async def _command(rig: Rig, gateway: psutil.Process) -> tuple[int, float, float]:
    """The rates and readings missed, the slowest confirmation, and the gateway's share of a core."""
    meters = [f"c{site}.r{ramp}" for site in range(CORRIDORS) for ramp in range(1, RAMPS + 1)]
    arrived: dict[tuple[str, str, float], float] = {}
    rates: dict[float, float] = {}

    async def listen() -> None:
        async for delivery in link:
            match decode(delivery.kind, delivery.payload):
                case MeterReport(event="applied", command_t=float(t), rate_veh_h=float(rate)):
                    if abs(rate - rates[t]) < 1:
                        arrived["rate", delivery.site_id, t] = time.time() - t
                case Reading(t=t, detector=name, count_veh=count) if count == 3 * PERIOD:
                    arrived["station", f"{delivery.site_id}.{name}", t - PERIOD] = time.time() - t
                case RampReading(t=t, passed_veh=count) if count == PERIOD:
                    arrived["ramp", delivery.site_id, t - PERIOD] = time.time() - t

    kinds = (MeterReport.kind, Reading.kind, RampReading.kind)
    async with Link(broker_at(rig.url), "bench", [ANY_SITE], kinds) as link:
        listener, give_up_at = asyncio.create_task(listen()), time.monotonic() + _START_PATIENCE
        while "writing rates" not in rig.log():
            if time.monotonic() > give_up_at:
                raise RunError(f"the gateway did not start: {rig.log()}")
            await asyncio.sleep(0.1)
        # The first period is not counted: the gateway may connect after it has begun.
        times = [PERIOD * (math.ceil(time.time() / PERIOD) + number) for number in range(PERIODS + 2)]
        used = []
        for number, t in enumerate(times):
            await asyncio.sleep(t - time.time())
            used.append(sum(gateway.cpu_times()[:2]))
            rates[t] = 3600 / (3.0 + number)
            for meter in meters:
                link.publish(
                    meter, Command(t=t, sender="bench", seq=number, rate_veh_h=rates[t], expires_t=t + PERIOD)
                )
        await asyncio.sleep(PERIOD - 1)
        listener.cancel()
    counted = {key: seconds for key, seconds in arrived.items() if key[2] in times[1:-1] and seconds < PERIOD}
    slowest = max((seconds for key, seconds in counted.items() if key[0] == "rate"), default=math.nan)
    return 3 * len(meters) * PERIODS - len(counted), slowest, (used[-1] - used[1]) / (PERIODS * PERIOD)


if __name__ == "__main__":
    show(measure())
