"""Three real freeways, as published, with no option but the hours."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.studies import real_roads
from benchmarks.studies.real_roads import ROADS, WITH_RAMPS, calibrate
from rampctl import open_site, simulate
from rampctl.analysis.purpose import days_of

# As the data's publishers and a look at the speeds and counts have them.
IMPUTED_210 = {"717675", "772873", "772858", "769702", "718210", "773169", "773194", "773179"}
FLAWS = {
    "i15n": {"not on the mainline": {"290.06", "291.15"}, "erratic": {"294.17"}},
    "i210w": {"imputed": IMPUTED_210, "reads slow": {"772902", "717676", "717657"}},
    "i405n": {"imputed": {"1201637", "1201671", "1201705", "1221594", "1201735"}, "reads slow": {"1201481"}},
}


def plain_figures(data_dir, road, stations):
    """Each weekday's time spent and delay, straight from the file, between the first station and the last."""
    name, start, end = ROADS[road]
    rows = pd.read_csv(
        data_dir / "corridors" / f"{name}.csv.gz", dtype={"station": str}, parse_dates=["start_time"]
    )
    rows = (
        rows[rows.station.isin(stations)].set_index("start_time").between_time(start, end, inclusive="left")
    )
    rows = rows[rows.index.day_of_week < 5]
    hours = rows.flow_veh_h / rows.speed_km_h / 12
    rows = rows.assign(
        spent=hours, delay=(hours - rows.flow_veh_h / 96.56 / 12).clip(lower=0), day=rows.index.date
    )
    sums = rows.groupby(["day", "position_km"])[["spent", "delay"]].sum().unstack()
    return [np.trapezoid(sums[each], sums[each].columns) for each in ("spent", "delay")]


@pytest.mark.parametrize("road", [*ROADS, WITH_RAMPS])
def test_a_real_road_is_reproduced_on_the_days_that_a_comparison_runs(data_dir, tmp_path, road):
    facts = calibrate(road, tmp_path / "road.toml")
    road = road if road in ROADS else "I-210"
    for why, stations in FLAWS[ROADS[road][0]].items():
        assert {name for name, reason in facts["left_out"].items() if why in reason} == stations
    assert len(facts["left_out"]) == sum(map(len, FLAWS[ROADS[road][0]].values()))
    assert facts["good_fit"]
    assert facts["agreement"] >= 0.9
    assert facts["flow_added"] <= 0.02
    assert facts["median_time_error"] <= 0.05
    assert facts["worst_time_error"] <= 0.08
    assert facts["simulated_delay_veh_h"] == pytest.approx(facts["measured_delay_veh_h"], rel=0.25)
    first, second = facts["halves"]
    assert first["main_bottleneck"] == second["main_bottleneck"] is not None
    assert first["discharge_veh_h"] == pytest.approx(second["discharge_veh_h"], rel=0.05)

    spent, delay = plain_figures(data_dir, road, facts["stations"])
    assert len(facts["days"]) == len(spent)
    # The fitted road reaches 400 m beyond its stations.
    assert facts["measured_time_spent_veh_h"] == pytest.approx(spent.mean(), rel=0.04)
    assert facts["measured_delay_veh_h"] == pytest.approx(delay.mean(), rel=0.04)
    run = simulate(
        open_site(tmp_path / "road.toml", {"plant.seed": len(spent) + 1, "plant.delay": "0 s"}), law="off"
    )
    assert run.summary()["time_spent_veh_h"] == pytest.approx(spent[1], rel=0.08)


def test_the_packaged_example_is_what_calibrate_makes_of_the_data(data_dir, tmp_path):
    (tmp_path / "made").mkdir()
    real_roads.example(tmp_path, tmp_path / "made")
    made, packaged = open_site(tmp_path / "made" / "i15.toml"), open_site("i15")
    assert (made.road, made.ramps, made.plant.bottlenecks) == (
        packaged.road,
        packaged.ramps,
        packaged.plant.bottlenecks,
    )
    np.testing.assert_allclose(days_of(made).side_flows, days_of(packaged).side_flows, atol=1e-3)
    assert "Yuan, Zhang, Yang and Zhe" in packaged.fit.credit


def test_days_and_stations_can_be_chosen_and_the_metering_stated(data_dir, tmp_path):
    options = ("--days", "tue-thu", "--days", "2019-08-12..2019-08-17", "--skip", "289.09", "--metered")
    facts = calibrate("I-15, mornings", tmp_path / "road.toml", *options)
    assert facts["days"] == ["Tue 2019-08-13", "Wed 2019-08-14", "Thu 2019-08-15"]
    assert "289.09" not in facts["stations"]
    assert (facts["left_out"]["289.09"], facts["metered"]) == ("it was named in --skip", True)


def test_pems_contours_fit_as_they_are_exported(data_dir, cli):
    files = sorted((data_dir / "corridors" / "i405n-contours").iterdir())
    printed = cli("calibrate", *files, "--corridor", "--out", "i405.toml").stdout
    assert "2 days, 10:00 to 21:00" in printed
    assert "good enough for a verdict" in printed
