"""`rampctl override`."""

import logging
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.errors import InputError, RunError
from rampctl.cli.broker_options import with_broker
from rampctl.cli.options import AsJson, quantity

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker
    from bridge.protocol.messages import Override
    from bridge.protocol.status import MeterStatus, Status

_LOCK_LASTS = "30 min"


class RampLoop(StrEnum):
    """A ramp's own detectors."""

    ENTRANCE = "entrance"
    MIDDLE = "middle"
    PASSAGE = "passage"


@with_broker
def command(
    name: Annotated[str, typer.Argument(metavar="SITE", help="A running site's id, or its site file.")],
    rate: Annotated[
        str | None, typer.Option(metavar="FLOW", help='Lock the meter at this rate: "600 veh/h".')
    ] = None,
    off: Annotated[
        bool, typer.Option("--off", help="Switch the meter off, or leave the detector out.")
    ] = False,
    release: Annotated[bool, typer.Option("--release", help="Hand it back to the controller.")] = False,
    ramp: Annotated[
        str | None, typer.Option(metavar="ID", help="One of a corridor's ramps. Default: all its meters.")
    ] = None,
    detector: Annotated[
        str | None, typer.Option(metavar="ID", help="The order is for this station, not for a meter.")
    ] = None,
    lane: Annotated[
        int | None, typer.Option(min=1, max=16, metavar="N", help="Only this lane of --detector.")
    ] = None,
    loop: Annotated[
        RampLoop | None, typer.Option(case_sensitive=False, help="The order is for this loop on the ramp.")
    ] = None,
    lasting: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="TIME", help=f"Default: {_LOCK_LASTS} for --rate; until released for --off."
        ),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the status and the journal.")] = "",
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who, for the journal. Default: user@machine.")
    ] = None,
    as_json: AsJson = False,
    *,
    broker: "Broker",
) -> None:
    """Lock a meter's rate, switch it off, or take a detector out of use; and wait for the confirmation."""
    from bridge.service.lifetime import run_until_stopped
    from bridge.service.logs import start_logging
    from rampctl.cli.output import messages, print_json, results
    from rampctl.live.ordering import send_and_confirm
    from rampctl.site_folders import site_id_of

    if [rate is not None, off, release].count(True) != 1:
        raise InputError('say what to do with exactly one of --rate "600 veh/h", --off and --release')
    if release and lasting is not None:
        raise InputError("--for goes with --rate or --off; a release does not expire")
    target = _target(ramp, detector, lane, loop)
    if rate is not None and (detector or loop):
        raise InputError("--rate is for a meter; give a detector --off or --release")
    order = _order(rate, off, lasting, note, _author() if by is None else by, target)
    site_id = site_id_of(name)
    start_logging(level=logging.WARNING)
    status = run_until_stopped(send_and_confirm(broker, site_id, order))
    if status is None:
        raise RunError(f"{site_id}: stopped before any confirmation; see `rampctl watch {site_id}`")
    if any(alarm.name == "state-unsaved" for alarm in status.alarms):
        messages.print(
            "warning: the controller could not save this order, so it may not last: if the controller and "
            "the broker both restart, an earlier order may return. Mend the state folder"
        )
    if as_json:
        shown = {"mode", "rate_veh_h", "lock"}
        ramps = {"ramps": {each.ramp: each.model_dump(include=shown) for each in status.ramps}}
        facts = status.model_dump(include={"t", "orders", *shown})
        print_json({"site": site_id, **facts, **(ramps if status.ramps else {})})
    else:
        results.print("\n".join(_describe(site_id, status, order)))


def _target(
    ramp: str | None, detector: str | None, lane: int | None, loop: RampLoop | None
) -> dict[str, Any]:
    import re

    from bridge.site.fields import NAME_PATTERN

    for option, name in (("--ramp", ramp), ("--detector", detector)):
        if name is not None and not re.fullmatch(NAME_PATTERN, name):
            raise InputError(f"{option} {name!r:.80}: give an id from the site file")
    if detector and (ramp or loop):
        raise InputError("--detector is a mainline station; for a ramp's own detector give --ramp and --loop")
    if lane and not detector:
        raise InputError("--lane goes with --detector")
    return {"ramp": ramp or "", "detector": detector, "lane": lane, "loop": loop and loop.value}


def _author() -> str:
    import getpass
    import socket

    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"[:100]
    except (KeyError, OSError):
        return socket.gethostname()[:100]


def _order(
    rate: str | None, off: bool, lasting: str | None, note: str, by: str, target: dict[str, Any]
) -> "Override":
    """The override as if it were sent at t = 0."""
    from bridge.protocol.messages import Override
    from bridge.site.fields import YEAR, Quantity
    from bridge.units import DURATION, FLOW, VEH_H

    for option, text, most in (("--note", note, 200), ("--by", by, 100)):
        if len(text) > most:
            raise InputError(f"{option}: {len(text)} characters; keep it to {most}")
    fields = {"action": "off" if off else "release", **target}
    if target["detector"] or target["loop"]:
        fields["action"] = "exclude" if off else "include"
    elif rate is not None:
        lasting = _LOCK_LASTS if lasting is None else lasting
        veh_h = round(quantity("--rate", Quantity(FLOW, 0, 25), rate) / VEH_H, 6)
        fields |= {"action": "lock", "rate_veh_h": veh_h}
    return Override(
        t=0.0,
        expires_t=None if lasting is None else quantity("--for", Quantity(DURATION, 1, YEAR), lasting),
        note=note.encode(errors="replace").decode(),
        by=by.encode(errors="replace").decode(),
        **fields,
    )


def _describe(site_id: str, status: "Status", order: "Override") -> list[str]:
    from bridge.protocol.status import Target
    from bridge.protocol.topics import wire_id

    if order.detector or order.loop:
        target = Target(order.ramp, order.detector, order.lane, order.loop)
        lasts = "until it is released" if order.expires_t is None else f"for {order.expires_t:.0f} s"
        return [
            f"{site_id}: {target} is "
            + (f"out of use {lasts}" if order.action == "exclude" else "back in use")
        ]
    return [f"{wire_id(site_id, meter.ramp)}: {_state_of(meter, status)}" for meter in status.meters]


def _state_of(meter: "MeterStatus", status: "Status") -> str:
    from rampctl.live.site_board import printable, site_time

    lock = meter.lock
    if lock is None:
        return f"released; the controller is in mode {printable(meter.mode)}"
    until = "it is released" if lock.expires_t is None else site_time(status, lock.expires_t)
    landing = f"The meter follows in about {meter.delay_s:.4g} s."
    if meter.rate_veh_h is None or lock.rate_veh_h is None:
        return f"switched off until {until}. {landing}"
    limited = abs(meter.rate_veh_h - lock.rate_veh_h) > 0.5
    why = f" (the ramp's limit; {lock.rate_veh_h:.0f} was asked for)" if limited else ""
    return f"locked at {meter.rate_veh_h:.0f} veh/h{why} until {until}. {landing}"
