"""The `predictive` law in closed loop."""

import json
import re
from contextlib import closing

import numpy as np
import pytest

from bridge.data.learnt_file import learnt_text, read_learnt
from bridge.errors import InputError
from controller.core import Controller
from rampctl import open_site, simulate
from rampctl.simulation import ClosedLoop
from rampctl.sites import changed
from tests.controller.corridor_days import DISCHARGE, SURGE, even, mainline, periods, taught
from tests.rampctl.replay.recordings import record_loop


@pytest.fixture(scope="module")
def learnt():
    return taught(even(SURGE), days=range(1, 6)).control.learnt


@pytest.fixture(scope="module")
def unmetered():
    return simulate(even(SURGE), law="off").summary()


def test_it_prevents_a_breakdown_that_it_has_learnt_of_and_keeps_the_waits(learnt, unmetered):
    metered = simulate(even(SURGE).with_learnt(learnt)).summary()
    # Unmetered, 400 veh/h pile up for the last 35 minutes: a triangle of 68 veh·h, and more behind the exit.
    assert unmetered["breakdown_min"] > 30
    assert unmetered["time_lost_veh_h"] > 68
    assert metered["breakdown_min"] == 0
    assert metered["time_lost_veh_h"] < 0.6 * unmetered["time_lost_veh_h"]
    assert 60 < metered["longest_wait_s"] <= 240


def test_it_clears_the_first_jam_of_a_road_that_it_has_never_seen_and_says_why(unmetered):
    reasons = set()
    for core, last in periods(even(SURGE)):  # noqa: B007
        reasons |= {re.sub(r"\d,\d+", "N", each.reason) for each in core.decisions().values()}
    assert last.breakdown_time / 60 < 0.5 * unmetered["breakdown_min"]
    assert reasons >= {
        "no bottleneck is known",
        "clearing the jam after s17, which discharges N veh/h",
        "keeping the bottleneck after s17 to N veh/h",
    }


def test_it_is_dark_on_a_light_day(learnt):
    run = simulate(even(mainline((0, 4600))).with_learnt(learnt))
    assert run.summary()["modes"] == ["dark"]


def test_it_is_dark_at_a_jam_with_no_capacity_drop_and_no_exit():
    exits = ("alder", "birch", "cedar", "dogwood")
    settings = {f"plant__exits__{name}-exit__share": 0.0 for name in exits}
    demand = [
        ["0 min", "1800 veh/h"],
        ["15 min", "2500 veh/h"],
        ["30 min", "2500 veh/h"],
        ["35 min", "1200 veh/h"],
    ]
    site = taught(even(demand, plant__bottlenecks__0__capacity=None, **settings), days=range(3))
    assert site.control.learnt.bottlenecks
    assert simulate(site).summary()["ramp_wait_veh_h"] < 1


def test_it_follows_the_lower_discharge_of_a_wet_day(learnt):
    site = even(
        mainline((0, 5000), (10, 6100)),
        "35 min",
        plant__events=[{"kind": "weather", "share": 0.9, "at": "0 s"}],
    )
    *_, (core, _) = periods(site.with_learnt(learnt))
    (bottleneck,) = (each for each in core._step._predictor.estimator.bottlenecks if each.after == "s17")
    assert bottleneck.discharge * 3600 == pytest.approx(0.9 * DISCHARGE, rel=0.02)


@pytest.mark.parametrize(
    "event",
    [
        {"kind": "detector-silent", "detector": "s17"},
        {"kind": "detector-silent", "detector": "s18"},
        {"kind": "detector-dead", "detector": "s9"},
        {"kind": "detector-silent", "detector": "s1"},
        {"kind": "meter-ignores", "ramp": "birch", "rate": "1800 veh/h"},
        {"kind": "detector-silent", "ramp": "cedar"},
    ],
    ids=lambda event: "-".join(event.values()),
)
def test_the_rest_carry_on_when_one_part_fails(learnt, unmetered, event):
    metered = simulate(even(SURGE, plant__events=[{**event, "at": "8 min"}]).with_learnt(learnt)).summary()
    assert metered["time_lost_veh_h"] < 0.85 * unmetered["time_lost_veh_h"]
    assert metered["longest_wait_s"] <= 1.5 * 240


