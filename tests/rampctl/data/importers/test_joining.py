"""Several files, of any formats, become one recording."""

import struct
import zipfile

import pytest

from bridge.data.recording import Recording, RecordingWriter, Session
from bridge.errors import InputError
from bridge.protocol.messages import Reading
from rampctl.data.export import export
from rampctl.data.importers import open_data

CONFIGURATION = """<tms_config><corridor route="T.H.9" dir="NB">
<r_node name="n1" station_id="S1" lat="45.00" lon="-93">
<detector name="12" lane="2"/><detector name="11" lane="1"/></r_node>
<r_node name="n2" n_type="Entrance" lat="45.01" lon="-93"><meter name="M9"/>
<detector name="21" category="Q"/><detector name="22" category="P"/><detector name="23" category="G"/>
</r_node>
<r_node name="n3" n_type="Exit" lat="45.02" lon="-93"><detector name="31" category="X"/></r_node>
</corridor></tms_config>"""


def column(name, *values, start=300):
    return f"time_s,{name}\n" + "".join(f"{start + 300 * n},{value}\n" for n, value in enumerate(values))


def rows(data):
    return [(each.detector, each.count_veh, each.occupancy_pct, each.speed_km_h) for each in data.messages]


def test_files_that_name_no_station_are_one_unless_they_repeat_a_quantity_and_time(load, write):
    days = load(
        write(column("count", 1, 2), "first.csv"), write(column("count", 3, 4, start=900), "next.csv")
    )
    assert rows(days) == [("station", count, None, None) for count in (1, 2, 3, 4)]
    files = [
        write(column("speed_km_h", 90, 80), "north_speed_2024-05-01.csv"),
        write(column("flow_veh_h", 1200, 0), "north_flow_2024-05-01.csv"),
        write(column("count", 7, 8), "south counts.csv"),
    ]
    assert rows(load(*files)) == [
        ("north", 100, None, 90),
        ("south", 7, None, None),
        ("north", 0, None, None),
        ("south", 8, None, None),
    ]


def test_exports_saved_as_csv_take_their_station_from_the_name_and_may_differ_in_lanes(load, write):
    def saved(name, lanes):
        header = "".join(f"Lane {lane + 1} Flow (Veh/Hour)," for lane in range(lanes))
        row = f"1/21/2020 8:00,{'900,' * lanes}{900 * lanes},{12 * lanes},100\n"
        return write(f"Hour,{header}Flow (Veh/Hour),# Lane Points,% Observed\n{row}", name)

    data = load(saved("vds_400001_20200121.csv", 2), saved("400002.csv", 3))
    assert [(m.detector, m.count_veh, len(m.lanes), m.interval_s) for m in data.messages] == [
        ("400001", 1800, 2, 3600),
        ("400002", 2700, 3, 3600),
    ]


def test_speeds_alone_are_refused_and_dated_data_does_not_join_undated(load):
    with pytest.raises(InputError, match="no column of count"):
        load(column("speed_km_h", 90, 80))
    with pytest.raises(InputError, match=r"file1.csv has dates and .*file0.csv has none"):
        load(column("count", 1, 2), column("count", 1, 2, start=1_700_000_000))


def test_flowrouters_trucks_are_counted_and_its_detectors_are_lanes(load):
    flows = "Detector;Time;qPKW;qLKW;vPKW;vLKW\n" + "".join(
        f"d_{k};{t};90;10;100;50\n" for k in (0, 1) for t in (0, 5)
    )
    lanes = "".join(f'<detectorDefinition id="d_{k}" lane="e_{k}" pos="40"/>' for k in (0, 1))
    assert rows(load(flows, f"<detectors>{lanes}</detectors>"))[0] == (
        "d",
        200,
        None,
        pytest.approx(100 / 1.1),
    )


