"""`rampctl plant`."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.errors import InputError
from rampctl.cli.broker_options import LogJson, SiteNames, with_broker
from rampctl.cli.gateway import CabinetProtocol
from rampctl.cli.options import AsJson, Force, Settings

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker
    from bridge.site import Site
    from plant_sim.devices.cabinets.roadside import Roadside
    from rampctl.live.plant_run import Pace, PlantRun


@with_broker
def command(
    names: SiteNames,
    settings: Settings = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="Simulated seconds a second. Default: real time.")
    ] = None,
    lockstep: Annotated[
        bool,
        typer.Option(
            "--lockstep", help="Advance when the controller has answered, and no faster than --speed."
        ),
    ] = False,
    wait: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How long to wait for a command before going on without it: at the start (default 10), "
            "or at every tick in lockstep (default: for ever).",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a run folder; for several sites, DIR/<id>.")
    ] = None,
    cabinets: Annotated[
        CabinetProtocol | None,
        typer.Option(
            help="Offer the meters and detectors as roadside cabinets on loopback, not on the broker."
        ),
    ] = None,
    cabinet_folder: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Gets gateway.toml, which lists the cabinets, and their secrets."),
    ] = Path("cabinets"),
    cabinet_port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The first cabinet's port. Default: free ones.")
    ] = 0,
    force: Force = False,
    as_json: AsJson = False,
    log_json: LogJson = False,
    for_demo: Annotated[bool, typer.Option("--for-demo", hidden=True)] = False,
    *,
    broker: "Broker",
) -> None:
    """Run the simulated road of one or more sites on a broker, for plant.duration or until it is stopped."""
    from bridge.service.logs import start_logging
    from rampctl.live.plant_run import Pace

    pace = Pace(1.0 if speed is None and not lockstep else speed, lockstep, wait)
    sites = _open_sites(names, settings or [])
    start_logging(log_json)
    folders = {site.id: out / site.id if len(sites) > 1 else out for site in sites} if out else {}
    if folders:
        from rampctl.run_folder import check_writable

        for folder in folders.values():
            check_writable(folder, force)
    with ExitStack() as stack:
        roadsides: dict[str, Roadside] = {}
        if cabinets:
            from rampctl.live.cabinets import behind_cabinets, open_cabinets

            sites = list(map(behind_cabinets, sites))
            own_speed = None if lockstep else pace.speed
            roadsides = open_cabinets(stack, sites, cabinets.value, cabinet_folder, cabinet_port, own_speed)
        if for_demo:
            from rampctl.live.demo.feed import feed_demo

            feed_demo(sites[0], broker, pace, roadsides.get(sites[0].id))
            return
        benches = _run(sites, broker, pace, bool(folders), roadsides)
    _report({bench.site.id: _conclude(bench, folders.get(bench.site.id)) for bench in benches}, as_json)


def _open_sites(names: list[str], settings: list[str]) -> "list[Site]":
    from bridge.protocol.topics import wire_ids
    from bridge.site import load_site
    from rampctl.site_folders import site_files

    paths: dict[str, Path] = {}
    sites = []
    for path in site_files(names):
        sites.append(site := load_site(path, settings))
        for name in wire_ids(site):
            if paths.setdefault(name, path) != path:
                raise InputError(f"{path}: the id {name!r} is also that of {paths[name]}; give each its own")
    return sites


def _run(
    sites: "list[Site]", broker: "Broker", pace: "Pace", keep: bool, roadsides: "dict[str, Roadside]"
) -> "list[PlantRun]":
    import gc

    from bridge.service.lifetime import run_together, run_until_stopped
    from bridge.service.systemd import feed_watchdog
    from plant_sim.service import serve
    from rampctl.cli.output import progress_bar
    from rampctl.live.plant_run import PlantRun

    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar())
        periods = sum(site.plant.duration / site.control.period + 1 for site in sites)
        task = bar.add_task(sites[0].id if len(sites) == 1 else f"{len(sites)} sites", total=periods)
        benches = [
            stack.enter_context(
                closing(PlantRun(site, pace, lambda *_: bar.advance(task), keep, roadsides.get(site.id)))
            )
            for site in sites
        ]
        # A full collection over all that has been imported would hold up a tick.
        gc.freeze()
        run_until_stopped(run_together(serve([bench.service for bench in benches], broker), feed_watchdog()))
    return [bench for bench in benches if bench.service.timing.ticks]


def _conclude(bench: "PlantRun", folder: Path | None) -> dict[str, Any]:
    if folder is None:
        return bench.summary()
    from rampctl.run_folder import write_run

    run = bench.result()
    return {**run.summary(), "folder": str(folder), "report": str(write_run(run, folder))}


def _report(summaries: dict[str, dict[str, Any]], as_json: bool) -> None:
    from rampctl.cli.output import messages, print_json, print_table

    if not summaries:
        messages.print("stopped before the first period; there is nothing to report")
    if as_json:
        print_json(next(iter(summaries.values())) if len(summaries) == 1 else {"sites": summaries})
    else:
        print_table(row for summary in summaries.values() for row in _rows(summary))


def _rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    timing, settled = summary["timing"], summary["settling_time_s"]
    rows = [
        ("site", summary["site"]),
        (
            "settling time",
            f"not in {summary['duration_s']:,.10g} s" if settled is None else f"{settled:,.10g} s",
        ),
        ("final deviation", f"{100 * summary['final_deviation']:.2f}%"),
    ]
    for label, key in (("loop latency", "loop_latency_ms"), ("tick lag", "tick_lag_ms")):
        if spread := timing[key]:
            rows.append((label, ", ".join(f"{name} {ms:.2f} ms" for name, ms in spread.items())))
    rows.append(("missed deadlines", f"{timing['missed_deadlines']:,} of {timing['ticks']:,}"))
    if timing["slipped_s"]:
        rows.append(("lost to stalls", f"{timing['slipped_s']:.3g} s"))
    return [*rows, ("report", summary["report"])] if "report" in summary else rows
