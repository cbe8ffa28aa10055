"""The health checks on published loop data, sent lane by lane and as stations' totals."""

import pytest

from bridge.data.recording import Recording
from bridge.protocol.drops import Drops
from controller.sensing.stations import StationView
from rampctl.data.importers import ImportOptions, import_files
from rampctl.sites import open_site

FILES = {
    "i880": ("i880-loops/pems_splitData_NB.csv", "i880-loops/pems_prop_NB.csv"),
    "pems": ("pems/d05_text_station_raw_2012_01_21.txt.gz",),
}
# What version 0.1 named in the same readings, lane by lane.
NAMED_BEFORE = {
    "i880": {"400137", "400490", "400536", "401062"},
    "pems": {"500001", "500003", "500005", "500007", "500009", "500011", "500012", "500013"},
}


@pytest.mark.parametrize("name", FILES)
def test_no_more_stations_are_named_than_before(name, data_dir, tmp_path):
    import_files([data_dir / file for file in FILES[name]], tmp_path / "day.mcap", ImportOptions())
    recording = Recording(tmp_path / "day.mcap")
    detectors = ", ".join(
        f"{{id='{each.id}', position='{each.position_m or 500 * n} m', lanes={each.lanes}}}"
        for n, each in enumerate(recording.layout.stations)
    )
    road = ("road.length=20 km", "road.lanes=4", "road.jam_density=480 veh/km", "road.vehicle_length=6.5 m")
    site = open_site("rush-hour", [*road, f"detectors=[{detectors}]"]).for_controller()
    by_lane, by_totals = (StationView(site, Drops(name)) for _ in range(2))
    named = {by_lane: set(), by_totals: set()}
    for number, reading in enumerate(recording.messages()):
        by_lane.add(reading, reading.t)
        by_totals.add(reading.model_copy(update={"lanes": None}), reading.t)
        if number % 20 == 0:
            for view, stations in named.items():
                alarms = view.alarms(reading.t, reading.t)
                stations |= {each.subject.split()[0] for each in alarms if each.name != "detector-silent"}
    assert named[by_lane] == NAMED_BEFORE[name]
    assert named[by_totals] == (NAMED_BEFORE[name] if name == "pems" else set())
