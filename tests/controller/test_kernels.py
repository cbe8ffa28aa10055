import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.laws.backstepping.gains import look_up_gains
from controller.laws.backstepping.kernels import solve_kernels
from controller.laws.backstepping.linearisation import linearise
from controller.laws.backstepping.transforms import forward, inverse
from rampctl.sites import open_site
from tests.controller.exact_road import ExactRoad

OUTLETS = ["fixed-density", "merge"]
# The textbook road, from its published parameters.
A, K, SPEED, WAVE_SPEED, FADE, LENGTH = 1 / (60 * 32), np.exp(-1000 / 480), 8.0, 24.0, 480.0, 1000.0


def textbook(outlet):
    site = open_site("textbook", [f"road.outlet={outlet}"])
    return linearise(site.road, site.target.density)


def pointwise(model, horizon, cells=400):
    downstream, upstream = solve_kernels(model, 0.0, horizon).cell_weights(np.array([horizon]), cells)
    y = (np.arange(cells) + 0.5) * LENGTH / cells
    return y, downstream[0] * np.exp(-y / FADE) * cells / LENGTH, upstream[0] * cells / LENGTH


@pytest.mark.parametrize("delay", [0.0, 5.0, 40.0, 100.0])
def test_kernels_match_the_closed_form_before_the_first_wave_arrives(delay):
    y, m, n = pointwise(textbook("fixed-density"), delay)
    expected = A * np.exp(-y / FADE) - A * (K + 3 * K) * (y > LENGTH - SPEED * delay)
    assert n == pytest.approx(-A)
    assert m == pytest.approx(expected, abs=1e-4 * A)


@pytest.mark.parametrize("delay", [40.0, 333.3, 3600.0])
def test_merge_kernels_do_not_depend_on_the_delay(delay):
    y, m, n = pointwise(textbook("merge"), delay)
    assert n == pytest.approx(-A)
    assert m == pytest.approx(A * np.exp(-y / FADE), rel=1e-6)


@pytest.mark.parametrize(
    ("delay", "expected"),
    [(0, 5.9248), (6, 5.4999), (40, -3.1007), (150, -4.1850), (300, -3.2869), (600, -1.3545)],
)
def test_the_papers_law_matches_the_reference_table(delay, expected):
    cells = slots = 500
    y = (np.arange(cells) + 0.5) / cells
    age = delay * (1 - (np.arange(slots) + 0.5) / slots)
    law = forward(textbook("fixed-density"), delay, cells, slots).law
    value = law(0.1 * np.sin(3 * np.pi * y), 0.02 * np.cos(2 * np.pi * y), 0.01 * np.sin(age / 15))
    assert 1000 * value == pytest.approx(expected, rel=1e-3)


roads = st.builds(
    ExactRoad,
    length=st.floats(300, 2000),
    speed=st.floats(3, 12),
    down_steps=st.integers(240, 400),
    up_steps=st.integers(160, 400),
    tau=st.floats(20, 120),
    outlet=st.sampled_from(OUTLETS),
    gamma=st.floats(0.4, 3),
)


def stir(road, seed):
    rng = np.random.default_rng(seed)
    road.w = 0.1 * np.sin(rng.uniform(1, 9) * road.xw / road.length + rng.uniform(0, 6))
    road.v = 0.03 * np.sin(rng.uniform(1, 9) * road.xv / road.length + rng.uniform(0, 6))
    return rng


@given(road=roads, trips=st.floats(0, 4), cancel=st.sampled_from([0.0, 0.6, 1.0]), seed=st.integers(0, 999))
def test_the_law_equals_the_undelayed_law_on_the_road_run_forward(road, trips, cancel, seed):
    road, model = copy.copy(road), road.model
    rng = stir(road, seed)
    steps = int(trips * model.round_trip / road.dt)
    inputs = 0.02 * np.sin(np.arange(steps + 1) / rng.uniform(15, 90))
    # Half a step more puts each point mass in the middle of a cell, where the road has its value.
    horizon = (steps + 0.5) * road.dt
    kernels = solve_kernels(model, cancel, horizon)
    on_w = kernels.cell_weights(np.array([horizon]), len(road.w))[0][0] * np.exp(-road.xw / road.fade)
    on_v = kernels.cell_weights(np.array([horizon]), len(road.v))[1][0]
    on_u = -np.diff(kernels.input_weight(np.maximum(horizon - np.arange(steps + 2) * road.dt, 0)))
    terms = np.concatenate((on_w * road.w, on_v * road.v, on_u * inputs))

    for control in inputs[:-1]:
        road.step(control)
    before, reflected = road.undelayed_law(), road.undelayed_law(cancel) - road.undelayed_law()
    road.step(inputs[-1])
    expected = (before + road.undelayed_law()) / 2 + reflected
    assert terms.sum() == pytest.approx(expected, abs=2e-3 * np.abs(terms).sum())


@pytest.mark.parametrize("outlet", OUTLETS)
@pytest.mark.parametrize("delay_steps", [30, 520])
def test_z_vanishes_after_the_delay_and_both_forms_of_the_law_agree(outlet, delay_steps):
    road = ExactRoad(1000, 8, 200, 200, 60, outlet, gamma=1.5)
    stir(road, 1)
    line = 0.01 * np.cos(np.arange(delay_steps) / 25)
    arguments = (road.model, delay_steps * road.dt, 200, delay_steps)
    there, back = forward(*arguments), inverse(*arguments)
    first_z = np.abs(there(road.w, road.v, line)[2]).max()
    for step in range(delay_steps + 50):
        control = there.law(road.w, road.v, line)
        if step % 10 == 0:
            target = there(road.w, road.v, line)
            assert back.law(*target) == pytest.approx(control, abs=2e-5)
            assert np.concatenate(back(*target)) == pytest.approx(np.r_[road.w, road.v, line], abs=5e-5)
        road.step(line[0])
        line = np.append(line[1:], control)
    assert np.abs(there(road.w, road.v, line)[2]).max() < 0.02 * first_z


def test_a_held_command_is_the_mean_of_the_law_over_its_hold():
    # Behind a merge the law is r = -λA (vehicles in excess + vehicles in flight). Half of the command's own
    # vehicles are in flight on average during its hold, which divides the gain by 1 + λAP/2.
    period, cells = 30.0, 10
    gains = look_up_gains(solve_kernels(textbook("merge"), 0.0, 100), 47.0, period, cells)
    gain = WAVE_SPEED * A / (1 + WAVE_SPEED * A * period / 2)
    assert gains.road[:cells] == pytest.approx(-gain * LENGTH / cells)
    assert gains.road[cells:] == pytest.approx(0, abs=1e-12)
    assert gains.remaining == pytest.approx(-gain * (47.0 - gains.after))
