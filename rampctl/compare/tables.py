"""A comparison in tables, the same on the terminal and in the report."""

import math
from dataclasses import dataclass

from rampctl.analysis.purpose import counts_ramp_queue, damps_waves, why_no_saving
from rampctl.compare.estimates import Estimate
from rampctl.compare.results import Comparison, Row
from rampctl.compare.trials import FIGURES, TRAVEL_TIMES
from rampctl.compare.verdict import Verdict

_GOALS = {"time-spent": "total time spent", "settling": "settling time", "deviation": "rms deviation"}


@dataclass(frozen=True)
class Column:
    """How a figure is headed and written."""

    heading: str
    digits: int
    scale: float = 1.0


_COLUMNS = {
    "settling_time_s": Column("settling time (s)", 0),
    "rms_deviation": Column("rms deviation (%)", 2, 100),
    "time_lost_veh_h": Column("time lost (veh·h)", 1),
    "time_spent_veh_h": Column("time spent (veh·h)", 2),
    "throughput_veh": Column("throughput (veh)", 0),
    "breakdown_min": Column("breakdown (min)", 1),
    "longest_wait_s": Column("longest wait (s)", 0),
    "queue_overflow_veh_h": Column("overflow (veh·h)", 1),
}
_OF_WAVES = ("settling_time_s", "time_spent_veh_h", "longest_wait_s", "rms_deviation")
_OF_TIME = ("time_lost_veh_h", "throughput_veh", "breakdown_min", "longest_wait_s", "queue_overflow_veh_h")
# From any of these, a reader would work out a saving.
_BENEFITS = ("time_spent_veh_h", "time_lost_veh_h", "throughput_veh", "breakdown_min")
_HOURS = _COLUMNS["time_lost_veh_h"]


@dataclass(frozen=True)
class Table:
    """Text in cells, with the notes that go under it."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]
    numeric: bool = True


def column_for(figure: str) -> Column:
    return _COLUMNS.get(figure, Column(figure, 3))


def is_about_waves(comparison: Comparison) -> bool:
    laws = (row.site.control.law for row in comparison.rows)
    return comparison.objective != "time-spent" or damps_waves(comparison.site, laws)


def shown_figures(comparison: Comparison) -> list[str]:
    """Those that suit the aim of the comparison, then the caller's own. The summary has them all."""
    usual = _OF_WAVES if is_about_waves(comparison) else _OF_TIME
    hidden: tuple[str, ...] = _BENEFITS if any(why_no_saving(row.site) for row in comparison.rows) else ()
    if not counts_ramp_queue(comparison.site):
        hidden = (*hidden, "longest_wait_s")
    own = [figure for figure in comparison.figures if figure not in (*FIGURES, *TRAVEL_TIMES)]
    return [figure for figure in usual if figure in comparison.figures and figure not in hidden] + own


def tables(comparison: Comparison, every_pair: bool = False) -> list[Table]:
    """Those that have rows. Without `every_pair`, only the last law's differences from the others."""
    saving = [_savings(comparison), assumptions_table(comparison.verdict, bool(comparison.rows[0].days))]
    figures = [_results(comparison), _differences(comparison, every_pair)]
    found = figures + saving if is_about_waves(comparison) else saving + figures
    return [table for table in (*found, _tuning(comparison)) if table.rows]


