import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.errors import InputError
from rampctl.data.importers import open_data, sorting
from rampctl.data.importers.merging import CONFLICT

LANES = "time_s,station,lane,count,occupancy_pct,speed_km_h\n"


def test_lanes_sum_into_a_station_with_the_space_mean_speed(load):
    data = load(LANES + "30,a,10,6,10,30\n30,a,2,2,20,60\n30,a,3,0,0,0\n", interval=30.0)
    (reading,) = data.messages
    assert (reading.count_veh, reading.occupancy_pct) == (8, 10)
    assert reading.speed_km_h == pytest.approx(8 / (6 / 30 + 2 / 60))
    assert [(lane.count_veh, lane.speed_km_h) for lane in reading.lanes] == [(2, 60), (0, None), (6, 30)]


def test_a_missing_lane_never_reads_as_zero(load):
    data = load(LANES + "30,a,1,6,10,\n30,a,2,4,20,\n60,a,1,5,12,\n90,a,1,7,12,\n90,a,2,-1,150,\n")
    assert [reading.count_veh for reading in data.messages] == [10, None, None]
    assert [lane.count_veh for lane in data.messages[1].lanes] == [5, None]
    assert data.messages[1].occupancy_pct == 12
    assert set(data.summary.blanked) == {"negative count", "impossibly high occupancy"}
    assert data.summary.vehicles == 22
    assert not data.stations["a"].measures_speed


def test_lanes_may_stand_side_by_side(load):
    data = load(
        "time_s,station,Lane 1 Count,Lane 1 Speed (mph),count_2,speed2_mph\n30,a,3,50,4,50\n60,a,1,50,1,50\n"
    )
    assert [lane.count_veh for lane in data.messages[0].lanes] == [3, 4]
    assert data.messages[0].speed_km_h == pytest.approx(80.4672)


def test_a_total_beside_its_lanes_is_not_counted_twice(load):
    data = load(LANES + "30,a,1,6,,\n30,a,2,4,,\n30,a,Total,10,,\n", interval=30.0)
    assert (data.summary.vehicles, data.left_out) == (10, {"a total, where the lanes are given too": 1})


def test_every_row_is_used_or_left_out_for_a_reason(load):
    good = "".join(f"{30 * step},a,5\n" for step in (9, 1, 2, 3, 4, 5))
    data = load(
        "time_s,station,count\n" + good + "30,a,5\n60,a,6\nsoon,a,1\n90,,1\n0,a,many\n0,a,\n0,a,1,2\n300,a"
    )
    assert data.left_out == {
        "repeats an earlier row": 1,
        CONFLICT: 1,
        "time is not a number": 1,
        "station id is missing, garbled or over 64 characters": 1,
        "count is not a number": 1,
        "no values": 1,
        "too many or too few cells": 2,
    }
    assert data.summary.left_out["count is not a number"].first.endswith("line 12: 'many'")
    assert (data.summary.rows, data.summary.rows_used, data.summary.vehicles) == (14, 6, 30)
    assert [reading.t for reading in data.messages] == [30, 60, 90, 120, 150, 270]
    assert (data.summary.gaps, data.summary.missing_intervals) == (1, 3)


def test_a_mapping_names_columns_and_units(load):
    columns = ("time=1:min", "station=2", "flow=3:veh/h", "speed=4:mph", "occupancy=5:fraction")
    data = load("5,A,1200,50,0.07\n10,A,600,60,0.05\n", columns=columns, stamps="start")
    first = data.messages[0]
    assert (first.t, first.interval_s, first.count_veh, first.occupancy_pct) == (600, 300, 100, 7)
    assert first.lanes is None


def test_each_station_keeps_its_own_interval(load):
    data = load("start_time,station,count\n0,a,1\n20,a,1\n40,a,1\n0,b,1\n60,b,1\n")
    assert [(each.t, each.interval_s) for each in data.messages] == [
        (20, 20),
        (40, 20),
        (60, 20),
        (60, 60),
        (120, 60),
    ]


@pytest.mark.parametrize("spelling", ["1345.0", '"1,345"', "1.345e+03", " 1345 ", "'1345", '"=""1345"""'])
def test_a_reformatted_id_is_the_same_station(load, spelling):
    assert list(load(f"time_s,station,count\n30,1345,1\n60,{spelling},1\n").stations) == ["1345"]


def test_a_stray_byte_does_not_split_a_station(load):
    table = "time_s,station,count\n30,Süd,1\n".encode() + "60,Süd,1\n".encode("cp1252")
    assert list(load(table).stations) == ["Süd"]


def test_a_table_of_positions_places_the_stations_either_way(load):
    files = ("time_s,station,count\n30,a,1\n30,b,1\n60,a,1\n", "station,milepost\na,12\nb,11.5\nc,2\n")
    assert {name: each.position_m for name, each in load(*files).stations.items()} == {"b": 0, "a": 804.672}
    assert [each.position_m for each in load(*files, reverse=True).stations.values()] == [0, 804.672]
    assert list(load(*files, reverse=True).stations) == ["a", "b"]


def test_the_plain_table_becomes_profiles_and_says_what_it_filled_in(load):
    rows = "5,25,30,40\n0,5,10,60\n0,15,20,0\n0,25,30,40\n5,5,10,60\n"
    data = load("time_s,position_m,density_veh_km,speed_km_h\n" + rows)
    assert (data.layout.start_m, data.layout.length_m) == (0, 30)
    assert [(each.t, each.speed_km_h) for each in data.messages] == [(0, [60, 0, 40]), (5, [60, 50, 40])]
    assert any("1 cells lacked" in note for note in data.summary.notes)


