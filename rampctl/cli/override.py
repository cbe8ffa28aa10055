"""`rampctl override`."""

import logging
import time
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError, RunError
from rampctl.cli.broker_options import with_broker
from rampctl.cli.options import AsJson, quantity

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker
    from bridge.protocol.messages import Override
    from bridge.protocol.status import Status

_LOCK_LASTS = "30 min"
_PATIENCE = 5.0


@with_broker
def command(
    name: Annotated[str, typer.Argument(metavar="SITE", help="A running site's id, or its site file.")],
    rate: Annotated[
        str | None, typer.Option(metavar="FLOW", help='Lock the meter at this rate: "600 veh/h".')
    ] = None,
    off: Annotated[bool, typer.Option("--off", help="Switch the meter off.")] = False,
    release: Annotated[
        bool, typer.Option("--release", help="Hand the meter back to the controller.")
    ] = False,
    lasting: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="TIME", help=f"Default: {_LOCK_LASTS} for --rate; until released for --off."
        ),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why, for whoever sees the status.")] = "",
    as_json: AsJson = False,
    *,
    broker: "Broker",
) -> None:
    """Lock a meter's rate, switch it off, or release it; and wait for the controller to confirm."""
    from bridge.service.lifetime import run_until_stopped
    from bridge.service.logs import start_logging
    from rampctl.cli.output import print_json, results
    from rampctl.site_folders import site_id_of

    if [rate is not None, off, release].count(True) != 1:
        raise InputError('say what to do with exactly one of --rate "600 veh/h", --off and --release')
    if release and lasting is not None:
        raise InputError("--for goes with --rate or --off; a release does not expire")
    order = _order(rate, off, lasting, note)
    site_id = site_id_of(name)
    start_logging(level=logging.WARNING)
    status = run_until_stopped(_send_and_confirm(broker, site_id, order))
    if status is None:
        raise RunError(f"{site_id}: stopped before any confirmation; see `rampctl watch {site_id}`")
    if as_json:
        print_json({"site": site_id, **status.model_dump(include={"t", "mode", "rate_veh_h", "lock"})})
    else:
        results.print(f"{site_id}: {_describe(status)}")


def _order(rate: str | None, off: bool, lasting: str | None, note: str) -> "Override":
    """The override as if it were sent at t = 0."""
    from bridge.protocol.messages import Override
    from bridge.site.fields import YEAR, Quantity
    from bridge.units import DURATION, FLOW, VEH_H

    if len(note) > 200:
        raise InputError(f"--note: {len(note)} characters; keep it to 200")
    if lasting is None and rate is not None:
        lasting = _LOCK_LASTS
    return Override(
        t=0.0,
        action="lock" if rate is not None else "off" if off else "release",
        rate_veh_h=None
        if rate is None
        else round(quantity("--rate", Quantity(FLOW, 0, 25), rate) / VEH_H, 6),
        expires_t=None if lasting is None else quantity("--for", Quantity(DURATION, 1, YEAR), lasting),
        note=note.encode(errors="replace").decode(),
    )


async def _send_and_confirm(broker: "Broker", site_id: str, order: "Override") -> "Status":
    """An override is stamped by the site's clock, which only a live status can tell."""
    import asyncio

    from bridge.mqtt.link import Link
    from rampctl.live.site_board import SiteBoard

    board = SiteBoard()
    sent: list[Override] = []
    sent_at, began = 0.0, time.monotonic()
    async with Link(broker, "override", [site_id], ["status"]) as link:
        try:
            async with asyncio.timeout(_PATIENCE) as limit:
                while True:
                    sighting = board.add(await link.receive())
                    if sighting is None:
                        continue
                    status = sighting.status
                    limit.reschedule(began + _PATIENCE + 3 * status.period_s)
                    if sent and not sighting.retained and _took_hold(status, sent):
                        return status
                    # A fast bench can outrun an override, which is then dropped as late.
                    overdue = not sent or (status.t > sent[-1].t and time.monotonic() - sent_at > 1)
                    if overdue and (sighting.on_our_clock or not sighting.retained):
                        sent.append(order.moved(time.time() if sighting.on_our_clock else status.t))
                        link.publish(site_id, sent[-1])
                        sent_at = time.monotonic()
        except TimeoutError:
            pass
    if not sent:
        raise RunError(f"{site_id}: no controller is reporting on {broker}, so nothing was sent")
    raise RunError(
        f"{site_id}: the override was sent, but no status shows it. Is the controller running, "
        "may this user publish overrides, and is --for longer than a period?"
    )


def _took_hold(status: "Status", sent: "list[Override]") -> bool:
    if sent[0].action == "release":
        return status.lock is None and status.t >= sent[0].t
    return status.lock in sent


def _describe(status: "Status") -> str:
    from rampctl.live.site_board import site_time

    lock = status.lock
    if lock is None:
        return f"released; the controller is in mode {status.mode}"
    until = "it is released" if lock.expires_t is None else site_time(status, lock.expires_t)
    landing = f"The meter follows in about {status.delay_s:.4g} s."
    if status.rate_veh_h is None or lock.rate_veh_h is None:
        return f"switched off until {until}. {landing}"
    limited = abs(status.rate_veh_h - lock.rate_veh_h) > 0.5
    why = f" (the ramp's limit; {lock.rate_veh_h:.0f} was asked for)" if limited else ""
    return f"locked at {status.rate_veh_h:.0f} veh/h{why} until {until}. {landing}"
