"""`rampctl init`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.errors import InputError
from bridge.units import DURATION
from rampctl.cli.options import AsJson, Force, Settings, quantity

if TYPE_CHECKING:
    from rampctl.data.init.described import Description


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def command(
    out: Annotated[Path, _option("--out", "SITE.toml", "The site file to write.")],
    source: Annotated[
        Path | None,
        _option("--from", "FILE", "An IRIS configuration, PeMS station metadata or a SUMO configuration."),
    ] = None,
    corridor: Annotated[
        str | None, _option("--corridor", "NAME", 'Which road of that file: "T.H.100 NB", "405 N".')
    ] = None,
    upstream: Annotated[
        str | None, _option("--upstream", "PLACE", "Begin at this milepost, station, ramp or cross street.")
    ] = None,
    downstream: Annotated[str | None, _option("--downstream", "PLACE", "End at this one.")] = None,
    lanes: Annotated[str, _option("--lanes", "N", "Lanes on the mainline.")] = "",
    speed_limit: Annotated[str, _option("--speed-limit", "SPEED", 'Such as "65 mph".')] = "",
    mileposts: Annotated[
        str, _option("--mileposts", "FROM,TO", 'The upstream and downstream ends: "12.4 mi, 14.5 mi".')
    ] = "",
    length: Annotated[str, _option("--length", "LENGTH", "In place of --mileposts.")] = "",
    ramps: Annotated[
        list[str] | None, _option("--ramp", "[NAME=]PLACE", 'A metered ramp: "main=13.1 mi". Repeatable.')
    ] = None,
    storage: Annotated[
        list[str] | None,
        _option("--storage", "SIZE", 'Vehicles, or a length such as "600 ft": once, or once for each ramp.'),
    ] = None,
    exits: Annotated[list[str] | None, _option("--exit", "[NAME=]PLACE", "An exit. Repeatable.")] = None,
    detectors: Annotated[
        list[str] | None, _option("--detector", "[NAME=]PLACE", "A mainline station. Repeatable.")
    ] = None,
    delay: Annotated[
        str | None, _option("--delay", "TIME", "From a command to its taking effect. Default: 30 s.")
    ] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a commented site file that runs. With no description of the road, it asks questions."""
    from rampctl.cli.output import messages, print_json, results
    from rampctl.data.init import described, sources
    from rampctl.data.init.new_site import new_site
    from rampctl.data.init.outline import stretch
    from rampctl.data.output_file import whole_file

    if mileposts and length:
        raise InputError("--mileposts give the length; leave out --length")
    if delay is not None:
        quantity("--delay", DURATION, delay)
    lists = (", ".join(each or ()) for each in (ramps, storage, exits, detectors))
    given = described.Description(lanes, speed_limit, mileposts or length, *lists)
    is_described = given != described.Description()
    if source and is_described:
        raise InputError(
            "--from gives the road's layout; change it with --set, or in the file that is written"
        )
    if corridor and not source:
        raise InputError("--corridor chooses a road of the file given by --from; add that")
    with whole_file(out, force=force, inputs=[source] if source else []) as draft:
        if source:
            outline = sources.read_outline(source, corridor)
        else:
            outline = described.read_outline(given if is_described else _ask(), out.stem)
        made = new_site(stretch(outline, upstream, downstream), out.parent, delay, settings or ())
        draft.write_text(made.text, encoding="utf-8")
    site = made.site
    counts = {"meters": site.meters, "ramps": site.ramps, "exits": site.exits, "detectors": site.detectors}
    facts = {key: len(places) for key, places in counts.items()}
    assumed = [each.name for each in site.assumed]
    if as_json:
        head = {"site": site.id, "site_file": str(out), "law": site.control.law, "length_m": site.road.length}
        print_json({**head, **facts, "assumed": assumed, "notes": made.notes})
        return
    results.print(f"wrote {out} ({', '.join(f'{key}: {count}' for key, count in facts.items())})")
    if assumed:
        results.print(f"assumed, and marked in the file: {', '.join(assumed)}")
    for note in made.notes:
        messages.print(f"note: {note}")


def _ask() -> "Description":
    """Answers may be piped in. Where they end, the defaults stand; a bad one is then an error."""
    from rampctl.cli.output import messages
    from rampctl.data.init.described import ask

    def prompt(question: str) -> str:
        messages.print(f"{question}: ", end="" if sys.stdin.isatty() else "\n")
        return sys.stdin.readline(10_000)

    def complain(fault: str) -> None:
        if not sys.stdin.isatty():
            raise InputError(fault)
        messages.print(fault)

    return ask(prompt, complain)
