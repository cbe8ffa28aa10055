"""`init --from` a SUMO configuration gives a file that meters that network as it is."""

import json
import tomllib

import numpy as np
import pytest

from bridge.errors import InputError
from bridge.site import site_from_table
from rampctl.analysis.assessment import assess
from rampctl.data.init.new_site import new_site
from rampctl.data.init.outline import stretch
from rampctl.data.init.sources import read_outline
from rampctl.simulation import simulate
from rampctl.sites import changed

NODES = {"a": (0, 0), "b": (500, 0), "c": (1000, 0), "d": (1600, 0), "x": (700, -80), "m": (900, -30)}
NODES |= {"street": (750, -150), "north": (650, -150), "south": (750, -250), "w": (1000, 40), "n": (1100, 90)}
NODES |= {"east": (1600, 40), "west": (0, 40)}
LIGHTS = ("m", "street", "w")
# Eastbound, a ramp leaves a street junction and has a light of its own. Westbound, the light is at the merge.
EDGES = {"a-b": 2, "b-c": 2, "c-d": 3, "east-w": 2, "w-west": 2}
RAMPS = ("b-x", "north-street", "south-street", "street-m", "m-c", "n-w")


@pytest.fixture(scope="module")
def config(needs_sumo, tmp_path_factory):
    from plant_sim.roads.sumo.engine import netconvert

    folder = tmp_path_factory.mktemp("network")
    kinds = dict.fromkeys(LIGHTS, "traffic_light")
    nodes = [
        f'<node id="{name}" x="{x}" y="{y}" type="{kinds.get(name, "priority")}"/>'
        for name, (x, y) in NODES.items()
    ]
    edges = [
        '<edge id="{}" from="{}" to="{}" numLanes="{}" speed="{}"/>'.format(
            name, *name.split("-"), EDGES.get(name, 1), 30 if name in EDGES else 15
        )
        for name in (*EDGES, *RAMPS)
    ]
    loops = [
        f'<e1Detector id="e1_{n}" lane="b-c_{n % 2}" pos="{at}" period="60" file="NUL"/>'
        for n, at in enumerate((50, 50, -40))
    ]
    flows = [
        f'<flow id="{start}" from="{start}" to="c-d" end="900" period="4" departSpeed="max"/>'
        for start in ("a-b", "street-m")
    ]
    files = {"n.nod.xml": ("nodes", nodes), "n.edg.xml": ("edges", edges), "n.add.xml": ("additional", loops)}
    for name, (root, lines) in (files | {"n.rou.xml": ("routes", flows)}).items():
        (folder / name).write_text(f"<{root}>{''.join(lines)}</{root}>")
    netconvert(folder, ["-n", "n.nod.xml", "-e", "n.edg.xml", "-o", "n.net.xml"])
    (folder / "n.sumocfg").write_text(
        '<configuration><net-file value="n.net.xml"/><route-files value="n.rou.xml"/>'
        '<additional-files value="n.add.xml"/></configuration>'
    )
    return folder / "n.sumocfg"


def written(config, corridor=None, upstream=None, downstream=None):
    text = new_site(stretch(read_outline(config, corridor), upstream, downstream), config.parent).text
    return site_from_table(tomllib.loads(text), folder=config.parent)


def test_of_two_carriageways_one_must_be_chosen(config):
    with pytest.raises(InputError, match=r"begin at a-b \(to c-d\); east-w \(to w-west\)"):
        written(config)
    assert written(config, "w-west").plant.sumo.ramps["w"].edges == ("n-w",)


def test_a_ramps_own_light_is_its_meter_and_only_loops_across_the_road_are_a_station(config):
    site = written(config, "b-c")
    sumo = site.plant.sumo
    assert (sumo.segment, sumo.exits, sumo.loops) == (
        ("a-b", "b-c", "c-d"),
        {"b-x": "b-x"},
        {"e1": ("e1_0", "e1_1")},
    )
    assert {name: (each.signal, each.edges) for name, each in sumo.ramps.items()} == {
        "m": ("m", ("street-m",))
    }
    assert site.road.length == pytest.approx(1600, rel=0.02)
    assert np.diff([0, *(each.position for each in site.detectors), 1600]).max() < 650
    assert written(config, "b-c", "600 m").plant.sumo.segment == ("b-c", "c-d")


def test_the_file_meters_the_network(config):
    site = changed(
        written(config, "b-c"),
        ["plant.duration=5 min", "ramps.m.max_rate=300 veh/h", "ramps.m.nominal_rate=300 veh/h"],
    )
    queues = []
    simulate(site, lambda sample, _: queues.append(sample.ramp_queue))
    # 900 veh/h arrive at a light that passes 300.
    assert queues[-1] > 15


def test_check_leaves_an_earlier_runs_output_alone(config, tmp_path):
    (tmp_path / "loops.xml").write_text("an earlier survey")
    assess(changed(written(config, "b-c"), [f"plant.sumo.keep={tmp_path}"]))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["an earlier survey"]


@pytest.mark.usefixtures("needs_sumo")
def test_i210_has_its_24_meters_and_passes_check(data_dir, cli):
    cli("init", "--from", data_dir / "i210-sumo" / "I210.sumocfg.xml", "--out", "i210.toml")
    meters = json.loads(cli("check", "i210.toml", "--json").stdout)["meters"]
    assert {each["ramp"] for each in meters} == {f"RM{number}" for number in range(1, 25)}
