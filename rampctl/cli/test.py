"""`rampctl test`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.errors import InputError
from rampctl.cli.broker_options import with_broker
from rampctl.cli.options import AsJson, Force, Settings

if TYPE_CHECKING:
    from bridge.mqtt.address import Broker
    from rampctl.scenarios import Bench, Outcome, Scenario


@with_broker
def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="Scenario files, folders of them, or names of shipped ones. Default: the shipped suite.",
        ),
    ] = None,
    settings: Settings = None,
    law: Annotated[
        str | None,
        typer.Option(
            "--law", metavar="LAW", help="A law's name, or your own as mine.py:Mine. Default: each site's."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Gets a run folder a scenario. Default: a fresh one under runs/."),
    ] = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")
    ] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Describe the scenarios and run none.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="With --broker: N simulated seconds a second. Default: lockstep."),
    ] = None,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="With --speed: also wait for each of the controller's answers.")
    ] = False,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="With --broker: how long to wait for a command. Default: 10."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
    *,
    broker: "Broker | None" = None,
) -> None:
    """Run scenarios and judge them: against our controller or, with --broker, against whichever is there."""
    from rampctl.cli.output import print_json, results
    from rampctl.scenarios import Bench, find_scenarios, load_scenario
    from rampctl.scenarios.junit import check_junit_path, write_junit
    from rampctl.scenarios.running import PATIENCE

    if broker is None and (lockstep or speed is not None or wait is not None):
        raise InputError("--speed, --lockstep and --wait set the pace on a broker; add --broker URL")
    if law and broker is not None:
        raise InputError("--law cannot reach a controller on a broker; start that with --set control.law=LAW")
    changes = [*(settings or ()), *([f"control.law={law}"] if law else ())]
    scenarios = [load_scenario(path, changes) for path in find_scenarios(names or ())]
    if list_only:
        _list(scenarios, as_json)
        return
    bench = Bench(broker, speed, lockstep, PATIENCE if wait is None else wait)
    for scenario in scenarios:
        bench.check(scenario)
    if broker is not None:
        _warn_of_unheard_settings(settings or [])
    if junit:
        check_junit_path(junit, force)
    folder = _choose_folder(out, scenarios, force)
    outcomes = [_test(bench, scenario, folder / scenario.name, as_json) for scenario in scenarios]
    if junit:
        write_junit(outcomes, junit)
    failed = [outcome.scenario.name for outcome in outcomes if not outcome.passed]
    if as_json:
        entries = [_entry(outcome, folder / outcome.scenario.name) for outcome in outcomes]
        print_json({"version": 1, "passed": not failed, "folder": str(folder), "scenarios": entries})
    else:
        tally = f"{len(outcomes) - len(failed)} of {len(outcomes)} scenarios passed"
        results.print(f"\n{tally}; failed: {', '.join(failed)}" if failed else f"\n{tally}", style="bold")
        results.print(f"reports: {folder / '*' / 'report.html'}")
    if failed:
        raise typer.Exit(1)


def _list(scenarios: "list[Scenario]", as_json: bool) -> None:
    from rampctl.cli.output import print_json, print_table

    header = ("name", "site", "description")
    rows = [(scenario.name, scenario.site.id, scenario.description) for scenario in scenarios]
    if as_json:
        print_json({"version": 1, "scenarios": [dict(zip(header, row, strict=True)) for row in rows]})
    else:
        print_table(rows, header)


def _warn_of_unheard_settings(settings: list[str]) -> None:
    from rampctl.cli.output import messages

    if any(setting.strip().lower().startswith("control.") for setting in settings):
        messages.print("warning: --set does not reach a controller on a broker; give it control.* yourself")


def _choose_folder(out: Path | None, scenarios: "list[Scenario]", force: bool) -> Path:
    from rampctl.run_folder import check_writable, choose_folder

    folder = out or choose_folder(None, "test", force)
    for scenario in scenarios:
        check_writable(folder / scenario.name, force)
    return folder


def _test(bench: "Bench", scenario: "Scenario", folder: Path, as_json: bool) -> "Outcome":
    from rampctl.cli.output import messages, progress_bar, results
    from rampctl.run_folder import write_run

    with progress_bar() as bar:
        task = bar.add_task(scenario.name, total=scenario.site.plant.duration)
        outcome = bench.test(scenario, lambda sample: bar.update(task, completed=sample.t))
        write_run(outcome.run, folder)
    console = messages if as_json else results
    console.print(f"{scenario.name} ({scenario.site.id})", style="bold")
    for verdict in outcome.verdicts:
        console.print(
            "  pass" if verdict.passed else "  FAIL", style="green" if verdict.passed else "red", end=""
        )
        console.print(f"  {verdict.expected}: {verdict.found}")
    timing = outcome.run.facts.get("timing", {})
    for label, key in (("loop latency", "loop_latency_ms"), ("tick lag", "tick_lag_ms")):
        if spread := timing.get(key):
            figures = ", ".join(f"{name} {ms:.2f} ms" for name, ms in spread.items())
            console.print(f"        {label}: {figures}", style="dim")
    return outcome


def _entry(outcome: "Outcome", folder: Path) -> dict[str, Any]:
    return {
        "name": outcome.scenario.name,
        "site": outcome.scenario.site.id,
        "passed": outcome.passed,
        "verdicts": list(map(asdict, outcome.verdicts)),
        "timing": outcome.run.facts.get("timing"),
        "folder": str(folder),
    }
