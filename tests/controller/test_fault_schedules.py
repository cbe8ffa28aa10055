"""A sample of benchmarks/studies/faults.py, and proof that its invariants can fail."""

import itertools
from unittest import mock

import pytest

from benchmarks.studies.fault_schedules import FaultSchedule, draw
from benchmarks.studies.faults import breaches_of, play
from bridge.site.layout import RampSettings
from controller.meter.delay import DelayTracker
from controller.sensing.health import LoopHealth


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_the_invariants_hold(first):
    assert {seed: found for seed in range(first, first + 20) if (found := breaches_of(seed))} == {}


@pytest.mark.parametrize(
    ("fault", "seed", "invariant"),
    [
        ("ramp-loops", 36, "held"),
        ("ramp-loops", 431, "held"),
        ("occupancy", 159, "held"),
        ("orders", 154, "orders"),
        ("orders", 155, "orders"),
    ],
)
def test_a_mended_fault_is_caught_when_it_is_put_back(fault, seed, invariant):
    assert invariant in breaches_of(seed, put_back=fault)
    assert breaches_of(seed) == {}


def corridor_with(*events, is_night=False, outages=()):
    return FaultSchedule(105, "corridor", "alinea", is_night, events, outages, ())


DEAD_STATION = corridor_with({"kind": "detector-dead", "detector": "s3", "at": "10 min", "until": "20 min"})


def drifting_limit():
    """Its answer depends on something that is in no message."""
    calls, limit = itertools.count(), RampSettings.limit
    return lambda ramp, rate: limit(ramp, rate + 1e-9 * next(calls))


@pytest.mark.parametrize(
    ("owner", "name", "broken", "invariant"),
    [
        (RampSettings, "limit", lambda _, rate: abs(rate), "rates"),
        (DelayTracker, "lifetime", 3000.0, "rates"),
        (LoopHealth, "look_well", lambda *_: None, "recovery"),
        (RampSettings, "limit", drifting_limit(), "replay"),
    ],
)
def test_the_other_invariants_can_fail_too(owner, name, broken, invariant):
    with mock.patch.object(owner, name, broken):
        assert invariant in play(DEAD_STATION)


def test_the_repair_of_a_lane_that_was_dead_from_the_start_is_not_a_miscount():
    dead = {"kind": "detector-dead", "detector": "s3", "lane": 3, "at": "258 s", "until": "17 min"}
    assert play(corridor_with(dead)) == {}


def test_a_queue_far_beyond_the_entrance_loop_raises_an_alarm_after_a_takeover():
    assert play(draw(223)) == {}


def test_a_ramp_whose_loops_all_die_is_not_taken_for_empty_and_held():
    dead = {"kind": "detector-dead", "ramp": "ramp", "at": "88 s", "until": "34 min"}
    assert play(FaultSchedule(1, "site", "pi-alinea", True, (dead,), (), ())) == {}
