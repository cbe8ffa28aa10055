"""The demo's child processes."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Self

from bridge.errors import RunError

_PATIENCE = 3.0


class Children:
    """None of them outlives the `with` block, or this process. Their logs are shown only if one fails."""

    def __init__(self, environment: dict[str, str]) -> None:
        self._environment = environment
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._logs: dict[str, IO[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._running.values():
            child.terminate()
        for name, child in self._running.items():
            try:
                child.wait(_PATIENCE)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
            self._logs[name].close()

    def start(self, command: str, *words: str | Path) -> IO[bytes]:
        """Returns its standard output."""
        self._logs[command] = tempfile.TemporaryFile()  # noqa: SIM115
        self._running[command] = child = subprocess.Popen(
            # -P: a `controller.py` or `bridge/` in the user's folder must not be imported in place of ours.
            [sys.executable, "-P", "-m", "rampctl.live.demo.child_main", command, *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._logs[command],
            env=self._environment,
            # Ctrl-C then reaches the demo alone, which stops the children in order.
            start_new_session=True,
        )
        assert child.stdout is not None
        return child.stdout

    def first_line(self, command: str, *words: str | Path) -> str:
        """Starts a server, and waits for the line in which it says where it listens."""
        if line := self.start(command, *words).readline():
            return line.decode().strip()
        raise self.failure(command)

    def wait_for(self, path: Path) -> None:
        """Until a child has written this file."""
        while not path.exists():
            self.check()
            time.sleep(0.02)

    def pids(self) -> dict[str, int]:
        return {name: child.pid for name, child in self._running.items()}

    def check(self) -> None:
        """Raises RunError if a child has ended, unless it is the plant and has finished its run."""
        for name, child in self._running.items():
            if child.poll() is not None and (name, child.returncode) != ("plant", 0):
                raise self.failure(name)

    def failure(self, name: str) -> RunError:
        status = self._running[name].wait()
        self._logs[name].seek(0)
        last_words = self._logs[name].read().decode(errors="replace").strip().splitlines()[-3:]
        return RunError("\n  ".join([f"the {name} ended early, with status {status}", *last_words]))
