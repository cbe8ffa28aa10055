"""A private Mosquitto, and the processes that a benchmark runs against it."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Self

import aiomqtt

from bridge.errors import RunError

Row = tuple[str, str, str, bool]


class Rig:
    def __enter__(self) -> Self:
        mosquitto = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
        if mosquitto is None:
            raise RunError("these benchmarks need Mosquitto; install it")
        self.folder = Path(tempfile.mkdtemp())
        self._processes: list[subprocess.Popen[bytes]] = []
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port: int = probe.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
            f"max_queued_messages 20000\nuser {getpass.getuser()}\n"
        )
        broker = self.start(mosquitto, "-c", str(config))
        while " running" not in self.log():
            if broker.poll() is not None:
                raise RunError(f"Mosquitto did not start: {self.log()}")
            time.sleep(0.01)
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            self.end(process)
        shutil.rmtree(self.folder)

    def start(self, *command: str, cache: str = "cache") -> subprocess.Popen[bytes]:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAMPCTL_")}
        private = {"RAMPCTL_CACHE": str(self.folder / cache), "XDG_STATE_HOME": str(self.folder)}
        with (self.folder / "log").open("ab") as log:
            self._processes.append(subprocess.Popen(command, stderr=log, env=inherited | private))
        return self._processes[-1]

    def controller(self, *words: str, cache: str = "cache") -> subprocess.Popen[bytes]:
        return self.start(
            sys.executable, "-m", "rampctl", "controller", "--broker", self.url, *words, cache=cache
        )

    def end(self, process: subprocess.Popen[bytes]) -> None:
        process.kill()
        process.wait()

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def client(self) -> aiomqtt.Client:
        options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        return aiomqtt.Client("127.0.0.1", self.port, socket_options=options)
