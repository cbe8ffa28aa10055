"""`rampctl kernels`."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.errors import InputError, RunError
from rampctl.cli.options import AsJson, Force, Settings, SiteName

Out = Annotated[
    Path | None,
    typer.Option(
        metavar="PATH", help="The plot: a .png, .svg or .pdf file, or a folder. Default: beside the kernels."
    ),
]


def command(
    site: SiteName, out: Out = None, settings: Settings = None, force: Force = False, as_json: AsJson = False
) -> None:
    """Precompute, store and plot a site's kernels."""
    from controller.laws.backstepping.kernel_store import kernel_path, stored_kernels
    from controller.laws.backstepping.law import FiniteTime
    from controller.laws.registry import LAWS, kernel_design
    from rampctl.cli.output import print_json, print_table
    from rampctl.data.output_file import whole_file
    from rampctl.report.kernel_plot import plot_kernels
    from rampctl.sites import open_site

    view = open_site(site, settings or ()).for_controller()
    design = kernel_design(view)
    if design is None:
        others = ", ".join(name for name, law in LAWS.items() if issubclass(law, FiniteTime))
        raise InputError(f"{view.id}: control.law: {view.control.law} has no kernels; {others} do")
    kernels, file = stored_kernels(design), kernel_path(design)
    if not file.is_file():
        raise RunError(f"{file.parent} cannot be written; set RAMPCTL_CACHE to a folder that can")
    plot = file.with_suffix(".png")
    if out is not None:
        plot = out if out.suffix.lower() in (".png", ".svg", ".pdf") else out / "kernels.png"
    title = f"{view.id}: {view.control.law}, c = {kernels.cancel:.2g}"
    with whole_file(plot, force=force or out is None) as draft:
        plot_kernels(kernels, view.control.delay, title, draft)
    if as_json:
        reach = kernels.longest_horizon
        print_json({"site": view.id, "file": str(file), "plot": str(plot), "longest_horizon_s": reach})
    else:
        covers = f"a delay plus a reading's age of up to {kernels.longest_horizon:.0f} s"
        print_table([("kernels", str(file)), ("cover", covers), ("plot", str(plot))])
