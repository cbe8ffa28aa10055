"""A ramp meter that needs only paho-mqtt and msgpack. docs/protocol.md describes the messages.

Its clock is the bench's ticks; in the field it would be Unix time. `--delay` stands in for a slow link.
With `rampctl controller textbook` on the same broker:

    python examples/meter.py --port 1883 --delay 40 &
    rampctl test examples/own-meter.toml --broker mqtt://127.0.0.1:1883 --speed 20
"""

import argparse
import contextlib
import math
import socket
from collections.abc import Iterator
from typing import Any

import msgpack
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

OWN_VEH_H, MIN_VEH_H, MAX_VEH_H = 900.0, 240.0, 1700.0
FALLBACK_AFTER_S = 180.0
MOST_WAITING = 10_000

Message = dict[str, Any]


class Meter:
    """One life of the clock. `rate` is what the signal runs, in veh/h; None is dark."""

    def __init__(self, run: str | None, delay: float) -> None:
        self.run, self.delay, self.now = run, delay, -math.inf
        self.rate: float | None = OWN_VEH_H
        self.applied_t: float | None = None
        self.fallback_t = math.inf
        self.waiting: list[Message] = []
        self.lockstep = False
        self.commanded_t: float | None = None

    def receive(self, fields: Message) -> None:
        times = {key: float(fields[key]) for key in ("t", "expires_t")}
        rate = None if fields["rate_veh_h"] is None else float(fields["rate_veh_h"])
        due_t = max(self.now + self.delay, fields.get("due_t") or -math.inf)
        is_finite = all(map(math.isfinite, (*times.values(), rate or 0.0, due_t)))
        if is_finite and times["t"] <= self.now and len(self.waiting) < MOST_WAITING:
            self.commanded_t = times["t"]
            arrival = {"received_t": self.now + self.delay, "due_t": due_t}
            self.waiting.append({**times, **arrival, "seq": int(fields["seq"]), "rate": rate})

    def reports(self) -> Iterator[Message]:
        """Acts on what is due, and says what it did."""
        due = [command for command in self.waiting if command["due_t"] <= self.now]
        self.waiting = [command for command in self.waiting if command["due_t"] > self.now]
        for command in due:
            if command["t"] != self.applied_t:
                yield self.consider(command)
        if self.now >= self.fallback_t:
            self.rate, self.fallback_t = OWN_VEH_H, math.inf
            yield {"t": self.now, "event": "fallback", "rate_veh_h": self.rate}

    def consider(self, command: Message) -> Message:
        previous, event = self.applied_t, "applied"
        if self.now > command["expires_t"]:
            event = "expired"
        elif previous is not None and command["t"] < previous:
            event = "superseded"
        else:
            self.rate = None if command["rate"] is None else min(max(command["rate"], MIN_VEH_H), MAX_VEH_H)
            self.applied_t, self.fallback_t = command["t"], self.now + FALLBACK_AFTER_S
        return {
            "t": self.now,
            "event": event,
            "rate_veh_h": self.rate,
            "seq": command["seq"],
            "command_t": command["t"],
            "received_t": command["received_t"],
            "previous_command_t": previous,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description="An example ramp meter.")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--site", default="textbook", help="its id; on a corridor, CORRIDOR.RAMP")
    parser.add_argument("--delay", type=float, default=40.0, help="seconds; default 40")
    options = parser.parse_args()
    root, meter = f"rampctl/v1/{options.site}/", Meter(None, options.delay)

    def on_connect(client: mqtt.Client, *_: object) -> None:
        if isinstance(link := client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or small messages stall for 40 ms.
        client.subscribe([(root + "tick", 0), (root + "command", 0)])

    def on_message(client: mqtt.Client, _: object, message: mqtt.MQTTMessage) -> None:
        nonlocal meter
        try:
            if message.topic == root + "command":
                meter.receive(msgpack.unpackb(message.payload))
            elif message.topic == root + "tick":
                tick = msgpack.unpackb(message.payload)
                if tick["run"] != meter.run:  # The clock began again.
                    meter = Meter(tick["run"], options.delay)
                meter.now, meter.lockstep = max(meter.now, float(tick["t"])), bool(tick.get("lockstep"))
        except (ValueError, KeyError, TypeError, OverflowError) as error:
            print(f"dropped a message on {message.topic}: {error!r}", flush=True)
        for report in meter.reports():
            client.publish(root + "meter", msgpack.packb(report))
        if meter.lockstep and meter.commanded_t == meter.now:  # The plant waits for this.
            client.publish(root + "ready", msgpack.packb({"t": meter.now, "run": meter.run}))

    client = mqtt.Client(CallbackAPIVersion.VERSION2)
    client.on_connect = on_connect
    client.on_subscribe = lambda *_: print(f"metering {options.site}", flush=True)
    client.on_message = on_message
    client.connect_async(options.host, options.port)
    with contextlib.suppress(KeyboardInterrupt):
        client.loop_forever(retry_first_connection=True)


if __name__ == "__main__":
    main()
