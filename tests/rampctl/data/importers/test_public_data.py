"""The published files, against totals that were counted independently."""

import json

import numpy as np
import pytest

from bridge.errors import InputError


def test_i880_imports_with_no_options(cli, data_dir):
    files = [data_dir / "i880-loops" / name for name in ("pems_splitData_NB.csv", "pems_prop_NB.csv")]
    summary = json.loads(cli("import", *files, "--out", "x.mcap", "--json").stdout)
    assert (summary["vehicles"], summary["rows"], summary["rows_used"]) == (1_275_456, 25_866, 25_866)
    position = {station["id"]: station["position_m"] for station in summary["stations"]}
    assert len(position) == 27
    assert position["400419"] - position["400284"] == pytest.approx(0.52 * 1609.344)


def test_every_i880_vehicle_is_in_the_recording(load, data_dir):
    data = load(data_dir / "i880-loops/pems_splitData_NB.csv")
    assert sum(reading.count_veh for reading in data.messages) == 1_275_456
    assert (np.diff([reading.t for reading in data.messages]) >= 0).all()
    assert (data.stations["400284"].lanes, data.stations["400284"].measures_speed) == (4, False)


def test_pems_of_21_january(load, data_dir):
    data = load(data_dir / "pems/d05_text_station_raw_2012_01_21.txt.gz")
    assert (data.summary.rows_used, data.summary.vehicles) == (28_800, 66_122)
    assert sum(reading.count_veh for reading in data.messages) == 66_122


def test_the_dead_and_stuck_pems_loops_of_23_january_are_flagged(load, data_dir):
    data = load(data_dir / "pems/d05_text_station_raw_2012_01_23.txt.gz", only={"500005"})
    assert data.summary.rows_used == 28_670
    assert {name: station.faults for name, station in data.stations.items() if station.faults} == {
        **dict.fromkeys(["500005", "500007", "500009", "500011", "500013"], ("dead",)),
        **dict.fromkeys(["500001", "500003"], ("lane 1 stuck on", "lane 2 stuck on")),
        # It reads zero all through the 21st, and counts its first vehicle at 03:53:51.
        "500012": ("3.9 hours of nothing but zeros from 2012-01-22 23:59:51 PST",),
    }
    assert {(each.count_veh, each.speed_km_h) for each in data.messages} == {(0, None)}


def test_real_pems_metadata_places_a_southbound_station_by_falling_postmiles(load, data_dir):
    raw = "".join(f"01/28/2015 00:00:00,{station},1,.01,50{',,,' * 7}\n" for station in (1201044, 1201054))
    stations = load(raw, data_dir / "pems/d12_text_meta_2015_01_28.txt").layout.stations
    assert [(each.road, each.kind) for each in stations] == [("133 S", "on-ramp"), ("133 S", "mainline")]


def test_portal(load, data_dir):
    data = load(*sorted((data_dir / "portal").glob("freeway_*")))
    assert (data.summary.rows, data.summary.vehicles, data.left_out) == (12_420, 14_405, {"no values": 13})
    assert sum(lane.count_veh or 0 for reading in data.messages for lane in reading.lanes) == 14_405
    assert data.stations["1045"].lanes == 4
    assert data.stations["1125"].position_m == pytest.approx((24.77 - 14.58) * 1609.344)


def test_sumo(load, data_dir):
    data = load(data_dir / "sumo/out.xml", data_dir / "sumo/12-15_detectors.xml")
    assert (data.summary.rows_used, data.summary.vehicles) == (1780, 3751)
    assert sum(reading.count_veh for reading in data.messages) == 3751
    assert sum(station.lanes for station in data.stations.values()) == 89
    assert load(data_dir / "sumo/out.xml").stations.keys() == data.stations.keys()


def test_the_i80_matrices_clean_window(load, data_dir):
    data = load(*sorted((data_dir / "ngsim-i80").iterdir()), window="2:80,196:348")
    assert len(data.messages) == 152
    assert data.layout.length_m == pytest.approx(78 * 6.0647)
    assert np.mean([each.density_veh_km for each in data.messages]) == pytest.approx(392, abs=0.5)
    assert np.mean([each.speed_km_h for each in data.messages]) / 3.6 == pytest.approx(5.5, abs=0.05)


def test_ngsim_trajectories(load, data_dir):
    summary = load(data_dir / "ngsim-trajectories/ngsim_first_10000.csv").summary
    assert summary.rows == 10_000
    assert "223 ids stand for 229 vehicles, since ids repeat between periods" in summary.notes
    one = load(data_dir / "ngsim-trajectories/trajectories-0515-0530.txt")
    seconds_on_road = sum(
        np.mean(each.density_veh_km) / 1000 * one.layout.length_m * 5 for each in one.messages
    )
    assert seconds_on_road == pytest.approx(9.9)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        (
            "ngsim-trajectories/leader.csv",
            r"leader.csv: the time stamps in Global_Time are ruined.*1.12E\+12",
        ),
        ("portal/resaved_by_spreadsheet.csv", "resaved_by_spreadsheet.csv.*lost their seconds"),
    ],
)
def test_files_ruined_by_a_spreadsheet_are_refused(load, data_dir, name, complaint):
    with pytest.raises(InputError, match=complaint):
        load(data_dir / name)


def test_minnesotas_feed_with_and_without_its_configuration(load, data_dir):
    feed = data_dir / "mndot/det_sample.xml"
    alone = load(feed)
    assert (alone.summary.rows, alone.summary.vehicles) == (6629, 13_547)
    assert sum(reading.count_veh is not None for reading in alone.messages) == 6326
    placed = load(feed, data_dir / "mndot/stat_config.xml")
    assert placed.summary.vehicles == 13_547
    kinds = {station.kind for station in placed.layout.stations if station.road == "T.H.100 NB"}
    assert kinds >= {"mainline", "on-ramp", "off-ramp", "ramp-queue"}
