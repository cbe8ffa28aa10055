"""`init`: each source gives the road that it describes, in a file that runs."""

import gzip
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from bridge.errors import InputError
from bridge.site import site_from_table
from bridge.units import MILE, MPH
from plant_sim.inputs.day import Day
from rampctl.analysis.assessment import assess
from rampctl.data.calibration.corridor.replay import replay
from rampctl.data.init import described, iris, sources
from rampctl.data.init.new_site import new_site
from rampctl.data.init.outline import stretch
from rampctl.data.iris_config import read_iris_config
from rampctl.sites import changed, open_site

# Nodes due north of one another, 0.009° or 1,000.8 m apart.
IRIS = """<?xml version='1.0' encoding='UTF-8'?>
<!DOCTYPE tms_config [<!ATTLIST r_node s_limit CDATA '60'>]>
<tms_config><corridor route='T.H.9' dir='NB'>
<r_node name='a' station_id='S1' label='Süd St' lon='-93' lat='45.000' lanes='2'>
  <detector name='12' lane='2'/><detector name='11' lane='1'/><detector name='10' lane='1' abandoned='t'/>
</r_node>
<r_node name='b' n_type='Exit' lon='-93' lat='45.009' lanes='1'><detector name='20' category='X'/></r_node>
<r_node name='c' n_type='Entrance' label='Oak&#10;id = 1' lon='-93' lat='45.018' lanes='1'>
  <detector name='30' category='Q'/><detector name='31' category='P'/><detector name='32' category='G'/>
  <meter name='M9N1' storage='528' max_wait='120'/>
</r_node>
<r_node name='old' n_type='Entrance' active='f' lon='-93' lat='45.020' lanes='1'/>
<r_node name='d' station_id='S2' lon='-93' lat='45.027' lanes='3'><detector name='41' lane='1'/></r_node>
<r_node name='e' n_type='Entrance' lon='-93' lat='45.036' lanes='1'/>
</corridor></tms_config>
"""
PEMS = """ID\tFwy\tDir\tAbs_PM\tType\tLanes\tName
1\t99\tS\t10\tML\t3\tELM
2\t99\tS\t9\tFR\t1\tOAK
3\t99\tS\t9\tML\t3\tOAK
4\t99\tS\t9\tOR\t2\tOAK
5\t99\tS\t9\tHV\t1\tOAK
6\t99\tS\t8\tML\t4\tASH
7\t99\tN\t8\tML\t4\tASH
"""


def written(outline, upstream=None, downstream=None):
    """The site as it is read back from its file."""
    return site_from_table(tomllib.loads(new_site(stretch(outline, upstream, downstream), Path()).text))


def from_file(tmp_path, content, corridor=None, **ends):
    (tmp_path / "source").write_bytes(content if isinstance(content, bytes) else content.encode())
    return written(sources.read_outline(tmp_path / "source", corridor), **ends)


def test_an_iris_corridor_keeps_its_places_its_loops_and_its_meters_limits(tmp_path):
    site = from_file(tmp_path, IRIS, "th9 nb")
    first, second = site.detectors
    meter, unmetered = site.ramps
    assert (first.id, first.loops, site.exits[0].loops) == ("S1", ("11", "12"), ("20",))
    assert (meter.id, meter.queue_loops, meter.passage_loops, meter.max_wait) == (
        "M9N1",
        ("30",),
        ("31",),
        120,
    )
    # A tenth of a mile in two lanes, at 140 vehicles a mile.
    assert (meter.storage, unmetered.metered) == (28, False)
    assert second.position - first.position == pytest.approx(3002.3, abs=0.5)
    assert [site.road.diagram_at(meter.position + side).lanes for side in (-5, 5)] == [2, 3]
    assert (site.road.free_speed, site.road.units) == (pytest.approx(60 * MPH), "us")


@pytest.mark.parametrize(
    "saved", [IRIS.encode("utf-16"), IRIS.encode("cp1252"), gzip.compress(IRIS.encode())]
)
def test_an_iris_file_reads_alike_however_it_was_saved(tmp_path, saved):
    assert from_file(tmp_path, saved, upstream="süd st") == from_file(tmp_path, IRIS)


def test_a_stretch_lies_between_named_places_and_keeps_their_mileposts(tmp_path):
    whole, part = from_file(tmp_path, IRIS), from_file(tmp_path, IRIS, upstream="M9N1", downstream="S2")
    assert ([each.id for each in part.detectors], len(part.ramps), part.exits) == (["S2"], 1, ())
    assert part.road.milepost(part.ramps[0].position) == pytest.approx(whole.ramps[0].position, abs=0.2)


