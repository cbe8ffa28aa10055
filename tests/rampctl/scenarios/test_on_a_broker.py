# ruff: noqa: F811
import ast
import json
import signal
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from rampctl.scenarios import Bench, find_scenarios, load_scenario
from rampctl.simulation import simulate
from tests.processes import embedded, mosquitto, spawn, tap, wait_until  # noqa: F401

EXAMPLES = Path(__file__).parents[3] / "examples"


def start_example(spawn, broker, name, *words):
    process = spawn(EXAMPLES / name, "--port", broker.port, *words, program=[sys.executable])
    process.wait_for("textbook")
    return process


def failures(outcome):
    return {verdict.kind: verdict.found for verdict in outcome.verdicts if not verdict.passed}


@pytest.mark.parametrize("name", ["controller.py", "meter.py"])
def test_the_examples_import_only_paho_and_msgpack(name):
    nodes = list(ast.walk(ast.parse((EXAMPLES / name).read_text(encoding="utf-8"))))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {module.split(".")[0] for module in modules} - sys.stdlib_module_names == {"paho", "msgpack"}


def test_the_example_controller_passes_and_matches_our_backstepping_law(spawn, embedded, cli):
    start_example(spawn, embedded, "controller.py")
    path = EXAMPLES / "own-controller.toml"
    (result,) = json.loads(cli("test", path, "--broker", embedded.url, "--json").stdout)["scenarios"]
    ours = simulate(load_scenario(path, ["control.law=backstepping"]).site).settling_time_s
    assert float(result["verdicts"][0]["found"].split()[-2]) == pytest.approx(ours, abs=5)
    assert (result["timing"]["ticks"], result["timing"]["missed_deadlines"]) == (501, 0)


def test_one_controller_daemon_takes_scenario_after_scenario(spawn, mosquitto):
    spawn("controller", "three-loops", "--broker", mosquitto.url)
    bench = Bench(mosquitto.address, wait=60)
    for path in find_scenarios(["meter-silent", "loop-detectors"]):
        scenario = load_scenario(path)
        verdicts = bench.test(scenario).verdicts
        # All but the response time, which is the last, are the same as in one process.
        assert verdicts[:-1] == Bench().test(scenario).verdicts[:-1]
        assert verdicts[-1].found.startswith("missed 0 of")


def test_a_controller_that_goes_silent_fails(spawn, mosquitto):
    controller = start_example(spawn, mosquitto, "controller.py")
    scenario = load_scenario(EXAMPLES / "own-controller.toml", ["plant.duration=300 s"])
    bench = Bench(mosquitto.address, wait=2)
    outcome = bench.test(scenario, lambda sample: sample.t == 20 and controller.send_signal(signal.SIGSTOP))
    assert set(failures(outcome)) == {"settles", "responds"}
    assert outcome.run.trace["applied_veh_h"][-1] == pytest.approx(900)

    outcome = bench.test(scenario)
    assert {verdict.found for verdict in outcome.verdicts} == {
        "no controller answered for the site 'textbook'"
    }
    assert not any(verdict.passed for verdict in outcome.verdicts)


def test_the_plant_follows_the_example_meter_and_fails_a_slow_one(spawn, mosquitto, tap):
    spawn("controller", "textbook", "--broker", mosquitto.url)
    bench, scenario = (
        Bench(mosquitto.address, speed=1e4, lockstep=True, wait=60),
        load_scenario(EXAMPLES / "own-meter.toml"),
    )

    def verdicts_with(delay, scenario):
        meter, listener = (
            start_example(spawn, mosquitto, "meter.py", "--delay", delay),
            tap(mosquitto.address),
        )

        def let_the_meter_answer(sample):
            """Stands in for a slow clock, on however busy a machine."""
            if sample.t >= delay:
                wait_until(lambda: any(report.t == sample.t for report in listener.messages("meter")))

        outcome = bench.test(scenario, let_the_meter_answer)
        meter.end()
        return failures(outcome)

    assert verdicts_with(40, scenario) == {}
    briefly = scenario.site.plant.model_copy(update={"duration": 80.0})
    assert "meter-follows" in verdicts_with(
        70, replace(scenario, site=scenario.site.model_copy(update={"plant": briefly}))
    )
