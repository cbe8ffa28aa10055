"""Replays in one process."""

import json
import re
import shlex
from datetime import UTC, datetime

import numpy as np
import pytest

from bridge.data.recording import IMPORTED_SITE, Recording
from bridge.errors import InputError
from bridge.protocol.messages import LaneReading, Override, Tick
from bridge.site import site_from_table
from rampctl.data.importers import import_files, open_data
from rampctl.data.time_window import Window
from rampctl.replay.feed import Feed
from rampctl.replay.open_loop import replay
from rampctl.sites import open_site
from tests.conftest import ROOT
from tests.rampctl.replay.recordings import readings, record_loop, tap_of

SITE = open_site("three-loops", ["control.period=5 s"])
ALL = Window()
DEAD, STUCK = ["500005", "500007", "500009", "500011", "500013"], ["500001", "500003"]


def order(recording, site=SITE, window=ALL):
    return [(message.kind, message.t) for message in Feed(recording, "field", site, window, "run")]


def test_ticks_come_every_period_and_never_before_a_reading_of_their_own_time(tmp_path):
    found = order(tap_of(tmp_path / "a.mcap", readings([20, 40])))
    ticks = [("tick", t) for t in (20, 25, 30, 35)]
    assert found == [("reading", 20)] * 3 + ticks + [("reading", 40)] * 3 + [("tick", 40)]


def test_recorded_ticks_keep_a_late_reading_late_under_another_period(tmp_path):
    ticks = [Tick(t=t) for t in range(31)]
    lock = Override(t=3, action="off")
    found = order(tap_of(tmp_path / "a.mcap", [lock, *ticks[:28], *readings([20])[:1], *ticks[28:]]))
    assert found == [*(("tick", t) for t in range(0, 30, 5)), ("reading", 20), ("tick", 30)]


def test_a_sensor_with_a_wrong_clock_does_not_carry_off_the_replay_of_a_real_road(tmp_path):
    began = 1_700_000_000
    messages = [*readings([began, began + 20]), readings([began + 10**7])[0], *readings([began + 40])]
    recording = tap_of(tmp_path / "a.mcap", messages, lambda message: min(message.t, began + 40))
    assert [t - began for kind, t in order(recording) if kind == "tick"] == list(range(0, 45, 5))


def test_a_gap_of_a_year_raises_the_alarm_is_blank_and_is_skipped(tmp_path):
    times = [*range(20, 200, 20), *range(31_000_000, 31_000_200, 20)]
    run = replay(tap_of(tmp_path / "a.mcap", readings(times)), "field", SITE, ALL)
    t, blind = run.trace["t_s"], np.isnan(run.density_veh_km).all(axis=1)
    assert len(t) < 400
    assert blind[(t > 400) & (t < 31_000_000)].all()
    assert not blind[(t <= 180) | (t >= 31_000_000)].any()
    assert "blind" in run.summary()["alarms"]
    assert "in 1 gap" in run.facts["notes"][0]


def test_a_clock_that_begins_again_is_shown_running_on(tmp_path):
    lives = [Tick(t=t, run=run) for run in "ab" for t in range(0, 25, 5)]
    run = replay(tap_of(tmp_path / "a.mcap", [*readings([0]), *lives]), "field", SITE, ALL)
    assert run.trace["t_s"].tolist() == list(range(0, 50, 5))


def test_the_estimate_does_not_feel_the_new_commands(tmp_path):
    site = open_site("three-loops", ["plant.duration=200 s"])
    commands = record_loop(site, tmp_path / "a.mcap")
    narrow = open_site("three-loops", ["ramp.min_rate=890 veh/h", "ramp.max_rate=910 veh/h"])
    same, other = (replay(Recording(tmp_path / "a.mcap"), site.id, each, ALL) for each in (site, narrow))
    assert np.abs(same.trace["commanded_veh_h"] - other.trace["commanded_veh_h"]).max() > 50
    np.testing.assert_array_equal(same.density_veh_km, other.density_veh_km)
    assert other.trace["recorded_veh_h"].tolist() == [command.rate_veh_h for command in commands]
    assert (other.open_loop, other.settling_time_s) == (True, None)


@pytest.mark.parametrize(
    ("site", "window", "complaint"),
    [
        (
            open_site("textbook"),
            ALL,
            "needs whole profiles, but .* has the stations middle, outlet, upstream",
        ),
        (
            open_site("three-loops", [f"detectors.{index}.id=x{index}" for index in range(3)]),
            ALL,
            r"none of the detectors of three-loops \(x0, x1, x2\) .* the stations middle, outlet, upstream",
        ),
        (SITE, Window(start="1 h"), "it runs from 20 s to 40 s"),
    ],
)
def test_a_site_or_a_window_that_matches_nothing_is_told_what_there_is(tmp_path, site, window, complaint):
    with pytest.raises(InputError, match=complaint):
        replay(tap_of(tmp_path / "a.mcap", readings([20, 40])), "field", site, window)


