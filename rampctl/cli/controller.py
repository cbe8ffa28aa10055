"""`rampctl controller`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError
from rampctl.cli.broker_options import KeepDays, KeepMb, LogJson, SiteNames, retention, with_broker
from rampctl.cli.options import Settings

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker


class Clock(StrEnum):
    AUTO = "auto"
    TICKS = "ticks"
    UNIX = "unix"


@with_broker
def command(
    names: SiteNames,
    settings: Settings = None,
    clock: Annotated[
        Clock,
        typer.Option(
            help="Follow a plant's ticks, or make them from Unix time as in the field. "
            "auto waits to see which the site's messages call for."
        ),
    ] = Clock.AUTO,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Decide, record and show, but never drive a meter.")
    ] = False,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Record all that the controller sees and says (MCAP).")
    ] = None,
    rotate_mb: Annotated[
        float, typer.Option(metavar="N", help="Start a new part of the recording at this size.")
    ] = 100,
    keep_days: KeepDays = None,
    keep_mb: KeepMb = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where orders, the journal and what was learnt are kept. Default: ~/.local/state/rampctl.",
        ),
    ] = None,
    metrics: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST:]PORT", help="Serve /metrics and /health; on loopback unless HOST is given."
        ),
    ] = None,
    log_json: LogJson = False,
    *,
    broker: "Broker",
) -> None:
    """Run the controller for one or more sites, until it is stopped. SIGHUP reloads the site files."""
    import asyncio
    import gc
    import signal

    from bridge.service.lifetime import run_together, run_until_stopped
    from bridge.service.logs import start_logging
    from bridge.service.systemd import feed_watchdog
    from controller.daemon.service import Daemon
    from controller.daemon.state_file import default_state_folder
    from rampctl.site_folders import site_files

    if not 0.001 <= rotate_mb <= 1e6:
        raise InputError("--rotate-mb: give a size between 0.001 and 1,000,000")
    if state and (nearest := next(path for path in (state, *state.parents) if path.exists())).is_file():
        raise InputError(f"--state: {nearest} is a file; name a folder")
    if (keep := retention(keep_days, keep_mb)) and not record:
        raise InputError("--keep-days and --keep-mb limit a recording; add --record FILE")
    listen_at = None
    if metrics is not None:
        # aiohttp is slow to import, and most runs do without it.
        from bridge.service.monitor import listen_address, serve_monitor
        from controller.daemon.monitor import DaemonCollector, health

        listen_at = listen_address(metrics)
    start_logging(log_json)

    async def serve() -> None:
        reload = asyncio.Event()
        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload.set)
        folder = state or default_state_folder(broker)
        daemon = Daemon(lambda: site_files(names), settings or (), broker, folder, clock.value, shadow)
        jobs, recorder = [], None
        if record:
            from controller.daemon.recorder import Recorder

            recorder = Recorder(record, int(rotate_mb * 2**20), keep)
        if listen_at:
            jobs.append(serve_monitor(DaemonCollector(daemon), lambda: health(daemon), *listen_at))
        # What is loaded by now lives for ever, and walking it would make each full collection a long pause.
        gc.freeze()
        try:
            await run_together(*jobs, daemon.run(reload, recorder), feed_watchdog())
        finally:
            if recorder:
                recorder.close()

    run_until_stopped(serve())
