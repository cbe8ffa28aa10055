"""The speed of the services on Mosquitto: `python -m benchmarks.speed.services [--seconds N] [--only NAME]`.

latency  An aiomqtt client publishes a 100-cell profile and its tick to `rampctl controller textbook`, and
         times the command's arrival. Turn about with that, it sends the same two payloads to a bare aiomqtt
         process, which echoes the profile when the tick comes. The medians of 2,000 rounds are compared.
         For scale, the profile is also echoed alone, which is one message fewer than the protocol needs.
city     One `rampctl controller --clock unix` runs a folder of 1,000 sites, each a different road with its
         own kernels: three stations that report every 20 s, a period of 5 s, a delay of 40 s. This process
         plays the stations (noisy readings) and the meters (a report for each command, after the delay).
         Timing starts once every site has its estimate. A period is missed if its command has not arrived
         by the next one's start. Memory is the controller's peak resident size.
start    From launching `rampctl controller three-loops --clock unix` to receiving its first command, with an
         empty kernel cache; and from launching it again, after kill -9, to the first command after that.
         Each is the median of five.
"""

import argparse
import asyncio
import statistics
import sys
import time

import aiomqtt

from benchmarks.speed.services_city import measure_city
from benchmarks.speed.services_rig import Rig, Row
from bridge.protocol.codec import decode, encode
from bridge.protocol.messages import Command, Profile, Tick
from bridge.protocol.topics import topic_for

_ROUNDS = 2000
_WARM_UP_ROUNDS = 100
_STARTS = 5
_ECHO = """
import asyncio, socket, sys, aiomqtt
async def main():
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", int(sys.argv[1]), socket_options=options) as client:
        await client.subscribe("echo/in/+")
        await client.publish("echo/out", b"ready")
        async for message in client.messages:
            if message.topic.value != "echo/in/tick":
                profile = message.payload
            if message.topic.value != "echo/in/profile":
                await client.publish("echo/out", profile)
asyncio.run(main())
"""


async def measure_latency(rig: Rig) -> list[Row]:
    async with rig.client() as client:
        await client.subscribe([("echo/out", 0), (topic_for("textbook", Command.kind), 0)])
        rig.start(sys.executable, "-c", _ECHO, str(rig.port))
        await _answer(client)
        rig.controller("textbook", "--clock", "ticks")
        await client.subscribe(topic_for("textbook", "lease"))
        await _answer(client)
        await client.unsubscribe(topic_for("textbook", "lease"))
        routes = {
            "controller": [topic_for("textbook", Profile.kind), topic_for("textbook", Tick.kind)],
            "echo": ["echo/in/profile", "echo/in/tick"],
            "alone": ["echo/in/alone"],
        }
        times: dict[str, list[float]] = {name: [] for name in routes}
        for t in range(_WARM_UP_ROUNDS + _ROUNDS):
            wave = [(cell + t) % 17 / 17 for cell in range(100)]
            profile = Profile(
                t=t, density_veh_km=[115 + 10 * x for x in wave], speed_km_h=[30 - x for x in wave]
            )
            payloads = encode(profile), encode(Tick(t=t))
            for name, topics in routes.items():
                began = time.perf_counter()
                for topic, payload in zip(topics, payloads, strict=False):
                    await client.publish(topic, payload)
                answer = await _answer(client)
                times[name].append(time.perf_counter() - began)
                if name == "controller" and decode(Command.kind, answer).t != t:
                    raise RuntimeError(f"the command for t = {t} did not come in its turn")
                # Lets the controller finish its status, as any real period would.
                await asyncio.sleep(0.002)
    ours, echo, alone = (1000 * statistics.median(times[name][_WARM_UP_ROUNDS:]) for name in routes)
    measured = f"{ours / echo:.2f} x: {ours:.2f} ms against {echo:.2f} ms ({alone:.2f} ms with no tick)"
    return [("Sensor published to command received", "1.5 x a bare echo", measured, ours <= 1.5 * echo)]


async def measure_start(rig: Rig) -> list[Row]:
    cold: list[float] = []
    again: list[float] = []
    async with rig.client() as client:
        for attempt in range(_STARTS):
            site_id = f"start-{attempt}"
            await client.subscribe(topic_for(site_id, Command.kind))
            for times in (cold, again):
                began = time.perf_counter()
                words = ["three-loops", "--clock", "unix", "--set", f"id={site_id}"]
                controller = rig.controller(*words, cache=site_id)
                while f"-{controller.pid}-".encode() not in await _answer(client):
                    pass
                times.append(time.perf_counter() - began)
                rig.end(controller)
    first, restart = statistics.median(cold), statistics.median(again)
    return [
        ("Controller start to first command", "1.5 s", f"{first:.2f} s", first <= 1.5),
        ("Controller restart after kill -9 to first command", "3 s", f"{restart:.2f} s", restart <= 3),
    ]


async def _answer(client: aiomqtt.Client) -> bytes:
    async with asyncio.timeout(60):
        return bytes((await anext(client.messages)).payload)


def measure(seconds: float = 300.0, only: str | None = None) -> list[Row]:
    """Rows of (measure, target, measured, met). `seconds` is how long the city is timed."""
    rows: list[Row] = []
    for name in ("latency", "start", "city"):
        if only in (None, name):
            with Rig() as rig:
                if name == "city":
                    rows += asyncio.run(measure_city(rig, seconds))
                else:
                    rows += asyncio.run(measure_latency(rig) if name == "latency" else measure_start(rig))
    return rows


if __name__ == "__main__":
    from rampctl.cli.output import print_table

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=300.0, help="how long the city is timed")
    parser.add_argument("--only", choices=["latency", "start", "city"])
    table = measure(**vars(parser.parse_args()))
    print_table(
        ((*row[:3], "yes" if row[3] else "NO") for row in table), ("measure", "target", "measured", "met")
    )
