"""Files that could be read wrongly without a word: each is read right, named in a warning, or refused."""

import numpy as np
import pytest

from bridge.errors import InputError
from rampctl.data.importers import samples, sorting

LANES = "time_s,station,lane,count,occupancy_pct,speed_km_h\n"


def table(header, rows):
    return header.strip() + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture(params=["at once", "in small batches"])
def batching(request, monkeypatch):
    if request.param == "in small batches":
        for name, size in (("RUN_BYTES", 2000), ("PAGE_BYTES", 200), ("BATCH_BYTES", 300)):
            monkeypatch.setattr(sorting, name, size)
        monkeypatch.setattr(samples, "_SERIES_ROWS", 20)


def test_minutes_without_a_unit_are_refused_if_impossible_as_seconds_and_else_doubted(load):
    with pytest.raises(InputError, match=r"144,000 veh/h.*--column time=1:min"):
        load(table("Time,count", [(5 * n, 200) for n in range(4)]))
    quiet = load(table("Time,count", [(15 * n, 20) for n in range(4)]))
    assert "taken as seconds" in quiet.summary.warnings[0]


@pytest.mark.parametrize(
    ("cells", "kept"),
    [
        ("255,0,0", (None, None, None)),
        ("999,999,999", (None, None, None)),
        ("65535,10,90", (None, 10, 90)),
        ("20,10,255", (20, 10, None)),
    ],
)
def test_codes_for_no_data_are_not_traffic(load, cells, kept):
    data = load(LANES + f"60,a,1,20,10,90\n60,a,2,20,10,90\n120,a,1,20,10,90\n120,a,2,{cells}\n")
    assert tuple(data.messages[1].lanes[1].model_dump().values()) == kept
    assert all("no data" in reason for reason in data.summary.blanked)


def test_a_count_of_255_is_kept_where_it_is_possible_and_named_where_it_stands_out(load):
    true = load(table("time_s,count", [(900 * n, 250 + n) for n in range(10)]))
    assert (true.summary.vehicles, true.summary.warnings) == (2545, [])
    coded = table("time_s,count", enumerate([400, 255, 420, 255, 255, 380]))
    options = {"columns": ("time=1:h",)}
    assert "--missing 255" in load(coded, **options).summary.warnings[0]
    assert load(coded, missing=(255,), **options).summary.vehicles == 1200


def test_a_flag_marks_imputed_rows_and_a_station_of_them_is_faulty(load):
    data = load(table("time_s,count,imputed", [(300, 100, "no"), (600, 100, "TRUE"), (900, 100, 1)]))
    assert (data.summary.imputed_vehicles, data.stations["station"].faults) == (200, ("mostly imputed",))


def test_a_position_on_any_row_places_its_station_and_two_are_named(load):
    rows = [(30, "a", "", 1), (60, "a", 500, 1), (30, "b", 900, 1), (60, "b", 100, 1)]
    data = load(table("time_s,station,position_m,count", rows))
    assert {name: each.position_m for name, each in data.stations.items()} == {"a": 500, "b": 900}
    assert "b at 900 m and at 100 m" in data.summary.warnings[0]


def test_a_users_position_overrides_the_data_without_a_warning_and_keeps_the_kind(load):
    data = load(
        table("time_s,station,kind,position_m,count", [(t, "a", "Exit", 5, 1) for t in (30, 60)]),
        "station,position_m\na,70\n",
    )
    assert (data.stations["a"].position_m, data.stations["a"].kind, data.summary.warnings) == (
        70,
        "off-ramp",
        [],
    )


def test_every_sample_sent_twice_counts_once(load, batching):
    data = load(table("time_s,count", [(60 * n + late, 10 + n % 3) for n in range(60) for late in (0, 2)]))
    assert [(each.t, each.interval_s) for each in data.messages] == [(60 * n, 60) for n in range(60)]


def test_stamps_much_closer_than_the_interval_are_not_summed_in_silence(load):
    rows = table("time_s,count", [(20 * n, 5) for n in range(30)])
    with pytest.raises(InputError, match="interval is shorter"):
        load(rows, interval=300.0)
    assert "overlap" in load(rows, interval=40.0).summary.warnings[0]
    assert "follows a gap" in load(rows, interval=5.0).summary.warnings[0]


@pytest.mark.parametrize("header", ["end_time", "start_time"])
@pytest.mark.parametrize(
    "intervals", [[300] * 5 + [900] * 4, [900] * 4 + [60] * 70, [30] * 50 + [60] * 20 + [30] * 5]
)
def test_an_interval_that_changes_keeps_the_flow(load, batching, header, intervals):
    ends = np.cumsum(intervals)
    stamps = ends if header == "end_time" else ends - intervals
    data = load(table(f"{header}_s,count", zip(stamps, np.divide(intervals, 2), strict=True)))
    assert [(each.t, each.interval_s) for each in data.messages] == list(zip(ends, intervals, strict=True))
    assert data.summary.gaps == 0
    assert "interval changes" in data.summary.warnings[0]


def test_rows_missing_at_random_are_gaps_and_not_a_longer_interval(load):
    steps = np.flatnonzero(np.random.default_rng(3).random(2000) < 0.6)
    data = load(table("time_s,count", [(30 * step, step % 7) for step in steps]))
    assert {each.interval_s for each in data.messages} == {30}
    assert data.summary.missing_intervals == steps[-1] - steps[0] + 1 - len(steps)


