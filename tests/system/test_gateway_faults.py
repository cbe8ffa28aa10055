"""A real gateway between Mosquitto and a cabinet of each protocol, in real time, while each of them fails.

Every command has a rate of its own, so the cabinets' logs show which was applied when. One vehicle a second
passes each loop, so an event that is counted twice shows in a reading.
"""

import contextlib
import json
import math
import select
import signal
import socket
import sys
import threading
import time
import tomllib

import pytest
import tomlkit

from benchmarks.speed.gateway_cabinets import corridor
from bridge.protocol.messages import Command
from tests.conftest import ROOT
from tests.processes import free_port, wait_until

PROTOCOLS = ("natch", "ntcip")
LIFETIME = 1.0
LOGGED_WITHIN = 1.5
"""How late a busy machine may let a cabinet log a rate. A fault outlasts this and the lifetime together."""
FAULT = 3.5
OWN_RATE = 900


class Cable(threading.Thread):
    """Passes bytes on between two loopback ports, unless it is `cut`."""

    def __init__(self, port, kind=socket.SOCK_STREAM):
        super().__init__(daemon=True)
        self.cut = self.ended = False
        self._target, self._kind, self._peers = ("127.0.0.1", port), kind, {}
        self._front = socket.socket(type=kind)
        self._front.bind(("127.0.0.1", 0))
        self.port = self._front.getsockname()[1]
        if kind == socket.SOCK_STREAM:
            self._front.listen()
        self.start()

    def run(self):
        with self._front:
            while not self.ended:
                for ready in select.select([self._front, *self._peers], [], [], 0.05)[0]:
                    with contextlib.suppress(OSError, KeyError):
                        (self._relay_stream if self._kind == socket.SOCK_STREAM else self._relay_datagram)(
                            ready
                        )
                if self.cut or self.ended:
                    self._unplug(*self._peers)

    def _relay_stream(self, ready):
        if ready is self._front:
            with ready.accept()[0] as near:
                if not self.cut:
                    far, kept = socket.create_connection(self._target), near.dup()
                    self._peers |= {kept: far, far: kept}
            return
        data, other = b"", self._peers[ready]
        try:
            other.sendall(data := ready.recv(65536))
        finally:
            if not data:
                self._unplug(ready, other)

    def _relay_datagram(self, ready):
        data, sender = ready.recvfrom(65536)
        if sender != self._target:
            self._client = sender
        if not self.cut:
            ready.sendto(data, self._client if sender == self._target else self._target)

    def _unplug(self, *ends):
        for end in ends:
            del self._peers[end]
            end.close()


