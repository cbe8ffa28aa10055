"""Which days, and which hours of them, `rampctl learn` takes."""

import json
from contextlib import ExitStack
from datetime import datetime, timedelta

import pytest

from bridge.data.recording import IMPORTED_SITE
from bridge.errors import InputError
from rampctl.data.day_choice import DayChoice
from rampctl.data.importers import ImportOptions, open_data
from rampctl.data.time_window import Window
from rampctl.replay.learning import learn
from tests.rampctl.replay.test_ramp_counts import i210, small_site

SITE = small_site({"id": "oak"})
FRIDAY = datetime(2024, 5, 17)


def table(path, hours, flow=lambda at: 4800, jammed=lambda at: False, dated=True):
    """Five-minute readings over each of `hours`, which count from Friday's 00:00. `up` can be in a queue."""
    lines = [f"{'time' if dated else 'time_s'},station,flow_veh_h,speed_km_h,interval_s"]
    for n in (n for first, last in hours for n in range(12 * first + 1, 12 * last + 1)):
        at = FRIDAY + timedelta(minutes=5 * n)
        for station in ("up", "down"):
            speed = 30 if station == "up" and jammed(at) else 100
            lines.append(f"{at if dated else 300 * n},{station},{flow(at) + n % 2},{speed + n % 3},300")
    path.write_text("\n".join(lines) + "\n")
    return path


def learnt_from(*paths, days=None, site=SITE, zone="America/Chicago", **window):
    with ExitStack() as opened:
        recordings = [
            opened.enter_context(open_data([path], ImportOptions(time_zone=zone))) for path in paths
        ]
        sources = [(each, IMPORTED_SITE) for each in recordings]
        return learn(sources, site, DayChoice.parse(days), Window(**window))


def top_flow(*paths, **options):
    return round(learnt_from(*paths, **options)[0].stations[0].top_flow_veh_h, -2)


def by_day(at):
    return {17: 4000, 18: 5000, 19: 4500, 20: 4200}[at.day]


@pytest.mark.parametrize(
    ("days", "top"), [(None, 4200), ("all", 5000), ("fri", 4000), ("2024-05-19..2024-05-20", 4500)]
)
def test_days_are_chosen_over_all_the_recordings(tmp_path, days, top):
    paths = [table(tmp_path / f"{n}.csv", [(24 * n + 6, 24 * n + 8)], by_day) for n in range(4)]
    assert top_flow(*paths, days=days) == top


def test_the_days_left_out_are_named(tmp_path):
    _, notes = learnt_from(table(tmp_path / "a.csv", [(6, 8), (30, 32), (54, 56)]))
    assert notes[0].startswith("days left out: Sat 2024-05-18, Sun 2024-05-19;")


def test_a_weekend_that_begins_at_midnight_is_not_a_friday(tmp_path):
    assert top_flow(table(tmp_path / "a.csv", [(24, 32)], lambda at: 5000 if at.hour > 4 else 900)) == 5000


def test_the_window_applies_to_each_day_and_a_night_belongs_to_the_day_before(tmp_path):
    def flow(at):
        return {(20, 7): 4400, (18, 1): 4700, (20, 10): 5500}.get((at.day, at.hour), 4000)

    path = table(tmp_path / "a.csv", [(6, 12), (22, 27), (78, 84)], flow)
    assert top_flow(path, start="06:30", end="09:00") == 4400
    assert top_flow(path, end="2 h") == 4400
    assert top_flow(path, start="23:00", end="03:00") == 4700
    with pytest.raises(InputError, match="nothing between --start and --end"):
        learnt_from(path, start="09:00", end="07:00")


@pytest.mark.parametrize(
    ("hours", "window"), [([(6, 33)], {"start": "07:00", "end": "09:00"}), ([(7, 9), (31, 33)], {})]
)
def test_a_queue_that_stands_when_a_day_begins_is_no_breakdown(tmp_path, hours, window):
    def breakdowns(since):
        def jammed(at):
            return at >= FRIDAY + timedelta(hours=since)

        path = table(tmp_path / "a.csv", hours, lambda at: 6300 if jammed(at) else 7000, jammed)
        learnt, _ = learnt_from(path, days="all", **window)
        return [round(flow, -2) for each in learnt.bottlenecks for flow in each.breakdown_flows_veh_h]

    assert breakdowns(since=32) == [7000]
    assert breakdowns(since=30) == []


def test_data_without_dates_is_used_whole_or_by_its_own_start(tmp_path):
    path = table(tmp_path / "a.csv", [(0, 3)], lambda at: 5000 if at.hour < 1 else 4000, dated=False)
    assert top_flow(path, zone=None) == 5000
    assert top_flow(path, zone=None, start="70 min") == 4000
    with pytest.raises(InputError, match="has no dates"):
        learnt_from(path, zone=None, days="mon")


def test_the_command_takes_days_and_hours(cli, tmp_path):
    table(tmp_path / "a.csv", [(24 * n + 6, 24 * n + 8) for n in range(4)], by_day)
    (tmp_path / "site.toml").write_text(
        'id = "road"\nroad = { length = "3 km", lanes = 4 }\nramps = [{ id = "oak", position = "1 km" }]\n'
        'detectors = [{ id = "up", position = "100 m", interval = "5 min" }]\n'
    )
    options = ("--days", "fri", "--days", "sun", "--start", "06:30", "--end", "07:30", "--json")
    notes = json.loads(cli("learn", "site.toml", "a.csv", "--out", "l.json", *options).stdout)["notes"]
    assert notes[0] == "days left out: Sat 2024-05-18, Mon 2024-05-20"
    assert sum("no counts" in note for note in notes) == 1
    (station,) = json.loads((tmp_path / "l.json").read_text())["stations"]
    assert round(station["top_flow_veh_h"], -2) == 4500


def test_a_morning_of_i210_is_learnt_from_its_own_flows(data_dir):
    site, rows = i210(data_dir)
    path, window = data_dir / "corridors/i210w.csv.gz", {"start": "04:00", "end": "08:00"}
    learnt, _ = learnt_from(path, site=site, zone="America/Los_Angeles", days="tue", **window)
    morning = [row for row in rows if "2014-02-04 03:55" <= row["start_time"] < "2014-02-04 08:00"]
    assert learnt.bottlenecks
    for station in learnt.stations:
        flows = [float(row["flow_veh_h"]) for row in morning if row["station"] == station.id]
        assert station.top_flow_veh_h <= max(flows)
