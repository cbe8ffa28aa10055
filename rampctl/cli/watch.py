"""`rampctl watch`."""

import logging
import os
import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import RunError
from rampctl.cli.broker_options import with_broker

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker
    from rampctl.live.site_board import Sighting, SiteBoard

_HEADER = ("site", "state", "time", "mode", "commanded", "applied", "delay", "queue", "alarms", "why")
_QUIET = 0.3
_LONGEST_LOOK = 6.0


@with_broker
def command(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="SITE", help="Site ids or site files. Default: all.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Print the sites as they are now, and end.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="As --once, with each whole status in one JSON object.")
    ] = False,
    *,
    broker: "Broker",
) -> None:
    """Show each running site's mode, rates, delay and alarms, until stopped."""
    from bridge.mqtt.link import ANY_SITE, Link
    from bridge.service.lifetime import run_together, run_until_stopped
    from bridge.service.logs import start_logging
    from rampctl.live.site_board import SiteBoard
    from rampctl.site_folders import site_id_of

    site_ids = [site_id_of(name) for name in names or ()]
    board = SiteBoard()
    start_logging(level=logging.WARNING)

    async def watch() -> None:
        async with Link(broker, "watch", site_ids or [ANY_SITE], ["status", "shadow"]) as link:

            async def read() -> None:
                async for delivery in link:
                    board.add(delivery)

            show = _show_once(board, site_ids, as_json) if once or as_json else _show_for_ever(board)
            await run_together(read(), show)

    try:
        run_until_stopped(watch())
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would try the pipe again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


async def _show_once(board: "SiteBoard", site_ids: list[str], as_json: bool) -> None:
    import asyncio

    from rampctl.cli.output import print_json, print_table

    # Long enough for a bench's kept status to be confirmed by a new one, or to turn stale.
    deadline, seen = time.monotonic() + _LONGEST_LOOK, 0
    while time.monotonic() < deadline:
        await asyncio.sleep(_QUIET)
        known = all(sighting.state != "unconfirmed" for sighting in board.sites.values())
        if known and seen == len(board.sites) >= max(len(set(site_ids)), 1):
            break
        seen = len(board.sites)
    sites = sorted(board.sites.items())
    if as_json:
        print_json(
            {"sites": {name: {"state": each.state, **each.status.model_dump()} for name, each in sites}}
        )
    elif sites:
        print_table((_row(*site) for site in sites), _HEADER)
    heard = {name.partition(":")[0] for name in board.sites}
    if missing := [site_id for site_id in site_ids if site_id not in heard] or (not sites and ["any site"]):
        raise RunError(
            f"no status from {', '.join(missing)}; is `rampctl controller` running on this broker?"
        )


async def _show_for_ever(board: "SiteBoard") -> None:
    """A table that is redrawn on a terminal; elsewhere, a line a second for each site that has changed."""
    import asyncio

    from rich.live import Live
    from rich.table import Table

    from rampctl.cli.output import messages, results

    messages.print("watching; a site appears once its controller has a clock to follow. Ctrl-C ends.")
    await asyncio.sleep(_QUIET)
    if results.is_terminal:
        with Live(console=results, auto_refresh=False) as live:
            while True:
                table = Table(*_HEADER, box=None, pad_edge=False)
                for site in sorted(board.sites.items()):
                    severities = {alarm.severity for alarm in site[1].status.alarms}
                    trouble = (
                        "red" if "critical" in severities else "yellow" if "warning" in severities else None
                    )
                    table.add_row(*_row(*site), style=trouble if site[1].state == "live" else "red italic")
                live.update(table, refresh=True)
                await asyncio.sleep(0.5)
    printed: dict[str, tuple[str, ...]] = {}
    while True:
        for site_id, sighting in sorted(board.sites.items()):
            if (row := _row(site_id, sighting)) != printed.get(site_id):
                printed[site_id] = row
                named = [
                    f"{name} {cell}" for name, cell in zip(_HEADER[3:-1], row[3:-1], strict=True) if cell
                ]
                print("  ".join([*row[:3], *named, f"({row[-1]})"]), flush=True)
        await asyncio.sleep(1)


def _row(site_id: str, sighting: "Sighting") -> tuple[str, ...]:
    from rampctl.live.site_board import printable, site_time

    status = sighting.status
    cells = (
        site_id,
        sighting.state,
        site_time(status, status.t),
        status.mode,
        "" if status.ramps else "dark" if status.rate_veh_h is None else f"{status.rate_veh_h:.0f} veh/h",
        "" if status.applied_veh_h is None else f"{status.applied_veh_h:.0f} veh/h",
        f"{status.delay_s:.4g} s",
        "" if status.queue_veh is None else f"{status.queue_veh:.0f} veh",
        ", ".join(f"{alarm.name} {alarm.subject}".strip() for alarm in status.alarms),
        status.reason,
    )
    return tuple(map(printable, cells))