def as_text(comparison: Comparison) -> str:
    """The verdict and the tables, in aligned columns."""
    parts = ["\n".join(comparison.verdict.sentences)]
    for table in tables(comparison):
        rows = [table.header, *table.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        parts.append("\n".join([table.title, *lines, *table.notes]))
    return "\n\n".join(parts)


def assumptions_table(verdict: Verdict, is_measured: bool = False) -> Table:
    rows = [
        [case.assumption or "as in the file", case.value or "–", _difference(case.saved_veh_h, _HOURS)]
        for case in verdict.cases
    ]
    days = verdict.cases[0].saved_veh_h.known if rows else 0
    notes = [
        f"The saving of {verdict.law} with one value changed at a time, each against no metering on that "
        f"same road, over {days} day{'s' * (days != 1)}."
    ]
    if is_measured:
        notes.append("Each change is found from some of the runs. These intervals cover only days and dice.")
    return Table("If the assumed values are wrong", ["assumption", "value", "saved (veh·h)"], rows, notes)


def _savings(comparison: Comparison) -> Table:
    rows = []
    for row in comparison.rows:
        if row.meters and (saving := row.saving):
            calm = saving.calm_cost_veh_h
            rows.append(
                [
                    *_named(row),
                    _difference(saving.saved_veh_h, _HOURS),
                    "–" if saving.share is None else f"{saving.share:+z,.1%}",
                    f"{_interval(calm, _HOURS, '-')} ({saving.calm_days})" if calm else "–",
                    f"{max(saving.worst_loss_veh_h, 0.0):,.1f}",
                ]
            )
    header = ["law", "delay", "saved (veh·h)", "of time lost", "cost on calm days", "worst loss"]
    notes = [
        "Veh·h a day, paired day by day. * marks a 95% interval that excludes zero. Calm days, counted in "
        "brackets, would not have broken down. The worst loss is the most that the law cost on any day."
    ]
    return Table("Against no metering", header, rows, notes)


def _results(comparison: Comparison) -> Table:
    seeds, figures = comparison.seeds, shown_figures(comparison)
    worst_day = "time_lost_veh_h" in figures and len(seeds) > 1
    rows = [
        [
            *_named(row),
            *(_result(row, figure) for figure in figures),
            *([f"{row.worst('time_lost_veh_h'):,.1f}"] if worst_day else ()),
        ]
        for row in _with_no_metering(comparison)
    ]
    if len(seeds) == 1:
        notes = [f"One run each, on seed {seeds[0]}, so there are no intervals."]
    else:
        notes = [f"Means with 95% intervals over {_seeds(seeds)}."]
        if (count := len(set(comparison.rows[0].days))) > 1:
            notes.append(f"They replay {count} measured days, and the runs of one day count once.")
        if all(trial == row.trials[0] for row in comparison.rows for trial in row.trials):
            notes.append("Every seed gave the same figures: nothing on this site is random.")
    if "time_lost_veh_h" in figures:
        notes.append("Time lost is time spent on the road and in every queue, less that at free speed.")
    if "time_spent_veh_h" in figures:
        notes.append("Time spent includes the ramp and inlet queues.")
    if learners := {row.label: row.learning_seeds for row in comparison.rows if row.learning_seeds}:
        days = _seeds(next(iter(learners.values())))
        days = "never one that it is judged on" if comparison.rows[0].days else days
        notes.append(f"{', '.join(learners)}: first given the readings of unmetered days ({days}).")
    if not comparison.budget:
        notes.append("Nothing was tuned: each law ran with the site's own settings.")
    header = ["law", "delay", *_headings(figures), *["worst day (veh·h)"] * worst_day]
    return Table("Results", header, rows, notes)


def _with_no_metering(comparison: Comparison) -> list[Row]:
    """The rows, each delay's led by the unmetered runs if they were not asked for by name."""
    if is_about_waves(comparison) or not all(row.meters and row.unmetered for row in comparison.rows):
        return comparison.rows
    rows = []
    for delay in comparison.delays:
        own = [row for row in comparison.rows if row.delay_s == delay]
        rows += [Row("no metering", delay, own[0].site, trials=own[0].unmetered, days=own[0].days), *own]
    return rows


def _differences(comparison: Comparison, every_pair: bool) -> Table:
    figures = shown_figures(comparison)
    rows = [
        [
            f"{row.label} − {other.label}",
            f"{row.delay_s:g} s",
            *(_difference(row.minus(other, figure), column_for(figure)) for figure in figures),
        ]
        for row, other in comparison.pairs()
        if every_pair or row.label == comparison.labels[-1]
    ]
    notes = ["The first law less the second, seed by seed. * marks an interval that excludes zero."]
    return Table("Paired differences", ["laws", "delay", *_headings(figures)], rows, notes)


def _tuning(comparison: Comparison) -> Table:
    tuned_rows = [row for row in comparison.rows if row.tuned]
    notes = [
        f"Each was tuned for the least {_GOALS[comparison.objective]} by the same search, of up to "
        f"{comparison.budget} candidates, on {_seeds(comparison.tuning_seeds)}, apart from those reported."
    ]
    if comparison.rows[0].days:
        notes = [
            f"Each was tuned for the least {_GOALS[comparison.objective]} on each half of the measured days, "
            f"with up to {comparison.budget} candidates, and judged on the other. These are one half's."
        ]
    rows = []
    for row in tuned_rows:
        values = (
            f"{tuned.key.rpartition('.')[2]} {tuned.value}{' (edge)' * bool(tuned.edge)}"
            for tuned in row.tuned
        )
        rows.append([*_named(row), ", ".join(values)])
        notes += [
            f"{row.label} at {row.delay_s:g} s: the best {tuned.key} lies at the {tuned.edge} edge of the "
            f"range searched ({tuned.low} to {tuned.high})."
            for tuned in row.tuned
            if tuned.edge
        ]
    if any(tuned.edge for row in tuned_rows for tuned in row.tuned):
        notes.append(
            "A better value may lie beyond an edge. Most ranges follow the site's value: --set moves it."
        )
    return Table("Tuned settings", ["law", "delay", "settings"], rows, notes, numeric=False)


def _named(row: Row) -> list[str]:
    return [row.label, f"{row.delay_s:g} s"]


def _headings(figures: list[str]) -> list[str]:
    return [column_for(figure).heading for figure in figures]


def _seeds(seeds: list[int]) -> str:
    return f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {', '.join(map(str, seeds))}"


def _result(row: Row, figure: str) -> str:
    estimate = row.estimate(figure)
    if estimate.mean is None:
        return f"{estimate.known} of {len(row.trials)} settled" if estimate.known else "not settled"
    return _interval(estimate, column_for(figure), sign="-")


def _difference(estimate: Estimate, column: Column) -> str:
    return _interval(estimate, column, sign="+") + " *" * estimate.excludes_zero


def _interval(estimate: Estimate, column: Column, sign: str) -> str:
    mean, low, high = estimate.mean, estimate.low, estimate.high
    if mean is None:
        return "–"
    text = f"{mean * column.scale:{sign}z,.{column.digits}f}"
    if low is None or high is None:
        return text
    if math.isclose(*estimate.margins, rel_tol=1e-6, abs_tol=1e-9):
        return f"{text} ± {(high - mean) * column.scale:,.{column.digits}f}"
    first, last = (f"{each * column.scale:{sign}z,.{column.digits}f}" for each in (low, high))
    return f"{text} ({first} to {last})"
