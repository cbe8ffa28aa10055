"""The report of one run, or of several runs of a site side by side."""

from collections.abc import Iterator

from bridge.units import DURATION
from rampctl.analysis.headline import headline
from rampctl.report import run_charts
from rampctl.report.drawing import colour_of, report_style
from rampctl.report.page import Html, describe_road, document, section, settings_section, swatch, table, tag
from rampctl.report.run_charts import Runs
from rampctl.report.time_axis import TimeAxis
from rampctl.run import Run

_MOST_EVENTS = 200


def run_page(runs: Runs) -> str:
    first_label, first = next(iter(runs.items()))
    site = first.site
    time = TimeAxis.covering(runs.values())
    open_loop = any(run.open_loop for run in runs.values())
    with report_style():
        parts = [
            _open_loop_warning() if open_loop else Html(),
            *map(_verdicts, runs.values()),
            _headlines(runs),
            _notes(runs),
            *_chart_sections(runs, time, open_loop),
            _events(runs, time),
            _out_of_range(runs),
            _timing(runs),
            settings_section(site, f"Of the run labelled {first_label}." if len(runs) > 1 else ""),
        ]
    if open_loop:
        road = f"replay from {time.stamp(time.start)}"
    else:
        road = f"{site.plant.model} plant, delay {DURATION.show(site.plant.delay)}"
    title = f"{site.id}: {first_label}" if len(runs) == 1 else f"{site.id}: {len(runs)} runs side by side"
    return document(title, f"{describe_road(site)} · {road}", parts)


def _open_loop_warning() -> Html:
    return tag(
        "div",
        tag("strong", "Open loop: this replay shows no benefit, and claims none."),
        "The recorded road never felt these commands. The page shows what the controller saw and what it "
        "would have asked for, not what the traffic would then have done.",
        css="warning",
    )


def _verdicts(run: Run) -> Html:
    verdicts = run.facts.get("verdicts")
    if not verdicts:
        return Html()
    marks = {True: tag("b", "pass", css="pass"), False: tag("b", "FAIL", css="fail")}
    rows = [(marks[verdict["passed"]], verdict["expected"], verdict["found"]) for verdict in verdicts]
    met = sum(verdict["passed"] for verdict in verdicts)
    title = f"Scenario {run.facts['scenario']}: {met} of {len(verdicts)} expectations met"
    return section(title, "", table(("verdict", "expected", "found"), rows))


def _headlines(runs: Runs) -> Html:
    figures = {label: headline(run) for label, run in runs.items()}
    if len(runs) == 1:
        (only,) = figures.values()
        return tag("div", *(tag("div", name, tag("b", value)) for name, value in only.items()), css="tiles")
    names = list(dict.fromkeys(name for row in figures.values() for name in row))
    rows = (
        [swatch(colour_of(index), label), *(row.get(name, "–") for name in names)]
        for index, (label, row) in enumerate(figures.items())
    )
    return tag("section", table(["run", *names], rows, css="figures"))


def _notes(runs: Runs) -> Html:
    notes = [tag("li", note) for run in runs.values() for note in run.facts.get("notes", ())]
    return section("Notes on this run", "", tag("ul", *notes)) if notes else Html()


def _chart_sections(runs: Runs, time: TimeAxis, open_loop: bool) -> Iterator[Html]:
    deviation = "Root mean square, over the road, of the relative errors in density and speed; log scale. "
    pictures = "Traffic flows upwards, to the ramp at the top. White is the target; red is denser or slower. "
    if open_loop:
        deviation += "It is taken from the controller's estimate."
        pictures += "This is the controller's estimate, grey where it had none."
    else:
        deviation += "A run has settled once it stays under 5% of where it began."
        if not isinstance(next(iter(runs.values())).site.plant.demand, float | None):
            deviation += (
                " Here demand varies and free flow is far from the target too, so judge by time spent."
            )
    charts = (
        ("Deviation from the target", deviation, [run_charts.deviation_chart(runs, time)]),
        ("Density and speed", pictures, run_charts.space_time_charts(runs, time)),
        (
            "Commanded and applied rate",
            "A gap is a dark meter; a dotted line is a rate limit.",
            [run_charts.rate_chart(runs, time)],
        ),
        ("Queues and wait", "A dotted line is the site's limit.", [run_charts.queue_chart(runs, time)]),
        (
            "The paper's target state",
            "The road (α, β) and the commands in flight (z) after the backstepping transformation; log "
            "scale. On the linear model the paper's law takes z to zero after one delay, and α and β follow.",
            [run_charts.target_state_chart(runs, time)],
        ),
    )
    for title, note, figures in charts:
        if any(figures):
            yield section(title, note, *figures)


def _events(runs: Runs, time: TimeAxis) -> Html:
    """Left out when every run kept one mode and raised no alarm."""
    if all(len(run.events) <= 1 for run in runs.values()):
        return Html()
    several = len(runs) > 1
    rows = [
        [*[f"{row}. {label}"] * several, time.stamp(event.t), event.kind, event.name, event.detail]
        for row, (label, run) in enumerate(runs.items(), start=1)
        for event in run.events
    ]
    note = "A red triangle is an alarm being raised."
    if len(rows) > _MOST_EVENTS:
        note += f" These are the first {_MOST_EVENTS} of {len(rows):,} events; summary.json has them all."
    header = [*["run"] * several, "time", "event", "name", "detail"]
    return section(
        "Modes and alarms", note, run_charts.mode_chart(runs, time), table(header, rows[:_MOST_EVENTS])
    )


def _out_of_range(runs: Runs) -> Html:
    rows = [
        (label, cause, f"{seconds:,.10g} s")
        for label, run in runs.items()
        for cause, seconds in run.facts.get("out_of_range_s", {}).items()
    ]
    if not rows:
        return Html()
    return section(
        "Where the plant left the model's range",
        "For this long the plant's model did not hold, so read the figures of such a run with care.",
        table(("run", "cause", "for"), rows),
    )


def _timing(runs: Runs) -> Html:
    def spread(milliseconds: dict[str, float] | None) -> str:
        return (
            " / ".join(f"{milliseconds[key]:,.1f}" for key in ("median", "p99", "max"))
            if milliseconds
            else "–"
        )

    rows = [
        (
            label,
            spread(timing["loop_latency_ms"]),
            spread(timing["tick_lag_ms"]),
            f"{timing['missed_deadlines']:,} of {timing['ticks']:,}",
        )
        for label, run in runs.items()
        if (timing := run.facts.get("timing"))
    ]
    if not rows:
        return Html()
    header = ("run", "loop latency (ms)", "tick lag (ms)", "missed deadlines")
    note = "On the wall clock: median / 99th percentile / greatest."
    return section("Timing over the broker", note, table(header, rows, css="figures"))
