"""Which seeds a law learns from and is tuned on, so that it is never judged on a day that it has seen."""

from collections.abc import Sequence
from typing import NamedTuple

# Those seeds begin at least this far after the site's own, and never meet those that are reported.
TUNING_OFFSET = 1000
LEARNING_DAYS = 5
# What a law learns from a few days can move its saving by a tenth of the time lost, so several lessons share
# in a verdict. Tuning costs far more than learning, and is done only twice.
_FOLDS, _TUNED_FOLDS = 5, 2


class Fold(NamedTuple):
    """Some of the reported seeds, and those on which a law is prepared for them."""

    judged: list[int]
    learnt_on: tuple[int, ...]
    tuned_on: list[int]


def folds_of(reported: Sequence[int], tuning_days: int, measured_days: int | None) -> list[Fold]:
    """Every seed of a drawn road is a new day, so one fold serves. `tuning_days` is 0 for an untuned law.

    Measured days come round again. They are dealt out to the folds in turn, and each fold is judged with what
    the others taught. A single day teaches nothing.
    """
    apart = reported[0] + max(TUNING_OFFSET, len(reported))
    if measured_days is None:
        return [
            Fold(
                list(reported),
                tuple(range(apart, apart + LEARNING_DAYS)),
                list(range(apart, apart + tuning_days)),
            )
        ]
    apart += -apart % measured_days
    folds, count = [], _TUNED_FOLDS if tuning_days else _FOLDS
    for own in range(count):
        # Each lesson begins on another day, since the first counts most.
        others = [day for n in range(measured_days) if (day := (own + n) % measured_days) % count != own]
        tuned_on = [apart + n * measured_days + day for n, day in enumerate(_spread(others, tuning_days))]
        learnt_on = tuple(apart + day for day in _spread(others, min(len(others), LEARNING_DAYS)))
        folds.append(
            Fold([seed for seed in reported if seed % measured_days % count == own], learnt_on, tuned_on)
        )
    return [fold for fold in folds if fold.judged]


def _spread(days: Sequence[int], count: int) -> list[int]:
    """So many of them, evenly from the first to the last."""
    return [days[index * len(days) // count] for index in range(count if days else 0)]
