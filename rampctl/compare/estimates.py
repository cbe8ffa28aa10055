"""Means over days with their intervals, and what a law saves against no metering."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from rampctl.compare.trials import Figures

CONFIDENCE = 0.95
# Less than this is rounding, and a share of it would mean nothing.
_NO_TIME_VEH_H = 0.05


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds with Student's 95% interval, which one seed cannot give.

    Unless every seed has a value there is no mean: averaging only the runs that settled would flatter a law.
    """

    mean: float | None
    low: float | None
    high: float | None
    known: int
    """How many seeds, or measured days, have a value."""

    @classmethod
    def of(cls, values: Sequence[float | None], days: Sequence[int] = ()) -> "Estimate":
        """`days` has each value's measured day. A day's runs count once, unless it is the only day."""
        known = [value for value in values if value is not None]
        if len(known) < len(values):
            return cls(None, None, None, len(known))
        if len(by_day := {day: list[float]() for day in days}) > 1:
            for day, value in zip(days, known, strict=True):
                by_day[day].append(value)
            known = list(map(statistics.fmean, by_day.values()))
        mean, count = statistics.mean(known), len(known)
        if count == 1:
            return cls(mean, None, None, 1)
        # Slow to load, and the workers, which import this package, have no use for it.
        from scipy.special import stdtrit

        half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * statistics.stdev(known) / math.sqrt(count)
        return cls(mean, mean - half, mean + half, count)

    def widened(self, by_chance: Sequence[float] = (), unknown: Sequence[float] = ()) -> "Estimate":
        """Each argument holds how far the mean moves at the ends of a doubtful value's range.

        `by_chance` is for an estimate's own 95% range, which adds in quadrature. `unknown` is for a value
        that the data says nothing of. Either end is then as likely as the middle, so it adds in full.
        """
        if self.mean is None or self.low is None or self.high is None:
            return self
        below, above = map(math.hypot, self.margins, (min([0.0, *by_chance]), max([0.0, *by_chance])))
        low, high = self.mean - below + min([0.0, *unknown]), self.mean + above + max([0.0, *unknown])
        return Estimate(self.mean, low, high, self.known)

    def moved(self, shift: float) -> "Estimate":
        mean, low, high = (
            None if each is None else each + shift for each in (self.mean, self.low, self.high)
        )
        return Estimate(mean, low, high, self.known)

    @property
    def margins(self) -> tuple[float, float]:
        """Below and above the mean; zero without an interval."""
        if self.mean is None or self.low is None or self.high is None:
            return 0.0, 0.0
        return self.mean - self.low, self.high - self.mean

    @property
    def excludes_zero(self) -> bool:
        """By more than rounding error."""
        return self.low is not None and self.high is not None and (self.low > 1e-6 or self.high < -1e-6)


@dataclass(frozen=True)
class Saving:
    """A law against no metering on the same days, in veh·h of time lost a day.

    Attributes:
        saved_veh_h: negative if the law costs time.
        unmetered_veh_h: the mean time lost with no metering.
        share: the saving over that; None if no time is lost.
        worst_loss_veh_h: what the law cost on the day when it did most harm; negative if it never did any.
        calm_days: the days on which the unmetered road did not break down.
        calm_cost_veh_h: what the law cost on those; None if there were none.
    """

    saved_veh_h: Estimate
    unmetered_veh_h: float
    share: float | None
    worst_loss_veh_h: float
    calm_days: int
    calm_cost_veh_h: Estimate | None

    @classmethod
    def of(
        cls,
        metered: Sequence[Figures],
        unmetered: Sequence[Figures],
        days: Sequence[int] = (),
        doubts: Sequence[Sequence[float]] = (),
    ) -> "Saving":
        """`days` are as for `Estimate.of`, and `doubts` are the arguments of `Estimate.widened`."""
        lost, without = ([day["time_lost_veh_h"] or 0.0 for day in runs] for runs in (metered, unmetered))
        costs = [own - other for own, other in zip(lost, without, strict=True)]
        calm = [index for index, day in enumerate(unmetered) if not day["breakdown_min"]]
        calm_cost = (
            Estimate.of([costs[each] for each in calm], [days[each] for each in calm if days])
            if calm
            else None
        )
        saved, usual = (
            Estimate.of([0.0 - cost for cost in costs], days),
            Estimate.of(without, days).mean or 0.0,
        )
        return cls(
            saved.widened(*doubts) if doubts else saved,
            usual,
            (saved.mean or 0.0) / usual if usual > _NO_TIME_VEH_H else None,
            max(costs),
            len({days[each] for each in calm}) if days else len(calm),
            calm_cost,
        )
