"""`rampctl broker`."""

import os
from typing import Annotated

import typer

from rampctl.cli.broker_options import DEFAULT_URL, URL_VARIABLE


def command(
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help=f"0 takes a free one. [default: that of {URL_VARIABLE}, or 1883]"
        ),
    ] = None,
) -> None:
    """Run the embedded MQTT broker, on loopback only. Prints its URL once it is listening."""
    import asyncio

    from bridge.mqtt.address import broker_at
    from bridge.mqtt.broker import serve
    from bridge.service.lifetime import run_until_stopped

    if port is None:
        port = broker_at(os.environ.get(URL_VARIABLE) or DEFAULT_URL).port

    async def serve_then_leave() -> None:
        try:
            await serve(port, lambda broker: print(broker, flush=True))
        except asyncio.CancelledError:
            # There is nothing to save, and amqtt's tasks may not end when told to.
            os._exit(0)

    run_until_stopped(serve_then_leave())
