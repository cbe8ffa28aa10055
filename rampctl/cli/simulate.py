"""`rampctl simulate`."""

from rampctl.cli.options import AsJson, Force, OutFolder, Settings, SiteName


def command(
    site_name: SiteName,
    out: OutFolder = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Run the closed loop in one process, as fast as it goes, and write a report."""
    from rampctl.analysis.headline import headline
    from rampctl.cli.output import print_json, print_table, progress_bar
    from rampctl.run_folder import choose_folder, write_run
    from rampctl.sites import open_site

    site = open_site(site_name, settings or ())
    folder = choose_folder(out, site.id, force)

    from rampctl.simulation import simulate

    with progress_bar() as bar:
        task = bar.add_task(f"simulating {site.id}", total=site.plant.duration)
        run = simulate(site, lambda sample, _: bar.update(task, completed=sample.t))
        bar.update(task, description="writing the report")
        report = write_run(run, folder)
    summary = run.summary()
    if as_json:
        print_json({**summary, "folder": str(folder), "report": str(report)})
        return
    rows = {"site": site.id, "law": site.control.law, **headline(run)}
    if summary["alarms"]:
        rows["alarms"] = ", ".join(summary["alarms"])
    if spans := summary.get("out_of_range_s"):
        rows["out of range"] = "; ".join(f"{cause} for {span:,.10g} s" for cause, span in spans.items())
    print_table([*rows.items(), ("report", str(report))])
