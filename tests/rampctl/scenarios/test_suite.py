import json
from typing import get_args
from xml.etree import ElementTree

import pytest

from bridge.site.events import EventKind
from rampctl.scenarios import Bench, find_scenarios, load_scenario
from rampctl.sites import open_site

SUITE = find_scenarios()


@pytest.mark.parametrize("path", SUITE, ids=lambda path: path.stem)
def test_our_controller_passes(path):
    outcome = Bench().test(load_scenario(path))
    assert [verdict for verdict in outcome.verdicts if not verdict.passed] == []


def test_the_suite_has_every_kind_of_fault():
    kinds = {event.kind for path in SUITE for event in load_scenario(path).site.plant.events}
    assert kinds == set(get_args(EventKind))


def test_one_controller_process_with_the_plain_examples_can_take_the_suite():
    for site in (load_scenario(path).site for path in SUITE):
        assert site.for_controller() == open_site(site.id).for_controller()


@pytest.mark.parametrize("name", ["incident", "demand-change", "loop-detectors"])
def test_doing_nothing_fails(name):
    assert not Bench().test(load_scenario(*find_scenarios([name]), ["control.law=fixed"])).passed


def test_the_uncompensated_law_fails_and_the_expectation_is_named(cli, tmp_path):
    done = cli("test", "stop-and-go", "--set", "control.law=uncompensated", "--junit", "ci/j.xml", status=1)
    assert "FAIL  settles by 228 s: never" in done.stdout
    assert "pass  rates within 240 to 1700 veh/h" in done.stdout
    root = ElementTree.parse(tmp_path / "ci/j.xml").getroot()
    assert (root.get("tests"), root.get("failures")) == (str(len(root.findall("*/testcase"))), "1")
    assert root.find("*/testcase[failure]").get("name") == "settles by 228 s"
    (summary,) = tmp_path.glob("runs/*/stop-and-go/summary.json")
    assert json.loads(summary.read_text())["verdicts"][0]["passed"] is False


def test_a_pass_exits_zero_and_someone_elses_file_is_kept(cli, tmp_path):
    (tmp_path / "j.xml").write_text("<mine/>")
    words = ("test", "stop-and-go", "--out", "out", "--junit", "j.xml", "--json")
    assert "--force" in cli(*words, status=2).stderr
    assert (tmp_path / "j.xml").read_text() == "<mine/>"
    assert json.loads(cli(*words, "--force").stdout)["passed"] is True
    assert (tmp_path / "out/stop-and-go/report.html").is_file()


def test_an_external_meter_is_refused_without_a_broker(cli):
    assert "needs --broker URL" in cli("test", "incident", "--set", "plant.meter=external", status=2).stderr
