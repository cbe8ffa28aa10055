"""The dashboard's web server. It answers only GET, and publishes nothing to the broker."""

import asyncio
import ipaddress
import itertools
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Collection
from importlib import resources
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from bridge.errors import RunError
from bridge.mqtt.address import Broker, is_loopback
from bridge.mqtt.link import ANY_SITE, Link
from rampctl.live.dashboard.board import KINDS, Board

log = logging.getLogger(__name__)

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_MESSAGES_A_TURN = 100


async def serve(
    broker: Broker,
    host: str,
    port: int,
    window: float,
    names: Collection[str] = (),
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serves until cancelled, with or without the broker. `names` are more host names to answer to."""
    board = Board(window)
    link = Link(broker, "dashboard", [ANY_SITE], KINDS, patience=None)
    known = {name.lower().rstrip(".") for name in ("localhost", host, *names)}
    runner = web.AppRunner(_application(board, link, known), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await _listen(runner, host, port)
        on_ready(f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/")
        async with link:
            for count in itertools.count():
                board.take(await link.receive())
                # `receive` does not yield while messages wait, and the page must be served in a flood too.
                if count % _MESSAGES_A_TURN == 0:
                    await asyncio.sleep(0)
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "not an address of this machine"
        raise RunError(
            f"cannot listen on {host:.100}:{port}: {cause}; choose another --port or --host"
        ) from error
    if not is_loopback(host):
        log.warning("listening beyond loopback: whoever can reach %s can see every site, with no login", host)


def _application(board: Board, link: Link, names: set[str]) -> web.Application:
    files = {
        file.name: file.read_bytes()
        for file in (resources.files("rampctl.live.dashboard") / "static").iterdir()
    }

    @web.middleware
    async def check_host(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_ours(request.headers.get("Host", ""), names):
            raise web.HTTPForbidden(text="unknown host name; start the dashboard with --allow-host NAME\n")
        return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def overview(_: web.Request) -> web.Response:
        now = time.monotonic()
        return web.json_response(
            {
                "broker": {"url": str(link.broker), "connected": link.connected},
                "sites": board.briefs(now),
                "dropped": board.drops.counts + Counter(overflow=link.overflowed),
            }
        )

    async def detail(request: web.Request) -> web.Response:
        if site := board.detail(request.match_info["id"], time.monotonic()):
            return web.json_response(site)
        raise web.HTTPNotFound

    async def static(request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in files:
            raise web.HTTPNotFound
        return web.Response(
            body=files[name], content_type=_TYPES.get(name.rpartition(".")[2]), charset="utf-8"
        )

    app = web.Application(middlewares=[check_host])
    app.on_response_prepare.append(add_headers)
    routes = {"/": static, "/{name}": static, "/api/sites": overview, "/api/sites/{id}": detail}
    app.add_routes(web.get(path, handler) for path, handler in routes.items())
    return app


def _is_ours(host_header: str, names: set[str]) -> bool:
    """A web page can point a name of its own at this machine and read us through it, but not an address."""
    try:
        name = (urlsplit(f"//{host_header}").hostname or "").rstrip(".")
        if name not in names:
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
