"""The README's claims, on a small sample. The studies in `benchmarks/` give the figures themselves."""

import re

import pytest

from benchmarks.studies.corridors import FIRST_SEED, PRESENT_HERO
from benchmarks.studies.random_corridors import MAX_WAIT, study
from benchmarks.studies.rush_hour import morning
from rampctl import compare, open_site, simulate
from rampctl.sites import changed
from tests.conftest import ROOT
from tests.controller.corridor_days import taught
from tests.test_docs import blocks

README = (ROOT / "README.md").read_text()
RESULTS = (ROOT / "docs" / "results.md").read_text()
WAVE_LAWS = ("fixed", "uncompensated", "backstepping", "finite-time")


def row(text, label):
    (line,) = (line for line in text.splitlines() if line.startswith(f"| {label} |"))
    return [cell.strip(" *") for cell in line.split("|")[2:-1]]


@pytest.mark.parametrize(("delay", "least_share", "times_hero"), [(0, 0.45, 1), (120, 0.28, 2)])
def test_predictive_saves_time_on_four_ramps_and_more_than_hero(delay, least_share, times_hero):
    site = open_site("four-ramps", {"plant.seed": FIRST_SEED})
    found = compare(site, [PRESENT_HERO, "predictive"], [delay], seeds=20, jobs=1)
    hero, ours = found.rows
    assert ours.saving.saved_veh_h.low > 0
    assert ours.saving.share > least_share
    assert ours.saving.saved_veh_h.mean > times_hero * hero.saving.saved_veh_h.mean
    assert ours.worst("longest_wait_s") <= 240


@pytest.mark.usefixtures("needs_sumo")
def test_predictive_saves_time_in_sumo():
    """The first reported day, after one learning day."""
    site = open_site("sumo-corridor", {"plant.duration": "80 min"})
    site = changed(taught(site, days=[FIRST_SEED + 1000]), [f"plant.seed={FIRST_SEED}"])
    ours, off = (simulate(site, law=law).summary()["time_spent_veh_h"] for law in ("predictive", "off"))
    assert ours < off


def test_the_python_example_runs(capsys):
    exec(blocks(ROOT / "README.md", "python")[0], {"__name__": "example"})
    assert float(capsys.readouterr().out) > 0


def test_the_headline_figures_are_those_of_the_results_page():
    headline = README.partition("## What it achieves")[2].partition("## Where")[0]
    figures = re.findall(r"\d[\d,.]*(?:%| ± [\d.]+| veh·h| ms)", headline)
    published = RESULTS + (ROOT / "docs" / "performance.md").read_text()
    assert len(figures) >= 7
    assert [figure for figure in figures if figure.removesuffix(" veh·h") not in published] == []


@pytest.mark.parametrize("learns", [False, True])
def test_predictive_nears_the_best_known_control_of_hegyis_benchmark(learns):
    off, ours = compare(open_site("hegyi"), ["off", "predictive"], seeds=1, jobs=1, learn=learns).rows
    assert off.estimate("time_spent_veh_h").mean == pytest.approx(1438.28, rel=0.001)
    assert 1365 < ours.estimate("time_spent_veh_h").mean <= 1380


@pytest.mark.parametrize(("factor", "most"), [(0.9, 1.0), (0.98, 1.02), (1.02, 0.95)])
def test_one_ramp_costs_little_on_a_light_morning_and_saves_on_a_heavy_one(factor, most):
    off, ours = (each.estimate("time_spent_veh_h").mean for each in morning(factor, ["predictive"], 2).rows)
    assert ours <= most * off + 1e-6


@pytest.mark.parametrize("number", [2000, 2001])
def test_predictive_does_no_clear_harm_on_a_drawn_corridor(number):
    off, ours = study(number, days=5, jobs=1)
    assert off.minus(ours, "time_lost_veh_h").high > 0
    assert ours.worst("longest_wait_s") <= MAX_WAIT


@pytest.mark.parametrize(("label", "outlet"), [("The paper's", "fixed-density"), ("A real merge", "merge")])
def test_the_table_of_settling_times_is_what_the_laws_give(label, outlet):
    site = open_site("textbook", {"road.outlet": outlet})
    times = (simulate(site, law=law).settling_time_s for law in WAVE_LAWS)
    assert row(README, label) == ["never" if time is None else f"{time:.0f}" for time in times]


def test_three_stations_settle_the_merge_as_stated():
    assert f"settles the merge in {simulate(open_site('three-loops')).settling_time_s:.0f} s" in README
