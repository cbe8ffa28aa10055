import json
import re
import signal

import psutil
import pytest

from rampctl import open_site, simulate
from tests.processes import wait_until


def children_of(demo, count):
    demo.wait_for("deviation", timeout=120)
    children = psutil.Process(demo.pid).children(recursive=True)
    assert len(children) == count
    return children


def all_gone(children):
    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, children))


def test_the_demo_runs_three_processes_and_ends_with_four_laws_and_a_report(spawn, tmp_path):
    demo = spawn("demo", "--out", "shown", "--speed", 1000)
    children = children_of(demo, 3)
    assert sorted(child.cmdline()[4] for child in children) == ["broker", "controller", "plant"]
    demo.finish()
    assert all_gone(children)
    table = dict(re.findall(r"^(\S+) +(\d+ s|not in)", demo.out, re.M))
    assert list(table) == ["finite-time", "backstepping", "uncompensated", "fixed"]
    assert int(table["finite-time"][:-2]) <= 215
    assert int(table["backstepping"][:-2]) == pytest.approx(590, abs=15)
    assert table["uncompensated"] == "not in"
    assert demo.out.endswith("report: shown/report.html\n")
    assert "uncompensated" in (tmp_path / "shown" / "report.html").read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_however_the_demo_is_ended_no_process_is_left(spawn, number):
    with_dashboard = number == signal.SIGKILL
    demo = spawn("demo", "--speed", 1, *["--dashboard"] * with_dashboard)
    children = children_of(demo, 3 + with_dashboard)
    assert ("dashboard: http://127.0.0.1:" in demo.err) == with_dashboard
    demo.send_signal(number)
    assert demo.wait(60) != 0
    wait_until(lambda: all_gone(children))
    assert "Traceback" not in demo.err


def test_on_another_broker_it_starts_none_and_names_a_child_that_dies(spawn, mosquitto):
    demo = spawn("demo", "--speed", 1, "--broker", mosquitto.url, "--set", "plant.duration=200 s")
    children = children_of(demo, 2)
    next(child for child in children if "controller" in child.cmdline()).kill()
    assert "the controller ended early" in demo.finish(status=1).err
    assert all_gone(children)


def test_on_a_corridor_it_sets_the_time_lost_beside_no_metering(spawn):
    demo = spawn("demo", "four-ramps", "--speed", 1e6, "--set", "plant.duration=10 min").finish()
    assert re.findall(r"^(\S+) +[\d.]+ veh·h", demo.out, re.M) == ["predictive", "off"]
    assert "one random day" in demo.out
    assert re.search(r"t = +0 min +slowest 100 km/h +0 queued +meters( +900){4} veh/h", demo.err)


def test_a_real_day_runs_through_real_services_as_it_does_in_one_process(spawn):
    settings = ["plant.seed=12", "plant.duration=150 min"]
    words = [f"--set={each}" for each in settings]
    demo = spawn("demo", "i15", "--dashboard", "--speed", 1e6, "--json", *words).finish()
    assert "dashboard: http://127.0.0.1:" in demo.err
    live, alone = json.loads(demo.out), simulate(open_site("i15", settings)).summary()
    assert live["time_spent_veh_h"] == alone["time_spent_veh_h"]
    assert live["ramp_wait_veh_h"] > 10 * live["runs"]["off"]["ramp_wait_veh_h"]
    assert live["runs"]["off"]["breakdown_min"] > 10
