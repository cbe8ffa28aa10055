"""The report of one run, or of several runs of a site side by side."""

from collections.abc import Iterator

from bridge.units import DURATION
from rampctl.analysis.headline import headline
from rampctl.analysis.purpose import damps_waves, has_wave_law, why_no_saving
from rampctl.compare.judging import unpaired_verdict
from rampctl.compare.tables import assumptions_table
from rampctl.report import run_charts
from rampctl.report.drawing import colour_of, report_style
from rampctl.report.page import (
    Html,
    charts_section,
    describe_road,
    document,
    section,
    settings_section,
    swatch,
    table,
    tag,
    verdict_box,
)
from rampctl.report.ramp_charts import MOST_PANELS, ramp_chart
from rampctl.report.road_pictures import road_pictures
from rampctl.report.run_charts import Runs
from rampctl.report.time_axis import TimeAxis
from rampctl.report.units import Units
from rampctl.run import Run

_MOST_EVENTS = 200


def run_page(runs: Runs) -> str:
    first_label, first = next(iter(runs.items()))
    site = first.site
    time = TimeAxis.covering(runs.values())
    open_loop = any(run.open_loop for run in runs.values())
    waves = damps_waves(site, (run.site.control.law for run in runs.values()))
    with report_style():
        parts = [
            _open_loop_warning() if open_loop else Html(),
            *map(_expectations, runs.values()),
            *_opening(runs, waves),
            _notes(runs),
            *_chart_sections(runs, time, open_loop, waves),
            *_events(runs, time),
            _ramps(first) if len(runs) == 1 else Html(),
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


def _expectations(run: Run) -> Html:
    verdicts = run.facts.get("verdicts")
    if not verdicts:
        return Html()
    marks = {True: tag("b", "pass", css="pass"), False: tag("b", "FAIL", css="fail")}
    rows = [(marks[verdict["passed"]], verdict["expected"], verdict["found"]) for verdict in verdicts]
    met = sum(verdict["passed"] for verdict in verdicts)
    title = f"Scenario {run.facts['scenario']}: {met} of {len(verdicts)} expectations met"
    return section(title, "", table(("verdict", "expected", "found"), rows))


def _opening(runs: Runs, waves: bool) -> list[Html]:
    """The verdict and the main figures. Where the aim is to damp a wave, the figures come first."""
    first = next(iter(runs.values()))
    figures = _headlines(runs, waves)
    verdict = first.verdict or (
        unpaired_verdict(first) if len(runs) == 1 or why_no_saving(first.site) else None
    )
    if verdict is None:
        return [figures]
    aside = bool(verdict.withheld) and has_wave_law(run.site.control.law for run in runs.values())
    box, cases = verdict_box(verdict.sentences, verdict.outcome, aside), assumptions_table(verdict)
    doubts = section(cases.title, " ".join(cases.notes), table(cases.header, cases.rows, "figures"))
    said = [box, doubts] if cases.rows else [box]
    if verdict.saving and verdict.saving.saved_veh_h.known > 1 and not waves:
        said.append(
            tag("p", f"The rest of this page is the first day, seed {first.site.plant.seed}.", css="note")
        )
    return [figures, *said] if waves else [*said, figures]


def _headlines(runs: Runs, waves: bool) -> Html:
    figures = {label: headline(run, waves) for label, run in runs.items()}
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


def _chart_sections(runs: Runs, time: TimeAxis, open_loop: bool, waves: bool) -> Iterator[Html]:
    first = next(iter(runs.values()))
    pictures = "Traffic flows upwards" + (
        "; a dotted line is a ramp. "
        if first.site.is_corridor or first.beyond
        else ", to the ramp at the top. "
    )
    pictures += "White is the target; red is slower or denser. " if waves else "Red is slow or dense. "
    pictures += "This is the controller's estimate, grey where it had none." * open_loop
    yield charts_section("Speed and density", pictures, road_pictures(runs, time, waves))
    if waves:
        note = "Root mean square, over the road, of the relative errors in density and speed; log scale. "
        if open_loop:
            note += "It is taken from the controller's estimate."
        else:
            note += "A run has settled once it stays under the dashed line, 5% of where it began."
        yield charts_section("Deviation from the target", note, [run_charts.deviation_chart(runs, time)])
    if first.site.is_corridor:
        note = "In force at each meter. A gap is a dark meter."
        yield charts_section("Metering rates", note, [ramp_chart(runs, time, "applied_veh_h")])
        note = "A dotted line is the ramp's storage." * (len(first.site.meters) <= MOST_PANELS)
        yield charts_section("Ramp queues", note, [ramp_chart(runs, time, "ramp_queue_veh")])
    else:
        note = "The thin grey line is the command. A gap is a dark meter; a dotted line is a rate limit."
        yield charts_section("Commanded and applied rate", note, [run_charts.rate_chart(runs, time)])
        note = "A dotted line is the site's limit."
        yield charts_section("Queues and wait", note, [run_charts.queue_chart(runs, time)])
    yield charts_section(
        "The paper's target state",
        "The road (α, β) and the commands in flight (z) after the backstepping transformation; log "
        "scale. On the linear model the paper's law takes z to zero after one delay, and α and β follow.",
        [run_charts.target_state_chart(runs, time)],
    )


def _events(runs: Runs, time: TimeAxis) -> Iterator[Html]:
    """Left out when every meter kept one mode and no alarm was raised."""
    if all(len(run.events) <= len(run.site.meters) for run in runs.values()):
        return
    several, by_ramp = len(runs) > 1, any(run.site.is_corridor for run in runs.values())
    rows = [
        [
            *[label] * several,
            time.stamp(event.t),
            *[event.ramp] * by_ramp,
            event.kind,
            event.name,
            event.detail,
        ]
        for label, run in runs.items()
        for event in run.events
    ]
    header = [*["run"] * several, "time", *["ramp"] * by_ramp, "event", "name", "detail"]
    title = f"All {len(rows):,} events"
    if len(rows) > _MOST_EVENTS:
        title = f"The first {_MOST_EVENTS} of {len(rows):,} events; summary.json has them all"
    listed = tag("details", tag("summary", title), table(header, rows[:_MOST_EVENTS]))
    note = "A red triangle is an alarm being raised."
    if alarms := dict.fromkeys(e.name for run in runs.values() for e in run.events if e.kind == "alarm"):
        note += f" Alarms: {', '.join(alarms)}."
    yield section("Modes and alarms", note, run_charts.mode_chart(runs, time), listed, css="half")


def _ramps(run: Run) -> Html:
    units, figures = Units(run.site.road), run.facts.get("ramps", {})
    rows = [
        (
            ramp.id + " (no meter)" * (not ramp.metered),
            f"{units.position(ramp.position):,.2f}",
            f"{own['longest_wait_s']:,.0f}",
            f"{own['ramp_wait_veh_h']:,.1f}",
            f"{own['queue_overflow_veh_h']:,.1f}",
        )
        for ramp in run.site.ramps
        if (own := figures.get(ramp.id))
    ]
    header = ("ramp", units.position_label, "longest wait (s)", "all waits (veh·h)", "overflow (veh·h)")
    note = "In this run. Overflow is time spent in the part of a queue that its ramp cannot hold."
    return section("Who waits", note, table(header, rows, "figures"), css="half") if rows else Html()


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
