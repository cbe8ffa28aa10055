"""The unchanged controller on SUMO's road."""

import json
import sys

import numpy as np

from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.processes import embedded, spawn  # noqa: F401


def test_three_processes_hold_the_queue_through_the_delay_as_simulate_does(embedded, spawn, tmp_path):  # noqa: F811
    # The bottleneck passes 240 veh/h more than the nominal rate fills, so a fixed rate would lose the queue.
    settings = ["plant.duration=20 min", "plant.capacity=3100 veh/h"]
    words = ["sumo-queue", "--broker", embedded.url, *(f"--set={setting}" for setting in settings)]
    controller = spawn("controller", *words)
    plant = spawn("plant", *words, "--lockstep", "--out", "run", "--json")
    expected = simulate(open_site("sumo-queue", settings))
    assert json.loads(plant.finish().out)["time_spent_veh_h"] == expected.facts["time_spent_veh_h"]
    controller.stop()

    trace = np.genfromtxt(tmp_path / "run" / "trace.csv", delimiter=",", names=True)
    assert np.array_equal(trace["vehicles"], expected.trace["vehicles"])
    periods_late = round(expected.site.plant.delay / expected.site.control.period)
    assert np.array_equal(trace["applied_veh_h"][periods_late:], trace["commanded_veh_h"][:-periods_late])
    assert abs(trace["vehicles"][trace["t_s"] > 900].mean() - 85) < 15


def test_unmetered_the_rush_hour_backs_up_past_the_exit():
    run = simulate(open_site("sumo-rush-hour", ["control.law=off", "plant.duration=27 min"]))
    at_the_exit = run.speed_km_h[:, 0]
    assert at_the_exit[:20].mean() > 70
    assert at_the_exit[-20:].mean() < 30
    assert run.trace["inlet_queue_veh"][-1] > 40


def test_without_the_extra_the_message_says_how_to_install_it(spawn):  # noqa: F811
    hidden = "import sys; sys.modules['libsumo'] = None; from rampctl.cli.main import main; main()"
    process = spawn("simulate", "sumo-queue", "--out", "run", program=(sys.executable, "-c", hidden))
    assert 'pip install ".[sumo]"' in " ".join(process.finish(status=2).err.split())


def test_simulate_keeps_sumos_files_and_still_gives_its_verdict(cli, tmp_path):
    settings = ("--set", "plant.sumo.keep=survey", "--set", "plant.duration=3 min")
    assert "no metering" in cli("simulate", "sumo-rush-hour", *settings, "--out", "run").stdout
    assert any((tmp_path / "survey").iterdir())
