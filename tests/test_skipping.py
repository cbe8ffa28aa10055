"""The two runs of `.ci/run`, without SUMO and then with it, leave no test out."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT

SUITE = """
def test_plain(): pass
def test_in_sumo(needs_sumo): pass
"""
# Stands in for SUMO or hides it, whichever this environment has.
LAUNCH = """
import importlib.machinery, importlib.util, sys, pytest
stand_in = importlib.util.module_from_spec(importlib.machinery.ModuleSpec("sumo", None))
sys.modules["sumo"] = sys.modules["libsumo"] = stand_in if sys.argv[1] == "True" else None
sys.exit(pytest.main(["-q", *sys.argv[2:]]))
"""


@pytest.fixture
def outcome(tmp_path):
    """Runs a small suite under the real `conftest.py`, and gives the last line of its output."""

    def run(*words, sumo, ci="true", more=""):
        shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
        (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers = sumo")
        (tmp_path / "test_suite.py").write_text(f"import pytest\n{SUITE}{more}")
        done = subprocess.run(
            [sys.executable, "-c", LAUNCH, str(sumo), *words],
            cwd=tmp_path,
            env={**os.environ, "CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            capture_output=True,
            text=True,
        )
        return re.sub(r" in [\d.]+s.*", "", (done.stdout or done.stderr).strip().splitlines()[-1])

    return run


def test_outside_ci_a_test_skips_for_want_of_sumo(outcome):
    assert outcome(sumo=False, ci="") == "1 passed, 1 skipped"


def test_the_second_run_takes_what_the_first_skips(outcome):
    assert outcome("--without-sumo", sumo=False) == "1 passed, 1 skipped"
    assert outcome("-m", "sumo", sumo=True) == "1 passed, 1 deselected"


def test_the_first_run_refuses_an_environment_with_sumo(outcome):
    assert "SUMO is installed here" in outcome("--without-sumo", sumo=True)


@pytest.mark.parametrize(
    "more", ['def test_unmarked(): pytest.importorskip("sumo")', 'pytest.importorskip("sumo")']
)
def test_a_skip_that_the_second_run_would_not_take_fails_the_first(outcome, more):
    assert re.search("1 (failed|error)", outcome("--without-sumo", sumo=False, more=more))


def test_a_skip_fails_the_second_run(outcome):
    assert outcome("-m", "sumo", sumo=False) == "1 deselected, 1 error"
