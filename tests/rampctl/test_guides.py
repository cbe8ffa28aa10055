"""The code in the Python guide and in the guide to writing a law runs as it is printed."""

import json
import sys

import pytest
from matplotlib import pyplot

from rampctl.compare import study
from rampctl.sites import EXAMPLES
from tests.conftest import ROOT
from tests.test_docs import blocks

OWN_LAW = ROOT / "docs" / "own-law.md"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(study, "available_cores", lambda: 1)
    (tmp_path / "mine.py").write_text(blocks(OWN_LAW, "python")[0])
    yield
    sys.modules.pop("mine", None)
    pyplot.close("all")


@pytest.mark.parametrize("index", range(len(blocks(ROOT / "docs" / "python.md", "python"))))
def test_the_python_guide_runs(index, capsys):
    exec(blocks(ROOT / "docs" / "python.md", "python")[index], {"__name__": "__main__"})
    assert any(letter.isdigit() for letter in capsys.readouterr().out)


def test_the_guides_law_meters_alike_from_python_and_from_a_site_file(cli, tmp_path, capsys):
    names = {}
    exec(blocks(OWN_LAW, "python")[1], names)
    assert names["run"].trace["ramp_queue_veh.dogwood"].max() > 20

    corridor = (EXAMPLES / "four-ramps.toml").read_text()
    control = blocks(OWN_LAW, "toml")[0]
    (tmp_path / "site.toml").write_text(corridor.replace('[control]\nlaw = "predictive"\n', control))
    settings = ["--set", "plant.duration=90 min", "--set", "control.parameters.set_point=62"]
    printed = json.loads(cli("simulate", "site.toml", *settings, "--days", 0, "--json").stdout)
    assert printed["law"] == "mine.py:Mine"
    assert printed["time_lost_veh_h"] == float(capsys.readouterr().out)
