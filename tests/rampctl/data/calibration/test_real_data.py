"""Public data, with figures measured elsewhere."""

import pytest

from benchmarks.studies.i80 import calibrated, run_laws, write_profile
from bridge.errors import InputError
from rampctl.analysis.assessment import assess
from rampctl.data.calibration.proposal import calibrate
from rampctl.data.calibration.sources import read_recording
from rampctl.data.importers import open_data
from rampctl.data.time_window import Window
from rampctl.measurements.selection import Selection
from rampctl.sites import open_site

# The lag of the best cross-correlation of speed on the clean window, by an independent script.
I80_WAVE_SPEED = 5.1


def calibration_of(files, **selection):
    with open_data(sorted(files)) as recording:
        result = calibrate(read_recording(recording, Selection(**selection), {}), "site", "data")
    assess(result.site)
    return result


@pytest.fixture(scope="module")
def i80(data_dir):
    return calibrated(data_dir)


def test_on_i80_the_fitted_wave_speed_is_within_a_quarter_of_the_measured(i80):
    facts = i80.summary()
    assert facts["wave_speed_m_s"] == pytest.approx(I80_WAVE_SPEED, rel=0.25)
    assert facts["wave_speed_m_s"] == pytest.approx(facts["measured_wave_speed_m_s"], rel=0.01)
    assert facts["target_density_veh_km"] == pytest.approx(392, abs=1)
    assert facts["undetermined"] == ["gamma"]


def test_the_packaged_example_holds_the_fitted_numbers(i80):
    example, fitted = open_site("i80"), i80.site
    assert (example.road.length, example.road.lanes, example.control.delay) == (500, 6, 6)
    assert example.target.density == pytest.approx(fitted.target.density, rel=0.01)
    for key in ("free_speed", "jam_density", "gamma", "relaxation_time"):
        assert getattr(example.road, key) == pytest.approx(getattr(fitted.road, key), rel=0.02)


def test_the_papers_jam_density_leaves_i80_uncongested_and_the_site_says_so(i80):
    result = calibrate(i80.measured, "paper", "data", ["road.jam_density=800 veh/km", "road.gamma=1"])
    assert result.summary()["wave_speed_m_s"] == pytest.approx(-0.2, abs=0.1)
    assert "is not congested on this diagram" in result.notes[0]
    assert assess(result.site)["law"] == "alinea"


def test_the_clean_window_can_be_chosen_by_place_and_time(i80, data_dir):
    files = data_dir.glob("ngsim-i80/*.txt")
    result = calibration_of(files, window=Window("985", "1740"), upstream=12.0, downstream=485.0)
    assert result.site.road == i80.site.road


def test_from_the_measured_jam_the_laws_settle_and_a_fixed_rate_does_not(data_dir, tmp_path):
    runs = run_laws(
        write_profile(data_dir, 280, tmp_path / "jam.csv"), ("finite-time", "backstepping", "fixed")
    )
    theory = assess(open_site("i80"))["predicted_settling_time_s"]
    assert runs["finite-time"].settling_time_s < 1.1 * theory
    assert runs["backstepping"].settling_time_s < 2 * theory
    assert runs["fixed"].settling_time_s is None


def test_single_loops_give_a_freeways_wave_speed_and_admit_the_vehicle_length(data_dir):
    result = calibration_of(data_dir.glob("i880-loops/*.csv"))
    facts = result.summary()
    assert facts["stations"] == ["400284", "400041", "400419"]
    assert facts["length_m"] == pytest.approx((26.287 - 25.767) * 1609.344, abs=0.1)
    # Congested waves travel at 15 to 22 km/h on freeways everywhere.
    assert 15 < facts["wave_speed_m_s"] * 3.6 < 22
    assert "vehicle_length" in facts["undetermined"]
    assert any("a ramp lies between" in note for note in result.notes)
    assert not any(detector.measures_speed for detector in result.site.detectors)


@pytest.mark.parametrize("pattern", ["portal/freeway_*.csv", "sumo/*.xml"])
def test_data_that_never_congests_gets_a_message_saying_so(pattern, data_dir):
    result = calibration_of(data_dir.glob(pattern))
    facts = result.summary()
    assert "never congests" in facts["notes"][0]
    assert "# Note: the data never congests" in result.text
    assert facts["wave_speed_m_s"] is None
    assert {"jam_density", "density", "wave_speed"} <= set(facts["undetermined"])
    assert 85 < facts["free_speed_km_h"] < 115


def test_a_few_minutes_of_jam_are_not_lost_in_a_day_of_free_flow(data_dir):
    result = calibration_of(data_dir.glob("pems/d05*21.txt.gz"), stations={"500004": None})
    assert result.site.road.free_speed == pytest.approx(31, rel=0.05)
    assert result.site.target.density > result.site.road.critical_density
    assert any("congested for only" in note for note in result.notes)


def test_dead_and_stuck_loops_are_not_fitted_as_a_jam(data_dir):
    with pytest.raises(InputError, match=r"no station can be used \(500001: .*stuck on.*500005: dead"):
        calibration_of(data_dir.glob("pems/d05*23.txt.gz"), stations={"500001": 0.0, "500005": 400.0})
