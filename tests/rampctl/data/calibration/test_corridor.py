"""A corridor fitted to the loops of a known road must give that road back."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.studies.calibrating import tapped
from benchmarks.studies.drawn_corridors import draw_corridor, surveyed
from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site import site_from_table
from bridge.units import VEH_H
from rampctl.analysis.assessment import assess
from rampctl.data.calibration.corridor.breakdown import estimate_breakdown
from rampctl.data.calibration.corridor.days import measured_days
from rampctl.data.calibration.corridor.proposal import calibrate_corridor
from rampctl.data.calibration.corridor.surveys import read_surveys
from rampctl.data.calibration.measured import Selection
from rampctl.data.time_window import Window
from rampctl.run_folder import write_run
from rampctl.simulation import simulate
from rampctl.sites import changed, open_site

FOUR_RAMPS = open_site("four-ramps", ["control.law=off"])
# On this day the road breaks down.
JAM = 2


def fit(surveys, *settings, **selection):
    return calibrate_corridor(surveys, Selection(**selection), "fitted", settings)


def mean_of(schedule):
    return np.mean([value for _, value in schedule]) if isinstance(schedule, tuple) else schedule


@pytest.fixture(scope="module")
def ten_days():
    return fit(surveyed(FOUR_RAMPS, range(10)))


def test_ten_days_give_the_bottleneck_the_ramps_and_the_spread_of_days(ten_days):
    site = site_from_table(tomllib.loads(ten_days.text))
    origin = 420 - site.detectors[0].position
    (bottleneck,) = site.plant.bottlenecks
    assert 9300 < bottleneck.position + origin < 9855
    assert bottleneck.discharge == pytest.approx(5400 * VEH_H, rel=0.01)
    assert bottleneck.breakdown.scale == pytest.approx(6700 * VEH_H, rel=0.04)
    assert [each.position + origin for each in site.ramps] == pytest.approx([2220, 4440, 6670, 8890], abs=280)
    assert [mean_of(each.share) for each in site.plant.exits.values()] == pytest.approx([0.11] * 4, abs=0.005)
    assert site.plant.days.spread == pytest.approx(0.04, rel=0.4)
    assert not site.fit.faults
    assert not site.warnings


def test_every_assumed_range_can_be_run_and_the_drops_covers_the_true_one(ten_days):
    assert list(assess(ten_days.site)["assumed"])[:2] == ["capacity drop", "demand"]
    low, high = (
        changed(ten_days.site, end.set).plant.bottlenecks[0] for end in ten_days.site.assumed[0].alternatives
    )
    assert low.breakdown.scale < 6700 * VEH_H < high.breakdown.scale


def test_the_chance_of_breakdown_comes_back_from_periods_drawn_by_it():
    dice = np.random.default_rng(1)
    flow = np.linspace(1.2, 2.2, 60) * dice.normal(1, 0.03, (400, 1))
    onset = (dice.exponential(size=flow.shape) < (flow / 1.9) ** 20).argmax(axis=1)
    is_free = np.arange(60) < onset[:, None]
    found = estimate_breakdown(flow, is_free, list(enumerate(onset.tolist())), np.array([1.5]), 300.0)
    assert (found.scale, found.shape) == (pytest.approx(1.9, rel=0.015), pytest.approx(20, rel=0.15))


def test_a_road_with_no_drop_and_no_exits_gets_neither_despite_biased_stations():
    site = fit(surveyed(draw_corridor(1, drops=False, has_exits=False), range(4), bias=0.03)).site
    assert site.exits == ()
    assert [(each.capacity, each.breakdown) for each in site.plant.bottlenecks] == [(None, None)]


def test_an_incident_is_told_from_a_bottleneck():
    truth = draw_corridor(2)
    site = fit(surveyed(truth, [2])).site
    (found,), (real,) = site.plant.events, truth.plant.events
    assert (found.at, found.until) == pytest.approx((real.at, real.until), abs=300)
    assert found.capacity == pytest.approx(real.capacity, rel=0.1)
    assert [each.discharge for each in site.plant.bottlenecks] == [
        pytest.approx(truth.plant.bottlenecks[0].discharge, rel=0.03)
    ]


def test_bad_stations_are_named_and_left_out_and_an_outage_is_filled_in():
    (survey,) = surveyed(FOUR_RAMPS, [JAM], dead=["s2"])
    survey.readings["s6"][:, 2] *= 0.5
    survey.readings["s10"][:, 4] *= 0.5
    survey.readings["s14"][100:160, 2] = 0
    survey.readings["s15"][200:260, 2:] = survey.readings["s15"][200, 2:]
    result = fit([survey])
    assert sorted(result.summary()["left_out"]) == ["s10", "s2", "s6"]
    assert "12 of the stations' 720 periods were missing or false" in " ".join(result.notes)
    assert (len(result.site.ramps), len(result.site.exits), result.quality.faults) == (4, 4, ())


def test_on_a_known_corridor_a_stations_bias_is_corrected_and_the_ramps_are_kept():
    (survey,) = surveyed(FOUR_RAMPS, [JAM])
    survey.readings["s6"][:, 2] *= 1.12
    result = fit([replace(survey, site=FOUR_RAMPS)])
    assert result.summary()["bias"]["s6"] == pytest.approx(0.12, abs=0.01)
    assert (result.site.ramps, result.site.exits) == (FOUR_RAMPS.ramps, FOUR_RAMPS.exits)
    assert (result.site.control.law, result.site.plant.delay) == ("predictive", 120)


def test_a_counted_ramp_shows_an_exit_that_the_stations_alone_would_hide():
    steady = changed(
        FOUR_RAMPS, ["detectors.s4=none", "plant.days=none", "plant.ramps.alder.demand=500 veh/h"]
    )
    (survey,) = surveyed(steady, [JAM])
    survey.stations["alder"] = RecordedStation(id="alder", kind="on-ramp", position_m=2220)
    survey.readings["alder"] = survey.readings["s1"] * [1, 1, 0, 1, 1] + [0, 0, 500 / 120, 0, 0]
    result = fit([survey])
    assert result.summary()["ramps"]["alder"] == "counted"
    assert mean_of(result.site.plant.exits["off-s3"].share) == pytest.approx(0.11, abs=0.01)


def test_demand_that_a_queue_holds_back_on_the_road_is_still_demand():
    steady = changed(FOUR_RAMPS, ["plant.days=none", "plant.bottlenecks.0.discharge=5200 veh/h"])
    result = fit(surveyed(steady, [JAM]))
    assert result.summary()["bottlenecks"][0]["breakdowns"] == 1
    during = [flow for t, flow in result.site.plant.ramps["on-s12"].demand if 3600 <= t <= 6000]
    assert np.mean(during) == pytest.approx(762 * VEH_H, rel=0.1)


def test_an_archive_of_five_minute_counts_and_occupancies_is_enough(tmp_path):
    (survey,) = surveyed(FOUR_RAMPS, [JAM])
    lines = ["time_s,station,position_m,lanes,count,occupancy_pct"]
    for name, rows in survey.readings.items():
        for t, _, count, _, speed in rows.reshape(-1, 10, 5).transpose(0, 2, 1):
            occupancy = 100 * np.mean(count / 30 / (speed / 3.6)) / 3 * 6.5
            lines.append(
                f"{t[-1]},{name},{survey.stations[name].position_m},3,{count.sum():.0f},{occupancy:.2f}"
            )
    (tmp_path / "day.csv").write_text("\n".join(lines))
    result = fit(read_surveys([tmp_path / "day.csv"], Selection()))
    assert result.summary()["bottlenecks"][0]["discharge_veh_h"] == pytest.approx(5400, rel=0.01)
    assert {"detector interval", "vehicle length"} <= result.summary()["assumed"].keys()
    assert ({each.interval for each in result.site.detectors}, result.quality.faults) == ({30}, ())


def test_a_run_folder_is_read_at_its_detectors(tmp_path):
    run = simulate(changed(FOUR_RAMPS, [f"plant.seed={JAM}"]))
    write_run(run, tmp_path / "run")
    quality = fit(read_surveys([tmp_path / "run"], Selection())).quality
    assert quality.simulated_time_spent_veh_h == pytest.approx(run.summary()["time_spent_veh_h"], rel=0.05)
    assert not quality.faults


def test_a_model_that_misses_the_queues_is_called_poor():
    quality = fit(surveyed(FOUR_RAMPS, [JAM]), "plant.bottlenecks=none").site.fit
    assert quality.time_error < -0.15
    assert any("queue in only 0%" in fault for fault in quality.faults)


def test_dated_days_are_split_at_night_and_a_quiet_one_is_left_out():
    surveys = surveyed(FOUR_RAMPS, range(4))
    # 06:00 in Chicago from Friday 6 March 2020; the clocks go forward on the Sunday.
    for survey, start in zip(surveys, 1583496000 + np.array([0, 24, 47, 71]) * 3600, strict=True):
        survey.zone = "America/Chicago"
        for rows in survey.readings.values():
            rows[:, 0] += start
            rows[:, 2] *= 0.6 if survey is surveys[1] else 1
    days = measured_days(surveys, Selection(Window("06:30", "09:30")), None)
    assert (days.time_of_day(0), days.flow.shape) == ("06:30", (4, 36, 18))
    assert fit(surveys).summary()["days"] == ["Fri 2020-03-06", "Sun 2020-03-08", "Mon 2020-03-09"]


@pytest.mark.parametrize(
    ("selection", "complaint"),
    [
        ({"stations": {"s1": None, "s2": None}}, "needs 3 mainline stations"),
        ({"stations": dict.fromkeys(["s1", "s2", "s3"])}, "no on-ramp was found"),
        ({"stations": {"s99": None}}, "no readings from s99"),
        ({"window": Window(end="20 min")}, "20 minutes in common"),
    ],
)
def test_a_choice_too_small_to_fit_is_refused(selection, complaint):
    with pytest.raises(InputError, match=complaint):
        fit(surveyed(FOUR_RAMPS, [JAM]), **selection)


def test_the_command_takes_a_recording_a_day_and_the_ramps_counts_in_them(cli, tmp_path):
    for seed in (JAM, 9):
        tapped(changed(FOUR_RAMPS, [f"plant.seed={seed}"]), tmp_path / f"day{seed}.mcap")
    words = ("calibrate", "day2.mcap", "day9.mcap", "--corridor", "--out", "fit.toml", "--json")
    assert "does not say where" in cli(*words, status=2).stderr
    facts = json.loads(cli(*words, "--site", "four-ramps").stdout)
    assert (facts["days"], set(facts["ramps"].values())) == (["day2.mcap", "day9.mcap"], {"counted"})
    assert facts["bottlenecks"][0]["discharge_veh_h"] == pytest.approx(5400, rel=0.01)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_i880_unmetered_spends_the_time_that_its_loops_measured(data_dir):
    folder = data_dir / "i880-loops"
    result = fit(read_surveys(sorted(folder.iterdir()), Selection()))
    # Straight from the files: occupancy as vehicles of 6.5 m, on the road from each station to the next.
    rows = np.loadtxt(folder / "pems_splitData_NB.csv", usecols=range(12))
    stations, miles = np.loadtxt(folder / "pems_prop_NB.csv", skiprows=1, usecols=(0, 1)).T
    densities = [rows[rows[:, 0] == each, 7:].sum(axis=1).mean() / 6.5 for each in stations]
    measured = np.trapezoid(densities, miles * 1609.344) * 8
    assert result.quality.measured_time_spent_veh_h == pytest.approx(measured, rel=0.05)
    assert simulate(result.site, law="off").summary()["time_spent_veh_h"] == pytest.approx(measured, rel=0.15)
    assert result.quality.agreement >= 0.85
    assert list(result.summary()["left_out"]) == ["401062"]
