"""`rampctl dashboard`."""

from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError
from rampctl.cli.broker_options import with_broker
from rampctl.cli.options import quantity

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker


@with_broker
def command(
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")] = 8050,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A host name to answer to. Repeatable.")
    ] = None,
    window: Annotated[
        str, typer.Option(metavar="DURATION", help="How far back the charts reach.")
    ] = "20 min",
    *,
    broker: "Broker",
) -> None:
    """Serve a read-only live view of the sites on a broker."""
    from bridge.service.lifetime import run_together, run_until_stopped
    from bridge.service.logs import start_logging
    from bridge.service.systemd import feed_watchdog
    from bridge.site.fields import Quantity
    from bridge.units import DURATION
    from rampctl.live.dashboard.server import serve

    seconds = quantity("--window", Quantity(DURATION, 60.0, 86400.0), window)
    if not host.strip():
        raise InputError("--host: give an address, such as 127.0.0.1")
    start_logging()
    serving = serve(
        broker, host, port, seconds, allow_host or (), lambda url: print(f"dashboard: {url}", flush=True)
    )
    run_until_stopped(run_together(serving, feed_watchdog()))