def test_vissims_runs_and_statistics_are_not_mixed_and_its_remarks_give_the_unit(load):
    remarks = "* \n" * 70 + "* SPEEDAVGHARM(ALL): SpeedAvgHarm(All), Speed (harmonic) (All) [mph]\n"
    names = "SimRun;TimeInt;DataCollectionMeasurement;Vehs(All);SpeedAvgHarm(All)\n"
    body = "".join(f"{run};900-1800;4;{count};50\n" for run, count in (("1", 300), ("2", 310), ("AVG", 305)))
    text = f"$VISION\n{remarks}* {names}*\n$DATACOLLECTIONMEASUREMENTEVALUATION:{names.upper()}{body}"
    assert rows(load(text)) == [("4", 300, None, pytest.approx(80.4672))]
    assert load(text, where=("SimRun=2",)).summary.vehicles == 310


def archive(path, detectors, bins=(0,)):
    with zipfile.ZipFile(path, "w") as file:
        for name in detectors:
            file.writestr(
                f"{name}.v30",
                struct.pack("2880b", *(int(name) % 10 if n in bins else -1 for n in range(2880))),
            )
    return path


def test_the_iris_configuration_gives_stations_ramps_and_exits_that_survive_an_export(load, tmp_path):
    data = load(archive(tmp_path / "20200121.traffic", ["11", "12", "21", "22", "23", "31"]), CONFIGURATION)
    kinds = {
        "S1": "mainline",
        "M9": "on-ramp",
        "M9-green": "other",
        "M9-queue": "ramp-queue",
        "n3": "off-ramp",
    }
    assert {name: each.kind for name, each in data.stations.items()} == kinds
    assert [lane.count_veh for lane in data.messages[0].lanes] == [1, 2]
    assert data.stations["n3"].position_m == pytest.approx(0.02 * 111_195, rel=1e-4)
    export(Recording(data.path), tmp_path / "again.csv")
    assert {name: each.kind for name, each in load(tmp_path / "again.csv").stations.items()} == kinds


def test_mndots_bins_follow_the_wall_clock_and_a_cut_file_is_refused(load, write, tmp_path):
    data = load(archive(tmp_path / "20200308.traffic", ["11"], bins=(239, 240, 360)))
    assert [each.t for each in data.messages] == [1583654400, 1583654430]  # 08:00 UTC is 03:00 CDT.
    assert data.left_out == {"time does not exist: the clocks went forward": 1}
    with pytest.raises(InputError, match="not the 2,880 bytes"):
        load(write(bytes(1440), "11.v30"))


def test_the_iris_feed_of_stations_gives_a_mean_lane(load):
    feed = "<traffic_sample time_stamp='Tue Jan 21 08:00:00 CST 2020' period='30'>"
    feed += "<sample sensor='S1' flow='1200'/></traffic_sample>"
    assert load(feed, CONFIGURATION).summary.vehicles == 20
    assert "mean of its lanes" in load(feed).summary.warnings[0]


def test_a_recorded_run_joins_an_import_and_a_table(load, write, tmp_path):
    with RecordingWriter(tmp_path / "run.mcap", "controller") as writer:
        writer.begin_session(
            Session(site="s", table={"detectors": [{"id": "b", "position": "40 m"}]}, sender="me")
        )
        writer.write("s", Reading(t=300.0, detector="b", interval_s=300.0, count_veh=9.0))
    counts = load(column("station,count", "a,5", "a,6")).path.rename(tmp_path / "a.mcap")
    with open_data(
        [tmp_path / "run.mcap", counts, write(column("station,speed_km_h", "a,70", "a,80"))]
    ) as joined:
        assert [(each.id, each.position_m) for each in joined.layout.stations] == [("b", 40), ("a", None)]
        assert [(each.count_veh, each.speed_km_h) for each in joined.messages()] == [
            (9, None),
            (5, 70),
            (6, 80),
        ]


def test_recordings_of_one_roads_profiles_join_in_time(load, tmp_path):
    def recorded(t, x):
        path = load(f"time_s,position_m,density_veh_km,speed_km_h\n{t},0,10,60\n{t},{x},20,50\n").path
        return path.rename(tmp_path / f"{t}.mcap")

    assert [each.t for each in load(recorded(5, 10), recorded(0, 10)).messages] == [0, 5]
    with pytest.raises(InputError, match="different roads"):
        load(recorded(5, 10), recorded(0, 30))
