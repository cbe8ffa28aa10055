"""What a comparison found, and how sure it is."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from scipy.special import stdtrit

from bridge.site import Site
from rampctl.compare.workers import Figures

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds with Student's 95% interval, which one seed cannot give.

    Unless every seed has a value there is no mean: averaging only the runs that settled would flatter a law.
    """

    mean: float | None
    low: float | None
    high: float | None
    known: int
    """How many seeds have a value."""

    @classmethod
    def of(cls, values: Sequence[float | None]) -> "Estimate":
        known = [value for value in values if value is not None]
        if len(known) < len(values):
            return cls(None, None, None, len(known))
        mean, count = statistics.mean(known), len(known)
        if count == 1:
            return cls(mean, None, None, 1)
        half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * statistics.stdev(known) / math.sqrt(count)
        return cls(mean, mean - half, mean + half, count)


@dataclass(frozen=True)
class Tuned:
    """The best value that the search found for a key, and the range it searched."""

    key: str
    value: str
    low: str
    high: str
    edge: str | None
    """`low` or `high` when the value lies at that end of the range."""


@dataclass
class Row:
    """One law at one delay."""

    label: str
    delay_s: float
    site: Site
    """With the tuned settings, once the search is over."""
    tuned: list[Tuned] = field(default_factory=list)
    candidates: int = 0
    trials: list[Figures] = field(default_factory=list)
    """One for each of the comparison's seeds."""

    def estimate(self, figure: str) -> Estimate:
        return Estimate.of([trial[figure] for trial in self.trials])

    def minus(self, other: "Row", figure: str) -> Estimate:
        """The difference seed by seed, which cancels the luck that both laws shared."""
        pairs = ((a[figure], b[figure]) for a, b in zip(self.trials, other.trials, strict=True))
        return Estimate.of([None if a is None or b is None else a - b for a, b in pairs])


@dataclass(frozen=True)
class Comparison:
    site: Site
    rows: list[Row]
    seeds: list[int]
    tuning_seeds: list[int]
    budget: int
    objective: str

    @property
    def figures(self) -> list[str]:
        return list(self.rows[0].trials[0])

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(row.label for row in self.rows))

    def row(self, label: str, delay_s: float) -> Row:
        return {(row.label, row.delay_s): row for row in self.rows}[label, delay_s]

    def pairs(self) -> list[tuple[Row, Row]]:
        """Every two laws at the same delay, the one listed later first."""
        at_each_delay = (list(rows) for _, rows in itertools.groupby(self.rows, lambda row: row.delay_s))
        return [(b, a) for rows in at_each_delay for a, b in itertools.combinations(rows, 2)]

    def summary(self) -> dict[str, Any]:
        return {
            "version": 1,
            "site": self.site.id,
            "seeds": self.seeds,
            "confidence": CONFIDENCE,
            "tuning": {"seeds": self.tuning_seeds, "budget": self.budget, "objective": self.objective},
            "results": [
                {
                    "label": row.label,
                    "law": row.site.control.law,
                    "delay_s": row.delay_s,
                    **{figure: asdict(row.estimate(figure)) for figure in self.figures},
                    "tuned": list(map(asdict, row.tuned)),
                    "candidates": row.candidates,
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
