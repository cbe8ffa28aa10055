"""How a service's process begins and ends: its log, its event loop, its signals and its supervisor."""

import asyncio
import contextlib
import json
import logging
import os
import signal
import socket
import sys
from collections.abc import Coroutine
from datetime import UTC, datetime
from typing import Any, TypeVar

Result = TypeVar("Result")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(as_json: bool = False, level: int = logging.INFO) -> None:
    """Logs to standard error, as text or as one JSON object a line."""
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S")
    handler.setFormatter(_JsonLines() if as_json else text)
    logging.basicConfig(level=level, handlers=[handler], force=True)


def run_until_stopped(work: Coroutine[Any, Any, Result]) -> Result | None:
    """Runs `work` in a new event loop. SIGINT or SIGTERM cancels it, and the result is then None."""

    async def supervise() -> Result | None:
        loop = asyncio.get_running_loop()
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))
        await asyncio.wait([task])
        return None if task.cancelled() else task.result()

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        # paho needs add_reader, which the default loop on Windows lacks.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            return runner.run(supervise())
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


async def run_together(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Until the first of them ends, with its exception if it has one. The others are then cancelled."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in done:
        task.result()


def notify_systemd(state: str) -> None:
    """Sends `READY=1`, `WATCHDOG=1` or the like, if systemd started this process and is listening."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address and sys.platform == "linux":
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, contextlib.suppress(OSError):
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog() -> None:
    """Tells systemd that the service is ready, and then every second that its event loop still turns."""
    notify_systemd("READY=1")
    while True:
        notify_systemd("WATCHDOG=1")
        await asyncio.sleep(1)