def test_columns_that_are_not_needed_need_no_unit(load):
    header = "date,time_s,position_m,density_veh_km,speed_km_h,flow\n"
    (profile,) = load(header + "2024-01-31,0,5,10,60,600\n2024-01-31,0,15,20,50,1000\n").messages
    assert profile.density_veh_km == [10, 20]


def test_uneven_positions_become_stations(load):
    rows = "".join(f"{t},{x},50,72\n" for t in (0, 30) for x in (0, 100, 450))
    data = load("time_s,position_m,density_veh_km,speed_km_h\n" + rows)
    assert [station.position_m for station in data.stations.values()] == [0, 100, 450]
    assert {reading.count_veh for reading in data.messages} == {30}


@pytest.mark.parametrize(
    ("table", "options", "complaint"),
    [
        ("time_s,station,count,speed\n30,a,1,50\n", {}, "'speed' names no unit.*speed=speed:UNIT"),
        ("time_s,station,occupancy\n30,a,0.5\n", {}, "'occupancy' names no unit"),
        ("time_s,station,detector,count\n30,a,b,1\n", {}, "both 'station' and 'detector'"),
        ("time_s,station,colour\n30,1,2\n", {}, "no column of count"),
        ("time_s,station,count\n30,a,1\n", {}, "give --interval"),
        ("time_s,station,count\n30,a,1\n", {"columns": ("count=cars",)}, "no column 'cars'; it has time_s"),
        ("time_s,station,count\n30,a,1\n", {"columns": ("speed=count:knots",)}, "not a unit of speed"),
        ("time_s,station,count\n30,a,1\n", {"stations": ("b",)}, "no usable rows of b"),
        ("time_s,station,count\n30,a,1\n", {"cell": 5.0}, "--cell does not apply"),
        ("time_s,station,count,occupancy_fraction\n30,a,1,20\n", {}, "is the unit right"),
        ("time_s,station,count\n30,a,1\n30,a,2\n30,a,3\n60,a,1\n", {}, "several lanes"),
        ("station,position_m\n7,100\n", {}, "no traffic data"),
        ("<html><body>Not found</body></html>", {}, "XML or HTML"),
    ],
)
def test_what_cannot_be_known_is_refused_and_leaves_nothing(load, tmp_path, table, options, complaint):
    with pytest.raises(InputError, match=complaint):
        load(table, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["file0.csv"]


def test_any_file_opens_as_a_recording_that_tells_what_was_left_out(write):
    with open_data([write("time_s,station,count\n30,a,1\n60,a,2\n90,a,x\n")]) as recording:
        assert [reading.count_veh for reading in recording.messages()] == [1, 2]
        assert "count is not a number" in recording.warnings[0]
    with pytest.raises(InputError, match="options of `rampctl import`"), open_data([write("1 2\n3 4\n")]):
        pass


@pytest.fixture
def small_memory(monkeypatch):
    for name, size in (("RUN_BYTES", 800), ("PAGE_BYTES", 200), ("BATCH_BYTES", 500), ("PLAIN_BYTES", 2000)):
        monkeypatch.setattr(sorting, name, size)
    monkeypatch.setattr("bridge.data.tables.streams._BLOCK", 300)


def test_shuffled_rows_sorted_on_disk_give_the_same_recording(load, small_memory):
    rows = [
        f"{30 * t},s{s},{lane},{t + s},{lane},50\n" for t in range(30) for s in range(3) for lane in (1, 2)
    ]
    ordered = load(LANES + "".join(rows))
    shuffled = load(LANES + "".join(random.Random(1).sample(rows * 2, 2 * len(rows))))
    assert len(ordered.messages) == 90
    assert shuffled.messages == ordered.messages
    assert shuffled.left_out == {"repeats an earlier row": 180}


def test_the_sort_orders_any_rows_and_never_parts_a_tie(tmp_path, small_memory):
    @given(st.lists(st.lists(st.integers(0, 40), max_size=80), max_size=12))
    def check(chunks):
        sort = sorting.ExternalSort(tmp_path)
        for keys in chunks:
            sort.add(np.column_stack([keys, np.negative(keys)]).astype(float))
        batches = [rows.tolist() for rows in sort.batches()]
        sort.close()
        expected = sorted([key, -key] for keys in chunks for key in keys)
        assert [row for rows in batches for row in rows] == expected
        assert sum(len({key for key, _ in rows}) for rows in batches) == len({key for key, _ in expected})

    check()


def test_an_interval_without_a_unit_is_not_taken_for_seconds(load):
    data = load("time,station,count,interval\n08:00,a,100,15\n08:15,a,100,15\n")
    assert [each.interval_s for each in data.messages] == [900, 900]


def test_the_units_of_agency_reports_are_known(load):
    first = load("time_s,Flow (Veh/5 Minutes),Speed (km/hr)\n300,150,80\n600,90,70\n").messages[0]
    assert (first.count_veh, first.speed_km_h) == (150, 80)


@pytest.mark.parametrize(
    ("column", "complaint"),
    [("Flow (veh/h/ln)", "is for one lane"), ("Speed (knots)", "no unit that is known")],
)
def test_a_measure_in_a_strange_unit_is_refused_and_not_dropped(load, column, complaint):
    with pytest.raises(InputError, match=complaint):
        load(f"time_s,occupancy_pct,{column}\n30,10,50\n60,10,50\n")


def test_mileposts_beside_the_data_get_a_note_of_their_direction(load):
    data = load("time_s,station,milepost,count\n30,a,10.5,1\n30,b,10,1\n", interval=30.0)
    assert "taken to rise" in data.summary.notes[0]
