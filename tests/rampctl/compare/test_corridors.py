"""Comparisons on a corridor and of users' laws, and the ways of sharing and resuming the work."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

import pytest

import rampctl
from rampctl.compare.entrants import usual_laws
from rampctl.compare.trials import Trial
from tests.processes import wait_until

# Half an hour near the bottleneck's limit, so that some days break down and some do not.
PEAK = {
    "control.law": "alinea",
    "plant.duration": "30 min",
    "plant.demand": "5000 veh/h",
    "plant.ramps": {name: {"demand": "800 veh/h"} for name in ("alder", "birch", "cedar", "dogwood")},
}
MINUTE = {"plant.duration": "1 min", "control.period": "5 s", "plant.cells": 10, "plant.jitter": "9 s"}
MINE = """
import rampctl

class Mine(rampctl.Law):
    tunable = {"rate": (300, 1500)}

    def __init__(self, rate=600.0):
        self.rate = rate

    def decide(self, inputs):
        return {ramp.id: self.rate for ramp in inputs.ramps}
"""


@pytest.fixture
def made(monkeypatch, tmp_path):
    """Every trial that this process really makes."""
    monkeypatch.setenv("RAMPCTL_CACHE", str(tmp_path / "cache"))
    trials, perform = [], Trial.perform
    monkeypatch.setattr(Trial, "perform", lambda trial: trials.append(trial) or perform(trial))
    return trials


def interrupted(after, *arguments, **options):
    def stop(done, _):
        if done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rampctl.compare(*arguments, **options, on_progress=stop)


def test_savings_are_paired_with_unmetered_days_that_are_run_once(made):
    site = rampctl.open_site("four-ramps", PEAK)
    found = rampctl.compare(site, ["off", "alinea"], [0, 120], 6, budget=0, jobs=1)
    assert len(made) == 6 * 3

    def day(seed, law, delay):
        settings = {**PEAK, "plant.seed": seed, "plant.delay": delay, "control.delay": delay}
        return rampctl.simulate(rampctl.open_site("four-ramps", settings), law=law).summary()

    pairs = [(day(seed, "off", "0 s"), day(seed, "alinea", "120 s")) for seed in range(6)]
    saved = [off["time_lost_veh_h"] - on["time_lost_veh_h"] for off, on in pairs]
    calm = [-each for each, (off, _) in zip(saved, pairs, strict=True) if off["breakdown_min"] == 0]
    assert 0 < len(calm) < 6
    result = found.summary()["results"][-1]
    assert result["saving"]["saved_veh_h"]["mean"] == pytest.approx(statistics.mean(saved))
    assert result["saving"]["calm_cost_veh_h"]["mean"] == pytest.approx(statistics.mean(calm))
    assert result["saving"]["worst_loss_veh_h"] == pytest.approx(-min(saved))
    assert result["worst_day"]["time_lost_veh_h"] == max(on["time_lost_veh_h"] for _, on in pairs)
    assert result["throughput_veh"]["mean"] == pytest.approx(
        statistics.mean(on["throughput_veh"] for _, on in pairs)
    )
    waits = [(ramp["longest_wait_s"], name) for _, on in pairs for name, ramp in on["ramps"].items()]
    assert "on any day is {:,.0f} s, at {} (limit 240 s)".format(*max(waits)) in str(found)
    assert str(found).startswith("Against no metering, alinea, with 120 s of delay,")


def test_a_corridor_is_compared_under_the_corridor_laws_whichever_its_file_names():
    usual = ["off", "alinea", "hero", "density-adaptive", "predictive"]
    assert usual_laws(rampctl.open_site("four-ramps")) == usual
    assert usual_laws(rampctl.open_site("four-ramps", {"control.law": "pi-alinea"})) == [*usual, "pi-alinea"]


def test_every_ramps_own_delay_follows_the_one_asked_for():
    own = {"control.ramps.birch.delay": "5 min", "plant.ramps.birch.delay": "5 min"}
    site = rampctl.Entrant("alinea").applied_to(rampctl.open_site("four-ramps", {**PEAK, **own}), 60)
    assert {site.control.at(ramp).delay for ramp in site.meters} == {60}
    assert {site.plant.for_ramp(ramp).delay for ramp in site.meters} == {60}


def test_a_law_that_models_the_road_first_learns_from_unmetered_days_that_are_not_reported(made):
    site = rampctl.open_site("four-ramps", {**PEAK, "plant.seed": 50})
    laws = ["alinea", rampctl.Entrant("alinea", {"control.predict": True}, "ahead"), "predictive"]
    found = rampctl.compare(site, laws, [0, 120], 1, budget=0, jobs=1)
    (lesson,) = [trial for trial in made if trial.learning_seeds]
    assert (lesson.site.control.law, lesson.learning_seeds) == ("off", (1050, 1051, 1052, 1053, 1054))
    assert [bool(row.learning_seeds) for row in found.rows] == [False, True, True] * 2
    (bottleneck,) = found.row("predictive", 120).site.control.learnt.bottlenecks
    assert bottleneck.discharge_veh_h == pytest.approx(5400, rel=0.05)
    assert found.seeds == [50]


def test_a_class_that_no_worker_could_import_is_tuned_on_all_cores():
    class Local(rampctl.Law):
        tunable = {"rate": (300, 1500)}  # noqa: RUF012

        def __init__(self, rate=600.0):
            self.rate, self.periods = rate, 0

        def decide(self, inputs):
            self.periods += 1
            return {"ramp": self.rate + self.periods}

    site = rampctl.open_site("textbook", {**MINUTE, "plant.delay": "10 s"})
    laws = [Local, rampctl.Entrant(Local(1500), label="built")]
    options = {"seeds": 2, "budget": 4, "tuning_seeds": 1, "learn": False}
    found = rampctl.compare(site, laws, jobs=2, **options)
    assert found.summary() == rampctl.compare(site, laws, jobs=1, **options).summary()
    assert [[each.key for each in row.tuned] for row in found.rows] == [["control.parameters.rate"], []]
    assert laws[1].law.periods == 0


def test_the_command_tunes_a_law_from_a_file_on_all_cores(cli, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    words = ["--law", "fixed,mine.py:Mine", "--set", "plant.duration=20 min", "--seeds", 2, "--budget", 6]
    printed = json.loads(cli("compare", "rush-hour", *words, "--jobs", 2, "--json").stdout)
    assert [row["label"] for row in printed["results"]] == ["fixed", "mine.py:Mine"]
    # The road flows freely this early, so holding the ramp's 500 to 860 veh/h only costs time.
    assert float(printed["results"][1]["tuned"][0]["value"]) > 700
    assert printed["verdict"]["law"] == "mine.py:Mine"


def test_an_interrupted_comparison_carries_on_to_the_same_numbers(made, tmp_path):
    request = rampctl.open_site("textbook", MINUTE), ["fixed", "alinea"]
    options = {"seeds": 3, "budget": 6, "jobs": 1}
    whole = rampctl.compare(*request, **options).summary()
    needed = len(made)
    made.clear()
    interrupted(5, *request, **options)
    (journal,) = (tmp_path / "cache" / "comparisons").iterdir()
    assert journal.read_text().startswith('{"version": 1}\n')
    journal.write_text(journal.read_text()[:-20])
    interrupted(15, *request, **options)
    assert rampctl.compare(*request, **options).summary() == whole
    assert len(made) == needed + 1
    assert not journal.exists()


@pytest.mark.parametrize("change", ["nothing", "law", "its import", "setting", "format", "no resume"])
def test_a_finished_run_is_kept_only_while_nothing_behind_it_changes(change, made, tmp_path):
    law, beside = tmp_path / "mine.py", tmp_path / f"beside_{change.replace(' ', '_')}.py"
    law.write_text(f"import {beside.stem}\n{MINE}")
    beside.write_text("GAIN = 1")
    options = {"laws": [f"{law}:Mine"], "seeds": 3, "budget": 0, "jobs": 1, "learn": False}
    interrupted(2, rampctl.open_site("textbook", MINUTE), **options)
    made.clear()
    edits = {
        "law": (law, "600", "700"),
        "its import": (beside, "1", "2"),
        "format": (next((tmp_path / "cache" / "comparisons").iterdir()), '"version": 1', '"version": 9'),
    }
    if change in edits:
        path, old, new = edits[change]
        path.write_text(path.read_text().replace(old, new))
    site = rampctl.open_site("textbook", {**MINUTE, "plant.loss": 0.1 * (change == "setting")})
    rampctl.compare(site, **options, resume=change != "no resume")
    assert len(made) == (1 if change == "nothing" else 3)


def test_a_cache_that_cannot_be_written_costs_only_the_resuming(made, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file")
    assert rampctl.compare(rampctl.open_site("textbook", MINUTE), "fixed", seeds=2, jobs=1).seeds == [0, 1]
    assert caplog.text.count("starts again") == 1


@pytest.fixture
def dask(tmp_path):
    """A real scheduler and two workers, on loopback."""
    pytest.importorskip("distributed")
    file, processes = tmp_path / "scheduler.json", []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--scheduler-file", file]
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        processes.append(subprocess.Popen([*command, *quiet], cwd=Path.cwd(), env=environment))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed_in_a_run(dask, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def measure(run):
        if run.site.plant.seed == 2 and os.getpid() != here and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        return {}

    request = rampctl.open_site("textbook", MINUTE), ["fixed", "alinea"]
    options = {"seeds": 6, "budget": 4, "measure": measure}
    found = rampctl.compare(*request, **options, cluster=dask)
    assert marker.exists()
    assert found.summary() == rampctl.compare(*request, **options, jobs=1).summary()


def test_an_address_that_is_no_schedulers_is_refused():
    pytest.importorskip("distributed")
    with pytest.raises(rampctl.InputError, match="tcp://HOST:8786"):
        rampctl.compare(rampctl.open_site("textbook"), "fixed", cluster="telnet://127.0.0.1")
