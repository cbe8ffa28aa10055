"""What version 0.2 stored, and a program written against it. Never regenerate the files in `v2`.

No figure of the law `predictive` is held to what it was, since that law may change.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rampctl
from bridge.data.recording import Recording
from bridge.gateways.wiring import load_wiring
from bridge.protocol.messages import Tick
from bridge.site import site_from_table
from controller.core import Controller
from controller.daemon.state_file import SiteStore
from rampctl.analysis.assessment import assess
from rampctl.compare.journal import Journal
from rampctl.run_folder import check_writable

V2 = Path(__file__).parent / "v2"
SITE = V2 / "main-street.toml"
FITTED = json.loads((V2 / "fitted" / "figures.json").read_text())
MILE = 1609.344


def assert_holds(now, then, where=""):
    """All of `then` is in `now`, to within a processor's rounding. Keys may have been added."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, value in enumerate(then):
            assert_holds(now[index], value, f"{where}.{index}")
    else:
        assert now == (pytest.approx(then, abs=1e-6, rel=1e-6) if isinstance(then, float) else then), where


def table_of(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="", dtype=None, encoding="utf-8")


def test_a_program_against_its_python_names_prints_what_it_did(tmp_path):
    printed = subprocess.check_output([sys.executable, V2 / "program.py"], cwd=tmp_path)
    assert_holds(json.loads(printed), json.loads((V2 / "program.json").read_text()))


def test_a_corridors_site_file_keeps_its_values_and_runs():
    site = rampctl.open_site(SITE, {"plant.duration": "5 min"})
    places = [site.road.length, *(each.position for each in (*site.ramps, *site.exits))]
    assert places == pytest.approx([2 * MILE, 0.7 * MILE, 1.5 * MILE, 1.2 * MILE])
    assert [(ramp.id, ramp.storage) for ramp in site.ramps] == [("oak", 40), ("elm", 24)]
    assert (len(site.detectors), len(site.assumed), site.control.law) == (6, 4, "predictive")
    assert site.plant.bottlenecks[0].discharge == pytest.approx(5148 / 3600)
    assert rampctl.simulate(site).summary()["duration_s"] == 300


@pytest.mark.parametrize(("date", "rate"), [("2027-03-15", 600), ("2027-11-25", np.nan)])
def test_a_schedule_meters_in_its_window_but_not_on_a_holiday(date, rate):
    """The window runs from 05:45 to 06:00 on weekdays, and 25 November 2027 is the fourth Thursday."""
    settings = {"plant.duration": "30 min", "schedule.bench_start": f"{date} 05:40"}
    trace = rampctl.simulate(rampctl.open_site(V2 / "scheduled.toml", settings)).trace
    at = np.searchsorted(trace["t_s"], [60 * minute for minute in (4, 6, 19, 29)])
    for ramp in ("oak", "elm"):
        np.testing.assert_allclose(trace[f"applied_veh_h.{ramp}"][at], [np.nan, rate, rate, np.nan])


def test_a_corridors_scenario_still_passes(cli):
    (scenario,) = json.loads(cli("test", V2 / "scenario.toml", "--json").stdout)["scenarios"]
    assert [verdict["passed"] for verdict in scenario["verdicts"]] == [True] * 4


def test_a_corridors_recording_verifies_with_its_operators_orders(cli):
    commands = Recording(V2 / "hero.mcap").messages("main-street", kinds=["command"])
    assert len({command.rate_veh_h for command in commands}) > 15
    printed = json.loads(cli("replay", V2 / "hero.mcap", "--verify", "--json").stdout)
    assert (printed["verified"], printed["matched"], printed["recorded_by"]) == (True, 62, "0.2.0")
    assert {"alinea", "locked"} <= set(printed["modes"])


def test_a_recording_of_predictive_with_what_it_had_learnt_replays_whole(cli, tmp_path):
    printed = json.loads(cli("replay", V2 / "predictive.mcap", "--json", "--out", "run").stdout)
    assert (printed["law"], printed["periods"], printed["duration_s"]) == ("predictive", 31, 900)
    commands = Recording(V2 / "predictive.mcap").messages("main-street", kinds=["command"])
    rates = np.array([command.rate_veh_h for command in commands if command.ramp == "elm"], dtype=float)
    assert np.isfinite(rates).sum() > 10
    np.testing.assert_array_equal(table_of(tmp_path / "run" / "trace.csv")["recorded_veh_h.elm"], rates)


def test_a_run_folders_settings_give_its_run_again_in_a_folder_with_all_its_names(tmp_path):
    folder = shutil.copytree(V2 / "run", tmp_path / "run")
    summary = json.loads((folder / "summary.json").read_text())
    check_writable(folder, force=False)
    rampctl.write_run(rampctl.simulate(site_from_table(summary["settings"])), folder)
    then, now = (table_of(each / "trace.csv") for each in (V2 / "run", folder))
    for name in then.dtype.names:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-9, atol=1e-9, err_msg=name)
    with np.load(V2 / "run" / "fields.npz") as then, np.load(folder / "fields.npz") as now:
        for name in then:
            np.testing.assert_allclose(now[name], then[name], rtol=1e-9, atol=1e-9, err_msg=name)
    again = json.loads((folder / "summary.json").read_text())
    assert summary.keys() - {"verdict"} <= again.keys()
    assert_holds(again, {key: summary[key] for key in ("time_lost_veh_h", "throughput_veh", "ramps")})


