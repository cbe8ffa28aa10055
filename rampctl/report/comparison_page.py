"""The report of a comparison: the verdict, the saving against delay, each figure, and the tables."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rampctl.compare.results import Comparison, leading_row
from rampctl.compare.tables import column_for, is_about_waves, shown_figures, tables
from rampctl.report.drawing import INK, SOFT, colour_of, panels, report_style, to_html
from rampctl.report.evidence_page import evidence_sections
from rampctl.report.page import (
    Html,
    charts_section,
    describe_road,
    document,
    section,
    settings_section,
    table,
    verdict_box,
)

# More days than this would hide the mean, and make the page large.
_MOST_DOTS = 40


def comparison_page(comparison: Comparison) -> str:
    site, verdict = comparison.site, comparison.verdict
    with report_style():
        saving = charts_section(
            "Time saved against no metering",
            "Higher is better. Any large dot is a mean over the days, and its bar the 95% interval.",
            [_saving_chart(comparison), _days_chart(comparison)],
        )
        note = "Large dots are means, bars their 95% intervals, and any small dots single days."
        if is_about_waves(comparison):
            note += " A triangle at the top stands for a law that did not settle on every seed."
        figures = charts_section("Each law at each delay", note, list(_figure_charts(comparison)))
        evidence = []
        if comparison.evidence and verdict.saving:
            evidence = evidence_sections(site, comparison.evidence, verdict.saving, verdict.law or "")
    listed = [
        section(
            found.title, " ".join(found.notes), table(found.header, found.rows, "figures" * found.numeric)
        )
        for found in tables(comparison, every_pair=True)
    ]
    box = verdict_box(verdict.sentences, verdict.outcome, comparison.verdict_is_an_aside)
    parts = (
        [figures, box, saving, *listed]
        if is_about_waves(comparison)
        else [box, *evidence, saving, *listed, figures]
    )
    parts.append(settings_section(site, "Before the law, the delay, the seed and the tuned keys were set."))
    title, basis = "comparison of laws", f"{site.plant.model} plant"
    if comparison.evidence:
        title, (first, *later) = "would metering help?", comparison.evidence.days
        basis = f"{1 + len(later)} measured days, {first} to {later[-1]}" if later else first
    return document(f"{site.id}: {title}", f"{describe_road(site)} · {basis}", parts)


def draw_saving(axes: Axes, comparison: Comparison) -> dict[str, str]:
    """Each law's saving against delay, as labelled lines. Returns the colour of each law that has one."""
    delays, key = sorted(comparison.delays), {}
    labels = list(dict.fromkeys(row.label for row in comparison.rows if row.meters and row.unmetered))
    span = delays[-1] - delays[0]
    for index, label in enumerate(labels):
        colour = key[label] = colour_of(comparison.labels.index(label))
        # Side by side, so that intervals do not hide each other.
        aside = (index - (len(labels) - 1) / 2) * (0.016 * span or 1.0)
        savings = [saving.saved_veh_h for delay in delays if (saving := comparison.row(label, delay).saving)]
        means = [each.mean or 0.0 for each in savings]
        halves = list(zip(*(each.margins for each in savings), strict=True))
        places = [delay + aside for delay in delays]
        axes.errorbar(places, means, halves, fmt="o-", color=colour, capsize=3, elinewidth=1.1, label=label)
    axes.axhline(0, color=INK, linewidth=0.9)
    axes.set_xticks(delays, [f"{delay:g}" for delay in delays])
    if not span:
        axes.set_xlim(delays[0] - len(labels), delays[0] + len(labels))
    axes.set(xlabel="delay (s)", ylabel="time saved (veh·h a day)")
    axes.xaxis.grid(visible=False)
    return key


def _saving_chart(comparison: Comparison) -> Html:
    if len(comparison.rows) == 1 or not any(row.meters and row.unmetered for row in comparison.rows):
        return Html()
    figure, (axes,) = panels(1, 1, 2.7, "", "")
    return to_html(figure, "Time saved by each law against delay", draw_saving(axes, comparison))


def _days_chart(comparison: Comparison) -> Html:
    """Whether the saving comes from a few bad days or from all."""
    row = leading_row(comparison.site, comparison.rows)
    lost, without = ([day["time_lost_veh_h"] or 0.0 for day in days] for days in (row.trials, row.unmetered))
    if not row.meters or len(set(without)) < 3:
        return Html()
    figure, (axes,) = panels(1, 1, 2.7, "time lost with no metering (veh·h)", "time saved (veh·h)")
    saved = [before - after for before, after in zip(without, lost, strict=True)]
    colour = colour_of(comparison.labels.index(row.label))
    axes.plot(without, saved, ".", color=colour, alpha=0.6, rasterized=len(saved) > 1000)
    axes.axhline(0, color=SOFT, linewidth=0.9)
    return to_html(
        figure,
        "Time saved on each day",
        {f"{row.label} at {row.delay_s:g} s, {'run by run' if row.days else 'day by day'}": colour},
    )


def _figure_charts(comparison: Comparison) -> Iterator[Html]:
    """A figure that no run has, or that is zero in all, gets no chart. Nor does a lone row."""
    key = {label: colour_of(index) for index, label in enumerate(comparison.labels)}
    for figure in shown_figures(comparison):
        if comparison.rows[1:] and any(trial[figure] for row in comparison.rows for trial in row.trials):
            picture, (axes,) = panels(1, 1, 1.7, "delay", "")
            _panel(axes, comparison, figure)
            yield to_html(picture, f"{column_for(figure).heading} of each law at each delay", key)


def _panel(axes: Axes, comparison: Comparison, figure: str) -> None:
    column, labels = column_for(figure), comparison.labels
    delays = sorted({row.delay_s for row in comparison.rows})
    for row in comparison.rows:
        law = labels.index(row.label)
        x = delays.index(row.delay_s) + 0.7 * ((law + 0.5) / len(labels) - 0.5)
        colour, estimate = colour_of(law), row.estimate(figure)
        values = [value * column.scale for trial in row.trials if (value := trial[figure]) is not None]
        if len(values) <= _MOST_DOTS:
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
