"""A corridor fitted to the loops of a known road must give that road back."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.studies.calibrating import tapped
from benchmarks.studies.drawn_corridors import draw_corridor, surveyed
from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.units import VEH_H
from rampctl.analysis.assessment import assess
from rampctl.compare import compare
from rampctl.data.calibration.corridor.proposal import calibrate_corridor
from rampctl.data.day_choice import DayChoice
from rampctl.data.time_window import Window
from rampctl.measurements.days import measured_days
from rampctl.measurements.selection import Selection
from rampctl.measurements.surveys import read_surveys
from rampctl.run_folder import write_run
from rampctl.simulation import simulate
from rampctl.sites import changed, open_site

FOUR_RAMPS = open_site("four-ramps", ["control.law=off"])
# On this day the road breaks down.
JAM = 2


def fit(surveys, *settings, **selection):
    return calibrate_corridor(surveys, Selection(**selection), "fitted", settings)


def written(result, folder):
    (folder / "fitted.toml").write_text(result.text)
    (folder / "fitted.days.npz").write_bytes(result.fitted.days.to_bytes())
    return open_site(folder / "fitted.toml")


@pytest.fixture(scope="module")
def ten_days():
    return fit(surveyed(FOUR_RAMPS, range(10)))


def test_ten_days_give_the_bottleneck_and_the_ramps(ten_days):
    site = ten_days.site
    origin = 420 - site.detectors[0].position
    (bottleneck,) = site.plant.bottlenecks
    assert 9300 < bottleneck.position + origin < 9855
    assert bottleneck.discharge == pytest.approx(5400 * VEH_H, rel=0.01)
    assert bottleneck.breakdown.scale == pytest.approx(6700 * VEH_H, rel=0.04)
    assert [each.position + origin for each in site.ramps] == pytest.approx([2220, 4440, 6670, 8890], abs=280)
    assert ten_days.fitted.days.exit_shares.mean(axis=(0, 1)) == pytest.approx([0.11] * 4, abs=0.005)
    assert not site.fit.faults
    assert not site.warnings
    assert site.fit.replayed.cannot_tell == (
        "the ramps' traffic was inferred from the mainline and not counted",
    )


def test_counting_noise_is_not_kept_as_demand(ten_days):
    """Where nothing joins, two counts with 150 veh/h of noise in 30 s differ by 67 veh/h in five minutes."""
    flows = ten_days.fitted.model.flows
    empty = [n for n in range(1, len(flows.days.x)) if not flows.between(*flows.days.x[n - 1 : n + 1])]
    assert flows.side_flows[..., empty].std() < 67 / 3 * VEH_H


def test_each_seed_replays_its_own_day_and_the_grade_is_of_those_very_runs(ten_days, tmp_path):
    site, errors = (
        changed(written(ten_days, tmp_path), ["plant.delay=0 s"]),
        ten_days.summary()["time_errors"],
    )
    for seed in (1, JAM, 6):
        true, own = (
            simulate(changed(each, [f"plant.seed={seed}"]), law="off").summary()
            for each in (FOUR_RAMPS, site)
        )
        assert own["time_lost_veh_h"] == pytest.approx(true["time_lost_veh_h"], rel=0.15, abs=5)
        assert own["time_spent_veh_h"] == pytest.approx(
            ten_days.fitted.replay.time_spent[seed].sum() / 3600, rel=1e-6
        )
        assert abs(errors[seed]) < 0.03


def test_every_assumed_range_can_be_run_and_they_cover_the_true_risk_and_position(ten_days, tmp_path):
    site = written(ten_days, tmp_path)
    assert list(assess(site)["assumed"])[:3] == ["capacity drop", "bottleneck position", "ramp storage"]
    low, high = (changed(site, end.set).plant.bottlenecks[0] for end in site.assumed[0].alternatives)
    assert low.breakdown.scale < 6700 * VEH_H < high.breakdown.scale
    low, high = (changed(site, end.set).plant.bottlenecks[0] for end in site.assumed[1].alternatives)
    # The fitted road begins 100 m before the first station.
    assert low.position < 9440 - (FOUR_RAMPS.detectors[0].position - 100) < high.position


def test_a_road_with_no_drop_and_no_exits_shows_no_saving_despite_biased_stations(tmp_path):
    truth = draw_corridor(1, drops=False, has_exits=False)
    site = written(fit(surveyed(truth, range(4), bias=0.025)), tmp_path)
    assert site.exits == ()
    assert site.fit.replayed.capacity_drop < 0.03
    saving = compare(site, seeds=4, jobs=1, sensitivity=False).verdict.saving
    assert saving.share < 0.005
    assert saving.saved_veh_h.low <= 0


def test_an_incident_is_told_from_a_bottleneck():
    truth = draw_corridor(2)
    result = fit(surveyed(truth, [2]))
    (found,), (real,) = result.summary()["incidents"], truth.plant.events
    assert (found["at_s"], found["until_s"]) == pytest.approx((real.at, real.until), abs=300)
    assert found["capacity_veh_h"] == pytest.approx(real.capacity / VEH_H, rel=0.1)
    assert [each.discharge for each in result.site.plant.bottlenecks] == [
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


def test_a_station_that_loses_vehicles_at_odd_hours_is_left_out_and_makes_no_exit_or_ramp():
    surveys, dice = surveyed(FOUR_RAMPS, range(5)), np.random.default_rng(0)
    for survey in surveys:
        counts = survey.readings["s6"][:, 2].reshape(4, -1)
        survey.readings["s6"][:, 2] = (counts * dice.choice([0.6, 0.8, 1.0], (4, 1))).ravel()
    result = fit(surveys)
    assert list(result.site.fit.replayed.left_out) == ["s6"]
    assert "erratic" in result.site.fit.replayed.left_out["s6"]
    assert (len(result.site.ramps), len(result.site.exits)) == (4, 4)


def test_a_ramp_that_differs_from_day_to_day_condemns_no_station():
    result = fit(surveyed(changed(FOUR_RAMPS, ["plant.days.ramp_spread=0.5"]), range(5)))
    assert result.summary()["left_out"] == {}


def test_following_the_data_leaves_the_start_of_a_jam_alone_where_the_counts_are_right(ten_days):
    """Vehicles that come or go there decide whether a law can clear the jam."""
    added = ten_days.fitted.added.sum(axis=-1) * 300
    starts = [added[jam.day, int(jam.start_s // 300) :][:4].sum() for jam in ten_days.fitted.days.layout.jams]
    assert np.sqrt(np.mean(np.square(starts))) < FOUR_RAMPS.ramps[-1].storage / 2


def test_on_a_known_corridor_a_miscount_is_a_side_flow_and_the_ramps_are_kept():
    (survey,) = surveyed(FOUR_RAMPS, [JAM])
    survey.readings["s6"][:, 2] *= 1.12
    result = fit([replace(survey, site=FOUR_RAMPS)])
    bias = result.summary()["bias"]
    assert (bias["s6"], bias["s7"]) == pytest.approx((0.12 / 1.12, -0.12), abs=0.01)
    assert not result.quality.faults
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
    days = result.fitted.days
    assert days.exit_shares[..., days.layout.exits.index("off-s3")].mean() == pytest.approx(0.11, abs=0.01)


def test_demand_that_a_queue_holds_back_on_the_road_is_still_demand():
    steady = changed(FOUR_RAMPS, ["plant.days=none", "plant.bottlenecks.0.discharge=5200 veh/h"])
    result = fit(surveyed(steady, [JAM]))
    assert result.summary()["bottlenecks"][0]["breakdowns"] == 1
    days = result.fitted.days
    assert days.inflows[0, 12:20, 1 + days.layout.ramps.index("on-s12")].mean() == pytest.approx(
        762 * VEH_H, rel=0.1
    )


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


def test_a_site_that_lists_only_its_ramps_takes_the_datas_stations():
    (survey,) = surveyed(FOUR_RAMPS, [JAM])
    result = fit([replace(survey, site=changed(FOUR_RAMPS, ["detectors=none"]))])
    assert [each.position for each in result.site.detectors] == [
        each.position for each in FOUR_RAMPS.detectors
    ]
    assert (result.site.ramps, result.quality.faults) == (FOUR_RAMPS.ramps, ())


def test_a_station_that_reads_slow_on_a_free_road_is_left_out_but_one_in_a_short_queue_is_not():
    even = ["plant.days=none", "plant.arrivals=even", "plant.bottlenecks.0.breakdown=none"]
    # 40 vehicles queue, and then as many arrive as leave for two hours.
    demand = (
        "[['0 min', '3000 veh/h'], ['30 min', '5520 veh/h'], ['50 min', '5520 veh/h'], ['50 min', '5400 "
        "veh/h']]"
    )
    alone = [f"plant.ramps.{each.id}.demand=0 veh/h" for each in FOUR_RAMPS.ramps[1:]]
    steady = [*(f"plant.exits.{each.id}.share=0" for each in FOUR_RAMPS.exits), f"plant.demand={demand}"]
    (survey,) = surveyed(
        changed(FOUR_RAMPS, [*even, *alone, *steady, "plant.ramps.alder.demand=0 veh/h"]), [0]
    )
    survey.readings["s8"][:120, 4] *= 0.5
    result = fit([replace(survey, site=FOUR_RAMPS)])
    assert result.fitted.queues.is_congested[0, 15:, -3:].mean(axis=0) == pytest.approx([0, 1, 0], abs=0.1)
    assert list(result.summary()["left_out"]) == ["s8"]


def test_a_model_that_misses_the_queues_is_called_poor_and_says_what_to_try():
    (survey,) = surveyed(FOUR_RAMPS, [1])
    # Slow patches that come and go with no change in any count are no queues.
    patches = np.random.default_rng(0).random((48, 6)).repeat(10, axis=0).repeat(3, axis=1) < 0.45
    for rows, is_slow in zip(survey.readings.values(), patches.T, strict=True):
        rows[is_slow, 4] *= 0.6
    quality = fit([survey]).site.fit
    assert any("agree on congestion in only" in fault for fault in quality.faults)
    assert any("--upstream and --downstream" in each for each in quality.advice)


def test_dated_days_are_split_at_night_and_weekends_and_quiet_days_are_left_out():
    surveys = surveyed(FOUR_RAMPS, range(6))
    # 06:00 in Chicago from Friday 6 March 2020; the clocks go forward on the Sunday.
    for survey, start in zip(surveys, 1583496000 + np.array([0, 24, 47, 71, 95, 119]) * 3600, strict=True):
        survey.zone = "America/Chicago"
        for rows in survey.readings.values():
            rows[:, 0] += start
            rows[:, 2] *= 0.6 if survey is surveys[4] else 1
    days = measured_days(surveys, Selection(Window("06:30", "09:30"), days=DayChoice.parse("all")), None)
    assert (days.time_of_day(0), days.flow.shape) == ("06:30", (6, 36, 18))
    assert fit(surveys).summary()["days"] == ["Fri 2020-03-06", "Mon 2020-03-09", "Wed 2020-03-11"]
    assert fit(surveys, days=DayChoice.parse("sun-tue")).summary()["days"][::2] == [
        "Sun 2020-03-08",
        "Tue 2020-03-10",
    ]


@pytest.mark.parametrize(
    ("selection", "complaint"),
    [
        ({"stations": {"s1": None, "s2": None}}, "needs 3 mainline stations"),
        ({"stations": dict.fromkeys(["s1", "s2", "s3"])}, "no on-ramp was found"),
        ({"stations": {"s99": None}}, "no readings from s99"),
        ({"skip": ("s99",)}, "--skip: no readings from s99"),
        ({"days": DayChoice.parse("mon")}, "no dates"),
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
    assert facts["days_file"] == "fit.days.npz"
    (tmp_path / "fit.toml").unlink(), (tmp_path / "fit.png").unlink()
    assert "fit.days.npz already exists" in cli(*words, "--site", "four-ramps", status=2).stderr


def test_i880_unmetered_spends_the_time_that_its_loops_measured(data_dir, tmp_path):
    folder = data_dir / "i880-loops"
    result = fit(read_surveys(sorted(folder.iterdir()), Selection()))
    # Straight from the files: occupancy as vehicles of 6.5 m, on the road from each station to the next.
    rows = np.loadtxt(folder / "pems_splitData_NB.csv", usecols=range(12))
    stations, miles = np.loadtxt(folder / "pems_prop_NB.csv", skiprows=1, usecols=(0, 1)).T
    densities = [rows[rows[:, 0] == each, 7:].sum(axis=1).mean() / 6.5 for each in stations]
    measured = np.trapezoid(densities, miles * 1609.344) * 8
    assert result.quality.measured_time_spent_veh_h == pytest.approx(measured, rel=0.05)
    assert simulate(written(result, tmp_path), law="off").summary()["time_spent_veh_h"] == pytest.approx(
        measured, rel=0.05
    )
    assert result.quality.agreement >= 0.9
    assert list(result.summary()["left_out"]) == ["401062"]