class Field:
    """Plays the controller, and holds every process and cable."""

    def __init__(self, spawn, broker, heard, folder):
        self._spawn, self.broker, self.heard, self._folder = spawn, broker, heard, folder
        self._ports = {protocol: free_port() for protocol in PROTOCOLS}
        self.cables = {
            "natch": Cable(self._ports["natch"]),
            "ntcip": Cable(self._ports["ntcip"], socket.SOCK_DGRAM),
            "broker": Cable(broker.port),
        }
        self.logs, self.commands, self._ended = (
            [],
            {protocol: {} for protocol in PROTOCOLS},
            threading.Event(),
        )
        for protocol in PROTOCOLS:
            (folder / f"{protocol}.toml").write_text(corridor(protocol, 1, period=1, fallback_after=2))
        self.start_cabinets()
        wait_until(lambda: all(cabinet.out for cabinet in self.cabinets))
        # It accepts connections and never answers, all through the test.
        self._mute = socket.create_server(("127.0.0.1", 0))
        (folder / "mute.toml").write_text(corridor("mute", 1, period=1))
        mute = {"id": "mute", "protocol": "natch", "address": f"127.0.0.1:{self._mute.getsockname()[1]}"}
        cabinets = [{**mute, "timeout": "120 s", "ramps": [{"id": "mute.r1", "meter": 0}]}]
        table = {"version": 1, "sites": [f"{name}.toml" for name in (*PROTOCOLS, "mute")]}
        cabinets += map(self._entry, PROTOCOLS)
        (folder / "gateway.toml").write_text(tomlkit.dumps({**table, "cabinets": cabinets}))
        self.start_gateway()
        self._controller = threading.Thread(target=self._command, daemon=True)
        self._controller.start()

    def _entry(self, protocol):
        written = tomllib.loads((self._folder / protocol / "gateway.toml").read_text())
        entry = written["defaults"] | written["cabinets"][0]
        entry |= {key: f"{protocol}/{name}" for key, name in entry.items() if key.endswith("_file")}
        for place in (*entry["ramps"], *entry["stations"]):
            place["id"] = f"{protocol}.{place['id']}"
        entry |= {"id": protocol, "address": f"127.0.0.1:{self.cables[protocol].port}", "timeout": "1 s"}
        return entry | ({"snmp": "3"} if protocol == "ntcip" else {})

    def start_cabinets(self):
        program = [sys.executable, "-m", "benchmarks.speed.gateway_cabinets"]
        self.cabinets = [
            self._spawn(
                name, name, port, 0.02, f"{name}.toml", program=program, env={"PYTHONPATH": str(ROOT)}
            )
            for name, port in self._ports.items()
        ]
        self.logs += zip(PROTOCOLS, self.cabinets, strict=True)

    def start_gateway(self):
        url = f"mqtt://127.0.0.1:{self.cables['broker'].port}"
        self.gateway = self._spawn("gateway", "gateway.toml", "--write", "--broker", url)

    def _command(self):
        for seq in range(1, 500):
            if self._ended.wait(1 - time.time() % 1):
                return
            t = time.time()
            for site, rate in (("natch", 36000 / (40 + seq)), ("ntcip", OWN_RATE + seq), ("mute", OWN_RATE)):
                self.commands.get(site, {})[round(rate, 2)] = t
                command = Command(t=t, sender="test", seq=seq, rate_veh_h=rate, expires_t=t + LIFETIME)
                self.heard.publish(f"{site}.r1", command)

    def rates(self, protocol):
        """When the cabinet changed to each rate, and the rate."""
        lines = [line for name, log in self.logs if name == protocol for line in log.out.split("\n")[:-1]]
        return [(each["at"], round(each["veh_h"], 2)) for each in map(json.loads, lines)]

    def wait_until_working(self):
        since = time.time()
        for protocol in PROTOCOLS:
            wait_until(
                lambda site=protocol: any(
                    each.t > since and each.count_veh == 3 for each in self.heard.messages("reading", site)
                ),
                what=f"a full reading through {protocol}",
            )
        # Last, and of both at once, so that a fault begins between two writes and not inside one.
        wait_until(lambda: all(self._has_confirmed_the_latest(protocol) for protocol in PROTOCOLS))

    def _has_confirmed_the_latest(self, protocol):
        reports, latest = (
            self.heard.messages("meter", f"{protocol}.r1"),
            max(self.commands[protocol].values()),
        )
        return time.time() - latest < 0.7 and any(
            (each.event, each.command_t) == ("applied", latest) for each in reports
        )

    def close(self):
        self._ended.set()
        self._controller.join()
        self._mute.close()
        for cable in self.cables.values():
            cable.ended = True
            cable.join()


@contextlib.contextmanager
def failing(field, part, fault):
    processes = {"cabinet": field.cabinets, "gateway": [field.gateway], "broker": [field.broker.process]}[
        part
    ]
    names = {"cabinet": PROTOCOLS, "gateway": field.cables, "broker": ["broker"]}[part]
    if fault == "disconnected":
        for name in names:
            field.cables[name].cut = True
        yield
        for name in names:
            field.cables[name].cut = False
    elif fault == "frozen":
        for process in processes:
            process.send_signal(signal.SIGSTOP)
        yield
        for process in processes:
            process.send_signal(signal.SIGCONT)
    else:
        for process in processes:
            process.end()
        yield
        {"cabinet": field.start_cabinets, "gateway": field.start_gateway, "broker": field.broker.start}[
            part
        ]()


@pytest.mark.skipif(sys.platform == "win32", reason="SIGSTOP")
@pytest.mark.parametrize("part", ["cabinet", "gateway", "broker"])
def test_whatever_fails_no_rate_is_stale_no_event_is_doubled_and_all_recovers(
    part, mosquitto, spawn, tap, tmp_path
):
    with contextlib.closing(Field(spawn, mosquitto, tap(mosquitto.address), tmp_path)) as field:
        field.wait_until_working()
        for fault in ("killed", "frozen", "disconnected"):
            with failing(field, part, fault):
                time.sleep(FAULT)
                if part != "cabinet":
                    wait_until(lambda: all(field.rates(each)[-1][1] == OWN_RATE for each in PROTOCOLS))
            field.wait_until_working()
        field.gateway.stop()
    for protocol in PROTOCOLS:
        written = [
            (at, field.commands[protocol][rate]) for at, rate in field.rates(protocol) if rate != OWN_RATE
        ]
        assert max(at - t for at, t in written) < LIFETIME + LOGGED_WITHIN
        assert [t for _, t in written] == sorted({t for _, t in written}), "each once, and in order"
        stations, ramps = (
            field.heard.messages("reading", protocol),
            field.heard.messages("ramp", f"{protocol}.r1"),
        )
        counts = [lane.count_veh for each in stations for lane in each.lanes or ()]
        counts += [count for each in ramps for count in (each.arrived_veh, each.passed_veh)]
        assert max(counts) == 1
        for readings in (stations, ramps):
            assert len({math.floor(each.t) for each in readings}) == len(readings)
