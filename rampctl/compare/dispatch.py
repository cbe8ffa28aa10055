"""Gets the results of trials, making each only once."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from rampctl.compare.fingerprints import Fingerprints
from rampctl.compare.journal import Journal
from rampctl.compare.trials import Figures, Trial
from rampctl.compare.workers import Runner


class Dispatcher:
    """Stands between a comparison and its workers. `most` is how many trials there can be in all."""

    def __init__(
        self,
        runner: Runner,
        journal: Journal,
        fingerprints: Fingerprints,
        most: int,
        on_progress: Callable[[int, int], None] | None,
    ) -> None:
        self.most = most
        self._runner = runner
        self._journal = journal
        self._fingerprints = fingerprints
        self._on_progress = on_progress
        self._done = 0

    def results(self, trials: Sequence[Trial]) -> list[Any]:
        names = [self._fingerprints.of(trial) for trial in trials]
        known, wanted = self._journal.results, Counter(names)
        new = {name: trial for name, trial in zip(names, trials, strict=True) if name not in known}
        self._count(sum(count for name, count in wanted.items() if name not in new))
        order = list(new)
        for index, result in self._runner(list(new.values())):
            self._journal.add(order[index], result)
            self._count(wanted[order[index]])
        return [known[name] for name in names]

    def on_seeds(self, trials: Sequence[Trial], seeds: Sequence[int]) -> list[list[Figures]]:
        """For each trial, its figures on each seed."""
        figures = self.results([trial.on_seed(seed) for trial in trials for seed in seeds])
        return [figures[start : start + len(seeds)] for start in range(0, len(figures), len(seeds))]

    def _count(self, more: int) -> None:
        self._done += more
        if more and self._on_progress:
            self._on_progress(self._done, max(self.most, self._done))
