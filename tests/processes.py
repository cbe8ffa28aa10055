"""Real brokers and real rampctl processes for tests. Import the fixtures a test file uses, `spawn` always:

from tests.processes import any_broker, embedded, mosquitto, spawn, tap, wait_until  # noqa: F401
"""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import paho.mqtt.client as paho
import pytest

from bridge.mqtt.address import broker_at
from bridge.protocol.codec import BadMessageError, decode, encode
from bridge.protocol.topics import ROOT, TOPICS, split_topic, topic_for

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def wait_until(condition, timeout=60, what=None):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain for {what or condition}"
        time.sleep(0.01)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Process(subprocess.Popen):
    """A process whose output so far can be read at any time, as `out` and `err`."""

    def __init__(self, command, folder, env=None):
        folder.mkdir(exist_ok=True)
        self._files = folder / "stdout", folder / "stderr"
        with self._files[0].open("w") as out, self._files[1].open("w") as err:
            super().__init__(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder.parent,
                env={**os.environ, **(env or {})},
            )

    @property
    def out(self):
        return self._files[0].read_text()

    @property
    def err(self):
        return self._files[1].read_text()

    def wait_for(self, text, timeout=60):
        """Waits until it has written `text` to either stream."""
        wait_until(lambda: self.poll() is not None or text in self.out + self.err, timeout, repr(text))
        assert text in self.out + self.err, self.out + self.err

    def finish(self, status=0, timeout=200):
        """Waits for it to end by itself with this exit status."""
        assert self.wait(timeout) == status, self.out + self.err
        assert "Traceback" not in self.err, self.err
        return self

    def stop(self, number=signal.SIGTERM, status=0):
        self.send_signal(number)
        return self.finish(status, timeout=60)

    def end(self):
        """kill -9."""
        self.kill()
        self.wait()


@pytest.fixture
def spawn(tmp_path):
    """`spawn("controller", "textbook", env={...})` starts rampctl in `tmp_path`; it ends with the test.

    `program=[...]` starts something else.
    """
    started = []

    def start(*words, env=None, program=(sys.executable, "-m", "rampctl")):
        started.append(Process([*program, *words], tmp_path / f".process-{len(started)}", env))
        return started[-1]

    yield start
    for process in started:
        process.end()
        print(f"--- {' '.join(process.args)}\n{process.err[-3000:]}")


class RunningBroker:
    """A broker's `process`, `port`, `url` and `address`. `start()` after `process.end()` restarts it."""

    def __init__(self, launch):
        self._launch = launch
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.address = broker_at(self.url)
        self.start()

    def start(self):
        self.process = self._launch(self.port)


def start_mosquitto(spawn, config):
    if not MOSQUITTO:
        pytest.skip("install Mosquitto")
    process = spawn("-c", config, program=[MOSQUITTO])
    process.wait_for(" running")
    return process


@pytest.fixture
def mosquitto(spawn, tmp_path):
    """Mosquitto on a free loopback port, open to all, keeping nothing over a restart."""

    def launch(port):
        config = tmp_path / ".mosquitto.conf"
        config.write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
            f"user {getpass.getuser()}\n"
        )
        return start_mosquitto(spawn, config)

    return RunningBroker(launch)


@pytest.fixture
def embedded(spawn):
    """`rampctl broker` on a free port."""

    def launch(port):
        process = spawn("broker", "--port", port)
        process.wait_for("mqtt://")
        return process

    return RunningBroker(launch)


@pytest.fixture(params=["embedded", "mosquitto"])
def any_broker(request):
    return request.getfixturevalue(request.param)


class Tap:
    """A plain paho client in a thread, which hears every topic and can publish on any. It reconnects."""

    def __init__(self, address):
        self.heard = []
        """(monotonic time, site id, message), oldest first."""
        self.subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(f"{ROOT}/#")
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self.subscribed.clear()
        self.client.on_message = lambda _, __, message: self.hear(message)
        self.client.reconnect_delay_set(0.05, 0.05)
        if address.tls:
            self.client.tls_set_context(address.tls)
        if address.username:
            self.client.username_pw_set(address.username, address.password)
        self.client.connect(address.host, address.port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        assert self.subscribed.wait(60)

    def hear(self, message):
        if parts := split_topic(message.topic):
            try:
                self.heard.append((time.monotonic(), parts[0], decode(parts[1], message.payload)))
            except BadMessageError:
                return

    def messages(self, kind, site_id=None):
        return [m for _, site, m in list(self.heard) if m.kind == kind and site_id in (None, site)]

    def next(self, kind, where=lambda _: True, site_id=None, timeout=60):
        """The first such message to come from now on."""
        seen = len(self.messages(kind, site_id))
        return wait_until(
            lambda: next(filter(where, self.messages(kind, site_id)[seen:]), None), timeout, f"a {kind}"
        )

    def publish(self, site_id, message):
        self.send(site_id, message.kind, encode(message))

    def send(self, site_id, kind, payload):
        self.client.publish(topic_for(site_id, kind), payload, TOPICS[kind].qos, TOPICS[kind].retain)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.fixture
def tap():
    """`tap(broker.address)` gives a subscribed Tap."""
    opened = []

    def open_tap(address):
        opened.append(Tap(address))
        return opened[-1]

    yield open_tap
    for each in opened:
        each.close()
