"""What the command is given, and what it leaves."""

import tomllib

import pytest

from benchmarks.studies.calibrating import tapped
from bridge.data.recording import IMPORTED_SITE, Recording, RecordingWriter
from bridge.errors import InputError
from bridge.protocol.messages import Profile, Reading
from bridge.site import site_from_table
from controller.laws.registry import with_law_settings
from rampctl.cli.calibrate import command
from rampctl.data.calibration.from_fields import read_run_folder
from rampctl.data.calibration.proposal import calibrate, pinned_values
from rampctl.data.calibration.sources import read_recording
from rampctl.data.importers import open_data
from rampctl.data.time_window import Window
from rampctl.measurements.selection import Selection, parse_stations
from rampctl.measurements.sources import open_measurements
from rampctl.replay.open_loop import replay
from rampctl.sites import open_site

SITE = open_site(
    "three-loops", ["plant.duration=400 s", "ramp.max_wait=4 min", "control.alinea.gain=50 veh/h"]
)
PLACES = {"upstream": 0.0, "middle": 500.0, "outlet": 1000.0}


@pytest.fixture(scope="module")
def loops(tmp_path_factory):
    return tapped(SITE, tmp_path_factory.mktemp("loops") / "loops.mcap")


def recording_of(path, messages):
    with RecordingWriter(path, "broker") as writer:
        for message in messages:
            writer.write("site", message)
    return Recording(path)


def test_a_known_site_keeps_its_ramp_control_and_detectors(loops):
    result = calibrate(read_recording(loops, Selection(site=SITE), {}), "new", "data")
    written = site_from_table(tomllib.loads(result.text))
    assert written == result.site
    written = with_law_settings(written, "written")
    assert (written.id, written.ramp, written.control) == (SITE.id, SITE.ramp, SITE.control)
    assert written.detectors == SITE.detectors


def test_positions_can_be_given_and_any_key_set(loops):
    measured = read_recording(loops, Selection(stations=parse_stations("outlet=3 km, middle = 2500 m")), {})
    result = calibrate(measured, "new", "data", ["control.delay=25 s", "target.density=110 veh/km"])
    assert [(each.id, each.position) for each in result.site.detectors] == [("middle", 0), ("outlet", 500)]
    assert (result.site.control.delay, result.site.plant.delay) == (25, 25)
    assert (result.site.target.density, result.basis["density"]) == (0.11, "pinned")


def test_a_files_name_stays_a_comment(loops):
    measured = read_recording(loops, Selection(stations=PLACES), {})
    result = calibrate(measured, "new", 'x\nid = "other"\r\x00.csv')
    assert tomllib.loads(result.text)["id"] == "new"


@pytest.mark.parametrize(
    ("selection", "complaint"),
    [
        (Selection(stations={"nope": None}), "no readings from nope; the data has upstream, middle, outlet"),
        (Selection(stations=dict.fromkeys(PLACES)), "does not say where"),
        (Selection(stations={"middle": 0.0, "outlet": 0.0}), "at the same place"),
        (Selection(Window(start="2 h")), "runs from 20 s to 380 s"),
        (Selection(Window(end="30 s"), PLACES), "no station can be used"),
        (Selection(site=open_site("i80")), "none of the detectors of i80 is in the data"),
        (Selection(recorded_site="other"), "no site 'other', only three-loops"),
    ],
)
def test_a_choice_that_leaves_nothing_is_refused_with_what_there_is(loops, selection, complaint):
    with pytest.raises(InputError, match=complaint):
        read_recording(loops, selection, {})


@pytest.mark.parametrize("setting", ["road.gamma=0", "road.free_speed=30", "road.gama=1"])
def test_a_bad_pin_is_refused_by_name(setting):
    with pytest.raises(InputError, match=setting.partition("=")[0]):
        pinned_values([setting])


@pytest.mark.parametrize("pin", ["road.jam_density=100 veh/km", "road.free_speed=5 m/s"])
def test_a_pin_that_the_data_contradicts_is_refused(loops, pin):
    with pytest.raises(InputError, match="is not above the mean in congestion"):
        calibrate(read_recording(loops, Selection(site=SITE), {}), "new", "data", [pin])


