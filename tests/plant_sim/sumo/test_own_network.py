"""A user's own `.sumocfg`."""

import json

import pytest

from bridge.errors import InputError, RunError
from bridge.units import VEH_H
from plant_sim.roads.interface import Conditions, open_road
from rampctl.sites import open_site
from tests.plant_sim.driving import lanes_of


def metered(rate):
    return Conditions([rate * VEH_H], 0.0, [None])


def test_the_mapped_signal_meters_the_ramp_and_leaves_the_mainline_alone(road, own):
    model = road(site=own, base=())
    model.advance(120, metered(360))
    model.read_ramps()[0], lanes_of(model, 0), lanes_of(model, 1)
    model.advance(720, metered(360))
    # The routes send 900 veh/h down each. The ramp's 72nd car is at the line, and came at 288 s.
    assert [lanes_of(model, station)[0].vehicles for station in (0, 1)] == pytest.approx([150, 150], abs=2)
    assert model.read_ramps()[0].passed == pytest.approx(60, abs=1)
    state = model.state()
    assert state.ramp_queues[0] == pytest.approx(180 - 72, abs=3)
    assert state.waits[0] == pytest.approx(720 - 288, abs=20)
    assert state.density.mean() * state.speed.mean() == pytest.approx(0.25, rel=0.35)


def test_sumo_says_nothing_on_standard_output_and_overwrites_nothing(cli, own):
    before = {path.name: path.read_bytes() for path in own.parent.iterdir()}
    summary = json.loads(cli("simulate", own, "--out", "run", "--json").stdout)
    assert summary["longest_wait_s"] == pytest.approx(100, abs=20)
    assert {path.name: path.read_bytes() for path in own.parent.iterdir()} == before


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("plant.sumo.config=nowhere.sumocfg", "nowhere.sumocfg: no such file"),
        ("plant.sumo.signal=K", "signal: no traffic light 'K'; did you mean 'J'"),
        ("plant.sumo.signal=none", "needs the ids of signal"),
        ("plant.sumo.segment=[2, 9]", "segment: no edge '9'"),
        ("plant.sumo.segment=[3, 2]", "'3' does not lead to '2'"),
        ("plant.sumo.segment=[3]", "road.length is 300 m"),
        ("plant.sumo.ramp=1", "does not end at the signal 'J'"),
        ("plant.sumo.loops.up=AA", "loops.Up: no induction loop 'AA'; did you mean 'A'"),
        ("plant.sumo.loops.up=['A', 'A']", "listed 2 times"),
        ("plant.sumo.loops.down=['B', 'P']", "loops.down: 2 loops"),
        ("plant.sumo.loops.other=Q", "no detector 'other'"),
        ("plant.demand=900 veh/h", "plant.demand: .* come from n.sumocfg"),
        ('plant.events=[{kind="incident", at="1 min", capacity="0 veh/h"}]', "plant.events.0"),
    ],
)
def test_a_wrong_mapping_is_refused_by_name(road, own, setting, complaint):
    with pytest.raises(InputError, match=complaint):
        road(setting, site=own, base=())


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("n.sumocfg", "not XML", "not XML"),
        ("n.sumocfg", '<configuration><net-file value="lost.net.xml"/></configuration>', "lost.net.xml"),
        ("n.rou.xml", '<routes><route id="r" edges="1 7_0"/></routes>', "7_0"),
    ],
)
def test_a_broken_file_is_refused_with_sumos_reason(road, own, capfd, name, text, complaint):
    (own.parent / name).write_text(text)
    with pytest.raises(InputError, match=f"SUMO cannot load it: .*{complaint}"):
        road(site=own, base=())
    assert capfd.readouterr() == ("", "")


def test_a_route_that_fails_during_the_run_stops_it_with_the_reason(road, own):
    (own.parent / "n.rou.xml").write_text('<routes><trip id="lost" from="4" to="1" depart="25230"/></routes>')
    model = road(site=own, base=())
    with pytest.raises(RunError, match=r"SUMO stopped: .*'lost'"):
        model.advance(60, metered(600))


def test_a_second_road_in_one_process_is_refused_and_the_first_runs_on(road, own):
    model = road(site=own, base=())
    with pytest.raises(InputError, match="one road in a process"):
        open_road(open_site(own).for_plant())
    model.advance(60, metered(600))
    assert lanes_of(model, 0)[0].vehicles > 10