def unix(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("90 min", unix(2024, 11, 3, 6, 30)),
        ("23:15", unix(2024, 11, 3, 6, 15)),
        ("4:00", unix(2024, 11, 3, 12)),
        ("21:00", unix(2024, 11, 3, 4)),
        ("2024-11-03T01:30-08:00", unix(2024, 11, 3, 9, 30)),
        ("1730610000", 1730610000),
    ],
)
def test_times_are_read_on_the_roads_own_clock(text, expected):
    # 22:00 in California, on the night that summer time ends.
    assert Window(start=text).bounds(unix(2024, 11, 3, 5), "America/Los_Angeles")[0] == expected


@pytest.mark.parametrize(
    ("window", "complaint"),
    [
        (Window("01:30"), "the clocks changed"),
        (Window("03/11/2024"), "not a time"),
        (Window("25:00"), "not a time"),
        (Window("nan"), "not a time"),
        (Window("2 h", "1 h"), "is not after"),
    ],
)
def test_an_unclear_time_is_refused(window, complaint):
    with pytest.raises(InputError, match=complaint):
        window.bounds(unix(2024, 11, 3, 5), "America/Los_Angeles")


def test_the_manual_takes_eight_hours_of_i880_to_a_report_with_every_command_in_limits(
    data_dir, cli, tmp_path
):
    for path in data_dir.glob("i880-loops/*.csv"):
        (tmp_path / path.name).symlink_to(path)
    manual = (ROOT / "docs/calibrate.md").read_text()
    block = re.search(r"```sh\n(rampctl import pems.*?)```", manual, re.DOTALL)[1]
    assert len(block.splitlines()) == 3
    for line in block.splitlines():
        cli(*shlex.split(line)[1:])
    summary = json.loads((tmp_path / "i880-run/summary.json").read_text())
    trace = np.genfromtxt(tmp_path / "i880-run/trace.csv", delimiter=",", names=True)
    assert (summary["law"], summary["duration_s"], summary["open_loop"]) == ("auto", 8 * 3600, True)
    assert set(np.diff(trace["t_s"])) == {10}
    # Only a dark meter has no rate.
    modes = [event for event in summary["events"] if event["kind"] == "mode"]
    mode = np.array([event["name"] for event in modes])[
        np.searchsorted([event["t"] for event in modes], trace["t_s"], side="right") - 1
    ]
    rates = trace["commanded_veh_h"][mode != "dark"]
    assert np.all((rates >= 240) & (rates <= 1700))
    assert np.mean(mode == "backstepping") > 0.5
    assert "never felt these commands" in (tmp_path / "i880-run/report.html").read_text()


def test_a_time_of_day_chooses_part_of_an_import(data_dir):
    names = [f"detectors.{index}.id={name}" for index, name in enumerate((400284, 400041, 400419))]
    with open_data(sorted(data_dir.glob("i880-loops/*.csv"))) as recording:
        run = replay(recording, IMPORTED_SITE, open_site("three-loops", names), Window("16:00", "16:05"))
    t = run.trace["t_s"]
    assert unix(2008, 2, 9) <= t[0] < t[-1] <= unix(2008, 2, 9, 0, 5)
    assert t[-1] - t[0] >= 240


def test_the_dead_and_stuck_loops_of_23_january_are_flagged_and_never_start_the_meter(data_dir, tmp_path):
    import_files([data_dir / "pems/d05_text_station_raw_2012_01_23.txt.gz"], tmp_path / "day.mcap")
    recording = Recording(tmp_path / "day.mcap")
    faults = {
        station.id: " ".join(station.faults)
        for station in recording.layout.stations
        if station.lasting_faults
    }
    assert sorted(faults) == STUCK + DEAD

    def under_auto(source, names):
        table = {
            "id": "faulty",
            "road": {"length": "1200 m", "lanes": 4, "free_speed": "110 km/h", "jam_density": "320 veh/km"},
            "target": {"density": "200 veh/km"},
            "control": {"law": "auto", "period": "30 s"},
            "detectors": [{"id": name, "position": f"{200 * index} m"} for index, name in enumerate(names)],
        }
        run = replay(source, source.sites()[0], site_from_table(table), ALL)
        raised = {(event.name, event.detail[:6]) for event in run.events if event.kind == "alarm"}
        return run.trace["commanded_veh_h"], raised

    rates, raised = under_auto(recording, DEAD)
    assert {("detector-dead", name) for name in DEAD} <= raised
    assert len(rates) > 2800
    assert np.isnan(rates).all()

    # The stuck stations' other lanes work, and do see a queue in the morning peak.
    rates, raised = under_auto(recording, STUCK)
    assert {("detector-stuck-on", name) for name in STUCK} <= raised
    assert np.isnan(rates[: 7 * 120]).all()
    assert np.isnan(rates).mean() > 0.97
    blanked = [
        each.model_copy(update={"lanes": [LaneReading(), LaneReading(), *each.lanes[2:]]})
        for each in recording.messages(detectors=STUCK)
    ]
    np.testing.assert_array_equal(rates, under_auto(tap_of(tmp_path / "blanked.mcap", blanked), STUCK)[0])
