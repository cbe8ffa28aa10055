"""`rampctl simulate`."""

from contextlib import closing
from typing import Annotated

import typer

from rampctl.cli.options import AsJson, Force, Jobs, OutFolder, Settings, SiteName

Law = Annotated[
    str | None,
    typer.Option(
        "--law", metavar="LAW", help="A law's name, or your own as mine.py:Mine. Default: the site's."
    ),
]
Days = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        max=10_000,
        help="Days on which the law is set against no metering for the verdict; 0 for none. "
        "Default: 1 to 20, by how random and how slow the road is.",
    ),
]


def command(
    site_name: SiteName,
    law: Law = None,
    days: Days = None,
    jobs: Jobs = None,
    out: OutFolder = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Run the closed loop in one process, as fast as it goes, and write a report."""
    from rampctl.analysis.headline import headline
    from rampctl.cli.output import messages, print_json, print_table, progress_bar, results
    from rampctl.run_folder import choose_folder, write_run
    from rampctl.sites import open_site

    site = open_site(site_name, [*(settings or ()), *([f"control.law={law}"] if law else ())])
    folder = choose_folder(out, site.id, force)

    from rampctl.analysis.purpose import damps_waves, has_wave_law, measured_day_name, poor_fit
    from rampctl.compare.judging import paired_verdict
    from rampctl.simulation import ClosedLoop

    if fault := poor_fit(site):
        messages.print(f"warning: {fault}")
    with progress_bar() as bar:
        task = bar.add_task(f"simulating {site.id}", total=site.plant.duration)
        with closing(ClosedLoop(site)) as loop:
            run = loop.finish(lambda sample: bar.update(task, completed=sample.t))
        bar.reset(task, description="setting it against no metering")
        run.verdict = paired_verdict(
            run, days, jobs, lambda done, most: bar.update(task, completed=done, total=most)
        )
        bar.update(task, description="writing the report")
        report = write_run(run, folder)
    summary = run.summary()
    if as_json:
        print_json({**summary, "folder": str(folder), "report": str(report)})
        return
    waves = damps_waves(site, [site.control.law])
    rows = {
        "site": site.id,
        "law": run.law,
        **({} if waves else {"seed": str(site.plant.seed)}),
        **({"day": day} if (day := measured_day_name(site)) else {}),
        **headline(run),
    }
    if summary["alarms"]:
        rows["alarms"] = ", ".join(summary["alarms"])
    if spans := summary.get("out_of_range_s"):
        rows["out of range"] = "; ".join(f"{cause} for {span:,.10g} s" for cause, span in spans.items())
    verdict = "\n".join(run.verdict.sentences if run.verdict else ())
    if not waves:
        results.print(f"{verdict}\n")
    print_table([*rows.items(), ("report", str(report))])
    if waves and run.verdict and not (run.verdict.withheld and has_wave_law([site.control.law])):
        results.print(f"\n{verdict}")
