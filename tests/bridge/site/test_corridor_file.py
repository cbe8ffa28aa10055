import pytest

from bridge.errors import InputError
from bridge.site import load_site, site_from_table
from rampctl.sites import example_names, open_site

BY_MILEPOST = """
id = "south"
detectors = [{ id = "a", position = "11.9 mi" }, { id = "b", position = "10.2 mi" }]
exits = [{ id = "out", position = "11.5 mi" }]
ramps = [
    { id = "late", position = "10.5 mi", lanes = 2 },
    { id = "early", position = "11.25 mi", metered = false },
]
[road]
mileposts = ["12 mi", "10 mi"]
lanes = 3
sections = [{ position = "11 mi", lanes = 2 }]
"""


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("ramps.birch.id=ALDER", "ramps: 2 have the id 'alder'"),
        ("exits.birch-exit.id=alder-exit", "exits: 2 have the id"),
        ("detectors.s2.id=s1", "detectors: 2 have the id 's1'"),
        ("ramps.cedar.position=11 km", r"ramps\.cedar\.position: 11000 m is past the end"),
        ("exits.0.position=7 mi", r"exits\.alder-exit\.position.*past the end"),
        ("ramps.cedar.position=none", r"ramps\.2\.position: missing"),
        ("ramps.cedar.storag=9", "did you mean 'storage'"),
        ("ramps.cedar.usable_storage=75", r"usable_storage: 75 is not allowed"),
        ("ramps.cedar.min_rate=1900 veh/h", "min_rate is above max_rate"),
        (f"ramps.cedar.id={'c' * 60}", "shorten either id"),
        ('ramps=[{ id = "a", position = "1 km", metered = false }]', "none is metered"),
        ("ramp.lanes=2", r"a corridor has no \[ramp\]"),
        ("road.lanes=none", "road.lanes: missing"),
        ("road.outlet=fixed-density", "ends in free flow"),
        ("control.ramps.elm.delay=10 s", r"control\.ramps\.elm: no such metered ramp"),
        ("control.learnt=nowhere.json", "nowhere.json"),
    ],
)
def test_errors_name_the_key_and_the_mend(setting, words):
    with pytest.raises(InputError, match=words):
        open_site("four-ramps", [setting])


def test_a_single_site_has_no_exits():
    with pytest.raises(InputError, match="exits: only a corridor has them"):
        open_site("textbook", ['exits=[{ id = "a", position = "1 m" }]'])


def test_falling_mileposts_become_positions_and_the_site_reads_back(tmp_path):
    (path := tmp_path / "south.toml").write_text(BY_MILEPOST)
    site, mile = load_site(path), 1609.344
    assert {ramp.id: ramp.position / mile for ramp in site.ramps} == pytest.approx(
        {"early": 0.75, "late": 1.5}
    )
    assert [ramp.id for ramp in site.meters] == ["late"]
    assert [site.lanes_at(each) for each in site.detectors] == [3, 2]
    assert (site.road.units, site.control.law, site.control.period) == ("us", "predictive", 30)
    assert site_from_table(site.to_table()) == site
    with pytest.raises(InputError, match="milepost"):
        load_site(path, ["ramps.late.position=9 mi"])


@pytest.mark.parametrize("name", example_names())
def test_drivers_could_obey_every_packaged_meter(name):
    assert open_site(name).warnings == []


def test_a_file_that_needs_an_impossible_red_loads_with_a_warning(caplog):
    site = open_site("textbook", ["ramp.lanes=1"])
    assert site.ramp.max_rate * 3600 == pytest.approx(1700)
    assert (
        "leaves 0.12 s of red, less than the usual 2 s; lower it to 900 veh/h, set lanes = 2" in caplog.text
    )


def test_min_red_lowers_the_default_top_rate_and_refuses_a_given_one():
    one_lane = ["ramp.lanes=1", "ramp.min_red=1 s"]
    site = open_site("textbook", [*one_lane, "ramp.max_rate=none"])
    # 1.3 s of green, 0.7 s of yellow and 1 s of red pass a vehicle every 3 s.
    assert site.ramp.max_rate * 3600 == pytest.approx(1200)
    assert site.ramp.red_time(site.ramp.max_rate) >= 1
    assert site_from_table(site.to_table()).ramp.max_rate == site.ramp.max_rate
    with pytest.raises(
        InputError, match=r"ramp: max_rate .* less than min_red \(1 s\); lower it to 1200 veh/h"
    ):
        open_site("textbook", one_lane)
