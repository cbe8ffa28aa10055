"""The options that choose a part of a recording, for `replay`, `learn` and `calibrate`."""

from typing import Annotated

import typer

Start = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help='Begin here: "20 min" after the start, 16:30, 2008-02-08T16:30, or a bare t.'
    ),
]
End = Annotated[str | None, typer.Option(metavar="TIME", help="End here; written as --start is.")]
RecordedSite = Annotated[
    str | None, typer.Option(metavar="ID", help="Which site to take from a recording of several.")
]
ChosenDays = Annotated[
    list[str] | None,
    typer.Option(
        "--days",
        metavar="DAYS",
        help="Such as tue-thu, 2019-08-05, 2019-08-12..2019-08-16 or all. Default: weekdays.",
    ),
]
