"""A comparison in words and tables, the same on the terminal and in the report."""

from dataclasses import dataclass

from rampctl.analysis.headline import counts_ramp_queue
from rampctl.compare.results import Comparison, Estimate, Row

_GOALS = {"time-spent": "total time spent", "settling": "settling time", "deviation": "rms deviation"}


@dataclass(frozen=True)
class Column:
    heading: str
    digits: int
    scale: float = 1.0


_COLUMNS = {
    "settling_time_s": Column("settling time (s)", 0),
    "time_spent_veh_h": Column("time spent (veh·h)", 2),
    "longest_wait_s": Column("longest wait (s)", 0),
    "rms_deviation": Column("rms deviation (%)", 2, 100),
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def column_for(figure: str) -> Column:
    return _COLUMNS.get(figure, Column(figure, 3))


def tables(comparison: Comparison, every_pair: bool = False) -> list[Table]:
    """Results, paired differences and tuning. Without `every_pair`, only the last law's differences."""
    found = [_results(comparison), _differences(comparison, every_pair), _tuning(comparison)]
    return [table for table in found if table.rows]


def _results(comparison: Comparison) -> Table:
    seeds, figures = comparison.seeds, comparison.figures
    rows = [
        [row.label, f"{row.delay_s:g} s", *(_result(row, figure) for figure in figures)]
        for row in comparison.rows
    ]
    if len(seeds) == 1:
        notes = [f"One run each, on seed {seeds[0]}, so there are no intervals."]
    else:
        notes = [f"Means with 95% intervals over {_seeds(seeds)}."]
        if all(trial == row.trials[0] for row in comparison.rows for trial in row.trials):
            notes.append("Every seed gave the same figures: nothing on this site is random.")
    if not counts_ramp_queue(comparison.site):
        notes.append("Without plant.ramp_demand no ramp queue is counted, in the wait or in the time spent.")
    else:
        notes.append("Time spent includes the ramp and inlet queues.")
    if not comparison.budget:
        notes.append("Nothing was tuned: any ALINEA ran with the site's own gains.")
    return Table("Results", ["law", "delay", *_headings(comparison)], rows, notes)


def _differences(comparison: Comparison, every_pair: bool) -> Table:
    rows = [
        [
            f"{row.label} − {other.label}",
            f"{row.delay_s:g} s",
            *(_difference(row.minus(other, figure), column_for(figure)) for figure in comparison.figures),
        ]
        for row, other in comparison.pairs()
        if every_pair or row.label == comparison.labels[-1]
    ]
    notes = ["Taken seed by seed; negative favours the first law. * marks an interval that excludes zero."]
    return Table("Paired differences", ["laws", "delay", *_headings(comparison)], rows, notes)


def _tuning(comparison: Comparison) -> Table:
    tuned_rows = [row for row in comparison.rows if row.tuned]
    keys = list(dict.fromkeys(tuned.key for row in tuned_rows for tuned in row.tuned))
    notes = [
        f"Each was tuned for the least {_GOALS[comparison.objective]} by the same search, of up to "
        f"{comparison.budget} candidates, on {_seeds(comparison.tuning_seeds)}, apart from those reported."
    ]
    if any(row.site.control.law == "auto" for row in tuned_rows):
        notes.append(
            "auto contains an ALINEA, which was tuned with the same search and budget as the others."
        )
    rows = []
    for row in tuned_rows:
        values = {tuned.key: tuned.value + (" (edge)" if tuned.edge else "") for tuned in row.tuned}
        rows.append([row.label, f"{row.delay_s:g} s", *(values.get(key, "–") for key in keys)])
        notes += [
            f"{row.label} at {row.delay_s:g} s: the best {tuned.key} lies at the {tuned.edge} edge of the "
            f"range searched ({tuned.low} to {tuned.high})."
            for tuned in row.tuned
            if tuned.edge
        ]
    if any(tuned.edge for row in tuned_rows for tuned in row.tuned):
        notes.append(
            "A better value may lie beyond an edge. The range follows the site's value: --set moves it."
        )
    return Table("Tuned settings", ["law", "delay", *(key.rpartition(".")[2] for key in keys)], rows, notes)


def _headings(comparison: Comparison) -> list[str]:
    return [column_for(figure).heading for figure in comparison.figures]


def _seeds(seeds: list[int]) -> str:
    return f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {', '.join(map(str, seeds))}"


def _result(row: Row, figure: str) -> str:
    estimate = row.estimate(figure)
    if estimate.mean is None:
        return f"{estimate.known} of {len(row.trials)} settled" if estimate.known else "not settled"
    return _interval(estimate.mean, estimate.high, column_for(figure), sign="-")


def _difference(estimate: Estimate, column: Column) -> str:
    if estimate.mean is None:
        return "–"
    clear = estimate.high is not None and abs(estimate.mean) > estimate.high - estimate.mean
    return _interval(estimate.mean, estimate.high, column, sign="+") + (" *" if clear else "")


def _interval(mean: float, high: float | None, column: Column, sign: str) -> str:
    text = f"{mean * column.scale:{sign}z,.{column.digits}f}"
    return text if high is None else f"{text} ± {(high - mean) * column.scale:,.{column.digits}f}"
