"""`rampctl compare`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from bridge.units import DURATION
from rampctl.cli.options import AsJson, Force, Jobs, OutFolder, Settings, SiteName, comma_list, quantity

Laws = Annotated[
    list[str] | None,
    typer.Option(
        "--law",
        "--laws",
        metavar="LAW,...",
        help="Laws to compare, your own as mine.py:Mine; repeatable. Settings after a law are its own: "
        "alinea,control.alinea.compensate=true,label=smith. Default: the site's and, on drawn days, its "
        "baselines.",
    ),
]
Delays = Annotated[
    list[str] | None,
    typer.Option(
        "--delay",
        "--delays",
        metavar="DURATION,...",
        help="Such as 0s,60s,2min; repeatable. Default: the site's.",
    ),
]
Seeds = Annotated[
    int | None,
    typer.Option(
        "--seeds",
        "--days",
        metavar="N",
        help="Days to report, from plant.seed up. Default: 5; 100 on a road with random days; each "
        "measured day once or more.",
    ),
]
Budget = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Candidates tried in tuning a law at a delay; 0 for no tuning. Default: 24, or 6 a key.",
    ),
]
TuningSeeds = Annotated[
    int | None,
    typer.Option(metavar="N", help="Other days to tune on. Default: 2, or 32 on a road with random days."),
]
Objective = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="What tuning minimises: time-spent, settling or deviation. "
        "Default: time-spent, but settling where the aim is to damp a wave.",
    ),
]


@contextmanager
def _saying_how_to_resume(resume: bool) -> Iterator[None]:
    from rampctl.cli.output import messages

    try:
        yield
    except KeyboardInterrupt:
        if resume:
            messages.print("interrupted; the same command will carry on from the runs that have finished")
        raise


def command(
    site_name: SiteName,
    laws: Laws = None,
    delays: Delays = None,
    seeds: Seeds = None,
    budget: Budget = None,
    tuning_seeds: TuningSeeds = None,
    objective: Objective = None,
    sensitivity: Annotated[
        bool, typer.Option(help="Find the saving again at each end of each assumed value's range.")
    ] = True,
    resume: Annotated[
        bool, typer.Option(help="Carry on from where the same command was interrupted.")
    ] = True,
    jobs: Jobs = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    out: OutFolder = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Compare laws over delays and days, against no metering and with the baselines tuned."""
    from rampctl.analysis.purpose import poor_fit
    from rampctl.cli.output import messages, print_json, print_table, progress_bar, results
    from rampctl.compare import compare
    from rampctl.compare.entrants import parse_entrants
    from rampctl.compare.folder import write_comparison
    from rampctl.compare.tables import tables
    from rampctl.run_folder import choose_folder
    from rampctl.sites import open_site

    site = open_site(site_name, settings or ())
    entrants = [entrant for text in laws or () for entrant in parse_entrants(text)]
    seconds = [0.0 if item == "0" else quantity("--delay", DURATION, item) for item in comma_list(delays)]
    folder = choose_folder(out, f"{site.id}-compare", force)
    if (fault := poor_fit(site)) and not site.plant.measured:
        messages.print(f"warning: {fault}")
    with progress_bar() as bar, _saying_how_to_resume(resume):
        task = bar.add_task(f"comparing on {site.id}", total=None)
        comparison = compare(
            site,
            entrants,
            seconds,
            seeds,
            budget=budget,
            tuning_seeds=tuning_seeds,
            objective=objective,
            jobs=jobs,
            cluster=cluster,
            sensitivity=sensitivity,
            resume=resume,
            on_progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    if not as_json:
        verdict, aside = "\n".join(comparison.verdict.sentences) + "\n", comparison.verdict_is_an_aside
        if not aside:
            results.print(verdict)
        for table in tables(comparison):
            results.print(table.title, style="bold")
            print_table(table.rows, table.header)
            results.print("\n".join(table.notes) + "\n")
        if aside:
            results.print(verdict)
    report = write_comparison(comparison, folder)
    if as_json:
        print_json({**comparison.summary(), "folder": str(folder), "report": str(report)})
    else:
        results.print(f"report: {report}")