def test_stations_of_any_name_give_a_site_under_which_their_data_replays(loops, tmp_path):
    names = dict(zip(PLACES, ["Main St", "Süd", "Söd"], strict=True))
    rows = [
        f"{each.t},{names[each.detector]},{PLACES[each.detector]},{each.count_veh},{each.speed_km_h}\n"
        for each in loops.messages(kinds=["reading"])
    ]
    (tmp_path / "a.csv").write_text("time_s,station,position_m,count,speed_km_h\n" + "".join(rows), "utf-8")
    with open_data([tmp_path / "a.csv"]) as recording:
        site = calibrate(read_recording(recording, Selection(), {}), "new", "data").site
        run = replay(recording, IMPORTED_SITE, site, Window())
    assert (len(site.detectors), site.detectors[0].id) == (3, "Main-St")
    assert (run.summary()["modes"], run.summary()["alarms"], run.facts["dropped"]) == (
        ["backstepping"],
        [],
        {},
    )


def test_a_road_at_rest_fits_any_diagram_and_is_refused(tmp_path):
    still = [Profile(t=t, density_veh_km=[120.0] * 5, speed_km_h=[28.8] * 5) for t in range(100)]
    measured = read_recording(recording_of(tmp_path / "a.mcap", still), Selection(), {"length": 500.0})
    with pytest.raises(InputError, match="never changes from 120 veh/km"):
        calibrate(measured, "new", "data")


def test_a_stray_time_stamp_is_refused_before_it_fills_the_memory(tmp_path):
    times = [30.0, 60.0, 90.0, 9e10]
    readings = [Reading(t=t, detector="a", interval_s=30, count_veh=9, speed_km_h=50) for t in times]
    with pytest.raises(InputError, match="choose a part with --start and --end"):
        read_recording(recording_of(tmp_path / "a.mcap", readings), Selection(), {})


def test_a_folder_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        read_run_folder(tmp_path, Selection())


def test_neither_the_site_nor_its_plot_is_replaced_without_force(loops, tmp_path):
    site, plot = tmp_path / "site.toml", tmp_path / "site.png"
    for path in (plot, site):
        path.write_text("mine")
        with pytest.raises(InputError, match=f"{path.name} already exists"):
            command([loops.path], site, site="three-loops")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine", "mine"]
    command([loops.path], site, site="three-loops", force=True)
    assert open_site(site).road.jam_density == pytest.approx(0.15, rel=0.05)


def test_sumo_loops_are_grouped_as_the_site_says_and_never_by_netedits_numbers(loops, tmp_path):
    # Numbered through the network, two lanes at each of the three places.
    names = {name: [f"e1_{2 * n}", f"e1_{2 * n + 1}"] for n, name in enumerate(PLACES)}
    rows = [
        f'<interval begin="{each.t - 20}" end="{each.t}" id="{loop}" nVehContrib="{each.count_veh}" '
        f'occupancy="{each.occupancy_pct}" harmonicMeanSpeed="{each.speed_km_h / 3.6}"/>'
        for each in loops.messages(kinds=["reading"])
        for loop in names[each.detector]
    ]
    (data := tmp_path / "loops.xml").write_text("<detector>\n" + "\n".join(rows) + "\n</detector>")
    with pytest.raises(InputError, match="do not tell which are one station's lanes"):
        command([data], tmp_path / "site.toml")
    sumo = SITE.plant.sumo.model_copy(update={"loops": names})
    site = SITE.model_copy(update={"plant": SITE.plant.model_copy(update={"sumo": sumo})})
    with open_measurements([data], site) as recording:
        two_lanes = read_recording(recording, Selection(site=site), {})
    one_lane = read_recording(loops, Selection(site=SITE), {})
    assert [(each.id, each.lanes) for each in two_lanes.stations] == [(name, 2) for name in PLACES]
    assert two_lanes.traffic.flow == pytest.approx(2 * one_lane.traffic.flow)


def test_recordings_of_different_stations_are_joined(loops, tmp_path):
    paths = [
        recording_of(tmp_path / f"{name}.mcap", loops.messages(kinds=["reading"], detectors=[name])).path
        for name in PLACES
    ]
    command(paths, tmp_path / "site.toml", site="three-loops")
    assert open_site(tmp_path / "site.toml").road.jam_density == pytest.approx(0.15, rel=0.05)
