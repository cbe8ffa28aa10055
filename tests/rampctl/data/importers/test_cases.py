"""Small invented files of each publisher's layout, with the values that they were written to hold."""

import datetime
import re
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from bridge.errors import InputError

CASES = Path(__file__).parent / "cases"
MPH = 1.609344


@pytest.fixture
def case(load):
    return lambda names, **options: load(*(CASES / name for name in names.split()), **options)


def clocks(data, zone):
    times = sorted({each.t for each in data.messages})
    return [datetime.datetime.fromtimestamp(t, ZoneInfo(zone)).strftime("%H:%M:%S") for t in times]


def vehicles(data):
    return {
        name: sum(m.count_veh or 0 for m in data.messages if m.detector == name) for name in data.stations
    }


def measured(data):
    """The distinct intervals, occupancies and speeds."""
    return {(m.interval_s, m.occupancy_pct, m.speed_km_h and round(m.speed_km_h, 2)) for m in data.messages}


def warned(data, pattern):
    return any(re.search(pattern, warning) for warning in data.summary.warnings)


@pytest.mark.parametrize("columns", [(), ("count=qPKW", "speed=vPKW:km/h")])
def test_flowrouter_counts_in_minutes(case, columns):
    data = case("minutes_flowrouter.csv", columns=columns)
    assert (vehicles(data), measured(data)) == ({"K1": 800, "K2": 800}, {(300, None, 90)})
    assert (data.messages[0].t, data.summary.warnings) == (300, [])


def test_255_in_every_column_is_a_lane_without_data(case):
    data = case("sentinel_255.csv")
    assert (data.summary.vehicles, measured(data)) == (140, {(60, 10, 90)})
    assert [each.count_veh for each in data.messages] == [40, 40, None, 40]
    assert set(data.messages[2].lanes[1].model_dump().values()) == {None}


def test_a_station_listed_twice_is_named_with_both_positions(case):
    data = case("pems_raw.txt pems_meta_twice.txt")
    assert warned(data, "900002 at 483 m.* 6,920 m")
    assert [each.kind for each in data.stations.values()] == ["mainline"] * 3 + ["on-ramp"]


def test_samples_repeated_seconds_later_count_once(case):
    data = case("pems_extra_samples.txt")
    assert (len(data.messages), data.summary.vehicles, data.summary.gaps) == (8, 160, 0)
    assert data.left_out == {"overlaps the detector's sample just before it": 2}


@pytest.mark.parametrize("columns", [(), ("time=1",)])
def test_a_pems_export_names_its_station_and_what_was_imputed(case, columns):
    data = case("pems_web_900001_flow.xlsx", columns=columns)
    assert (vehicles(data), data.stations["900001"].lanes) == ({"900001": 1000}, 4)
    assert warned(data, "500 of 1,000 vehicles were imputed")
    assert clocks(data, "America/Los_Angeles") == ["08:05:00", "08:10:00", "08:15:00", "08:20:00"]
    assert not any("sheets" in note for note in data.summary.notes)
    assert case("pems_web_900001_flow.xlsx pems_meta_twice.txt").stations["900001"].lanes == 4
    assert case("pems_web_900001_flow.xlsx", min_observed=1.0).summary.vehicles == 500


@pytest.mark.parametrize("columns", [(), ("time=1",)])
def test_pems_exports_join_by_quantity_and_by_station(case, columns):
    data = case(
        " ".join(f"pems_web_900001_{each}.xlsx" for each in ("flow", "occ", "speed")), columns=columns
    )
    assert ([each.count_veh for each in data.messages], measured(data)) == ([250] * 4, {(300, 8, 96.56)})
    assert (data.summary.rows_used, data.summary.imputed_vehicles) == (12, 500)
    two = case("pems_web_900001_flow.xlsx pems_web_900002_flow.xlsx", columns=columns)
    assert vehicles(two) == {"900001": 1000, "900002": 1200}


@pytest.mark.parametrize(
    ("name", "columns", "lanes"),
    [
        ("pems_station_5min.txt", (), 2),
        ("pems_5min_header.csv", (), None),
        ("pems_5min_header.csv", ("occupancy=Avg Occupancy:fraction", "speed=Avg Speed:mph"), None),
    ],
)
def test_pems_five_minute_files(case, name, columns, lanes):
    data = case(name, columns=columns)
    assert (vehicles(data), measured(data)) == ({"900001": 1000, "900002": 1000}, {(300, 8, 100.58)})
    assert {(each.lanes, each.road) for each in data.stations.values()} == {(lanes, "999 N")}
    assert clocks(data, "America/Los_Angeles") == ["08:05:00", "08:10:00", "08:15:00", "08:20:00"]
    assert not data.summary.warnings


def test_an_occupancy_just_over_full_is_full(case):
    assert [each.occupancy_pct for each in case("sumo_over_100.xml").messages] == [69.5, 70]


def test_fractions_under_a_percent_heading_are_named_with_an_option_that_mends_them(case):
    (warning,) = case("occupancy_fraction.csv").summary.warnings
    assert "look like fractions (10 to 13%)" in warning
    mended = case("occupancy_fraction.csv", columns=(re.search(r'--column "(.*)"', warning)[1],))
    assert ([each.occupancy_pct for each in mended.messages], mended.summary.warnings) == (
        [10, 11, 12, 13],
        [],
    )


