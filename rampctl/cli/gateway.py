"""`rampctl gateway`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError
from rampctl.cli.broker_options import LogJson, with_broker
from rampctl.cli.options import AsJson

if TYPE_CHECKING:
    from bridge.gateways.wiring import Wiring
    from bridge.mqtt.address import Broker


class CabinetProtocol(StrEnum):
    """What simulated cabinets can speak."""

    NATCH = "natch"
    NTCIP = "ntcip"


@with_broker
def command(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The gateway file: cabinets, feed and sites.")],
    write: Annotated[
        bool, typer.Option("--write", help="Send the controller's rates to the meters. Otherwise only read.")
    ] = False,
    configure: Annotated[
        bool,
        typer.Option("--configure", help="With --write: store each Natch cabinet's `setup`, pins included."),
    ] = False,
    probe: Annotated[
        bool, typer.Option("--probe", help="Show what each device holds, and stop. Needs no broker.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this cabinet, or `feed`. May be repeated.")
    ] = None,
    metrics: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST:]PORT", help="Serve /metrics and /health; on loopback unless HOST is given."
        ),
    ] = None,
    as_json: AsJson = False,
    log_json: LogJson = False,
    *,
    broker: "Broker",
) -> None:
    """Join Natch or NTCIP cabinets, or an IRIS detector feed, to the broker, until it is stopped."""
    from bridge.gateways.wiring import load_wiring
    from bridge.service.logs import start_logging
    from rampctl.sites import EXAMPLES

    if probe and (write or configure):
        raise InputError("--probe writes nothing; leave out --write and --configure")
    if configure and not write:
        raise InputError("--configure changes the cabinets; add --write if that is meant")
    if as_json and not probe:
        raise InputError("--json goes with --probe; for a log in JSON, use --log-json")
    wiring = load_wiring(path, EXAMPLES)
    if only:
        wiring = wiring.only(only)
    start_logging(log_json)
    if probe:
        _probe(wiring, as_json)
        return
    for cabinet in (cabinet for cabinet in wiring.cabinets if not cabinet.site_ids):
        raise InputError(f"{path}: cabinet {cabinet.entry.id} serves nothing; list its ramps or stations")
    if wiring.file.feed and not wiring.fed:
        raise InputError(f"{path}: feed: no site in `sites` names its detectors' loops, so it serves nothing")
    _serve(wiring, broker, write, configure, metrics)


def _serve(wiring: "Wiring", broker: "Broker", write: bool, configure: bool, metrics: str | None) -> None:
    import gc

    from bridge.gateways.service import Gateway
    from bridge.service.lifetime import run_together, run_until_stopped
    from bridge.service.monitor import listen_address, serve_monitor
    from bridge.service.systemd import feed_watchdog

    listen_at = None if metrics is None else listen_address(metrics)

    async def serve() -> None:
        gateway, jobs = Gateway(wiring, broker, writes=write, configures=configure), []
        if listen_at:
            from bridge.gateways.monitor import GatewayCollector, health

            jobs.append(serve_monitor(GatewayCollector(gateway), lambda: health(gateway), *listen_at))
        gc.freeze()
        await run_together(*jobs, gateway.run(), feed_watchdog())

    run_until_stopped(serve())


def _probe(wiring: "Wiring", as_json: bool) -> None:
    from bridge.gateways.probe import probe
    from bridge.service.lifetime import run_until_stopped
    from rampctl.cli.output import print_json, print_table, results

    if (findings := run_until_stopped(probe(wiring))) is None:
        raise typer.Exit(1)
    if as_json:
        devices = {
            name: {"found": each.found, "fault": each.fault or None} for name, each in findings.items()
        }
        print_json({"version": 1, "devices": devices})
    else:
        for name, (found, fault) in findings.items():
            results.print(_printable(f"{name}: {fault or 'answers, and fits the gateway file'}"))
            print_table((f"  {label}", _printable(value)) for label, value in found.items())
    if any(each.fault for each in findings.values()):
        raise typer.Exit(1)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:2000])
