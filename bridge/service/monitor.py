"""A service's HTTP endpoints: Prometheus metrics at /metrics, and a verdict at /health."""

import asyncio
from collections.abc import Callable
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from bridge.errors import InputError, RunError


def listen_address(text: str) -> tuple[str, int]:
    """The host and port that `--metrics [HOST:]PORT` names; loopback unless a host is given."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 65536):
        raise InputError(f"--metrics {text!r:.80}: write a port, such as 9464, or HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


async def serve_monitor(
    collector: Collector, health: Callable[[], dict[str, Any]], host: str, port: int
) -> None:
    """Until it is cancelled. /health answers 503 unless `health()["healthy"]` is true."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(collector)
    ProcessCollector(registry=registry)

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def verdict(_: web.Request) -> web.Response:
        content = health()
        return web.json_response(content, status=200 if content["healthy"] else 503)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/health", verdict)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise RunError(f"--metrics: cannot listen on {host}:{port}: {error.strerror}") from error
        await asyncio.Future()
    finally:
        await runner.cleanup()
