"""Each expectation against runs that are made by hand, on both sides of its limit."""

import math

import numpy as np
import pytest

from rampctl.events import Event
from rampctl.run import Run
from rampctl.scenarios.expectations import KINDS
from rampctl.sites import open_site

DARK = math.nan
HISTORY = [
    Event(0, "mode", "dark", ""),
    Event(10, "alarm", "detector-dead", "upstream"),
    Event(12, "alarm", "detector-dead", "middle"),
    Event(20, "mode", "alinea", ""),
    Event(30, "cleared", "detector-dead", "upstream"),
    Event(40, "cleared", "detector-dead", "middle"),
]


def passes(kind, keys, events=(), facts=None, **columns):
    """The run has a row every 10 s."""
    steady = {"deviation": 0.1, "commanded_veh_h": 900, "applied_veh_h": 900, "wait_s": 0}
    trace = {name: np.resize(np.array(values, float), 5) for name, values in (steady | columns).items()}
    site = open_site("textbook", ["control.period=10 s", "ramp.max_wait=240 s"])
    nothing = np.empty(0)
    run = Run(site, {"t_s": np.arange(5) * 10.0, **trace}, *[nothing] * 3, list(events), facts=facts or {})
    return KINDS[kind](kind=kind, **keys).judge(run)[0]


def test_settling():
    wave = [0.1, 0.001, 0.006, 0.004, 0.001]
    assert passes("settles", {"by": "20 s"}, deviation=wave)
    assert not passes("settles", {"by": "19 s"}, deviation=wave)
    assert not passes("settles", {"by": "40 s"})


def test_a_deviation_is_judged_only_in_its_span():
    bump = [0.3, 0.01, 0.01, 0.03, 0.01]
    assert passes("deviation", {"at_most": 0.02, "after": "10 s", "until": "20 s"}, deviation=bump)
    assert not passes("deviation", {"at_most": 0.02, "after": "10 s", "until": "30 s"}, deviation=bump)


def test_the_wait_limit_is_the_sites_unless_given():
    assert passes("wait", {}, wait_s=[0, 240])
    assert not passes("wait", {}, wait_s=[0, 241])
    assert not passes("wait", {"at_most": "1 min"}, wait_s=[0, 61])


@pytest.mark.parametrize("column", ["commanded_veh_h", "applied_veh_h"])
def test_rate_limits_bind_the_controller_and_the_meter(column):
    assert passes("rate-limits", {}, **{column: [240, 1700, DARK]})
    assert not passes("rate-limits", {}, **{column: [DARK, 239]})
    assert not passes("rate-limits", {}, **{column: [900, 1701]})


def test_a_dark_meter_runs_no_rate():
    band = {"at_least": "800 veh/h", "at_most": "900 veh/h"}
    assert passes("applied-rate", band, applied_veh_h=[800, 900])
    assert not passes("applied-rate", band, applied_veh_h=[800, 901])
    assert not passes("applied-rate", band, applied_veh_h=[800, DARK])


def test_a_meter_must_follow_in_time():
    late = {"commanded_veh_h": [5000, DARK, 600, 700, 800], "applied_veh_h": [900, 900, 1700, DARK, 600]}
    assert passes("meter-follows", {"within": "20 s"}, **late)
    assert not passes("meter-follows", {"within": "19 s"}, **late)


def test_a_meter_that_rounds_its_red_time_follows_within_a_tolerance():
    loose = {"within": "10 s", "tolerance": "40 veh/h"}
    assert not passes("meter-follows", {"within": "10 s"}, applied_veh_h=[923])
    assert passes("meter-follows", loose, applied_veh_h=[923])
    assert not passes("meter-follows", loose, applied_veh_h=[941])


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("mode", {"name": "alinea", "by": "20 s"}, True),
        ("mode", {"name": "alinea", "by": "19 s"}, False),
        ("mode", {"name": "dark", "after": "15 s", "by": "16 s"}, True),
        ("mode", {"name": "dark", "after": "20 s", "by": "40 s"}, False),
        ("alarm", {"name": "detector-dead", "by": "10 s"}, True),
        ("alarm", {"name": "detector-dead", "by": "9 s"}, False),
        ("alarm", {"name": "detector-dead", "after": "15 s", "by": "40 s"}, False),
        ("alarm", {"name": "blind", "by": "40 s"}, False),
        ("no-alarm", {"until": "9 s"}, True),
        ("no-alarm", {}, False),
        ("no-alarm", {"name": "blind"}, True),
        ("no-alarm", {"after": "35 s"}, False),
        ("no-alarm", {"after": "40 s"}, True),
    ],
)
def test_modes_and_alarms(kind, keys, expected):
    assert passes(kind, keys, HISTORY) is expected
    assert not passes(kind, keys, events=[]), "a controller that publishes no status has shown nothing"


def test_responses():
    def timing(missed, slowest):
        return {"timing": {"ticks": 100, "missed_deadlines": missed, "loop_latency_ms": {"max": slowest}}}

    assert passes("responds", {"within": "50 ms"}, facts=timing(0, 50))
    assert not passes("responds", {"within": "50 ms"}, facts=timing(0, 51))
    assert not passes("responds", {}, facts=timing(1, 1))
    assert passes("responds", {"may_miss": 0.01}, facts=timing(1, 1))
    assert not passes("responds", {"within": "5 ms"}, facts={"slowest_period_ms": 6})