def test_pems_postmiles_fall_southbound_and_a_cabinets_station_lies_between_its_exit_and_its_ramp(tmp_path):
    site = from_file(tmp_path, PEMS, "SR-99 SB")
    assert [round(site.road.milepost(each.position) / MILE, 3) for each in site.detectors] == [10, 9, 8]
    assert site.exits[0].position < site.detectors[1].position < site.ramps[0].position
    assert {"capacity drop", "demand", "ramp storage", "road.free_speed"} <= {
        each.name for each in site.assumed
    }


@pytest.mark.parametrize(
    ("content", "options", "complaint"),
    [
        (IRIS, {"corridor": "T.H.8 NB"}, "did you mean 'T.H.9 NB'"),
        (IRIS, {"upstream": "S2"}, "no metered ramp; the meters of T.H.9 NB are: M9N1"),
        (IRIS, {"upstream": "S2", "downstream": "S1"}, "must lie beyond"),
        (IRIS, {"downstream": "40 mi"}, "is not on T.H.9 NB"),
        (IRIS.replace("45.009", "north"), {}, "lat='north'"),
        (IRIS[:-30], {}, "not well-formed"),
        (IRIS.replace("<!ATT", "<!ENTITY a 'b'><!ATT"), {}, "entities"),
        ("<tms_config>" + "<a>" * 40, {}, "nested deeper"),
        (PEMS + "6\t99\tS\t5\tML\t4\tASH\n", {}, "postmiles 8 and 5"),
        (PEMS, {"corridor": "99 N"}, "no metered ramp"),
        ("time,flow\n1,2\n", {}, "not an IRIS configuration"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(tmp_path, content, options, complaint):
    with pytest.raises(InputError, match=complaint):
        from_file(tmp_path, content, **options)


def test_a_description_in_falling_mileposts_is_placed_from_the_upstream_end():
    given = described.Description("4", "65 mph", "14.5 to 12", "oak=13, Main St=14 mi", "40, 600 ft", "13.2")
    site = written(described.read_outline(given, "mine"))
    assert [(each.id, each.storage) for each in site.ramps] == [("Main-St", 24), ("oak", 40)]
    assert [each.position / MILE for each in (*site.ramps, *site.exits)] == pytest.approx([0.5, 1.5, 1.3])
    assert [each.name for each in site.assumed] == ["capacity drop", "demand", "detectors", "control.delay"]


def test_a_question_is_asked_again_until_its_answer_fits():
    answers, complaints = iter(["three", "3", "65", "", "2 km", "5 km", "1,5 km", "1.5 km", "", "", ""]), []
    given = described.ask(lambda _: next(answers), complaints.append)
    assert given == described.Description("3", "", "2 km", "1.5 km")
    for complaint, cause in zip(
        complaints, ["whole number", "no unit", "not on the road", "comma"], strict=True
    ):
        assert cause in complaint


def test_the_command_takes_piped_answers_and_never_replaces_a_file_unasked(cli, tmp_path):
    facts = json.loads(cli("init", "--out", "mine.toml", "--json", input="2\n\n4 km\n2 km, 3 km\n").stdout)
    assert (facts["meters"], facts["length_m"], facts["law"]) == (2, 4000, "predictive")
    assert "already exists" in cli("init", "--out", "mine.toml", "--lanes", "5", status=2).stderr
    assert open_site(tmp_path / "mine.toml").road.lanes == 2


def test_the_assumed_peak_breaks_the_road_down_on_most_days_and_then_clears():
    site = written(described.read_outline(described.Description(), "a"))
    days = [replay(changed(site, [f"plant.seed={seed}"]).for_plant(), 600.0) for seed in range(12)]
    slowest = np.array([(day.flow / day.density).min(axis=1) for day in days]) / site.road.free_speed
    assert (slowest.min(axis=1) < 0.6).sum() >= 7
    assert slowest[:, -1].min() > 0.99


def test_every_mndot_corridor_with_a_meter_passes_check_and_is_not_overloaded(data_dir, monkeypatch):
    corridors = read_iris_config(path := data_dir / "mndot" / "stat_config.xml")
    monkeypatch.setattr(iris, "read_iris_config", lambda _: corridors)
    metered = {name: sum(bool(node.meter) for node in nodes) for name, nodes in corridors.items()}
    assert (sum(map(bool, metered.values())), sum(metered.values()), metered["I-35W NB"]) == (37, 477, 33)
    for name in [name for name, count in metered.items() if count]:
        site = changed(written(iris.read_outline(path, name)), ["plant.days=none"])
        assert (len(assess(site)["meters"]), site.warnings) == (metered[name], [])
        positions = np.arange(5.0, site.road.length, 50.0)
        capacities = [site.road.diagram_at(x).capacity for x in positions]
        assert (Day(site.for_plant()).flows_along(positions, 3600.0) < capacities).all(), name