def test_lanes_stamped_seconds_apart_are_one_reading(load, batching):
    late = np.random.default_rng(0).integers(-1, 3, (50, 3))
    data = load(
        table(LANES, [(60 * n + late[n, k], "a", k, 10 + k, 9, 80) for n in range(50) for k in range(3)])
    )
    assert [(each.count_veh, each.interval_s) for each in data.messages] == [(33, 60)] * 50


def day(broken):
    """Two lanes, every five minutes. `broken` may replace a lane's count and occupancy."""
    rows = [
        (300 * n, "a", lane, *(broken(n / 12, lane) or (100 + n % 7, 9)), 90)
        for n in range(1, 289)
        for lane in (1, 2)
    ]
    return table(LANES, rows)


@pytest.mark.parametrize(
    ("broken", "faults"),
    [
        (lambda hour, lane: 7 < hour <= 9 and (0, 0), ["2 hours of nothing but zeros from 25200 s"]),
        (
            lambda hour, lane: 7 < hour <= 12 and lane == 2 and (0, 0),
            ["lane 2: 5 hours of nothing but zeros from 25200 s"],
        ),
        (lambda hour, lane: 7 < hour <= 10 and (80, 7), ["3 hours of one constant value from 25200 s"]),
        (lambda hour, lane: 2 < hour <= 3.5 and lane == 1 and (0, 0), []),
        (lambda hour, lane: 2 < hour <= 2.5 and (0, 0), []),
    ],
    ids=["station", "lane", "constant", "a lane at night", "half an hour"],
)
def test_stretches_without_measurement_are_named(load, batching, broken, faults):
    assert list(load(day(broken)).stations["a"].faults) == faults


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ((30, 10, 100), None),
        ((1800, 10, 100), 'give --column "flow=count:veh/h"'),
        ((30, 10, 170), "170 km/h is too fast"),
        ((15, 5, 28), "28 km/h is too slow"),
        ((3, 20, 100), "vehicles 111.1 m long"),
    ],
)
def test_traffic_that_cannot_be_is_named(load, row, warning):
    warnings = load(table(LANES, [(60 * n, "a", 1, *row) for n in range(5)])).summary.warnings
    assert [warning in each for each in warnings] == [True] * bool(warning)


def test_profiles_are_checked_too(load):
    data = load(table("time_s,position_m,density_veh_km,speed_mph", [(0, 0, 20, 110), (0, 10, 20, 110)]))
    assert "too fast" in data.summary.warnings[0]


def test_a_column_of_counts_that_is_not_recognised_is_not_zero_vehicles(load):
    data = load(table("time_s,Kfz,occupancy_pct", [(60, 20, 10), (120, 20, 10)]))
    assert "--column count=COLUMN" in data.summary.warnings[0]


def test_lane_zero_is_a_lane_and_a_stations_speed_serves_beside_its_lanes_counts(load):
    first = load(
        table("time_s,lane0_count,lane1_count,speed_km_h", [(60, 7, 9, 88), (120, 1, 1, 88)])
    ).messages[0]
    assert (first.count_veh, first.speed_km_h, len(first.lanes)) == (16, 88, 2)


@pytest.mark.parametrize(("name", "encoding"), [("Мост", "cp1251"), ("東京1", "cp932"), ("北京", "gbk")])
def test_names_in_another_code_page_need_its_name(load, name, encoding):
    content = table("time_s,station,count", [(30, name, 1), (60, name, 1)]).encode(encoding)
    with pytest.raises(InputError, match=f"--encoding.*{encoding}"):
        load(content)
    assert list(load(content, encoding=encoding).stations) == [name]


def test_a_code_page_is_noticed_far_into_a_file(load):
    rows = [(30 * n, "a" * 60, n % 5) for n in range(5000)] + [(30, "Łódź", 1)]
    with pytest.raises(InputError, match="cp1250 for 'Łódź'"):
        load(table("time_s,station,count", rows).encode("cp1250"))
    western = load(table("time_s,station,count", [(30, "Süd", 1), (60, "Süd", 1)]).encode("cp1252"))
    assert any("'Süd' looks wrong, give --encoding" in note for note in western.summary.notes)


def test_a_row_of_totals_is_no_station(load):
    data = load(table("time_s,station,count", [(60, "a", 5), (120, "a", 6), (120, "Total", 11)]))
    assert (data.summary.vehicles, data.left_out) == (11, {"a row of totals": 1})


def test_one_odd_station_among_many_is_not_blamed_on_the_units(load):
    rows = [
        (60 * n, name, 1, 20 + n % 2, 7, 200 if name == "e" else 100) for n in range(30) for name in "abcde"
    ]
    (warning,) = load(table(LANES, rows)).summary.warnings
    assert warning.startswith("e: 200 km/h")
    assert "suspect the detector" in warning


def loops(*names):
    cells = 'begin="0" end="60" nVehContrib="3" occupancy="2" harmonicMeanSpeed="25"'
    return "<detector>" + "".join(f'<interval id="{name}" {cells}/>' for name in names) + "</detector>"


def test_loops_that_netedit_numbered_are_not_taken_for_lanes(load):
    with pytest.raises(InputError, match="add the additional file"):
        load(loops("e1_0", "e1_1", "e1_2"))
    data = load(loops("e1_0", "e1_1", "e1_2"), loops=(("up", ("e1_2", "e1_0")),))
    assert {name: (each.lanes, each.kind) for name, each in data.stations.items()} == {
        "e1_1": (1, "other"),
        "up": (2, "mainline"),
    }
