"""Sends an operator's order, and waits for the controller to show that it has taken hold."""

import asyncio
import time

from bridge.errors import InputError, RunError
from bridge.mqtt.address import Broker
from bridge.mqtt.link import Link
from bridge.protocol.messages import Override
from bridge.protocol.status import Shadow, Status
from rampctl.live.site_board import SiteBoard, printable

_PATIENCE = 5.0


async def send_and_confirm(broker: Broker, site_id: str, order: Override) -> Status:
    """`order` is dated t = 0: it is stamped by the site's clock, which only a live status can tell.

    With its `ramp` set it goes to that ramp of the corridor `site_id`, and that ramp's status is returned.
    """
    board = SiteBoard()
    sent: list[Override] = []
    sent_at, began = 0.0, time.monotonic()
    # Where no controller drives, a shadow can confirm an order for a detector, though none for a meter.
    kinds = [Status.kind, Shadow.kind] if order.detector or order.loop else [Status.kind]
    async with Link(broker, "override", [site_id], kinds) as link:
        try:
            async with asyncio.timeout(_PATIENCE) as limit:
                while True:
                    sighting = board.add(await link.receive())
                    if sighting is None:
                        continue
                    status, driving = sighting.status, board.sites.get(site_id)
                    if isinstance(status, Shadow) and driving and driving.state != "stale":
                        continue
                    limit.reschedule(began + _PATIENCE + 3 * status.period_s)
                    if sent and not sighting.retained and _took_hold(status, sent):
                        return next(
                            (each for each in status.of_each_ramp() if each.ramp == order.ramp), status
                        )
                    # A fast bench can outrun an override, which is then dropped as late.
                    overdue = not sent or (status.t > sent[-1].t and time.monotonic() - sent_at > 1)
                    if overdue and (sighting.on_our_clock or not sighting.retained):
                        _check_against(status, site_id, order)
                        sent.append(
                            order.moved(max(time.time(), status.t) if sighting.on_our_clock else status.t)
                        )
                        link.publish(site_id, sent[-1])
                        sent_at = time.monotonic()
        except TimeoutError:
            pass
    if not sent:
        raise RunError(f"{site_id}: no controller is reporting on {broker}, so nothing was sent")
    raise RunError(
        f"{site_id}: the override was sent, but no status shows it. Is the controller running, "
        "may this user publish overrides, and is --for longer than a period?"
        + (" Has the station such a lane?" if order.lane else "")
    )


def _check_against(status: Status, site_id: str, order: Override) -> None:
    meters = [each.ramp for each in status.ramps]
    # An unmetered ramp has loops, but no place in the status.
    if order.ramp and order.ramp not in meters and not (order.loop and meters):
        known = f"its meters are {printable(', '.join(meters))}" if meters else "it is no corridor"
        raise InputError(f"--ramp: {site_id} has no meter {order.ramp!r}; {known}")
    if order.loop and meters and not order.ramp:
        raise InputError(f"--loop: {site_id} is a corridor; say which --ramp")
    stations = [each.id for each in status.stations]
    if order.detector and order.detector not in stations:
        raise InputError(
            f"--detector: {site_id} has no station {order.detector!r}; "
            + (
                f"it has {printable(', '.join(stations)):.600}"
                if stations
                else "on a corridor, give its id alone"
            )
        )


def _took_hold(status: Status, sent: list[Override]) -> bool:
    bare = [each.model_copy(update={"ramp": ""}) for each in sent]
    if status.orders is not None:
        return any(order.override in bare and sent[0].ramp in ("", order.ramp) for order in status.orders)
    # Version 0.1 shows only the lock, and without the fields that it does not know.
    if sent[0].action == "release":
        return status.lock is None and status.t >= sent[0].t
    return status.lock in [each.model_copy(update={"by": ""}) for each in bare]
