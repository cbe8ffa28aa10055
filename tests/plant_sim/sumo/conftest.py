import shutil
from contextlib import ExitStack, closing

import pytest

from plant_sim.roads.interface import open_road
from rampctl.sites import open_site

# A short road in light traffic, which costs little to simulate.
SHORT = (
    "road.length=200 m",
    "target.vehicles=none",
    "ramp.min_red=none",
    "plant.initial.density=0 veh/km",
    'detectors=[{id="In", position="0 m"}, {id="out", position="200 m"}, {id="far", position="480 m"}]',
)


@pytest.fixture(autouse=True, scope="session")
def _all_need_sumo(needs_sumo):
    """Holds for every test in this folder."""


@pytest.fixture
def sumo():
    from plant_sim.roads.sumo.engine import libsumo

    return libsumo


@pytest.fixture
def road():
    """`road("key=value", ...)` opens the short road, and closes the one before."""
    with ExitStack() as opened:

        def open_with(*settings, site="sumo-queue", base=SHORT):
            opened.close()
            return opened.enter_context(closing(open_road(open_site(site, [*base, *settings]).for_plant())))

        yield open_with


@pytest.fixture(scope="session")
def _own_files(tmp_path_factory):
    """A network as a user might make it: junctions with insides, the light at the merge, a start at 07:00."""
    from plant_sim.roads.sumo.engine import netconvert

    folder = tmp_path_factory.mktemp("own")
    files = {
        "n.nod.xml": """<nodes>
            <node id="a" x="0" y="0"/><node id="b" x="100" y="0"/><node id="c" x="250" y="0"/>
            <node id="J" x="400" y="0" type="traffic_light"/><node id="e" x="600" y="0"/>
            <node id="r" x="250" y="-60"/></nodes>""",
        "n.edg.xml": """<edges>
            <edge id="1" from="a" to="b" speed="25"/><edge id="2" from="b" to="c" speed="25"/>
            <edge id="3" from="c" to="J" speed="25"/><edge id="4" from="J" to="e" speed="25" numLanes="2"/>
            <edge id="on" from="r" to="J" speed="14"/></edges>""",
        "n.con.xml": """<connections><connection from="3" to="4" fromLane="0" toLane="1"/>
            <connection from="on" to="4" fromLane="0" toLane="0"/></connections>""",
        "n.rou.xml": """<routes>
            <flow id="m" from="1" to="4" begin="25200" end="27000" period="4" departSpeed="max"/>
            <flow id="r" from="on" to="4" begin="25200" end="27000" period="4" departSpeed="max"/>
            </routes>""",
        "n.add.xml": "<additional>"
        + "".join(
            f'<inductionLoop id="{name}" lane="{lane}" pos="{at}" period="60" file="results.xml"/>'
            for name, lane, at in [("A", "2_0", 1), ("B", "3_0", -1), ("Q", "on_0", 10), ("P", "4_0", 1)]
        )
        + "</additional>",
        "n.sumocfg": """<configuration><net-file value="n.net.xml"/><route-files value="n.rou.xml"/>
            <additional-files value="n.add.xml"/><begin value="25200"/><step-length value="0.5"/>
            <verbose value="true"/><duration-log.statistics value="true"/><summary-output value="stdout"/>
            <time-to-teleport value="20"/></configuration>""",
        "results.xml": "the user's earlier results",
        "site.toml": """id = "own"
            road = { length = "300 m", free_speed = "90 km/h", jam_density = "133 veh/km" }
            target = { density = "90 veh/km" }
            ramp = { nominal_rate = "600 veh/h" }
            control = { law = "fixed", period = "10 s" }
            detectors = [{ id = "Up", position = "0 m" }, { id = "down", position = "300 m" }]
            [plant]
            model = "sumo"
            duration = "5 min"
            [plant.sumo]
            config = "n.sumocfg"
            signal = "J"
            segment = [2, 3]
            ramp = "on"
            loops = { Up = ["A"], down = ["B"] }
            queue_loops = ["Q"]
            passage_loops = ["P"]
            """,
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    netconvert(folder, ["-n", "n.nod.xml", "-e", "n.edg.xml", "-x", "n.con.xml", "-o", "n.net.xml"])
    return folder


@pytest.fixture
def own(_own_files, tmp_path):
    """The site file of that network, in a copy that a test may spoil."""
    return shutil.copytree(_own_files, tmp_path / "my road") / "site.toml"
