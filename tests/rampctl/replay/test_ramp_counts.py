"""Imported counts of ramps, in a replay."""

import csv
import gzip
from contextlib import contextmanager

import numpy as np
import pytest

from bridge.data.recording import IMPORTED_SITE
from bridge.protocol.messages import RampReading
from bridge.site import site_from_table
from rampctl.data.importers import open_data
from rampctl.data.time_window import Window
from rampctl.replay.feed import Feed
from rampctl.replay.open_loop import replay
from rampctl.tracing import column_of


def corridor(stations, ramps, exits=(), length=3000):
    limits = {"storage": 60, "max_wait": "4 min", "max_rate": "1800 veh/h", "lanes": 2}
    return site_from_table(
        {
            "id": "road",
            "road": {"length": f"{length} m", "lanes": 4},
            "detectors": [{"interval": "5 min"} | each for each in stations],
            "ramps": [limits | each for each in ramps],
            "exits": list(exits),
            "control": {"law": "predictive", "period": "30 s"},
        }
    )


def small_site(*ramps):
    stations = [{"id": "up", "position": "100 m"}, {"id": "down", "position": "2900 m"}]
    return corridor(stations, [{"position": f"{1000 + 500 * n} m"} | each for n, each in enumerate(ramps)])


@contextmanager
def imported(tmp_path, rows, times=range(300, 7500, 300)):
    """`rows(n)` gives each ramp station's id, kind, count and occupancy in the nth interval."""
    lines = ["time_s,station,kind,count,occupancy_pct,interval_s"]
    for n, t in enumerate(times):
        mainline = [("up", "", 300 + n % 7, 8 + n % 3), ("down", "", 400 + n % 5, 10 + n % 4)]
        lines += [",".join(map(str, (t, *row, 300))) for row in (*mainline, *rows(n))]
    (tmp_path / "road.csv").write_text("\n".join(lines) + "\n")
    with open_data([tmp_path / "road.csv"]) as recording:
        yield recording


def test_stations_are_matched_to_ramps_by_name_or_by_loop(tmp_path):
    site = small_site(
        {"id": "Elm-St"},
        {"id": "oak"},
        {"id": "ash", "queue_loops": ["q1", "q2"], "passage_loops": ["p1"]},
        {"id": "yew"},
    )
    rows = [
        ("Elm St", "on-ramp", 50, 9),
        *(("oak-queue", "queue", 61, 12), ("oak-passage", "passage", 58, 7), ("oak", "on-ramp", 70, 5)),
        *(("q1", "queue", 20, 10), ("q2", "queue", 25, 20), ("p1", "passage", 41, "")),
        ("yew", "off-ramp", 33, 4),
    ]
    with imported(tmp_path, lambda n: rows, [300, 600]) as recording:
        feed = Feed(recording, IMPORTED_SITE, site, Window(), "run")
        found = {
            each.ramp: (
                each.arrived_veh,
                each.passed_veh,
                each.queue_occupancy_pct,
                each.passage_occupancy_pct,
            )
            for each in feed
            if isinstance(each, RampReading)
        }
    assert found == {"Elm-St": (50, 50, None, None), "oak": (61, 58, 12, 7), "ash": (45, 41, 15, None)}
    (note,) = feed.notes
    assert "no counts for these ramps: yew." in note


@pytest.mark.parametrize("name", ["oak", "oak-queue", "oak-passage"])
@pytest.mark.parametrize("usual", [2, 40, 120])
def test_one_count_gives_no_queue_and_no_alarm_whatever_the_nominal_rate(tmp_path, name, usual):
    with imported(tmp_path, lambda n: [(name, "on-ramp", usual + n * 5 % 7 - 2, 6)]) as recording:
        run = replay(recording, IMPORTED_SITE, small_site({"id": "oak"}), Window())
    assert (run.trace[column_of("ramp_queue_veh", "oak")] == 0).all()
    assert run.summary()["alarms"] == []


def test_a_missed_reading_leaves_no_queue(tmp_path):
    def rows(n):
        return [] if n == 5 else [("oak", "on-ramp", 120 + n * 5 % 7, 6)]

    with imported(tmp_path, rows) as recording:
        run = replay(recording, IMPORTED_SITE, small_site({"id": "oak"}), Window())
    assert (run.trace[column_of("ramp_queue_veh", "oak")] == 0).all()
    assert run.summary()["alarms"] == []


def test_two_counts_give_the_queue_between_them(tmp_path):
    def rows(n):
        return [("oak-queue", "queue", 80 + n, 8 + n), ("oak-passage", "passage", 76 + n, 9 + n)]

    with imported(tmp_path, rows, range(300, 1800, 300)) as recording:
        run = replay(recording, IMPORTED_SITE, small_site({"id": "oak"}), Window())
    assert run.trace[column_of("ramp_queue_veh", "oak")][-1] == pytest.approx(5 * 4)


def i210(data_dir):
    """The site, and the rows of its data."""
    with gzip.open(data_dir / "corridors/i210w.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    with (data_dir / "corridors/i210w-ramps.csv").open() as file:
        junctions = list(csv.DictReader(file))

    def of_kind(kind, rows, key):
        places = {row[key]: f"{row['position_km']} km" for row in rows if row["kind"] == kind}
        return [{"id": name, "position": position} for name, position in places.items()]

    ramps, exits = (of_kind(kind, junctions, "id") for kind in ("on-ramp", "off-ramp"))
    return corridor(of_kind("mainline", rows, "station"), ramps, exits, length=26500), rows


def test_the_ramps_of_i210_get_their_counts(data_dir):
    site, rows = i210(data_dir)
    counts = {
        row["station"]: float(row["flow_veh_h"]) / 12
        for row in rows
        if row["kind"] == "on-ramp" and row["start_time"] == "2014-02-04 06:55:00" and row["flow_veh_h"]
    }
    uncounted = {ramp.id for ramp in site.ramps} - counts.keys()
    window = Window("2014-02-04T05:00", "2014-02-04T07:00")
    with open_data([data_dir / "corridors/i210w.csv.gz"]) as recording:
        feed = Feed(recording, IMPORTED_SITE, site, window, "run")
        last = {each.ramp: each.arrived_veh for each in feed if isinstance(each, RampReading)}
        run = replay(recording, IMPORTED_SITE, site, window)
    assert last == pytest.approx(counts)
    (note,) = (each for each in run.facts["notes"] if "no counts" in each)
    assert {ramp.id for ramp in site.ramps if ramp.id in note} == uncounted
    assert all(np.all(run.trace[column_of("ramp_queue_veh", ramp)] == 0) for ramp in counts)
    assert {event.ramp for event in run.events if event.name == "ramp-silent"} == uncounted
