"""A user's network with several meters, and the ways in which people really build theirs."""

import shutil
import xml.etree.ElementTree as ET

import numpy as np
import pytest

from bridge.errors import InputError
from bridge.units import VEH_H
from plant_sim.roads.interface import Conditions
from tests.plant_sim.driving import lanes_of

LOOP = '<inductionLoop id="{}" lane="{}" pos="{}" period="60" file="{}" {}/>'.format
FILES = {
    # The light J stands over the mainline and a ramp; K stands on a ramp of two lanes.
    "n.nod.xml": """<nodes><node id="a" x="0" y="0"/><node id="J" x="300" y="0" type="traffic_light"/>
        <node id="c" x="500" y="0"/><node id="d" x="700" y="0"/><node id="e" x="900" y="0"/>
        <node id="f" x="1100" y="0"/><node id="r" x="100" y="-60"/><node id="x" x="800" y="-80"/>
        <node id="s" x="560" y="-150"/><node id="K" x="800" y="-100" type="traffic_light"/></nodes>""",
    "n.edg.xml": """<edges><edge id="1" from="a" to="J" speed="27" numLanes="2"/>
        <edge id="2" from="J" to="c" speed="27" numLanes="3"/>
        <edge id="3" from="c" to="d" speed="27" numLanes="2"/>
        <edge id="4" from="d" to="e" speed="27" numLanes="2"/>
        <edge id="5" from="e" to="f" speed="27" numLanes="4"/>
        <edge id="on" from="r" to="J" speed="14"/><edge id="off" from="d" to="x" speed="20"/>
        <edge id="two" from="s" to="K" speed="14" numLanes="2"/>
        <edge id="link" from="K" to="e" speed="20" numLanes="2"/></edges>""",
    "n.con.xml": "<connections>"
    + "".join(
        f'<connection from="{start}" to="{end}" fromLane="{lane}" toLane="{lane + shift}"/>'
        for start, end, lanes, shift in [
            ("1", "2", 2, 1),
            ("on", "2", 1, 0),
            ("4", "5", 2, 2),
            ("link", "5", 2, 0),
        ]
        for lane in range(lanes)
    )
    + "</connections>",
    "n.tll.xml": """<tlLogics><tlLogic id="J" type="static" programID="0" offset="0">
        <phase duration="2" state="GGG"/><phase duration="4" state="rGG"/></tlLogic></tlLogics>""",
    "n.rou.xml": """<routes><vType id="car"/>
        <flow id="m" type="car" from="1" to="5" end="900" period="4" departSpeed="max" departLane="free"/>
        <flow id="x" type="car" from="1" to="off" end="900" period="10" departSpeed="max"/>
        <flow id="r" type="car" from="on" to="5" end="900" period="4" departSpeed="max"/>
        <flow id="s" type="car" from="two" to="5" end="900" period="3" departSpeed="max" departLane="free"/>
        </routes>""",
    "n.add.xml": f"""<additional>{LOOP("e1_0", "3_0", 90, "NUL", "")}{LOOP("e1_1", "3_1", 90, "NUL", "")}
        <laneAreaDetector id="e2_0" lane="on_0" pos="10" endPos="100" period="60" file="Output/areas.xml"/>
        </additional>""",
    "n.sumocfg": """<configuration><input><net-file value="n.net.xml"/><route-files value="n.rou.xml"/>
        <additional-files value="n.add.xml"/></input>
        <tripinfo-output value="Output/trips.xml"/></configuration>""",
    "site.toml": """id = "own"
        road = { length = "1100 m", lanes = 2 }
        control = { law = "alinea", period = "30 s" }
        detectors = [{ id = "up", position = "200 m" }, { id = "mid", position = "600 m" }]
        ramps = [
            { id = "First", position = "300 m", storage = 12 },
            { id = "second", position = "900 m", lanes = 2, storage = 30 },
        ]
        exits = [{ id = "out", position = "700 m" }]
        [plant]
        model = "sumo"
        duration = "5 min"
        [plant.sumo]
        config = "n.sumocfg"
        segment = [1, 2, 3, 4, 5]
        loops = { mid = ["e1_0", "e1_1"] }
        ramps = { First = { signal = "J", edges = ["on"] }, second = { signal = "K", edges = ["two"] } }
        exits = { out = "off" }
        """,
}


