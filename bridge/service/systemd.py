"""Readiness and watchdog notices for systemd."""

import asyncio
import contextlib
import os
import socket
import sys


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
