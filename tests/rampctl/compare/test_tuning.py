"""Dropping candidates early, on made-up days whose costs are a formula."""

import random
from types import SimpleNamespace

import pytest

import rampctl
from controller.laws.interface import Tunable
from rampctl.compare.parameters import Parameter
from rampctl.compare.trials import Trial
from rampctl.compare.tuning import Tuning, tune

SEEDS = range(32)


def tuned(noise):
    """The best rate is 700. Days differ far more than candidates do, as on a real road."""
    runs = []

    def day(trial, seed):
        rate = trial.site.control.parameters["rate"]
        runs.append((rate, seed))
        luck = random.Random(seed).gauss(0, 400) + random.Random(f"{rate} {seed}").gauss(0, noise)
        return {"cost": (rate - 700) ** 2 / 1000 + luck}

    def on_seeds(trials, seeds):
        return [[day(trial, seed) for seed in seeds] for trial in trials]

    rate = Parameter(Tunable("control.parameters.rate", 0, 1400, 2000))
    tuning = Tuning(Trial(rampctl.open_site("textbook")), [rate], 24)
    dispatcher = SimpleNamespace(on_seeds=on_seeds, most=24 * len(SEEDS))
    tune([tuning], SEEDS, "cost", dispatcher)
    return rate.value(tuning.search.best[0]), runs, dispatcher.most


@pytest.mark.parametrize(("noise", "within"), [(0, 20), (40, 130)])
def test_poor_candidates_get_few_days_but_the_winner_and_the_sites_own_get_all(noise, within):
    best, runs, counted = tuned(noise)
    assert best == pytest.approx(700, abs=within)
    assert {seed for rate, seed in runs if rate == best} == set(SEEDS)
    assert sum(rate == 1400 for rate, _ in runs) == len(SEEDS)
    assert sum(rate == 1900 for rate, _ in runs) == len(SEEDS) // 4
    assert counted == len(runs) < 0.7 * 24 * len(SEEDS)
