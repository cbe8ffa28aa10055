"""`rampctl replay`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.errors import InputError, RunError
from rampctl.cli.broker_options import with_broker
from rampctl.cli.options import AsJson, Force, OutFolder, Settings
from rampctl.cli.selection_options import End, RecordedSite, Start

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker
    from rampctl.run import Run


@with_broker
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="A recording, or files that `import` reads.")
    ],
    site_name: Annotated[
        str | None,
        typer.Option("--site", metavar="SITE", help="The site to run. Default: the one in the recording."),
    ] = None,
    settings: Settings = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Prove that the recorded commands come out again, to within rounding."),
    ] = False,
    start: Start = None,
    end: End = None,
    recorded_site: RecordedSite = None,
    out: OutFolder = None,
    force: Force = False,
    as_json: AsJson = False,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="With --broker: times real time. Default: 1.")
    ] = None,
    as_id: Annotated[
        str | None,
        typer.Option("--as", metavar="ID", help="With --broker: the id to publish as. Default: ID-replay."),
    ] = None,
    allow_live: Annotated[
        bool,
        typer.Option("--allow-live", help="With --broker: publish even where a meter or a plant may be."),
    ] = False,
    broker: "Broker | None" = None,
) -> None:
    """Run a recording through the controller, or with --broker publish it to one that is running.

    It is open loop: the recorded road never feels the new commands.
    """
    _check_options(broker is not None, verify, speed, as_id, allow_live)

    from rampctl.cli.output import messages, progress_bar
    from rampctl.data.importers import open_data
    from rampctl.data.time_window import Window
    from rampctl.replay.recorded_sites import choose_site_id, first_session, site_of
    from rampctl.run_folder import choose_folder
    from rampctl.sites import open_site

    given = None if site_name is None else open_site(site_name, settings or ())
    window, failure = Window(start, end), None
    with open_data(files) as recording, progress_bar() as bar:
        site_id = choose_site_id(recording, recorded_site, given)
        session = None if given else first_session(recording, site_id)
        site = site_of(session, settings or (), to_run=broker is None) if session else given
        if site is None and (broker is None or settings or out):
            raise InputError(
                f"{recording.path} holds no settings; give --site. "
                f"`rampctl calibrate {recording.path} --out site.toml` writes one from the data"
            )
        folder = choose_folder(out, f"{site.id if site else site_id}-replay", force)
        task = bar.add_task("replaying", total=recording.size)

        def on_period() -> None:
            bar.update(task, completed=recording.bytes_read)

        facts: dict[str, Any] = {}
        run: Run | None = None
        if broker is not None:
            from rampctl.replay.publish import Destination, publish, published_id

            name = published_id(as_id, site_id, site, allow_live)
            messages.print(f"publishing as {name}; to follow it: rampctl controller SITE --set id={name}")
            destination = Destination(broker, name, speed or 1.0, allow_live)
            facts, run = publish(recording, site_id, site, window, destination, on_period)
        elif verify:
            from rampctl.replay.verify import Verifier

            verifier = Verifier(recording, given, settings or (), window)
            run, failure = verifier.run(site_id, on_period), verifier.verdict.failure
        elif site is not None:
            from rampctl.replay.open_loop import replay

            run = replay(recording, site_id, site, window, on_period)
    _report(facts, run, folder, as_json)
    if failure:
        raise RunError(failure)


def _check_options(
    publishing: bool, verify: bool, speed: float | None, as_id: str | None, live: bool
) -> None:
    if not publishing and (speed is not None or as_id is not None or live):
        raise InputError(
            "--speed, --as and --allow-live are for publishing; add --broker URL, or leave them out"
        )
    if publishing and verify:
        raise InputError("--verify runs in this process; leave out --broker")
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed {speed:g}: give a number above 0; 1 is real time")


def _report(facts: dict[str, Any], run: "Run | None", folder: Path, as_json: bool) -> None:
    from rampctl.analysis.headline import headline
    from rampctl.cli.output import messages, print_json, print_table
    from rampctl.run_folder import write_run

    rows = {"published": f"{facts['messages']:,} messages as {facts['published_as']}"} if facts else {}
    if run is not None:
        facts = {**run.summary(), "folder": str(folder), "report": str(write_run(run, folder))}
        rows |= {"site": run.site.id, "law": run.site.control.law, **headline(run)}
        rows |= {name: ", ".join(facts[name]) for name in ("modes", "alarms") if facts[name]}
        if facts.get("verified"):
            closely = "to within rounding" if facts["rounded"] else "bit for bit"
            rows["verified"] = f"all {facts['matched']:,} commands, {closely}"
        elif "verified" not in facts:
            rows["open loop"] = "the recorded road never felt these commands, so this shows no benefit"
        if facts.get("rounded"):
            rows["rounding"] = (
                f"in {facts['rounded']:,} of the commands that match, at most "
                f"{facts['largest_rounding']:.1e} of a value, as between kinds of processor"
            )
        rows["report"] = facts["report"]
    if as_json:
        print_json(facts)
    else:
        print_table(rows.items())
    for note in facts["notes"]:
        messages.print(f"note: {note}")
