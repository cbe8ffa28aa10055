"""What every chart shares: the look, the grid of panels, and the way into a page."""

import html
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from rampctl.report.page import Html, swatch, tag

INK = "#1b2430"
SOFT = "#5b6675"
# After Okabe and Ito, so that readers with a colour deficiency can tell the lines apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555", "#8c6d31")

# Inches. At this width a chart's text is legible on a phone, and two charts stand side by side on a desk.
# Fixed margins line up the time axes of separate figures, and cost nothing to lay out.
WIDTH, _LEFT, _RIGHT, _ABOVE, _BELOW, _BESIDE = 5.2, 0.74, 0.22, 0.28, 0.46, 0.14
BAR_ROOM = 0.42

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


def shortened(name: str, most: int) -> str:
    """Ramps' names tend to differ at their ends, so both ends are kept."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[most // 2 + 1 - most :]}"


@contextmanager
def report_style() -> Iterator[None]:
    """The report looks the same whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def panels(
    count: int,
    columns: int,
    height: float,
    x_label: str,
    y_label: str,
    *,
    share_y: bool = True,
    left: float = _LEFT,
    right: float = _RIGHT,
    top: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """`count` panels of `height` inches in reading order, labelled only along the outer edges.

    `left` and `right` are the margins, and `top` is more room above the first row.
    """
    rows = -(-count // columns)
    total = rows * (height + _ABOVE) + _BELOW + top
    beside = _BESIDE if share_y else _LEFT
    width = (WIDTH - left - right - beside * (columns - 1)) / columns
    figure = Figure(figsize=(WIDTH, total))
    made: list[Axes] = []
    for index in range(count):
        row, column = divmod(index, columns)
        start, bottom = left + column * (width + beside), total - top - (row + 1) * (height + _ABOVE)
        place = (start / WIDTH, bottom / total, width / WIDTH, height / total)
        axes = figure.add_axes(place, sharey=made[0] if made and share_y else None)
        lowest = index + columns >= count
        axes.tick_params(labelleft=column == 0 or not share_y, labelbottom=lowest)
        axes.set(xlabel=x_label if lowest else "", ylabel=y_label if column == 0 else "")
        made.append(axes)
    return figure, made


def clock_axis(axes: Axes, has_dates: bool) -> None:
    """Writes an x axis of seconds as hours and minutes: of the day, or else from the start."""
    first, last = axes.get_xlim()
    step = next((60 * each for each in (15, 30, 60, 120, 180) if last - first <= 5 * 60 * each), 6 * 3600)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda t, _: f"{t // 3600 % 24:02.0f}:{t // 60 % 60:02.0f}"))
    axes.set_xlabel("time of day" if has_dates else "time from the start")


def colour_bar(figure: Figure, image: AxesImage, label: str) -> None:
    """Across the top of a figure whose `panels` were given `BAR_ROOM` there."""
    height = figure.get_figheight()
    axes = figure.add_axes((0.5, 1 - 0.2 / height, 0.42, 0.11 / height))
    bar = figure.colorbar(image, cax=axes, orientation="horizontal", extend="both")
    axes.set_xscale("linear")
    bar.set_ticks(MaxNLocator(5))
    figure.text(_LEFT / WIDTH, 1 - 0.145 / height, label, va="center", weight="bold")


def to_html(figure: Figure, description: str, key: Mapping[str, str] | None = None) -> Html:
    """The figure as inline SVG, whose text can be searched and stays sharp in print.

    `key` gives the colour of each label. It is written as text above the figure, so that it can wrap.
    """
    out = io.StringIO()
    figure.savefig(out, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    opening, _, rest = out.getvalue().partition("<svg")[2].partition(">")
    view_box = re.findall(r'viewBox="[^"]*"', opening)[0]
    picture = Html(f'<svg {view_box} role="img" aria-label="{html.escape(description)}">{rest}')
    labels = [swatch(colour, label) for label, colour in (key or {}).items()]
    return tag("figure", tag("p", *labels, css="key") if labels else Html(), picture)