def test_a_comparison_folders_settings_give_its_trials_again_in_a_folder_with_all_its_names(tmp_path):
    folder = shutil.copytree(V2 / "comparison", tmp_path / "comparison")
    summary = json.loads((folder / "summary.json").read_text())
    check_writable(folder, force=False)
    site = site_from_table(summary["settings"])
    found = rampctl.compare(site, ["alinea", "hero"], [30], 2, budget=0, jobs=1, sensitivity=False)
    rampctl.write_comparison(found, folder)
    then, now = (table_of(each / "trials.csv") for each in (V2 / "comparison", folder))
    assert list(now["law"]) == list(then["law"])
    for name in set(then.dtype.names) - {"law"}:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-9, atol=1e-9, err_msg=name)
    again = json.loads((folder / "summary.json").read_text())
    assert summary.keys() <= again.keys()
    assert_holds(again["results"], summary["results"])


def test_a_comparisons_journal_is_read_and_added_to(tmp_path, monkeypatch):
    """Its runs are not used again, since a run's fingerprint covers rampctl's own code."""
    (path,) = shutil.copytree(V2 / "comparisons", tmp_path / "comparisons").iterdir()
    monkeypatch.setenv("RAMPCTL_CACHE", str(tmp_path))
    Journal(path.stem).add("new", None)
    *kept, added = Journal(path.stem).results.values()
    assert added is None
    assert sorted(round(each["time_lost_veh_h"], 1) for each in kept) == [82.6, 113.0, 167.9]


@pytest.mark.parametrize("name", FITTED)
def test_a_fitted_corridor_gives_the_unmetered_days_that_it_did(name):
    for seed, figures in FITTED[name]["unmetered"].items():
        site = rampctl.open_site(V2 / "fitted" / f"{name}.toml", {"plant.seed": int(seed)})
        assert_holds(rampctl.simulate(site, law="off").summary(), figures, f"seed {seed}")


@pytest.mark.parametrize("name", FITTED)
def test_a_fitted_corridor_is_still_a_good_fit_and_is_compared_over_its_assumed_values(name):
    site, then = rampctl.open_site(V2 / "fitted" / f"{name}.toml"), FITTED[name]
    assert_holds({key: getattr(site.fit, key) for key in then["fit"]}, then["fit"])
    verdict = rampctl.compare(site, ["alinea"], seeds=1, budget=0, jobs=1).summary()["verdict"]
    cases = [[case["assumption"], case["value"], case["saved_veh_h"]["mean"]] for case in verdict["cases"]]
    assert_holds(verdict | {"cases": cases}, then["verdict"])


@pytest.mark.parametrize("poor", ["fit.agreement=0.84", "fit.simulated_time_spent_veh_h=2100"])
def test_a_poor_fit_in_such_a_file_still_withholds_the_verdict(poor):
    site = rampctl.open_site(V2 / "fitted" / "five-days.toml", [poor, "plant.duration=5 min"])
    verdict = rampctl.compare(site, ["alinea"], seeds=1, budget=0, jobs=1).summary()["verdict"]
    assert (verdict["outcome"], len(verdict["withheld"])) == ("withheld", 1)


def test_a_learnt_file_keeps_its_bottleneck_and_runs():
    site = rampctl.open_site(SITE, {"control.learnt": str(V2 / "learnt.json"), "plant.duration": "5 min"})
    (bottleneck,) = site.control.learnt.bottlenecks
    assert (bottleneck.after, len(bottleneck.breakdown_flows_veh_h)) == ("s5", 4)
    assert [round(each["discharge_veh_h"]) for each in assess(site)["learnt_bottlenecks"]] == [5180]
    assert rampctl.simulate(site).summary()["duration_s"] == 300


@pytest.mark.parametrize(("protocol", "numbers", "per_green"), [("natch", (0,), 2), ("ntcip", (1, 2), 1)])
def test_a_gateway_file_wires_each_meter_and_loop_as_it_did(protocol, numbers, per_green):
    cabinets = load_wiring(V2 / "gateway" / f"{protocol}.toml").cabinets
    meters = [meter for cabinet in cabinets for meter in cabinet.meters]
    assert [cabinet.entry.protocol for cabinet in cabinets] == [protocol] * 6
    assert [(meter.wire_id, meter.numbers, meter.vehicles_per_green) for meter in meters] == [
        (f"main-street.{ramp}", numbers, per_green) for ramp in ("oak", "elm")
    ]
    assert [len(cabinet.places) for cabinet in cabinets] == [2, 2, 1, 1, 1, 1]


def test_a_corridors_saved_state_restores_the_operators_orders():
    status = SiteStore(V2 / "state", "main-street").status()
    core = Controller(rampctl.open_site(SITE, {"control.law": "hero"}).for_controller())
    core.handle(status)
    oak, _ = core.handle(Tick(t=status.t + 30, run=status.run))
    assert (oak.ramp, oak.rate_veh_h) == ("oak", 600)
    orders = [order.override for order in core.status().orders]
    assert [(each.action, each.detector, each.note) for each in orders] == [
        ("lock", None, "roadworks"),
        ("exclude", "s2", "loop cut"),
    ]


def test_a_corridors_saved_state_keeps_what_was_learnt(tmp_path):
    # A copy, since a file that cannot be read is renamed.
    learnt = SiteStore(shutil.copytree(V2 / "state", tmp_path / "state"), "main-street").learnt()
    assert ([each.after for each in learnt.bottlenecks], len(learnt.stations)) == (["s5"], 6)
