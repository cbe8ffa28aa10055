"""What every chart shares: the look, the grid of panels, and the way into a page."""

import html
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rampctl.report.page import Html, tag

INK = "#1b2430"
SOFT = "#5b6675"
# After Okabe and Ito, so that readers with a colour deficiency can tell the lines apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555", "#8c6d31")

# Inches. Fixed margins line up the time axes of separate figures, and cost nothing to lay out.
WIDTH, _LEFT, _RIGHT, _ABOVE, _BELOW, _BESIDE = 11.0, 0.75, 0.95, 0.32, 0.5, 0.18

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "rampctl",
    "text.parse_math": False,
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": SOFT,
    "axes.edgecolor": "#b8c0ca",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9ecf0",
    "xtick.color": "#b8c0ca",
    "ytick.color": "#b8c0ca",
    "xtick.labelcolor": SOFT,
    "ytick.labelcolor": SOFT,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
}


def colour_of(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


@contextmanager
def report_style() -> Iterator[None]:
    """The report looks the same whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def panels(
    count: int, columns: int, height: float, x_label: str, y_label: str, *, share_y: bool = True
) -> tuple[Figure, list[Axes]]:
    """`count` panels of `height` inches in reading order, labelled only along the outer edges."""
    rows = -(-count // columns)
    total = rows * (height + _ABOVE) + _BELOW
    beside = _BESIDE if share_y else _LEFT
    width = (WIDTH - _LEFT - _RIGHT - beside * (columns - 1)) / columns
    figure = Figure(figsize=(WIDTH, total))
    made: list[Axes] = []
    for index in range(count):
        row, column = divmod(index, columns)
        left, bottom = _LEFT + column * (width + beside), total - (row + 1) * (height + _ABOVE)
        place = (left / WIDTH, bottom / total, width / WIDTH, height / total)
        axes = figure.add_axes(place, sharey=made[0] if made and share_y else None)
        lowest = index + columns >= count
        axes.tick_params(labelleft=column == 0 or not share_y, labelbottom=lowest)
        axes.set(xlabel=x_label if lowest else "", ylabel=y_label if column == 0 else "")
        made.append(axes)
    return figure, made


def legend_above(axes: Axes, *arguments: Any) -> None:
    axes.legend(*arguments, loc="lower right", bbox_to_anchor=(1, 1), ncols=8, borderpad=0, borderaxespad=0.4)


def to_html(figure: Figure, description: str) -> Html:
    """The figure as inline SVG, whose text can be searched and stays sharp in print."""
    out = io.StringIO()
    figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    opening, _, rest = out.getvalue().partition("<svg")[2].partition(">")
    view_box = re.findall(r'viewBox="[^"]*"', opening)[0]
    return tag("figure", Html(f'<svg {view_box} role="img" aria-label="{html.escape(description)}">{rest}'))
