"""A verdict on measured days."""

import json
import statistics

import pytest

from bridge.errors import RunError
from rampctl import compare, open_site, write_comparison
from rampctl.compare.estimates import Estimate
from rampctl.compare.folds import folds_of
from rampctl.compare.trials import Trial
from tests.plant_sim.measured_road import JAM, made_up_days, write_road
from tests.plant_sim.test_measured_days import LOST

FIT = (
    "fit={days=2, measured_time_spent_veh_h=200, simulated_time_spent_veh_h=200, agreement=%s, "
    "advice=['--skip b'], replayed={%s}}"
)
REPLAYED = (
    "median_time_error=0, worst_time_error=0, measured_delay_veh_h=25, simulated_delay_veh_h=25, flow_added=0"
)
DROP = (
    "assumed=[{name='capacity drop', value='10%', why='made up', "
    "low={value='2%', set=['plant.bottlenecks.0.breakdown.scale=5000 veh/h']}, "
    "high={value='15%', set=['plant.bottlenecks.0.breakdown.scale=9000 veh/h']}}]"
)


def road(folder, *settings, days=None, agreement=0.95, replayed="capacity_drop=0.1, most_capacity_drop=0.15"):
    return open_site(
        write_road(folder, days),
        ["control.law=predictive", FIT % (agreement, f"{REPLAYED}, {replayed}"), *settings],
    )


@pytest.mark.parametrize("count", [2, 3, 5, 10, 22, 1001])
@pytest.mark.parametrize(("first", "tuning_days"), [(0, 8), (7, 8), (0, 0), (7, 0)])
def test_no_law_learns_from_or_is_tuned_on_a_day_that_it_is_judged_on(count, first, tuning_days):
    seeds = list(range(first, first + 3 * count))
    folds = folds_of(seeds, tuning_days, count)
    assert sorted(seed for fold in folds for seed in fold.judged) == seeds
    for judged, learnt_on, tuned_on in folds:
        assert (len(learnt_on) > 0, len(set(tuned_on))) == (True, tuning_days)
        assert not {seed % count for seed in judged} & {seed % count for seed in (*learnt_on, *tuned_on)}


def test_each_of_five_days_is_judged_with_a_lesson_of_its_own_from_the_other_four():
    lessons = [[seed % 5 for seed in fold.learnt_on] for fold in folds_of(range(10), 0, 5)]
    assert lessons == [[1, 2, 3, 4], [2, 3, 4, 0], [3, 4, 0, 1], [4, 0, 1, 2], [0, 1, 2, 3]]


def test_a_single_day_teaches_nothing():
    assert folds_of([0, 1, 2], 8, 1) == [([0, 1, 2], (), [])]


def test_each_run_has_only_what_the_other_day_taught(tmp_path, monkeypatch):
    """Only the first day has a jam, so only the runs of the second may know of a bottleneck."""
    known, perform = set(), Trial.perform

    def watched(trial):
        if trial.site.control.law == "predictive":
            known.add((trial.site.plant.seed % 2, bool(trial.site.control.learnt.bottlenecks)))
        return perform(trial)

    monkeypatch.setattr(Trial, "perform", watched)
    compare(road(tmp_path, DROP), seeds=4, jobs=1, resume=False)
    assert known == {(0, False), (1, True)}


def test_more_runs_of_the_same_days_do_not_narrow_the_interval():
    once, often = Estimate.of([1, 2, 6], [0, 1, 2]), Estimate.of([1, 2, 6] * 9, [0, 1, 2] * 9)
    # Student's t for two degrees of freedom is 4.303.
    assert once.high - once.mean == pytest.approx(4.303 * statistics.stdev([1, 2, 6]) / 3**0.5, rel=1e-3)
    assert (often.low, often.high, often.known) == (pytest.approx(once.low), pytest.approx(once.high), 3)


def test_the_doubt_in_the_drop_widens_the_interval_on_its_own_side_even_without_sensitivity(tmp_path):
    assert Estimate(10, 7, 13, 5).widened([-4, -1]) == Estimate(10, 5, 13, 5)
    found = compare(road(tmp_path, DROP, "plant.arrivals=random"), seeds=12, jobs=1, sensitivity=False)
    row, (own, low, high) = found.rows[0], (case.saved_veh_h.mean for case in found.cases)
    saved = [
        off["time_lost_veh_h"] - on["time_lost_veh_h"]
        for on, off in zip(row.trials, row.unmetered, strict=True)
    ]
    assert low < high
    assert {round(case.saved_veh_h.margins[0], 6) for case in found.cases} == {
        round(Estimate.of(saved, [0, 1] * 6).margins[0], 6)
    }
    assert found.verdict.saving.saved_veh_h.low == pytest.approx(
        Estimate.of(saved, [0, 1] * 6).widened([low - own, high - own]).low
    )
    assert found.verdict.saving.saved_veh_h.low < Estimate.of(saved, [0, 1] * 6).low


