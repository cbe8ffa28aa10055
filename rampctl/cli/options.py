"""Arguments and options that several commands share."""

from typing import Annotated

import typer

SiteName = Annotated[
    str, typer.Argument(metavar="SITE", help="A site file, or the name of a packaged example.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help='Change a key of the site: control.delay="100 s". Repeatable.'
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Force = Annotated[bool, typer.Option("--force", help="Replace output that already exists.")]