def convert(folder, *options):
    from plant_sim.roads.sumo.engine import netconvert

    sources = ["-n", "n.nod.xml", "-e", "n.edg.xml", "-x", "n.con.xml", "-i", "n.tll.xml"]
    netconvert(folder, [*sources, "-o", "n.net.xml", *options])


@pytest.fixture(scope="module")
def _files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corridor")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    convert(folder)
    return folder


@pytest.fixture
def folder(_files, tmp_path):
    return shutil.copytree(_files, tmp_path / "mine")


@pytest.fixture
def opened(road, folder):
    return lambda *settings: road(*settings, site=folder / "site.toml", base=())


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def metered(*rates):
    return Conditions([rate * VEH_H for rate in rates], 0.0, [None, None])


def intervals(path, prefix):
    return [row for row in ET.parse(path).getroot() if row.get("id").startswith(prefix)]


@pytest.mark.parametrize("options", [(), ("--tls.group-signals",), ("--no-internal-links",)])
def test_each_ramp_gets_its_rate_and_the_mainline_never_stops(opened, folder, sumo, options):
    convert(folder, *options)
    model = opened()
    if "--tls.group-signals" in options:
        assert [len(sumo.trafficlight.getRedYellowGreenState(light)) for light in "JK"] == [2, 1]
    model.advance(120, metered(300, 720))
    model.read_ramps(), lanes_of(model, 0), (exited := model.state().exited[0])
    halted = 0
    for t in range(121, 721):
        model.advance(t, metered(300, 720))
        halted += sumo.edge.getLastStepHaltingNumber("1")
    assert halted == 0
    first, second = model.read_ramps()
    assert [first.passed, second.passed] == pytest.approx([50, 120], abs=2)
    assert min(first.mid_occupied, first.occupied, second.mid_occupied) > 0.2 * 600 > first.passage_occupied
    assert sum(lane.vehicles for lane in lanes_of(model, 0)) == pytest.approx(150 + 60, abs=2)
    assert model.state().exited[0] - exited == pytest.approx(60, abs=1)


def test_a_ramp_that_shares_its_link_index_with_the_mainline_is_refused(opened, folder):
    edit(folder / "n.net.xml", 'tl="J" linkIndex="1"', 'tl="J" linkIndex="0"')
    with pytest.raises(InputError, match=r"ramps.First.signal: .* edge '1' .* link index 0"):
        opened()


@pytest.mark.parametrize("length", [0, 2, 8])
def test_loops_of_any_length_that_write_nowhere_are_kept_and_agree_with_sumo(
    opened, folder, tmp_path, length
):
    edit(folder / "n.add.xml", 'file="NUL" ', f'file="NUL" length="{length}"')
    model = opened(f"plant.sumo.keep={tmp_path / 'kept'}")
    model.advance(600, metered(300, 300))
    ours = [np.sum(lanes_of(model, station), axis=0) for station in (0, 1)]
    model.close()
    for (vehicles, occupied, pace), prefix in zip(ours, ("up_", "e1_"), strict=True):
        rows = intervals(tmp_path / "kept" / "loops.xml", prefix)
        keys = ("nVehContrib", "occupancy", "harmonicMeanSpeed")
        counts, occupancy, speed = np.array([[float(row.get(key)) for key in keys] for row in rows]).T
        assert vehicles == pytest.approx(counts.sum(), rel=0.03)
        assert 100 * occupied / 1200 == pytest.approx(occupancy.mean(), rel=0.03)
        assert vehicles / pace == pytest.approx(counts.sum() / (counts / speed).sum(), rel=0.02)


@pytest.mark.parametrize("name", ["RUNTIME", "04:47", "a%20b", "a,b", "Straße ${HOME}"])
def test_a_folder_of_any_name_holds_the_network_and_takes_the_output(road, folder, name):
    folder = folder.rename(folder.with_name(name))
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    kept = folder.parent / f"{name} kept"
    model = road(f"plant.sumo.keep={kept}", site=folder / "site.toml", base=())
    model.advance(120, metered(600, 600))
    served = model.state().served
    model.close()
    assert len(ET.parse(kept / "trips.xml").getroot()) == served > 20
    assert sorted(path.name for path in kept.iterdir()) == ["areas.xml", "loops.xml", "trips.xml"]
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_added_entrance_loops_count_vehicles_that_start_beyond_them(opened, folder):
    edit(
        folder / "n.rou.xml",
        'from="on" to="5" end="900"',
        'from="on" to="5" end="200" departPos="random_free"',
    )
    model = opened()
    model.advance(300, metered(1200, 1200))
    ramp = model.read_ramps()[0]
    assert ramp.arrived == ramp.passed == 200 / 4


