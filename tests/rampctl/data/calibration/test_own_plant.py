"""Known parameters must come back from our own plant's traffic."""

import json

import numpy as np
import pytest

from benchmarks.studies.calibrating import EXCITATIONS, PROFILES, ROADS, recovered
from rampctl.data.calibration.from_fields import read_run_folder
from rampctl.data.calibration.proposal import calibrate
from rampctl.measurements.selection import Selection
from rampctl.run_folder import write_run
from rampctl.simulation import simulate
from rampctl.sites import open_site

SHORT = ["plant.duration=400 s"]
NOISE = ["plant.noise.flow=0.03 veh/s", "plant.noise.speed=0.3 m/s"]


def site_for(road, waves, *more):
    return open_site("three-loops", [*ROADS[road], *EXCITATIONS[waves], *more])


@pytest.mark.parametrize(
    ("road", "waves"),
    [("textbook", "left alone"), ("steep", "paper's outlet"), ("gentle", "damped"), ("quick", "left alone")],
)
def test_profiles_give_all_four_parameters_and_the_wave_speed_within_5_percent(road, waves):
    site = site_for(road, waves, *PROFILES, *SHORT)
    result, errors = recovered(site)
    facts = result.summary()
    assert max(map(abs, errors.values())) < 0.05, errors
    assert facts["undetermined"] == []
    assert result.site.target.density == pytest.approx(site.target.density, rel=0.05)
    assert facts["wave_speed_m_s"] == pytest.approx(
        site.road.upstream_wave_speed(result.site.target.density), rel=0.05
    )


@pytest.mark.parametrize("road", ROADS)
def test_three_loops_suffice_when_gamma_is_pinned_and_the_waves_keep_coming(road):
    site = site_for(road, "stirred by the meter")
    result, errors = recovered(site, [f"road.gamma={site.road.gamma}"])
    assert max(map(abs, errors.values())) < 0.05, errors
    assert result.basis["gamma"] == "pinned"
    assert result.site.road.vehicle_length == pytest.approx(site.road.effective_length, rel=0.01)


def test_a_wave_too_small_to_show_curvature_leaves_gamma_undetermined():
    result, _ = recovered(site_for("gentle", "2% wave", *PROFILES, *SHORT))
    assert "gamma" in result.summary()["undetermined"]
    assert "if gamma is right" in result.origin("free_speed")


def test_noise_that_swamps_the_scatter_does_not_flatten_the_diagram():
    _, errors = recovered(site_for("textbook", "damped", *PROFILES, *NOISE))
    assert abs(errors["free_speed"]) < 0.05
    assert abs(errors["jam_density"]) < 0.05


def test_loops_that_hear_little_but_noise_determine_nothing_and_say_so():
    result, _ = recovered(site_for("textbook", "damped", *NOISE))
    assert {"free_speed", "jam_density", "gamma", "wave_speed"} <= set(result.summary()["undetermined"])


def test_the_tail_of_a_queue_is_not_taken_for_the_wave():
    site = open_site("rush-hour", ["control.law=off", "control.alinea.detector=none", *PROFILES])
    result, errors = recovered(site)
    assert abs(errors["free_speed"]) < 0.05
    assert abs(errors["jam_density"]) < 0.05
    assert result.summary()["wave_speed_m_s"] == pytest.approx(
        site.road.upstream_wave_speed(result.site.target.density), rel=0.1
    )


@pytest.mark.parametrize(
    "pin", ["road.free_speed=30 m/s", "road.jam_density=400 veh/km", "road.relaxation_time=30 s"]
)
def test_a_true_pin_is_kept_as_typed_and_the_rest_still_come_back(pin):
    result, errors = recovered(site_for("steep", "damped", *PROFILES, *SHORT), [pin])
    key, value = pin.removeprefix("road.").split("=")
    assert f'{key} = "{value}"' in result.text
    assert result.basis[key] == "pinned"
    assert max(map(abs, errors.values())) < 0.05, errors


def test_a_run_folder_and_its_fields_as_a_plain_table_give_a_site_that_check_accepts(cli, tmp_path):
    write_run(simulate(open_site("textbook", SHORT)), tmp_path / "run")
    fields = np.load(tmp_path / "run/fields.npz")
    t, x = np.meshgrid(fields["t_s"], fields["x_m"], indexing="ij")
    table = np.stack([t, x, fields["density_veh_km"], fields["speed_km_h"]], axis=-1).reshape(-1, 4)
    header = "time_s,position_m,density_veh_km,speed_km_h"
    np.savetxt(tmp_path / "table.csv", table, "%.6g", ",", header=header, comments="")
    from_folder = calibrate(read_run_folder(tmp_path / "run", Selection()), "run", "run").summary()
    from_table = json.loads(cli("calibrate", "table.csv", "--out", "site.toml", "--json").stdout)
    for facts in (from_folder, from_table):
        found = [
            facts[key] for key in ("free_speed_km_h", "jam_density_veh_km", "gamma", "relaxation_time_s")
        ]
        assert found == pytest.approx([144, 150, 1, 60], rel=0.05)
        assert facts["wave_speed_m_s"] == pytest.approx(24, rel=0.05)
        assert facts["length_m"] == 1000
    assert (tmp_path / from_table["plot"]).read_bytes().startswith(b"\x89PNG")
    checked = json.loads(cli("check", "site.toml", "--json").stdout)
    assert checked["upstream_wave_speed_m_s"] == from_table["wave_speed_m_s"]
