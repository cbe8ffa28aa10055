import json
import time
import tracemalloc

import pytest

from bridge.mqtt.link import Delivery
from bridge.protocol.codec import encode
from bridge.protocol.messages import Command, MeterReport, Reading
from bridge.protocol.status import Alarm
from rampctl.live.dashboard import board as board_module
from rampctl.live.dashboard.board import Board
from tests.rampctl.live.made_up import corridor, shadow, status


@pytest.fixture
def board():
    return Board(window=1200)


def hear(board, message, at=0.0, site="a", retained=False):
    board.take(Delivery(site, message.kind, encode(message), retained, at))
    return board.sites.get(site)


def command(t, rate=900.0):
    return Command(t=t, sender="theirs", seq=1, rate_veh_h=rate, expires_t=t + 100)


@pytest.mark.parametrize(("period", "limit"), [(1.0, 5), (30.0, 90)])
def test_a_site_is_stale_after_three_periods_and_at_least_five_seconds(board, period, limit):
    site = hear(board, status(0, period_s=period), at=100)
    assert not site.is_stale(100 + limit - 0.1)
    assert site.is_stale(100 + limit + 0.1)


def test_neither_a_repeated_status_nor_a_reading_keeps_a_site_fresh(board):
    hear(board, status(7))
    assert hear(board, status(7, alarms=[Alarm(name="fault")]), at=10).brief(10)["alarms"] == ["fault"]
    assert hear(board, Reading(t=20, detector="d", interval_s=20), at=10).is_stale(10)


def test_a_status_kept_by_the_broker_is_as_old_as_its_own_time(board):
    assert hear(board, status(500), site="bench", retained=True).brief(0)["stale"]
    field = hear(board, status(time.time() - 3600), site="field", retained=True).brief(0)
    assert field["stale"]
    assert field["age_s"] == pytest.approx(3600, abs=60)


@pytest.mark.parametrize("restart", [status(490, run="two"), status(3)])
def test_a_clock_that_begins_again_clears_the_picture(board, restart):
    for t in (1, 480, 500):
        hear(board, status(t))
    assert hear(board, restart).detail(0)["series"]["speed_km_h"]["t"] == [restart.t]


def test_the_window_rolls_and_unknown_is_never_zero(board):
    for t in range(0, 3000, 10):
        site = hear(board, status(t, speed_km_h=[] if t == 2990 else [40.0, 60.0]))
    series = json.loads(json.dumps(site.detail(0), allow_nan=False))["series"]
    assert series["speed_km_h"]["t"] == list(range(1800, 3000, 10))
    first, *_, blind = series["speed_km_h"]["values"]
    assert (first[0], first[-1]) == (40, 60)
    assert set(blind) == {None}
    assert series["queue_veh"]["values"][0] == [None]


def test_a_controller_that_publishes_no_status_is_shown_by_its_commands(board):
    hear(board, command(0))
    hear(board, MeterReport(t=42, event="applied", rate_veh_h=900, command_t=0))
    detail = hear(board, command(45, rate=None)).detail(1)
    assert (detail["mode"], detail["stale"]) == (None, False)
    assert detail["series"]["commanded_veh_h"]["values"] == [[900], [None]]
    assert detail["series"]["command_took_s"]["values"] == [[42]]


def test_memory_stops_growing_whatever_is_sent(board):
    def run(times):
        for t in times:
            hear(board, status(t))
            hear(board, command(t))
            hear(board, Reading(t=t, detector=f"new-{t}", interval_s=20))
        return tracemalloc.get_traced_memory()[0]

    run(range(100))
    tracemalloc.start()
    try:
        before, after = run(range(100, 400)), run(range(400, 1400))
    finally:
        tracemalloc.stop()
    assert after - before < 20_000


def test_a_full_board_gives_up_stale_sites_but_not_live_ones(board, monkeypatch):
    monkeypatch.setattr(board_module, "MAX_SITES", 2)
    for name in "abc":
        hear(board, status(0), site=name)
    assert (list(board.sites), board.drops.counts) == (["a", "b"], {"too-many-sites": 1})
    hear(board, status(60), at=60, site="a")
    hear(board, status(60), at=60, site="c")
    assert list(board.sites) == ["a", "c"]


def test_rubbish_is_counted_and_an_emptied_status_retires_the_site(board):
    hear(board, status(0))
    board.take(Delivery("b", "status", b"\xc1", False, 0))
    board.take(Delivery("a", "status", b"", False, 0))
    assert (list(board.sites), board.drops.counts) == ([], {"malformed": 1})


def test_a_corridor_is_one_line_whose_ramps_show_its_road_and_are_retired_with_it(board):
    hear(board, corridor(0).of_each_ramp()[0], site="a.north", retained=True)
    hear(board, corridor(1))
    hear(board, command(1, 600), site="a.north")
    hear(board, Reading(t=1, detector="d", interval_s=20))
    assert [each["id"] for each in board.briefs(0)] == ["a"]
    north = board.detail("a.north", 0)
    assert (north["corridor"], north["command"]["rate_veh_h"], len(north["readings"])) == ("a", 600, 1)
    assert north["series"]["speed_km_h"] == board.detail("a", 0)["series"]["speed_km_h"]
    board.take(Delivery("a", "status", b"", False, 0))
    assert list(board.sites) == []


def test_a_shadow_shows_its_own_rates_against_what_the_real_meter_runs(board):
    hear(board, shadow(status(0, rate_veh_h=500.0)))
    hear(board, MeterReport(t=0, event="fallback", rate_veh_h=900))
    assert [each["id"] for each in board.briefs(0)] == ["a:shadow"]
    hear(board, command(0, 900))
    assert {each["id"] for each in board.briefs(0)} == {"a", "a:shadow"}
    series = board.detail("a:shadow", 0)["series"]
    assert [series[name]["values"] for name in ("commanded_veh_h", "applied_veh_h")] == [[[500]], [[900]]]
