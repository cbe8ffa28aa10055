"""A ramp controller that needs only paho-mqtt and msgpack. docs/protocol.md describes the messages.

It is the backstepping law for a merge: hold back the vehicles that the segment has too many,
counting those that the commands still in flight will add. It fits examples/own-controller.toml:

    python examples/controller.py --port 1883 &
    rampctl test examples/own-controller.toml --broker mqtt://127.0.0.1:1883
"""

import argparse
import contextlib
import socket
from collections import deque
from typing import Any

import msgpack
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

LENGTH_KM, TARGET_VEH_KM = 1.0, 120.0
NOMINAL_VEH_H, MIN_VEH_H, MAX_VEH_H = 900.0, 240.0, 1700.0
PERIOD_S, DELAY_S = 1.0, 40.0
GAIN_PER_S = 0.0125  # λA in docs/theory.md.


class Controller:
    def __init__(self) -> None:
        self.run: str | None = None
        self.excess_veh = 0.0
        self.in_flight_veh: deque[float] = deque(maxlen=round(DELAY_S / PERIOD_S))
        self.command: dict[str, Any] = {}

    def on_profile(self, profile: dict[str, Any]) -> None:
        densities = profile["density_veh_km"]
        self.excess_veh = (sum(densities) / len(densities) - TARGET_VEH_KM) * LENGTH_KM

    def on_tick(self, tick: dict[str, Any]) -> dict[str, Any]:
        if tick["run"] != self.run:  # The clock began again.
            self.run, self.command = tick["run"], {}
            self.in_flight_veh.clear()
        if tick["t"] == self.command.get("t"):  # Our answer was lost: give the same one.
            return self.command
        rate = NOMINAL_VEH_H - 3600 * GAIN_PER_S * (self.excess_veh + sum(self.in_flight_veh))
        rate = min(max(rate, MIN_VEH_H), MAX_VEH_H)
        self.in_flight_veh.append((rate - NOMINAL_VEH_H) / 3600 * PERIOD_S)
        self.command = {
            "t": tick["t"],
            "sender": "example",
            "seq": self.command.get("seq", 0) + 1,
            "rate_veh_h": rate,
            "expires_t": tick["t"] + 2 * DELAY_S,
        }
        return self.command


def main() -> None:
    parser = argparse.ArgumentParser(description="An example ramp controller.")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--site", default="textbook")
    options = parser.parse_args()
    root, controller = f"rampctl/v1/{options.site}/", Controller()

    def on_connect(client: mqtt.Client, *_: object) -> None:
        if isinstance(link := client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or small messages stall for 40 ms.
        client.subscribe([(root + "profile", 0), (root + "tick", 0)])

    def on_message(client: mqtt.Client, _: object, message: mqtt.MQTTMessage) -> None:
        try:
            if message.topic == root + "profile":
                controller.on_profile(msgpack.unpackb(message.payload))
            elif message.topic == root + "tick":
                command = controller.on_tick(msgpack.unpackb(message.payload))
                client.publish(root + "command", msgpack.packb(command))
        except (ValueError, KeyError, TypeError, ZeroDivisionError) as error:
            print(f"dropped a message on {message.topic}: {error!r}", flush=True)

    client = mqtt.Client(CallbackAPIVersion.VERSION2)
    client.on_connect = on_connect
    client.on_subscribe = lambda *_: print(f"controlling {options.site}", flush=True)
    client.on_message = on_message
    client.connect_async(options.host, options.port)
    with contextlib.suppress(KeyboardInterrupt):
        client.loop_forever(retry_first_connection=True)


if __name__ == "__main__":
    main()
