"""What a comparison found, and how sure it is."""

import itertools
from dataclasses import asdict, dataclass, field
from typing import Any

from bridge.site import Site
from controller.laws.registry import UNMETERED
from rampctl.analysis.purpose import has_wave_law, why_no_saving
from rampctl.compare.estimates import CONFIDENCE, Estimate, Saving
from rampctl.compare.evidence import Evidence
from rampctl.compare.measured_verdict import on_measured_days
from rampctl.compare.trials import OF_A_RAMP, Figures
from rampctl.compare.verdict import Case, Verdict, verdict_on

__all__ = ["Comparison", "Estimate", "Row", "Tuned", "leading_row"]

_BAD_WHEN_HIGH = ("time_lost_veh_h", "breakdown_min", "longest_wait_s", "queue_overflow_veh_h")


@dataclass(frozen=True)
class Tuned:
    """The best value that the search found for a key, and the range it searched."""

    key: str
    value: str
    low: str
    high: str
    edge: str | None
    """`low` or `high` when the value lies at that end of the range."""


@dataclass(repr=False)
class Row:
    """One law at one delay."""

    label: str
    delay_s: float
    site: Site
    """With the tuned settings, and with what was learnt of the road."""
    tuned: list[Tuned] = field(default_factory=list)
    candidates: int = 0
    trials: list[Figures] = field(default_factory=list)
    """One for each of the comparison's seeds."""
    unmetered: list[Figures] = field(default_factory=list)
    """The same days with no metering; empty where the site can show no saving."""
    learning_seeds: list[int] = field(default_factory=list)
    """The unmetered days whose readings the law was given first."""
    days: list[int] = field(default_factory=list)
    """The measured day of each trial, from 0; empty on a road whose days are drawn."""
    doubts: list[list[float]] = field(default_factory=list)
    """How far the saving moves over the ranges of the capacity drop and of the bottlenecks' positions."""

    def __repr__(self) -> str:
        return f"<Row of {self.label} at {self.delay_s:g} s: {len(self.trials)} days>"

    @property
    def meters(self) -> bool:
        return self.site.control.law != UNMETERED

    @property
    def saving(self) -> Saving | None:
        return Saving.of(self.trials, self.unmetered, self.days, self.doubts) if self.unmetered else None

    def estimate(self, figure: str) -> Estimate:
        return Estimate.of([trial[figure] for trial in self.trials], self.days)

    def worst(self, figure: str) -> float | None:
        """The figure's greatest value on any day."""
        return max((value for trial in self.trials if (value := trial[figure]) is not None), default=None)

    def minus(self, other: "Row", figure: str) -> Estimate:
        """The difference seed by seed, which cancels the luck that both laws shared."""
        pairs = ((a[figure], b[figure]) for a, b in zip(self.trials, other.trials, strict=True))
        return Estimate.of([None if a is None or b is None else a - b for a, b in pairs], self.days)


def leading_row(site: Site, rows: list[Row]) -> Row:
    """The one that the verdict is on: the site's own law and delay if they are there, else the last given.

    It is chosen without a look at the results, which would flatter it.
    """
    return max(
        reversed(rows),
        key=lambda row: (
            row.meters,
            row.site.control.law == site.control.law,
            row.delay_s == site.plant.delay,
        ),
    )


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found. `print` it for the verdict and the tables.

    Attributes:
        rows: a `Row` for each law at each delay, with `estimate(figure)`, `minus(other, figure)`,
            `saving` against no metering, `tuned` settings and each day's `trials`.
        seeds, tuning_seeds: the days that are reported, and the others that laws were tuned on.
        cases: the verdict's saving again, at each end of each assumed value's range.
        evidence: on measured days, what else the verdict rests on.

    >>> import rampctl
    >>> site = rampctl.open_site("textbook", {"plant.duration": "5 min"})
    >>> found = rampctl.compare(site, ["fixed", "finite-time"], seeds=1, jobs=1)
    >>> found.row("finite-time").estimate("settling_time_s").mean < 215
    True
    """

    site: Site
    rows: list[Row]
    seeds: list[int]
    tuning_seeds: list[int]
    budget: int
    objective: str
    cases: list[Case] = field(default_factory=list)
    evidence: Evidence | None = None

    def __repr__(self) -> str:
        return f"<Comparison on {self.site.id} of {', '.join(self.labels)}: {len(self.seeds)} days>"

    def __str__(self) -> str:
        from rampctl.compare.tables import as_text

        return as_text(self)

    @property
    def figures(self) -> list[str]:
        """The names that `Row.estimate` takes."""
        return [figure for figure in self.rows[0].trials[0] if not figure.startswith(OF_A_RAMP)]

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(row.label for row in self.rows))

    @property
    def delays(self) -> list[float]:
        return list(dict.fromkeys(row.delay_s for row in self.rows))

    @property
    def verdict(self) -> Verdict:
        """Whether metering helped, in plain sentences."""
        row = leading_row(self.site, self.rows)
        if reasons := why_no_saving(row.site):
            return Verdict.withholding(reasons)
        found = verdict_on(
            row.label, row.delay_s, row.site, row.trials, row.unmetered, self.cases, row.saving
        )
        return on_measured_days(found, row.site, self.evidence) if row.days else found

    @property
    def verdict_is_an_aside(self) -> bool:
        """The laws are there to damp a wave, and all that the verdict says is that it shows no saving."""
        return bool(self.verdict.withheld) and has_wave_law(row.site.control.law for row in self.rows)

    def row(self, label: str, delay_s: float | None = None) -> Row:
        """Raises KeyError if there is none. The delay may be left out if there was only one."""
        if delay_s is None and len(self.delays) == 1:
            delay_s = self.delays[0]
        for row in self.rows:
            if (row.label, row.delay_s) == (label, delay_s):
                return row
        raise KeyError(f"the laws are {self.labels} and the delays {self.delays}, not {label!r} at {delay_s}")

    def pairs(self) -> list[tuple[Row, Row]]:
        """Every two laws at the same delay, the one listed later first."""
        at_each_delay = (list(rows) for _, rows in itertools.groupby(self.rows, lambda row: row.delay_s))
        return [(b, a) for rows in at_each_delay for a, b in itertools.combinations(rows, 2)]

    def summary(self) -> dict[str, Any]:
        """What `rampctl compare --json` prints."""
        return {
            "version": 1,
            "site": self.site.id,
            "verdict": asdict(self.verdict),
            "seeds": self.seeds,
            **({"evidence": self.evidence.summary()} if self.evidence else {}),
            "confidence": CONFIDENCE,
            "tuning": {"seeds": self.tuning_seeds, "budget": self.budget, "objective": self.objective},
            "results": [
                {
                    "label": row.label,
                    "law": row.site.control.law,
                    "delay_s": row.delay_s,
                    **{figure: asdict(row.estimate(figure)) for figure in self.figures},
                    "worst_day": {
                        figure: row.worst(figure) for figure in _BAD_WHEN_HIGH if figure in self.figures
                    },
                    "saving": asdict(saving) if (saving := row.saving) else None,
                    "tuned": list(map(asdict, row.tuned)),
                    "candidates": row.candidates,
                    "learning_seeds": row.learning_seeds,
                    "trials": row.trials,
                }
                for row in self.rows
            ],
            "differences": [
                {
                    "label": row.label,
                    "minus": other.label,
                    "delay_s": row.delay_s,
                    **{figure: asdict(row.minus(other, figure)) for figure in self.figures},
                }
                for row, other in self.pairs()
            ],
        }