def test_the_doubt_in_where_the_bottleneck_lies_widens_the_interval_too(tmp_path):
    places = (
        "assumed=[{name='bottleneck position', value='4.6 km', why='made up', "
        "low={value='3.75 km', set=['plant.bottlenecks.0.position=3.75 km']}}]"
    )
    far = ["plant.bottlenecks.0.position=4.6 km", "plant.arrivals=random"]
    jammed_twice = made_up_days(jams=[JAM, JAM.model_copy(update={"day": 1})])
    jammed_twice.inflows[1] = jammed_twice.inflows[0]
    sites = [road(tmp_path, *far, *more, days=jammed_twice) for more in ([], [places])]
    plain, found = (compare(site, seeds=8, jobs=1, sensitivity=False) for site in sites)
    (own, near), saved = (case.saved_veh_h.mean for case in found.cases), found.verdict.saving.saved_veh_h
    assert own == pytest.approx(saved.mean) == plain.verdict.saving.saved_veh_h.mean
    narrow = plain.verdict.saving.saved_veh_h
    assert saved.high - saved.low == pytest.approx(narrow.high - narrow.low + abs(near - own))
    assert saved.low < near < saved.high
    assert not narrow.low < near < narrow.high
    assert "The bottleneck position is taken as 4.6 km; the saving is" in str(found)


def test_the_ceiling_is_what_the_drop_costs_and_a_small_one_is_a_firm_answer(tmp_path):
    found = compare(road(tmp_path), seeds=2, jobs=1)
    # 4,500 / 0.9 is all of the 5,000 veh/h, on one day of the two.
    assert [each.saved_veh_h.mean for each in found.evidence.ceilings] == pytest.approx(
        [LOST / 2] * 2, rel=0.03
    )
    assert (
        found.evidence.travel_time_min["peak"]["unmetered"]
        > found.evidence.travel_time_min["mean"]["unmetered"]
        > 3
    )
    assert "little to gain" not in " ".join(found.verdict.sentences)
    none = road(
        tmp_path,
        "control.law=fixed",
        "ramps.oak.nominal_rate=1800 veh/h",
        replayed="capacity_drop=0, most_capacity_drop=0",
    )
    assert compare(none, seeds=2, jobs=1).verdict.sentences[0].startswith("There is little to gain here.")


@pytest.mark.parametrize(
    ("stated", "words"),
    [("", "not stated"), (", metered=true", "its present metering"), (", metered=false", "was not metered")],
)
def test_the_verdict_says_what_it_cannot_tell_and_what_it_is_against(tmp_path, stated, words):
    verdict = compare(
        road(tmp_path, replayed="cannot_tell=['the ramps were guessed']" + stated), seeds=2, jobs=1
    ).verdict
    assert (verdict.outcome, verdict.sentences[0]) == (
        "unclear",
        "These data cannot tell what metering would save: the ramps were guessed.",
    )
    assert words in verdict.sentences[-1]


def test_a_poor_fit_is_named_before_anything_runs(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(Trial, "perform", lambda trial: pytest.fail("it ran"))
    with pytest.raises(RunError, match=r"too poor for a verdict: .* only 60%.*\ntry: --skip b"):
        compare(road(tmp_path, agreement=0.6), jobs=1)
    done = cli("simulate", "made-up.toml", "--set", FIT % (0.6, REPLAYED), "--json")
    assert done.stderr.startswith("warning: made-up: the fit is too poor")
    assert json.loads(done.stdout)["verdict"]["outcome"] == "withheld"


def test_a_tuned_law_is_compared_on_measured_days(tmp_path):
    found = compare(road(tmp_path), ["alinea"], seeds=2, budget=2, tuning_seeds=1, jobs=1)
    assert [seed % 2 for seed in found.tuning_seeds] == [1, 0]
    assert "judged on the other" in str(found)


def test_the_page_of_a_real_road_has_the_verdict_with_its_evidence(tmp_path):
    found = compare(open_site("i15"), seeds=2, jobs=1, learn=False, sensitivity=False)
    page = write_comparison(found, tmp_path).read_text()
    assert [each.title for each in found.evidence.pictures] == [
        "The usual day, Mon 2019-08-05",
        "The worst day, Tue 2019-08-06",
    ]
    for words in (
        "Simulated, predictive",
        "Ending a capacity drop",
        "Who waits",
        "flow added",
        "FHWA",
        "its counts are erratic",
        f"drivers lose {found.rows[0].unmetered[0]['time_lost_veh_h']:,.0f} veh·h unmetered",
        "not stated",
        "Yuan",
    ):
        assert words in page
    waits = json.loads((tmp_path / "summary.json").read_text())["evidence"]["ramps"]
    total = found.rows[0].estimate("ramp_wait_veh_h").mean
    assert sum(each["mean_wait_s"] * each["vehicles_a_day"] / 3600 for each in waits) == pytest.approx(
        total, rel=0.02
    )
