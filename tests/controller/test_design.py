import json
import re

import numpy as np
import pytest

from bridge.errors import InputError
from controller.core import Controller
from controller.laws.backstepping.design import Design
from controller.laws.backstepping.kernel_store import kernel_path, read_kernels, stored_kernels
from controller.laws.registry import kernel_design
from rampctl.sites import open_site


def view(*settings, name="textbook"):
    return open_site(name, settings).for_controller()


@pytest.mark.parametrize("gamma", [0.5, 1.0, 2.5])
def test_the_upstream_wave_speed_is_the_slope_of_the_fundamental_diagram(gamma):
    def flow(density):
        return density * 40 * (1 - (density / 0.15) ** gamma)

    model = kernel_design(view(f"road.gamma={gamma}")).model
    assert model.upstream_wave_speed == pytest.approx((flow(0.12 - 1e-7) - flow(0.12 + 1e-7)) / 2e-7)


@pytest.mark.parametrize("density", ["50 veh/km", "75 veh/km"])
def test_a_target_in_free_flow_is_refused_with_the_range_that_works(density):
    with pytest.raises(InputError, match=r"not congested.*between 75\.0 and 150\.0 veh/km"):
        kernel_design(view(f"target.density={density}"))


def test_the_papers_law_is_refused_where_its_small_gain_condition_fails():
    short = ("road.length=200 m", "control.law=backstepping")
    with pytest.raises(InputError, match=r"\|R k0\| is 1\.98") as refusal:
        kernel_design(view(*short))
    ranges = [tuple(map(float, pair)) for pair in re.findall(r"([\d.]+) to ([\d.]+)", str(refusal.value))]
    assert len(ranges) == 2
    for edge in (ranges[0][1], ranges[1][0]):
        share = edge / 150
        assert np.exp(-200 / 2400 / (1 - share)) * (2 * share - 1) / (1 - share) == pytest.approx(1, abs=0.06)
        assert kernel_design(view(*short, f"target.density={edge} veh/km"))


@pytest.mark.parametrize("length", ["600 m", "700 m", "1 km", "3 km"])
def test_the_default_cancellation_tolerates_a_wrong_delay(length):
    design = kernel_design(view(f"road.length={length}"))
    robustness = (1 + design.cancel) * abs(design.model.loop_gain)
    assert robustness < 1
    assert design.cancel == 1 or robustness > 0.95


def test_a_delay_over_which_an_unstable_road_cannot_be_predicted_is_refused():
    with pytest.raises(InputError, match="cannot be predicted"):
        Controller(view("road.length=100 m", "control.delay=1 h"))


def test_one_station_is_too_few():
    with pytest.raises(InputError, match="two or more places"):
        kernel_design(view("detectors.middle=none", "detectors.outlet=none", name="three-loops"))


def test_stored_kernels_are_read_back_and_not_solved_again(monkeypatch):
    site = view("road.length=1111 m")
    first = stored_kernels(kernel_design(site))
    monkeypatch.delattr(Design, "solve")
    assert np.array_equal(stored_kernels(kernel_design(site)).table, first.table)
    assert first.longest_horizon > 3600


DAMAGE = {
    "cut": lambda data: data[: len(data) // 2],
    "empty": lambda data: b"",
    "one bit": lambda data: data[:-20] + bytes([data[-20] ^ 1]) + data[-19:],
    "another version": lambda data: data.replace(b'"version": 1', b'"version": 0'),
    "another road": lambda data: data.replace(b"1222.0", b"1333.0"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_stale_or_damaged_file_is_rebuilt(damage):
    site = view("road.length=1222 m")
    good, design = stored_kernels(kernel_design(site)), kernel_design(site)
    path = kernel_path(design)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert read_kernels(path, design) is None
    assert np.array_equal(stored_kernels(kernel_design(site)).table, good.table)
    assert read_kernels(path, design) is not None


def test_a_cache_that_cannot_be_written_does_not_stop_the_controller(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RAMPCTL_CACHE", str(tmp_path / "file" / "cache"))
    assert stored_kernels(kernel_design(view())).longest_horizon > 3600
    assert "not stored" in caplog.text


def test_check_gives_the_textbook_figures(cli):
    facts = json.loads(cli("check", "textbook", "--json").stdout)
    assert facts["regime"] == "congested"
    assert facts["upstream_wave_speed_m_s"] == pytest.approx(24)
    assert facts["small_gain"] == pytest.approx(3 * np.exp(-1000 / 480))
    assert facts["predicted_settling_time_s"] == pytest.approx(40 + 1000 / 8 + 1000 / 24)
    assert "about 207 s" in cli("check", "textbook").stdout
    assert "not congested" in cli("check", "textbook", "--set", "target.density=30 veh/km", status=2).stderr


def test_the_kernels_command_stores_and_plots_without_overwriting(cli, tmp_path):
    made = json.loads(cli("kernels", "textbook", "--out", "k.png", "--json").stdout)
    assert made["file"] == str(kernel_path(kernel_design(view())))
    assert (tmp_path / "k.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in cli("kernels", "textbook", "--out", "k.png", status=2).stderr
