"""`rampctl record`."""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError, RunError
from bridge.units import DURATION
from rampctl.cli.broker_options import KeepDays, KeepMb, retention, with_broker
from rampctl.cli.options import AsJson, Force, quantity

if TYPE_CHECKING:
    from bridge.data.recording import RecordingWriter
    from bridge.mqtt.address import Broker
    from bridge.mqtt.link import Link


@with_broker
def command(
    out: Annotated[Path, typer.Option(metavar="FILE.mcap", help="The recording to write.")],
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[SITE]...", help="Site ids or site files. Default: all.")
    ] = None,
    duration: Annotated[
        str | None, typer.Option("--duration", metavar="DURATION", help='Stop after this long: "10 min".')
    ] = None,
    rotate_mb: Annotated[float, typer.Option(metavar="N", help="Begin a new part after N megabytes.")] = 100,
    keep_days: KeepDays = None,
    keep_mb: KeepMb = None,
    append: Annotated[bool, typer.Option("--append", help="Carry on an existing recording.")] = False,
    force: Force = False,
    as_json: AsJson = False,
    *,
    broker: "Broker",
) -> None:
    """Record what passes through a broker, until stopped. It publishes nothing."""
    import asyncio
    import logging

    from bridge.data.recording import RecordingWriter
    from bridge.mqtt.link import ANY_SITE, Link
    from bridge.service.lifetime import run_together, run_until_stopped
    from bridge.service.logs import start_logging
    from rampctl.cli.output import messages
    from rampctl.site_folders import known_ramps, site_id_of

    if append and force:
        raise InputError("--append keeps the recording and --force replaces it; give one")
    if not 0 < rotate_mb < math.inf:
        raise InputError(f"--rotate-mb {rotate_mb:g}: give a size above 0")
    seconds = math.inf if duration is None else quantity("--duration", DURATION, duration)
    if seconds <= 0:
        raise InputError(f"--duration {duration}: give a time above 0")
    keep = retention(keep_days, keep_mb)
    site_ids, ramps = [site_id_of(name) for name in names or ()], known_ramps(names or ())
    link = Link(broker, "record", site_ids or [ANY_SITE], ramps=ramps)
    counts: Counter[str] = Counter()
    paths: list[Path] = []
    start_logging(level=logging.WARNING)

    async def record() -> None:
        # The file is opened only once the broker has answered, so a wrong address replaces nothing.
        async with link:
            writer = RecordingWriter(
                out,
                "broker",
                rotate_bytes=round(rotate_mb * 2**20),
                existing="append" if append else "replace" if force else "refuse",
                keep=keep,
            )
            try:
                with writer:
                    messages.print(f"recording {broker} to {writer.paths[0]}; Ctrl-C ends")
                    await run_together(_copy(link, writer, counts, site_ids, ramps), asyncio.sleep(seconds))
            except OSError as error:
                raise RunError(
                    f"{out}: cannot be written: {error.strerror}; {counts.total():,} messages are kept"
                ) from error
            finally:
                paths.extend(writer.paths)

    run_until_stopped(record())
    _report(link, counts, paths, as_json)


async def _copy(
    link: "Link",
    writer: "RecordingWriter",
    counts: Counter[str],
    site_ids: list[str],
    ramps: dict[str, list[str]],
) -> None:
    import contextlib
    import time

    from bridge.protocol.codec import BadMessageError, decode
    from bridge.protocol.status import Status

    unseen = set(site_ids)
    async for delivery in link:
        # What the broker had kept may be of any age, and from sites long gone.
        if not delivery.retained:
            arrived = time.time() - (time.monotonic() - delivery.arrived)
            writer.write_payload(delivery.wire_id, delivery.kind, delivery.payload, arrived)
            writer.flush()
            counts[delivery.site_id] += 1
        if delivery.kind == Status.kind and delivery.wire_id in unseen:
            # A corridor that was named by its id alone shows its meters in its status.
            with contextlib.suppress(BadMessageError):
                status = decode(delivery.kind, delivery.payload)
                assert isinstance(status, Status)
                unseen.discard(delivery.site_id)
                ramps.setdefault(delivery.site_id, []).extend(each.ramp for each in status.ramps)
                await link.follow(site_ids, ramps)


def _report(link: "Link", counts: Counter[str], paths: list[Path], as_json: bool) -> None:
    from rampctl.cli.output import messages, print_json, results

    outages = max(link.connections - 1, 0)
    if as_json:
        facts = {
            "messages": counts.total(),
            "sites": counts,
            "outages": outages,
            "overflowed": link.overflowed,
        }
        print_json({**facts, "parts": list(map(str, paths))})
    elif paths:
        results.print(
            f"recorded {counts.total():,} messages of {len(counts)} site(s) in {len(paths)} part(s)"
        )
    if outages:
        messages.print(f"note: the broker was lost {outages} time(s), and what passed meanwhile is missing")
    if link.overflowed:
        messages.print(f"note: {link.overflowed:,} messages came faster than they could be written")
