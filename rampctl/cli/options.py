"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.errors import InputError
from bridge.units import Dimension

if TYPE_CHECKING:
    from bridge.site.fields import Quantity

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
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes. Default: one a core.")]
OutFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Where to write. Default: a fresh folder under runs/."),
]


def quantity(flag: str, kind: "Dimension | Quantity", text: str) -> float:
    """An option's value in SI. A `Quantity` limits its range too."""
    try:
        return kind.parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def comma_list(given: list[str] | None) -> tuple[str, ...]:
    """The items of an option that takes them between commas, and can be repeated."""
    return tuple(item.strip() for text in given or () for item in text.split(",") if item.strip())
