import csv
import json
import signal

import psutil
import pytest

from bridge.errors import InputError
from rampctl.compare import Entrant, compare
from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.processes import spawn, wait_until  # noqa: F401

NOISY = ["plant.duration=200 s", "control.period=5 s", "plant.cells=20", "plant.noise.flow=100 veh/h"]
SET_NOISY = [word for setting in NOISY for word in ("--set", setting)]


def by_hand(*settings):
    return simulate(open_site("three-loops", [*NOISY, *settings])).summary()


@pytest.fixture(scope="module")
def study():
    seen, progress = [], []

    def measure(run):
        seen.append((run.site, run.summary()["rms_deviation"]))
        return {"last_vehicles": float(run.trace["vehicles"][-1])}

    pinned = Entrant("alinea", ("control.alinea.target_occupancy=80",), label="pinned")
    found = compare(
        open_site("three-loops", NOISY),
        ["fixed", pinned, "pi-alinea"],
        [10, 60],
        seeds=2,
        budget=5,
        tuning_seeds=1,
        objective="deviation",
        jobs=1,
        measure=measure,
        on_progress=lambda *counts: progress.append(counts),
    )
    return found, seen, progress


def test_a_reported_trial_is_what_the_printed_settings_give(study):
    row = study[0].row("pi-alinea", 60)
    tuned = [f"{each.key}={each.value}" for each in row.tuned]
    again = by_hand("control.law=pi-alinea", "plant.delay=60 s", "control.delay=60 s", "plant.seed=1", *tuned)
    assert len(tuned) == 3
    assert row.trials[1]["rms_deviation"] == again["rms_deviation"] != row.trials[0]["rms_deviation"]
    assert row.estimate("last_vehicles").mean == pytest.approx(120, rel=0.2)


def test_tuning_keeps_the_best_candidate_and_never_sees_a_reported_seed(study):
    found, seen, _ = study
    assert (found.seeds, found.tuning_seeds) == ([0, 1], [1000])
    for row in (found.row("pi-alinea", 10), found.row("pi-alinea", 60)):
        own = [(s, cost) for s, cost in seen if (s.control.law, s.plant.delay) == ("pi-alinea", row.delay_s)]
        assert [site.plant.seed for site, _ in own] == [1000] * 5 + [0, 1]
        assert row.site.control.alinea == min(own[:5], key=lambda pair: pair[1])[0].control.alinea


def test_a_key_that_a_law_was_given_is_not_tuned(study):
    found, seen, _ = study
    assert [each.key for each in found.row("pinned", 10).tuned] == ["control.alinea.gain"]
    assert {s.control.alinea.target_occupancy for s, _ in seen if s.control.law == "alinea"} == {80}
    assert found.row("fixed", 10).tuned == []


def test_progress_counts_every_run(study):
    total = 3 * 2 * 2 + 2 * 2 * 5
    assert study[2] == [(done, total) for done in range(1, total + 1)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"laws": ["alinae"]}, "control.law"),
        ({"laws": ["fixed", "FIXED"]}, "given twice"),
        ({"laws": [Entrant("alinea", ("control.alinea.gian=1",))]}, "did you mean 'gain'"),
        ({"laws": [Entrant("backstepping", ("target.density=20 veh/km",))]}, "congested"),
        ({"delays": [-1]}, "out of range"),
        ({"delays": range(100)}, "split the comparison"),
        ({"seeds": 0}, "--seeds"),
        ({"budget": -1}, "--budget"),
        ({"jobs": 0}, "--jobs"),
        ({"laws": ["fixed"], "objective": "luck"}, "--objective"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(options, cause):
    with pytest.raises(InputError, match=cause):
        compare(open_site("three-loops"), on_progress=lambda *_: pytest.fail("a run was made"), **options)


def test_the_command_on_two_cores_agrees_with_one_process(cli, tmp_path, study):
    options = "--law fixed,pi-alinea --delay 1min --seeds 2 --budget 5 --tuning-seeds 1 --objective deviation"
    done = cli("compare", "three-loops", *SET_NOISY, *options.split(), "--jobs", 2, "--out", "c", "--json")
    printed = json.loads(done.stdout)
    expected = [
        trial["rms_deviation"] for law in ("fixed", "pi-alinea") for trial in study[0].row(law, 60).trials
    ]
    assert [trial["rms_deviation"] for row in printed["results"] for trial in row["trials"]] == expected
    assert printed["differences"][0]["rms_deviation"]["mean"] == pytest.approx(
        (sum(expected[2:]) - sum(expected[:2])) / 2
    )
    with (tmp_path / "c" / "trials.csv").open() as file:
        assert [float(row["rms_deviation"]) for row in csv.DictReader(file)] == expected
    page = (tmp_path / printed["report"]).read_text()
    assert "<svg" in page
    assert "pi-alinea − fixed" in page


def test_workers_do_not_outlive_a_killed_command(spawn):  # noqa: F811
    command = spawn("compare", "textbook", "--law", "fixed", "--seeds", 1000, "--jobs", 2)
    # The third child is multiprocessing's resource tracker.
    wait_until(lambda: len(psutil.Process(command.pid).children()) == 3)
    children = psutil.Process(command.pid).children()
    command.send_signal(signal.SIGKILL)

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, children)))
