"""The parts of a report's page. A plain `str` is text and gets escaped; `Html` is markup."""

import html
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from typing import Any

from bridge.site import Site
from bridge.units import DENSITY, readable
from bridge.version import __version__
from rampctl.report.units import Units

# A run folder knows its own report by these first bytes.
OPENING = '<!doctype html>\n<html lang="en" data-generator="rampctl">\n'
NOT_CERTIFIED = "Nothing here is certified for use on a public road."
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is safe to put in a page as it is."""


def tag(name: str, *children: str, css: str = "") -> Html:
    inner = "".join(child if isinstance(child, Html) else html.escape(child) for child in children)
    return Html(f'<{name} class="{css}">{inner}</{name}>' if css else f"<{name}>{inner}</{name}>")


def swatch(colour: str, label: str) -> Html:
    return tag("span", Html(f'<i class="swatch" style="background:{colour}"></i>'), label, css="label")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], css: str = "") -> Html:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header))) if header else Html()
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, css=css), css="scroll")


def section(title: str, note: str, *content: str, css: str = "") -> Html:
    """With the class `half`, two stand side by side on a wide screen."""
    explained = tag("p", note, css="note") if note else Html()
    return tag("section", tag("h2", title), explained, *content, css=css)


def charts_section(title: str, note: str, charts: Sequence[Html]) -> Html:
    """Empty if every chart is."""
    charts = list(filter(None, charts))
    if len(charts) > 1:
        return section(title, note, tag("div", *charts, css="charts"))
    return section(title, note, *charts, css="half") if charts else Html()


def verdict_box(sentences: Sequence[str], outcome: str, aside: bool) -> Html:
    """With `aside`, a small note: the page is not about saving time."""
    if aside:
        return tag("p", *_with_code(" ".join(sentences)), css="note")
    answer, *rest = map(_with_code, sentences)
    return tag("div", tag("strong", *answer), *(tag("p", *each) for each in rest), css=f"verdict {outcome}")


def _with_code(text: str) -> list[str]:
    return [tag("code", part) if index % 2 else part for index, part in enumerate(text.split("`"))]


def settings_section(site: Site, note: str = "") -> Html:
    groups: dict[str, list[tuple[str, str]]] = {}
    for key, value in _leaves("", readable(site.to_table())):
        group, _, rest = key.partition(".")
        if rest:
            groups.setdefault(group, []).append((rest, Units(site.road).converted(value)))
    blocks = (tag("div", tag("h3", group), table((), rows)) for group, rows in groups.items())
    every_key = tag(
        "details", tag("summary", "Every key, defaults included"), tag("div", *blocks, css="keys")
    )
    return section("Settings", note, every_key)


def describe_road(site: Site) -> str:
    road, units = site.road, Units(site.road)
    lanes = sorted({road.diagram_at(at).lanes for at in (0.0, *(each.position for each in road.sections))})
    across = f"{lanes[0]} to {lanes[-1]} lanes" if lanes[1:] else _counted(lanes[0], "lane")
    sensing = (
        _counted(len(site.detectors), "detector station") if site.detectors else "whole profile measured"
    )
    if site.is_corridor:
        ramps = f"{_counted(len(site.ramps), 'ramp')} ({len(site.meters)} metered)"
        exits = _counted(len(site.exits), "exit")
        return f"{units.length(road.length)}, {across} · {ramps}, {exits} · {sensing}"
    target = units.converted(DENSITY.show(site.target.density))
    return f"{units.length(road.length)}, {across}, {road.outlet} outlet · target {target} · {sensing}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def document(title: str, subtitle: str, parts: Iterable[str]) -> str:
    style = resources.files("rampctl.report").joinpath("style.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", f"{title} · rampctl"),
        tag("style", Html(style)),
    )
    header = tag("header", tag("p", "rampctl", css="brand"), tag("h1", title), tag("p", subtitle))
    footer = tag("footer", f"Made by rampctl {__version__}. {NOT_CERTIFIED}")
    return f"{OPENING}{head}\n{tag('body', header, tag('main', *parts), footer)}\n</html>\n"


def _leaves(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}" if key else name, item)
    elif isinstance(value, list) and value and all(isinstance(item, dict) and "id" in item for item in value):
        for item in value:
            yield f"{key}.{item['id']}", _on_one_line({name: item[name] for name in item if name != "id"})
    else:
        yield key, _on_one_line(value)


def _on_one_line(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_on_one_line(item)}" for name, item in value.items())
    if isinstance(value, list):
        is_point = all(isinstance(item, str) for item in value)
        return (", " if is_point else "; ").join(map(_on_one_line, value)) or "none"
    return str(value).lower() if isinstance(value, bool) else str(value)
