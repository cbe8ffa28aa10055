"""Expectations ramp by ramp, the time saved, and a user's law under test."""

import json

import numpy as np
import pytest

from bridge.errors import InputError
from rampctl.events import Event
from rampctl.run import Run
from rampctl.scenarios import Bench, find_scenarios, load_scenario
from rampctl.scenarios.expectations import KINDS
from rampctl.sites import open_site

SITE = open_site("four-ramps", ["ramps.birch.max_wait=2 min", "ramps.cedar.max_rate=1200 veh/h"])
EVENTS = [
    *(Event(0, "mode", "dark", "", ramp.id) for ramp in SITE.ramps),
    Event(30, "mode", "metering", "", "birch"),
    Event(30, "alarm", "meter-silent", "birch: it does not report", "birch"),
    Event(60, "alarm", "detector-dead", "s12 lane 2: counts no vehicle"),
    Event(60, "cleared", "meter-silent", "birch", "birch"),
]
# The queue at alder grows by 120 veh/h for half an hour, which costs 120 x 0.5² / 2 = 15 veh·h.
NIGHT = """
site = "four-ramps"
expect = [{ kind = "time-saved", at_least_veh_h = -15.5 }, { kind = "time-saved", at_least_veh_h = -14.5 }]
[set]
ramps.alder = { storage = "none", max_wait = "none", fallback_rate = "300 veh/h" }
plant.duration = "30 min"
plant.days = "none"
plant.arrivals = "even"
plant.demand = "1000 veh/h"
plant.ramps.alder.demand = "420 veh/h"
"""
HOLD_ALDER = """
import rampctl

class Hold(rampctl.Law):
    def decide(self, inputs):
        return {ramp.id: 300 if ramp.id == "alder" else None for ramp in inputs.ramps}
"""


@pytest.mark.parametrize(
    ("kind", "keys", "passed", "found"),
    [
        ("wait", {}, False, "birch: 150 s"),
        ("wait", {"ramp": ["alder", "cedar"]}, True, "150 s"),
        ("rate-limits", {}, False, "cedar: commanded 1500 veh/h"),
        ("rate-limits", {"ramp": "Birch"}, True, "1500 veh/h"),
        ("meter-follows", {"within": "30 s"}, False, "cedar: 1500 veh/h"),
        ("mode", {"name": "metering", "by": "1 min"}, True, "birch: entered at 30 s"),
        ("mode", {"name": "metering", "by": "1 min", "ramp": ["birch", "cedar"]}, False, "cedar: never"),
        ("mode", {"name": "dark", "after": "40 s", "by": "1 min", "ramp": "cedar"}, True, "entered at 0 s"),
        ("alarm", {"name": "meter-silent", "by": "1 min", "ramp": "birch"}, True, "raised at 30 s"),
        ("alarm", {"name": "meter-silent", "by": "1 min", "ramp": "alder"}, False, "never"),
        ("alarm", {"name": "detector-dead", "by": "1 min", "detector": "s12"}, True, "raised"),
        ("alarm", {"name": "detector-dead", "by": "1 min", "detector": "s1"}, False, "never"),
        ("no-alarm", {"ramp": ["alder", "cedar"]}, True, "none"),
        ("no-alarm", {"ramp": "birch"}, False, "meter-silent"),
        ("no-alarm", {"ramp": "birch", "after": "60 s"}, True, "none"),
    ],
)
def test_each_ramp_is_held_to_its_own_limits(kind, keys, passed, found):
    columns = {"wait_s": 150.0, "commanded_veh_h": 1500.0, "applied_veh_h": 1500.0}
    trace = {f"{name}.{ramp.id}": np.full(3, value) for name, value in columns.items() for ramp in SITE.ramps}
    run = Run(SITE, {"t_s": np.arange(3) * 30.0, **trace}, *[np.empty(0)] * 3, EVENTS)
    finding = KINDS[kind](kind=kind, **keys).judge(run)
    assert finding[0] is passed
    assert found in finding[1]


@pytest.mark.parametrize(
    ("site", "expect", "words"),
    [
        ("four-ramps", 'kind = "wait"\nramp = "elm"', "'elm' is not one.*use alder, birch"),
        ("four-ramps", 'kind = "no-alarm"\ndetector = "s99"', "has no 's99'"),
        ("four-ramps", 'kind = "time-saved"', "give either at_least"),
        ("four-ramps", 'kind = "settles"\nby = "1 min"', "no target"),
        ("textbook", 'kind = "time-saved"\nat_least = 0', "seems free"),
        ("rush-hour", 'kind = "wait"\nramp = "ramp"', "has only one"),
    ],
)
def test_what_no_run_could_decide_is_refused(tmp_path, site, expect, words):
    (tmp_path / "a.toml").write_text(f'site = "{site}"\n[[expect]]\n{expect}')
    with pytest.raises(InputError, match=words):
        load_scenario(tmp_path / "a.toml")


def test_no_metering_saves_no_time():
    outcome = Bench().test(load_scenario(*find_scenarios(["corridor-incident"]), ["control.law=off"]))
    assert {"time-saved", "mode"} == {verdict.kind for verdict in outcome.verdicts if not verdict.passed}


def test_a_users_law_is_judged_and_the_cost_of_holding_a_ramp_is_the_area_of_its_queue(cli, tmp_path):
    (tmp_path / "mine.py").write_text(HOLD_ALDER)
    (tmp_path / "night.toml").write_text(NIGHT)
    done = cli("test", "night.toml", "--law", "mine.py:Hold", "--json", status=1)
    assert [each["passed"] for each in json.loads(done.stdout)["scenarios"][0]["verdicts"]] == [True, False]
    assert "mine.py" in cli("test", "night.toml", "--law", "mine.py:Missing", status=2).stderr
