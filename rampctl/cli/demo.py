"""`rampctl demo`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rampctl.cli.broker_options import LOGIN_VARIABLES, with_broker
from rampctl.cli.gateway import CabinetProtocol
from rampctl.cli.options import AsJson, Force, OutFolder, Settings

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker
    from rampctl.run import Run

_WALL_SECONDS = 6.0
_WALL_SECONDS_WITH_DASHBOARD = 60.0


@with_broker
def command(
    context: typer.Context,
    site_name: Annotated[
        str, typer.Argument(metavar="SITE", help="A site file, or the name of a packaged example.")
    ] = "textbook",
    out: OutFolder = None,
    via: Annotated[
        CabinetProtocol | None,
        typer.Option(
            help="Close the loop through simulated cabinets and a gateway that speak this protocol."
        ),
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve the live view too, and take a minute over the run.")
    ] = False,
    speed: Annotated[float | None, typer.Option(metavar="N", help="Simulated seconds a second.")] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
    broker: "Broker | None" = None,
) -> None:
    """Meter a simulated road through a real delay, with broker, controller and plant as three processes.

    The default site damps a stop-and-go wave. four-ramps is a morning peak on a corridor, and i15 a real one.
    """
    import signal
    import sys
    import tempfile

    from controller.core import Controller
    from controller.laws.registry import prepare_law
    from plant_sim.service import Pace
    from rampctl.cli.output import messages
    from rampctl.live.demo.children import Children
    from rampctl.run_folder import choose_folder, write_run
    from rampctl.sites import open_site, site_path

    settings = settings or []
    site, path = open_site(site_name, settings), site_path(site_name).absolute()
    Controller(site.for_controller(), prepare_law(site.for_controller(), stored=True))
    if via:
        from rampctl.live.cabinets import GATEWAY_FILE, check_cabinets

        check_cabinets([site], via.value)
    if speed is None:
        wall_seconds = _WALL_SECONDS_WITH_DASHBOARD if dashboard else _WALL_SECONDS
        speed = min(max(site.plant.duration / wall_seconds, 1.0), 1e6)
    pace = Pace(speed, lockstep=True)
    folder = choose_folder(out, "demo", force)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    environment = _environment(context, own_broker=broker is None)
    with tempfile.TemporaryDirectory() as scratch, Children(environment) as children:
        url = context.params["broker"] if broker else children.first_line("broker", "--port", "0")
        shared = [str(path), "--broker", url, *(f"--set={setting}" for setting in settings)]
        children.start("controller", *shared, "--clock", "ticks")
        cabinets = ["--cabinets", via.value, "--cabinet-folder", scratch] if via else []
        pipe = children.start(
            "plant", *shared, *cabinets, "--lockstep", f"--speed={pace.speed}", "--for-demo"
        )
        if via:
            children.wait_for(gateway_file := Path(scratch, GATEWAY_FILE))
            children.start("gateway", gateway_file, "--broker", url, "--write")
        pids = ", ".join(f"{name} (pid {pid})" for name, pid in children.pids().items())
        messages.print(f"{site.id}: {site.control.law}, through a delay of {site.plant.delay:g} s")
        messages.print(f"{pids} on {broker or url}, at {speed:.4g} x real time")
        if dashboard:
            messages.print(children.first_line("dashboard", "--broker", url, "--port", "0"))

        from rampctl.live.demo.show import play

        runs, refusals = play(site, via and via.value, children, pipe)
    messages.print("writing the report")
    _report(runs, refusals, write_run(next(iter(runs.values())), folder, runs), via, as_json)


def _environment(context: typer.Context, own_broker: bool) -> dict[str, str]:
    """The children log in as this command was told to, and the demo's own broker wants no login."""
    environment = {name: value for name, value in os.environ.items() if name not in LOGIN_VARIABLES.values()}
    if not own_broker:
        given = {variable: context.params[option] for option, variable in LOGIN_VARIABLES.items()}
        environment |= {variable: str(value) for variable, value in given.items() if value}
    return environment


def _report(
    runs: "dict[str, Run]", refusals: dict[str, str], report: Path, via: CabinetProtocol | None, as_json: bool
) -> None:
    from rampctl.analysis.headline import headline
    from rampctl.analysis.purpose import damps_waves, has_random_days, measured_day_name
    from rampctl.cli.output import messages, print_json, print_table, results

    for law, why in refusals.items():
        messages.print(f"{law} is left out: {why}")
    live = next(iter(runs.values()))
    if as_json:
        summaries = {label: run.summary() for label, run in runs.items()}
        settling = {label: run.settling_time_s for label, run in runs.items()}
        places = {"folder": str(report.parent), "report": str(report)}
        print_json({**live.summary(), "settling_times_s": settling, "runs": summaries, **places})
        return
    site = live.site
    waves = damps_waves(site, [site.control.law])
    figures = {label: headline(run, waves) for label, run in runs.items()}
    columns = ["settling time"] if waves else list(headline(live, waves))
    processes = f"{'four' if via else 'three'} processes"
    results.print()
    print_table(
        (
            (
                label,
                *(figures[label].get(name, "") for name in columns),
                processes if run is live else "one process",
            )
            for label, run in runs.items()
        ),
        ("law", *columns, "run in"),
    )
    if has_random_days(site):
        day = f"the measured day {name}" if (name := measured_day_name(site)) else "one random day"
        results.print(
            f"\nThis is {day} (plant.seed = {site.plant.seed}), and days differ widely. "
            "`rampctl compare` judges a law over many."
        )
    results.print(f"\nreport: {report}")
