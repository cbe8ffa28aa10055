"""What the opening sentences say, for days whose figures are known beforehand."""

import json

import pytest

import rampctl
from rampctl.compare.trials import FIGURES
from rampctl.compare.verdict import verdict_on
from rampctl.report import render_report

# The shape of what `calibrate` writes from loop stations.
FITTED = """
id = "fitted"
road = { length = "800 m", lanes = 4, free_speed = "90 km/h", jam_density = "280 veh/km" }
target.density = "170 veh/km"
control = { law = "auto", period = "10 s" }
plant = { initial.shape = "sine", cells = 16 }
detectors = [{ id = "A", position = "0 m" }, { id = "B", position = "800 m" }]
"""
# 3,000 + 1,200 veh/h reach a bottleneck that takes 4,000. A fixed 900 veh/h keeps it from breaking down.
# The road starts with the flows of t = 0, so those are under the limit.
CORRIDOR = """
id = "short"
road = { mileposts = ["12 mi", "10 mi"], lanes = 2, free_speed = "60 mph" }
ramps = [{ id = "elm", position = "10.8 mi", max_wait = "5 min" }]
control.law = "fixed"

[plant]
duration = "30 min"
demand = "3000 veh/h"
ramps.elm.demand = [["0 s", "900 veh/h"], ["1 s", "1200 veh/h"]]
bottlenecks = [{ position = "10.4 mi", capacity = "4000 veh/h", discharge = "3600 veh/h" }]

[[assumed]]
name = "capacity drop"
value = "10%"
why = "no queue was measured"
low = { value = "0%", set = ["plant.bottlenecks.0.discharge=4000 veh/h"] }

[[assumed]]
name = "ramp storage"
value = "unlimited"
why = "it was not given"
"""
POOR_FIT = {
    "days": 1,
    "measured_time_spent_veh_h": 1000,
    "simulated_time_spent_veh_h": 4299,
    "agreement": 0.9,
}


def days(*lost):
    return [{**dict.fromkeys(FIGURES, 0.0), "time_lost_veh_h": each} for each in lost]


@pytest.mark.parametrize(
    ("lost", "outcome", "words"),
    [
        # The differences have a standard error of 10 / √3, and Student's t is 4.303.
        (
            (60, 50, 40),
            "saves",
            "saves 50 veh·h a day (95% interval 25 to 75, over 3 simulated days): 50% of the 100",
        ),
        (
            (160, 150, 140),
            "costs",
            "costs 50 veh·h a day (95% interval 25 to 75, over 3 simulated days): 50% on top",
        ),
        ((100, 90, 80), "unclear", "from a cost of 15 to a saving of 35"),
        ((100, 100, 100), "no-difference", "neither saves nor costs"),
        ((70,), "saves", "saves 30 veh·h a day (one simulated day, so there is no interval)"),
    ],
)
def test_the_first_sentence_gives_the_saving_and_how_sure_it_is(lost, outcome, words):
    verdict = verdict_on("auto", 120, rampctl.open_site("rush-hour"), days(*lost), days(*[100] * len(lost)))
    assert verdict.outcome == outcome
    assert words in verdict.sentences[0]


def test_the_answer_moves_with_the_assumed_capacity_drop_in_the_files_own_units(cli, tmp_path):
    (tmp_path / "short.toml").write_text(CORRIDOR)
    printed = json.loads(cli("simulate", "short.toml", "--jobs", 1, "--json").stdout)
    verdict = printed["verdict"]
    # A queue that grows at q veh/h for T hours costs q T² / 2; traffic is at the bottleneck from the start.
    metered, with_drop, without = (rate * 0.5**2 / 2 for rate in (300, 600, 200))
    assert [case["saved_veh_h"]["mean"] for case in verdict["cases"]] == pytest.approx(
        [with_drop - metered, without - metered], abs=4
    )
    said = " ".join(verdict["sentences"])
    assert "the longest wait is 450 s (limit 300 s)" in said
    assert "so the answer depends on them" in said
    assert "The capacity drop is taken as 10%" in said
    assert "not varied here: ramp storage (unlimited)" in said
    page = (tmp_path / printed["report"]).read_text()
    assert page.index("Against no metering, fixed") < page.index('class="tiles"')
    assert all(text in page for text in ("speed (mph)", ">milepost<", "<td>10.80</td>", "<td>60 mph</td>"))
    assert not any(text in page for text in ("km/h", "settling", "deviation"))


def test_a_wave_with_an_uncounted_queue_shows_no_saving(cli, tmp_path):
    (tmp_path / "fitted.toml").write_text(FITTED)
    done = cli(
        "compare", "fitted.toml", "--law", "off,auto", "--budget", 0, "--seeds", 1, "--jobs", 1, "--out", "c"
    )
    assert done.stdout.startswith("No saving is shown, because the ramp's queue is not counted")
    assert "no day's traffic drives the run" in done.stdout
    assert "veh·h" not in done.stdout + (tmp_path / "c" / "report.html").read_text()


@pytest.mark.parametrize(
    ("example", "settings", "reason"),
    [
        ("rush-hour", {"fit": POOR_FIT}, "4,299 veh·h where 1,000 were measured"),
        ("rush-hour", {"plant.demand": None}, "no day's traffic"),
        ("rush-hour", {"plant.initial.shape": "sine"}, "invented wave"),
        ("rush-hour", {"plant.ramp_demand": None}, "not counted"),
    ],
)
def test_each_reason_alone_withholds_the_saving(example, settings, reason):
    site = rampctl.open_site(example, {**settings, "plant.duration": "2 min"})
    found = rampctl.compare(site, ["off", "fixed"], seeds=1, jobs=1)
    assert len(found.verdict.withheld) == 1
    assert reason in found.verdict.sentences[0]
    assert found.row("fixed").saving is None
    assert not any(column in str(found) for column in ("saved", "time lost", "time spent ("))


def test_settling_leads_only_where_the_aim_is_to_damp_a_wave():
    def opening(name):
        run = rampctl.simulate(rampctl.open_site(name, {"plant.duration": "1 min"}))
        return render_report({run.law: run}).partition("<main>")[2][:200]

    assert "settling time" in opening("textbook")
    assert "drivers lose" in opening("rush-hour")


def test_an_assumption_that_no_longer_fits_the_file_is_named_before_any_run(tmp_path):
    (tmp_path / "short.toml").write_text(CORRIDOR.replace("bottlenecks.0.", "bottlenecks.3."))
    site = rampctl.open_site(tmp_path / "short.toml")
    with pytest.raises(rampctl.InputError, match="assumed capacity drop cannot be set to 0%"):
        rampctl.compare(site, "fixed", on_progress=lambda *_: pytest.fail("a run was made"))
    assert rampctl.compare(site, "fixed", jobs=1, sensitivity=False).verdict.outcome == "saves"
