"""`rampctl compare`."""

from typing import Annotated

import typer

from bridge.units import DURATION
from rampctl.cli.options import AsJson, Force, OutFolder, Settings, SiteName, comma_list, quantity

Laws = Annotated[
    list[str] | None,
    typer.Option(
        "--law",
        "--laws",
        metavar="LAW,...",
        help="Laws to compare; repeatable. Settings after a law are its own: "
        "alinea,control.alinea.compensate=true,label=predictive. Default: the site's and its baselines.",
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
Objective = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="What tuning minimises: time-spent, settling or deviation. "
        "Default: time-spent, but settling beside a backstepping law or without plant.ramp_demand.",
    ),
]


def command(
    site_name: SiteName,
    laws: Laws = None,
    delays: Delays = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs of each law at each delay.")] = 5,
    budget: Annotated[
        int, typer.Option(metavar="N", help="Candidates tried in tuning a law at a delay; 0 for no tuning.")
    ] = 24,
    tuning_seeds: Annotated[int, typer.Option(metavar="N", help="Runs of each candidate.")] = 2,
    objective: Objective = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Processes. Default: one a core.")] = None,
    out: OutFolder = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Compare laws over delays and seeds, with the baselines tuned by search."""
    from rampctl.cli.output import print_json, print_table, progress_bar, results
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
    with progress_bar() as bar:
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
            on_progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    if not as_json:
        for table in tables(comparison):
            results.print(table.title, style="bold")
            print_table(table.rows, table.header)
            results.print("\n".join(table.notes) + "\n")
    report = write_comparison(comparison, folder)
    if as_json:
        print_json({**comparison.summary(), "folder": str(folder), "report": str(report)})
    else:
        results.print(f"report: {report}")