@pytest.mark.parametrize(
    ("encoding", "declared"), [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("sjis", "Shift_JIS")]
)
def test_an_additional_file_is_read_in_its_own_encoding(opened, folder, sumo, encoding, declared):
    text = f'<?xml version="1.0" encoding="{declared}"?>\r\n' + FILES["n.add.xml"].replace("e1_0", "本線")
    (folder / "n.add.xml").write_bytes(text.encode(encoding))
    opened('plant.sumo.loops.mid=["本線", "e1_1"]')
    assert sumo.inductionloop.getLaneID("本線") == "3_0"


def test_loops_in_an_included_file_are_found(opened, folder):
    (folder / "more").mkdir()
    (folder / "n.add.xml").rename(folder / "more" / "loops.xml")
    (folder / "n.add.xml").write_text('<additional><include href="more/loops.xml"/></additional>')
    model = opened()
    model.advance(120, metered(600, 600))
    assert sum(lane.vehicles for lane in lanes_of(model, 1)) > 20


def test_a_type_that_teleports_past_the_red_is_refused_by_name(opened, folder):
    edit(folder / "n.rou.xml", '<vType id="car"', '<vType id="car" timeToTeleport="20"')
    with pytest.raises(InputError, match=r"teleported the vehicle 'r.0' .* remove timeToTeleport"):
        opened().advance(120, metered(0, 900))


@pytest.mark.parametrize(
    ("given", "settings", "action"),
    [
        (None, [], "teleport"),
        ("remove", [], "remove"),
        ("remove", ['plant.sumo.collision_action="none"'], "none"),
    ],
)
def test_collisions_are_handled_as_the_user_chose(opened, folder, sumo, given, settings, action):
    if given:
        edit(folder / "n.sumocfg", "</input>", f'</input><collision.action value="{given}"/>')
    opened(*settings)
    assert sumo.simulation.getOption("collision.action") == action


def test_a_collision_is_reported_and_is_not_taken_for_a_jumped_red(opened, folder):
    edit(folder / "n.rou.xml", '<vType id="car"', '<vType id="car" collisionMinGapFactor="1.5"')
    model = opened()
    model.advance(60, metered(0, 0))
    assert model.state().out_of_range == "vehicles collided in SUMO"


def test_an_option_that_is_overridden_is_named(opened, folder, caplog):
    options = '<time-to-teleport value="300"/><random value="false"/><max-depart-delay value="0"/>'
    edit(folder / "n.sumocfg", "</input>", f"</input>{options}")
    opened()
    said = [each.getMessage() for each in caplog.records if each.name.endswith("own_files")]
    assert [message.split()[3] for message in said] == ["time-to-teleport", "max-depart-delay"]


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        (
            "plant.sumo.ramps.first.queue_loops=e2_0",
            "queue_loops: 'e2_0' is a lane-area detector.* remove the key",
        ),
        ("plant.sumo.ramps.first=none", "ramps.First.edges: missing"),
        ("plant.sumo.ramps.first.signal=none", "ramps.First.signal: missing"),
        ("plant.sumo.ramps.first.signal=K", "does not end at the signal 'K'"),
        ('plant.sumo.ramps.first={signal="K", edges="two"}', "2 ramps end on the edge 'two'"),
        ("plant.sumo.ramps.third.edges=on", "no ramp 'third'"),
        ("ramps.second.metered=false", "ramps.second.signal: .* metered = false"),
        ("plant.sumo.exits={}", "exits.out: missing"),
        ("plant.sumo.signal=J", "signal is for a single site"),
        ("detectors.up.position=400 m", "detectors.up.lanes: .* edge '2', which has 3 lanes"),
        ("plant.sumo.drivers.sigma=0", "plant.sumo.drivers: .* come from n.sumocfg"),
        ("plant.ramps.first.demand=900 veh/h", "plant.ramps.first.demand: .* come from n.sumocfg"),
    ],
)
def test_a_wrong_mapping_is_refused_by_name(opened, setting, complaint):
    with pytest.raises(InputError, match=complaint):
        opened(setting)
