"""Simulated cabinets on the wall clock, over which one vehicle a second passes every loop.

python -m benchmarks.speed.gateway_cabinets PROTOCOL FOLDER FIRST_PORT WATCH SITE...

With WATCH above 0, each change of a meter's rate is printed within that many seconds, as a line of JSON.
"""

import asyncio
import json
import math
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from bridge.protocol.messages import LaneReading, Message, RampReading, Reading
from bridge.service.lifetime import run_together, run_until_stopped
from bridge.site import Site, load_site
from plant_sim.devices.cabinets.roadside import Roadside
from rampctl.live.cabinets import open_cabinets

OCCUPANCY_PCT = 25.0


def corridor(name: str, ramps: int, period: float, fallback_after: float = 180.0) -> str:
    """A site file with a station of three lanes before each ramp."""
    text = f'id = "{name}"\n[road]\nlength = "{500 * ramps} m"\nlanes = 3\n[control]\nperiod = "{period} s"\n'
    for number in range(1, ramps + 1):
        text += f'[[ramps]]\nid = "r{number}"\nposition = "{500 * number} m"\nmin_rate = "60 veh/h"\n'
        text += f'fallback_after = "{fallback_after} s"\n'
        text += (
            f'[[detectors]]\nid = "s{number}"\nposition = "{500 * number - 100} m"\ninterval = "{period} s"\n'
        )
    return text


def traffic(site: Site, t: float, seconds: float) -> list[Message]:
    lanes = [LaneReading(count_veh=seconds, occupancy_pct=OCCUPANCY_PCT)] * site.road.lanes
    return [
        *(Reading(t=t, detector=each.id, interval_s=seconds, lanes=lanes) for each in site.detectors),
        *(
            RampReading(t=t, ramp=each.id, interval_s=seconds, arrived_veh=seconds, passed_veh=seconds)
            for each in site.ramps
        ),
    ]


async def _drive(site: Site, roadside: Roadside) -> None:
    step = 1.0 if roadside.protocol == "natch" else site.control.period
    start, t = math.floor(time.time() / step) * step, 0.0
    while True:
        t += step
        if (wait := start + t - time.time()) > 0:
            await asyncio.sleep(wait)
        roadside.carry(t, traffic(site, t, step))


async def _watch(roadside: Roadside, every: float) -> None:
    rates: dict[str, float | None] = {}
    while True:
        for report in roadside.rates():
            if rates.get(report.ramp, math.nan) != report.rate_veh_h:
                rates[report.ramp] = report.rate_veh_h
                print(
                    json.dumps({"at": time.time(), "ramp": report.ramp, "veh_h": report.rate_veh_h}),
                    flush=True,
                )
        await asyncio.sleep(every)


def main(protocol: str, folder: str, first_port: str, watch: str, *paths: str) -> None:
    sites = [load_site(path) for path in paths]
    with ExitStack() as stack:
        roadsides = open_cabinets(stack, sites, protocol, Path(folder), int(first_port))
        jobs = [
            job for site in sites for job in (roadsides[site.id].serve(), _drive(site, roadsides[site.id]))
        ]
        jobs += [_watch(roadside, float(watch)) for roadside in roadsides.values() if float(watch)]
        run_until_stopped(run_together(*jobs))


if __name__ == "__main__":
    main(*sys.argv[1:])