def test_hours_of_zeros_are_a_fault(case):
    station = case("zero_outage.csv").stations["S1"]
    assert station.faults == ("6 hours of nothing but zeros from 2024-05-14 06:45:00 UTC",)
    assert ([each.end_t - each.start_t for each in station.outages], station.lasting_faults) == ([21600], ())


def test_a_time_mean_speed_gets_a_note(case):
    data = case("sumo_no_harmonic.xml")
    assert measured(data) == {(30, 8, 72)}
    assert any("time-mean speed" in note for note in data.summary.notes)


@pytest.mark.parametrize("name", ["loops_braces.csv", "loops_header_braces.csv"])
def test_a_databases_arrays_are_lanes(case, name):
    data = case(name)
    assert (data.summary.rows_used, data.summary.vehicles) == (6, 232)
    assert [each.lanes for each in data.stations.values()] == [4, 5]
    assert [lane.count_veh for lane in data.messages[-1].lanes] == [None, 8, 8, 8, 8]


@pytest.mark.parametrize(
    "name", ["loops_header_braces.csv", "pems_station_5min.txt", "webtris_a.csv", "vissim.att"]
)
@pytest.mark.parametrize(
    "save",
    [lambda text: text.replace("\n", "\r\n").encode("utf-16"), lambda text: text.replace("\n", "\n\n")],
    ids=["UTF-16", "blank lines"],
)
def test_a_publishers_table_reads_the_same_when_saved_again(case, load, name, save):
    assert load(save((CASES / name).read_text())).messages == case(name).messages


@pytest.mark.parametrize("name", ["loops_header_braces.csv", "pems_station_5min.txt"])
def test_a_separator_at_the_end_of_each_row_costs_no_lanes(case, load, name):
    assert load((CASES / name).read_text().replace("\n", ",\n")).messages == case(name).messages


def test_webtris(case):
    data = case("webtris_a.csv")
    assert (vehicles(data), measured(data)) == ({"M99/1000A": 400}, {(900, None, 95)})
    assert clocks(data, "Europe/London") == ["08:15:00", "08:30:00", "08:45:00", "09:00:00"]
    api = case("webtris_api.csv")
    assert (vehicles(api), measured(api)) == ({"M99/1000A": 400}, {(900, None, 104.61)})


@pytest.mark.parametrize("columns", [(), ("date=1", "time=2", "count=4", "speed=9:km/h")])
def test_webtris_sites_join_as_files_or_as_recordings(case, load, tmp_path, columns):
    together = case("webtris_a.csv webtris_b.csv", columns=columns)
    assert vehicles(together) == {"M99/1000A": 400, "M99/1200A": 480}
    assert [each.position_m for each in together.stations.values()] == [0, 20_000]
    joined = load(*(case(f"webtris_{each}.csv").path.rename(tmp_path / f"{each}.mcap") for each in "ba"))
    assert (joined.messages, joined.layout) == (together.messages, together.layout)


def test_seconds_beside_a_date_count_from_its_midnight(case):
    columns = "flow=flow:veh/h occupancy=occ:fraction speed=speed:km/h date=day time=interval:s station=detid"
    data = case("day_and_seconds.csv", columns=tuple(columns.split()))
    may_6 = 1494028800
    assert [each.t - may_6 for each in data.messages] == [
        d * 86400 + 300 * n for d in (0, 1) for n in range(4)
    ]
    assert data.summary.vehicles == 600


@pytest.mark.parametrize(
    ("names", "zone"), [("9001.v30 9001.c30", "UTC"), ("20200121.traffic", "US/Central")]
)
def test_mndots_binned_day(case, names, zone):
    data = case(names)
    assert (vehicles(data), measured(data)) == ({"9001": 40}, {(30, 10, None)})
    assert clocks(data, zone) == ["08:00:30", "08:01:00", "08:01:30", "08:02:00"]


def test_the_iris_feed(case):
    data = case("iris_det_sample.xml")
    assert [(m.detector, m.count_veh, m.occupancy_pct, m.speed_km_h) for m in data.messages] == [
        ("9001", 10, 10.5, pytest.approx(55 * MPH)),
        ("9002", 6, 6, None),
        ("9003", None, 0, None),
    ]
    assert clocks(data, data.layout.time_zone) == ["08:00:00"]


@pytest.mark.parametrize(
    "columns", [(), ("count=4", "time=2:s", "station=3", "speed=5:km/h", "occupancy=6:%")]
)
def test_vissims_results(case, columns):
    data = case("vissim.att", columns=columns)
    assert (vehicles(data), measured(data)) == ({"1": 120}, {(60, 8, 90)})
    assert [each.t for each in data.messages] == [60, 120, 180, 240]


@pytest.mark.parametrize(
    ("name", "columns", "cause"),
    [
        ("mayfly.json", (), "Mayfly"),
        ("datex2.xml", (), "DATEX II"),
        ("vissim.mer", (), "a row is a vehicle"),
        ("vissim.mer", ("occupancy=Occ:%", "time=2:s"), "a row is a vehicle"),
    ],
)
def test_formats_that_are_not_read_are_refused_by_name(case, name, columns, cause):
    with pytest.raises(InputError, match=cause):
        case(name, columns=columns)
