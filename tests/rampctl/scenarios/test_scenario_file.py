import shutil

import pytest

from bridge.errors import InputError
from rampctl.scenarios import find_scenarios, load_scenario
from rampctl.sites import site_path

SITE = 'site = "three-loops"\n'
EXPECT = '\n[[expect]]\nkind = "rate-limits"\n'


def write(folder, text, name="mine.toml"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    return folder / name


def test_changes_apply_in_order_and_paths_start_at_the_scenario(tmp_path):
    shutil.copy(site_path("three-loops"), tmp_path / "my-site.toml")
    text = """site = "../my-site.toml"
        [set]
        plant = { delay = "10 s", seed = 1, demand = { file = "day.csv" } }
        detectors.middle.lanes = 2
        control.delay = "none"
        [[events]]
        kind = "detector-dead"
        at = "1 min"
        detector = "middle"
        lane = 2"""
    site = load_scenario(write(tmp_path / "tests", text + EXPECT), ["plant.seed=7"]).site
    assert (site.plant.delay, site.plant.seed, site.plant.cells, site.control.delay) == (10, 7, 100, 0)
    assert site.plant.demand.file == tmp_path / "tests" / "day.csv"
    assert [(event.at, event.lane) for event in site.plant.events] == [(60, 2)]


def expecting(*lines):
    return SITE + "[[expect]]\n" + "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (SITE, "expect: missing"),
        ("version = 2\n" + SITE + EXPECT, "newer than this rampctl"),
        ('site = "nowhere"' + EXPECT, "site: .*no such file or example"),
        (site_path("textbook").read_text(), "is a site"),
        (SITE + "[set]\nplant.dealy = '1 s'" + EXPECT, "plant.dealy: unknown key; did you mean 'delay'"),
        (SITE + "[set]\nplant = 3" + EXPECT, "plant: 3 is a single value"),
        (SITE + "[set]\ndetectors.mid.lanes = 2" + EXPECT, "the ids are upstream, middle"),
        (SITE + "[set]\nplant.duration = 'unlimited'" + EXPECT, "a test must end"),
        (SITE + "[[events]]\nkind = 'outage'\nat = '1 h'" + EXPECT, "events.0: the run ends first"),
        (expecting("kind = 'fast'"), "expect.0: kind: 'fast' is not one; use settles"),
        (expecting("kind = 'settles'", "by = 200"), "by: 200 has no unit"),
        (expecting("kind = 'settles'", "by = '1 h'"), "past the run's end"),
        (expecting("kind = 'wait'", "at_most = '1 min'"), "set plant.ramp_demand"),
        ('site = "sumo-queue"\n[[expect]]\nkind = "wait"\nat_most = "1 min"', "set plant.ramp_demand"),
        (expecting("kind = 'no-alarm'", "name = 'detector-stuck'"), "did you mean 'detector-stuck-on'"),
        (expecting("kind = 'mode'", "name = 'asleep'", "by = '1 s'"), "'asleep' is not allowed"),
        (
            expecting("kind = 'settles'", "by = '1 s'", "[set]", "plant.initial.shape = 'rest'"),
            "starts at rest",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_wrong_scenario_is_refused_with_its_mend(tmp_path, text, complaint):
    with pytest.raises(InputError, match=f"mine.toml.*{complaint}"):
        load_scenario(write(tmp_path, text))


def test_scenarios_are_found_by_folder_and_by_name(tmp_path):
    mine = write(tmp_path, SITE + EXPECT)
    shutil.copy(site_path("textbook"), tmp_path)
    assert [path.stem for path in find_scenarios([str(tmp_path), "jitter", str(mine)])] == ["mine", "jitter"]
    with pytest.raises(InputError, match="rename one"):
        find_scenarios([str(mine), str(write(tmp_path / "more", SITE + EXPECT))])
    with pytest.raises(InputError, match=r"shipped ones are .*jitter"):
        find_scenarios(["jiter"])