def test_each_ramp_is_steered_through_its_own_delay(learnt, unmetered):
    delays = {"alder": "20 s", "birch": "170 s", "dogwood": "60 s"}
    site = even(SURGE, **{f"plant__ramps__{name}__delay": delay for name, delay in delays.items()})
    *_, (core, last) = periods(site.with_learnt(learnt))
    assert [ramp.delay_s for ramp in core.status().ramps] == pytest.approx([20, 170, 120, 60])
    assert last.breakdown_time == 0
    assert last.time_lost / 3600 < 0.7 * unmetered["time_lost_veh_h"]


def test_a_standby_takes_over_what_was_learnt_and_goes_on_metering(learnt):
    site = even(SURGE)
    with closing(ClosedLoop(site.with_learnt(learnt))) as loop:
        while loop.observe().now < 23 * 60:
            loop.decide()
        assert loop.decide().ramp_queue > 10
        status, loop.controller = loop.controller.status(), Controller(site.for_controller())
        loop.controller.handle(status)
        assert loop.finish().summary()["breakdown_min"] == 0


@pytest.mark.parametrize("name", ["textbook", "three-loops", "i80"])
def test_it_runs_on_a_single_site_within_its_limits(name):
    site = open_site(name, {"plant.duration": "8 min"})
    rates = simulate(site, law="predictive").trace["commanded_veh_h"]
    lit = rates[np.isfinite(rates)] / 3600
    assert ((lit >= site.ramp.min_rate - 1e-9) & (lit <= site.ramp.max_rate + 1e-9)).all()
    assert len(rates) == 1 + 480 / site.control.period


def test_what_was_learnt_of_a_station_that_has_moved_is_dropped(learnt):
    site = changed(even(SURGE, "15 min"), ["detectors.s17.position=9 km"]).with_learnt(learnt)
    *_, (core, _) = periods(site)
    assert core.learnt.bottlenecks == []


def test_the_learn_command_writes_a_file_that_a_site_can_name(cli, tmp_path):
    record_loop(changed(even(SURGE, "45 min"), ["control.law=off"]), tmp_path / "day.mcap")
    (found,) = json.loads(cli("learn", "four-ramps", "day.mcap", "--out", "l.json", "--json").stdout)[
        "bottlenecks"
    ]
    assert found["discharge_veh_h"] == pytest.approx(DISCHARGE, rel=0.02)
    site = open_site("four-ramps", {"control.learnt": str(tmp_path / "l.json")})
    assert site.control.learnt.bottlenecks[0].after == "s17"
    assert "already exists" in cli("learn", "four-ramps", "day.mcap", "--out", "l.json", status=2).stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 2', "newer than this rampctl"),
        ("rampctl-learnt", "other", "not a file of learnt"),
        ("{", "", "not JSON"),
        ('"discharge_veh_h": ', '"discharge_veh_h": -', "bottlenecks.0.discharge_veh_h"),
    ],
)
def test_a_wrong_learnt_file_is_refused_with_the_cause(learnt, tmp_path, old, new, words):
    path = tmp_path / "learnt.json"
    path.write_text(learnt_text(learnt), encoding="utf-16")
    assert read_learnt(path) == learnt
    path.write_text(learnt_text(learnt).replace(old, new, 1))
    with pytest.raises(InputError, match=words):
        open_site("four-ramps", {"control.learnt": str(path)})


@pytest.mark.parametrize("capacity", ["2800 veh/h", "3800 veh/h"])
def test_ramps_before_a_daily_blockage_hold_nobody_for_a_bottleneck_beyond_it(capacity):
    closure = {
        "kind": "incident",
        "position": "5.2 km",
        "capacity": capacity,
        "at": "36 min",
        "until": "48 min",
    }
    site = taught(even(SURGE, "65 min", plant__events=[closure]), days=range(3))
    assert [each.after for each in site.control.learnt.bottlenecks if each.position_m < 6000] == []
    queues = np.array([sample.ramp_queues for _, sample in periods(site) if sample.t < 36 * 60])
    assert (queues.max(axis=0) > 5).tolist() == [False, False, True, True]
