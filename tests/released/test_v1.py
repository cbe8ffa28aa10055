"""What version 0.1 stored, and a program written against it. Never regenerate the files in `v1`."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rampctl
from bridge.site import site_from_table
from controller.daemon.state_file import read_state
from controller.laws.backstepping.kernel_store import kernel_path, read_kernels
from controller.laws.registry import kernel_design
from rampctl.run_folder import check_writable

V1 = Path(__file__).parent / "v1"


def test_a_program_against_its_python_names_prints_what_it_did(tmp_path):
    printed = json.loads(subprocess.check_output([sys.executable, V1 / "program.py"], cwd=tmp_path))
    for key, value in json.loads((V1 / "program.json").read_text()).items():
        assert printed[key] == (pytest.approx(value) if isinstance(value, float) else value), key


def test_a_site_file_keeps_its_values_and_runs():
    site = rampctl.open_site(V1 / "site.toml", {"plant.duration": "5 min"})
    assert (site.road.length, site.road.lanes, site.ramp.storage, site.control.law) == (1500, 3, 120, "auto")
    assert (len(site.detectors), len(site.plant.demand), site.plant.events[0].until) == (5, 7, 84 * 60)
    assert rampctl.simulate(site).summary()["duration_s"] == 300


def test_a_scenario_still_passes(cli):
    (scenario,) = json.loads(cli("test", V1 / "scenario.toml", "--json").stdout)["scenarios"]
    assert [verdict["passed"] for verdict in scenario["verdicts"]] == [True] * 4


@pytest.mark.parametrize(("name", "commands"), [("textbook", 25), ("three-loops", 50)])
def test_a_recording_verifies(cli, name, commands):
    printed = json.loads(cli("replay", V1 / f"{name}.mcap", "--verify", "--json").stdout)
    assert (printed["verified"], printed["matched"], printed["recorded_by"]) == (True, commands, "0.1.0")


def test_a_recording_of_a_law_that_was_corrected_since_replays_whole(cli):
    printed = json.loads(cli("replay", V1 / "rush-hour.mcap", "--json").stdout)
    assert (printed["law"], printed["periods"], printed["duration_s"]) == ("auto", 30, 580)


def test_imported_data_exports_as_it_did(cli, tmp_path):
    cli("export", V1 / "imported.mcap", "--out", "now.csv")
    then, now = (
        list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        for path in (V1 / "imported.csv", tmp_path / "now.csv")
    )
    assert [{key: row[key] for key in then[0]} for row in now] == then


def test_a_run_folders_settings_give_its_run_again_in_a_folder_with_all_its_names(tmp_path):
    old = shutil.copytree(V1 / "run", tmp_path / "run")
    summary = json.loads((old / "summary.json").read_text())
    trace, fields = (
        np.genfromtxt(old / "trace.csv", delimiter=",", names=True),
        dict(np.load(old / "fields.npz")),
    )
    check_writable(old, force=False)
    rampctl.write_run(rampctl.simulate(site_from_table(summary["settings"])), old)
    again = np.genfromtxt(old / "trace.csv", delimiter=",", names=True)
    assert again.dtype.names[: len(trace.dtype.names)] == trace.dtype.names
    for name in trace.dtype.names:
        np.testing.assert_allclose(again[name], trace[name], rtol=1e-9)
    with np.load(old / "fields.npz") as written:
        for name, values in fields.items():
            np.testing.assert_allclose(written[name], values, rtol=1e-9)
    assert summary.keys() <= json.loads((old / "summary.json").read_text()).keys()


def test_a_kernel_file_is_found_under_its_name_and_read():
    design = kernel_design(rampctl.open_site("textbook").for_controller())
    kernels = read_kernels(V1 / "kernels" / kernel_path(design).name, design)
    np.testing.assert_allclose(kernels.table, design.solve().table, atol=1e-12)


def test_saved_state_keeps_the_operators_lock():
    status = read_state(V1 / "state" / "textbook.json")
    assert (status.lock.action, status.lock.note, status.t) == ("off", "roadworks", 1_800_000_000)
