import json
import subprocess
import sys

import numpy as np
import pytest

from rampctl.simulation import simulate
from rampctl.sites import open_site

SHORT = "plant.duration=60 s"


def test_it_writes_the_run_that_the_function_gives_and_can_be_run_again(cli, tmp_path):
    printed = json.loads(cli("simulate", "textbook", "--set", SHORT, "--json").stdout)
    folder = tmp_path / printed["folder"]
    assert folder.parent == tmp_path / "runs"
    assert (printed["duration_s"], printed["settling_time_s"]) == (60, None)
    trace = np.genfromtxt(folder / "trace.csv", delimiter=",", names=True)
    for name, column in simulate(open_site("textbook", [SHORT])).trace.items():
        np.testing.assert_array_equal(trace[name], column)

    again = cli("simulate", "textbook", "--set", SHORT, "--set", "control.law=fixed", "--out", folder)
    assert "replacing the earlier run" in again.stderr
    assert "not in 60 s" in again.stdout
    assert json.loads((folder / "summary.json").read_text())["law"] == "fixed"


def test_it_keeps_a_file_that_is_not_its_own(cli, tmp_path):
    (tmp_path / "trace.csv").write_text("mine")
    assert "--force" in cli("simulate", "textbook", "--out", ".", status=2).stderr
    assert (tmp_path / "trace.csv").read_text() == "mine"


def test_a_refused_site_leaves_no_folder(cli, tmp_path):
    assert "congested" in cli("simulate", "textbook", "--set", "target.density=30 veh/km", status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "cause"), [(["nowhere"], "no such file"), (["textbook", "--dais", "3"], "No such option")]
)
def test_with_json_a_refusal_is_one_object_too(cli, words, cause):
    done = cli("simulate", *words, "--json", status=2)
    printed = json.loads(done.stdout)
    assert printed["exit_status"] == 2
    assert cause in printed["error"]
    assert cause in done.stderr


def test_a_fault_in_a_users_law_shows_their_line(tmp_path):
    law = "import rampctl\nclass Mine(rampctl.Law):\n    def decide(self, inputs):\n        return 1 / 0\n"
    (tmp_path / "mine.py").write_text(law)
    command = [sys.executable, "-m", "rampctl", "simulate", "textbook", "--law", "mine.py:Mine", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert 'mine.py", line 4, in decide' in done.stderr
    assert json.loads(done.stdout)["error"].startswith("ZeroDivisionError")
