"""Schedules in the core, on a simulated road and by hand."""

import datetime
import itertools

import numpy as np
import pytest

from bridge.protocol.messages import Override
from controller.core import Controller
from rampctl.simulation import ClosedLoop, simulate
from rampctl.sites import open_site
from tests.controller.drive import tick

MONDAY = datetime.datetime(2027, 3, 15, 5, 0, tzinfo=datetime.UTC).timestamp()
"""Midnight in Chicago, on the first Monday of summer time."""
HOUR = 3600


def site_with(name, *windows, **settings):
    schedule = {"time_zone": "America/Chicago", "bench_start": "2027-03-15 06:00", "windows": list(windows)}
    return open_site(name, {"schedule": schedule, **settings})


def blind_day(site, hours=24, restart_at=None, orders=()):
    """(hour at which it lands, mode, rate) of each change, for a controller that hears no detector."""
    controller, seen = Controller(site.for_controller()), []
    for t in range(0, hours * HOUR, 60):
        if t == restart_at:
            status, controller = controller.status(), Controller(site.for_controller())
            controller.handle(status)
        command = tick(controller, MONDAY + t, *(each for each in orders if each.t == MONDAY + t))
        seen.append((round((t + 120) / HOUR, 1), controller.decisions()[""].mode, command.rate_veh_h))
    return [next(group) for _, group in itertools.groupby(seen, lambda row: row[1:])]


@pytest.mark.parametrize("restart_at", [None, 2 * HOUR, 7 * HOUR, 17 * HOUR])
def test_a_blind_controller_runs_the_fallback_plans_and_is_dark_all_night(restart_at):
    site = site_with(
        "rush-hour",
        {"days": "weekdays", "from": "06:00", "until": "09:00", "fallback_rate": "1300 veh/h"},
        {"from": "12:00", "until": "13:00", "fallback_rate": "dark"},
        {"from": "16:00", "until": "18:00"},
        **{"control.period": "60 s", "ramp.max_wait": None, "ramp.storage": None},
    )
    assert blind_day(site, restart_at=restart_at) == [
        (0, "dark", None),
        (6, "fallback", 1300),
        (9, "flushing", 1700),
        (9.1, "dark", None),
        (16, "fallback", 900),
        (18, "flushing", 1700),
        (18.1, "dark", None),
    ]


@pytest.mark.parametrize("restart_at", [None, 5 * HOUR])
def test_without_a_schedule_a_blind_meter_goes_dark_after_three_hours(restart_at):
    day = blind_day(open_site("rush-hour", {"control.period": "60 s"}), 8, restart_at)
    assert [row[:2] for row in day] == [(0, "fallback"), (3, "flushing"), (3.2, "dark")]


def test_an_operators_order_wins_inside_and_outside_the_hours():
    site = site_with(
        "rush-hour",
        {"from": "03:00", "until": "05:00", "rate": "1200 veh/h"},
        **{"control.period": "60 s", "ramp.max_wait": None, "ramp.storage": None},
    )
    lock = Override(t=MONDAY + HOUR, action="lock", rate_veh_h=500, expires_t=MONDAY + 2 * HOUR)
    off = Override(t=MONDAY + 4 * HOUR, action="off", expires_t=MONDAY + 4.5 * HOUR)
    modes = [mode for _, mode, _ in blind_day(site, 6, orders=[lock, off])]
    assert modes == ["dark", "locked", "flushing", "dark", "pretimed", "off", "pretimed", "flushing", "dark"]


def test_one_ramp_runs_its_plan_on_time_keeps_its_wait_limit_and_is_flushed_before_it_goes_dark():
    site = site_with(
        "four-ramps",
        {"days": "Sun"},
        {"from": "06:10", "until": "06:40", "ramps": ["birch"], "rate": "400 veh/h"},
        **{"plant.duration": "55 min"},
    )
    run = simulate(site)
    t, rate, queue = (run.trace[name] for name in ("t_s", "applied_veh_h.birch", "ramp_queue_veh.birch"))
    lit = t[(t > 120) & ~np.isnan(rate)]
    assert lit[0] == 600
    assert 2400 < lit[-1] < 3000
    assert rate[t == 600] == pytest.approx(400)
    assert rate[t == 2400] == pytest.approx(1800)
    assert queue[t == 2400] > 20
    assert queue[t == lit[-1]] < 5
    assert 150 < run.trace["wait_s.birch"].max() <= 240
    assert np.isnan(run.trace["applied_veh_h.cedar"][t > 120]).all()


@pytest.mark.parametrize("change", [{"control.law": "off"}, {"schedule.bench_start": None}])
def test_no_metering_and_a_bench_without_a_date_know_no_schedule(change):
    site = site_with("four-ramps", {"rate": "400 veh/h"}, **change)
    loop = ClosedLoop(site)
    loop.observe()
    loop.decide()
    assert {decision.mode for decision in loop.controller.decisions().values()} == {"dark"}


def test_a_failed_loop_on_an_unmetered_ramp_is_named():
    dead = {"kind": "detector-dead", "at": "5 min", "ramp": "cedar", "loop": "entrance"}
    settings = {"ramps.cedar.metered": False, "plant.events": [dead], "plant.duration": "15 min"}
    alarms = [event for event in simulate(open_site("four-ramps", settings)).events if event.kind == "alarm"]
    assert [(each.name, each.detail.partition(":")[0]) for each in alarms] == [
        ("detector-dead", "cedar entrance loop")
    ]
