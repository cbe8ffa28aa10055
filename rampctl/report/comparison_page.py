"""The report of a comparison: each figure against delay, and the tables."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rampctl.compare.results import Comparison
from rampctl.compare.tables import column_for, tables
from rampctl.report.drawing import colour_of, panels, report_style, to_html
from rampctl.report.page import Html, describe_road, document, section, settings_section, swatch, table, tag


def comparison_page(comparison: Comparison) -> str:
    site = comparison.site
    with report_style():
        chart = _chart(comparison)
    key = tag("p", *(swatch(colour_of(at), label) for at, label in enumerate(comparison.labels)), css="key")
    note = (
        "Lower is better. Large dots are means, bars their 95% intervals, and small dots single seeds. "
        "A triangle at the top stands for a law that did not settle on every seed."
    )
    parts = [section("Each law at each delay", note, key, chart)]
    for found in tables(comparison, every_pair=True):
        parts.append(section(found.title, " ".join(found.notes), table(found.header, found.rows, "figures")))
    parts.append(settings_section(site, "Before the law, the delay, the seed and the tuned keys were set."))
    title = f"{site.id}: comparison of laws"
    return document(title, f"{describe_road(site)} · {site.plant.model} plant", parts)


def _chart(comparison: Comparison) -> Html:
    """A figure that no run has, or that is zero in all, gets no panel."""
    trials = [trial for row in comparison.rows for trial in row.trials]
    figures = [figure for figure in comparison.figures if any(trial[figure] for trial in trials)]
    if not figures:
        return Html()
    columns = 2 if len(figures) == 4 else min(len(figures), 3)
    picture, grid = panels(len(figures), columns, 2.3, "delay", "", share_y=False)
    for axes, figure in zip(grid, figures, strict=True):
        _panel(axes, comparison, figure)
    return to_html(picture, "Each figure of each law at each delay")


def _panel(axes: Axes, comparison: Comparison, figure: str) -> None:
    column, labels = column_for(figure), comparison.labels
    delays = sorted({row.delay_s for row in comparison.rows})
    for row in comparison.rows:
        law = labels.index(row.label)
        x = delays.index(row.delay_s) + 0.7 * ((law + 0.5) / len(labels) - 0.5)
        colour, estimate = colour_of(law), row.estimate(figure)
        values = [value * column.scale for trial in row.trials if (value := trial[figure]) is not None]
        axes.plot([x] * len(values), values, ".", color=colour, alpha=0.45, markersize=5)
        if estimate.mean is None:
            top = axes.get_xaxis_transform()
            axes.add_artist(Line2D([x], [0.97], marker="^", color=colour, transform=top))
            continue
        half = None if estimate.high is None else (estimate.high - estimate.mean) * column.scale
        axes.errorbar(x, estimate.mean * column.scale, half, fmt="o", color=colour, capsize=3, linewidth=1.2)
    axes.margins(y=0.15)
    if figure == "settling_time_s":
        axes.set_ylim(0, 1.1 * comparison.site.plant.duration)
    axes.set_title(column.heading)
    axes.set_xlim(-0.5, len(delays) - 0.5)
    axes.set_xticks(range(len(delays)), [f"{delay:g} s" for delay in delays])
    axes.xaxis.grid(visible=False)
    for between in range(1, len(delays)):
        axes.axvline(between - 0.5, color="#e1e5ea", linewidth=0.8)
