"""The laws on the simulated road, with the whole profile in view."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from rampctl.simulation import simulate
from rampctl.sites import open_site


def run(*changes):
    return simulate(open_site("textbook", changes))


# From an independent prototype, which agrees with this controller to first order in the waves.
@pytest.mark.parametrize(
    ("outlet", "delay", "law", "expected"),
    [
        ("fixed-density", 40, "fixed", 609),
        ("fixed-density", 40, "uncompensated", None),
        ("fixed-density", 40, "backstepping", 589),
        ("fixed-density", 40, "finite-time", 201),
        ("fixed-density", 200, "backstepping", 587),
        ("fixed-density", 400, "finite-time", 470),
        ("merge", 40, "fixed", None),
        ("merge", 40, "uncompensated", 477),
        ("merge", 40, "backstepping", 261),
        ("merge", 40, "finite-time", 183),
        ("merge", 100, "uncompensated", None),
        ("merge", 400, "finite-time", 518),
    ],
)
def test_settling_times_match_the_reference(outlet, delay, law, expected):
    result = run(
        f"road.outlet={outlet}", f"control.law={law}", f"control.delay={delay} s", f"plant.delay={delay} s"
    )
    assert result.settling_time_s == (expected and pytest.approx(expected, rel=0.05))
    assert 240 <= result.trace["applied_veh_h"].min() <= result.trace["applied_veh_h"].max() <= 1700.000001


@settings(max_examples=15)
@given(
    length=st.floats(500, 1500),
    free_speed=st.floats(22, 35),
    gamma=st.floats(0.6, 2.5),
    depth=st.floats(0.35, 0.65),
    tau=st.floats(15, 60),
    delay=st.floats(0, 300),
    outlet=st.sampled_from(["merge", "fixed-density"]),
)
def test_small_waves_are_gone_one_round_trip_after_the_delay(
    length, free_speed, gamma, depth, tau, delay, outlet
):
    critical = (1 + gamma) ** (-1 / gamma)
    share = critical + depth * (1 - critical)
    speed = free_speed * (1 - share**gamma)
    wave_speed = gamma * (free_speed - speed) - speed
    assume(np.exp(-length / (tau * speed)) * max(wave_speed / speed, 1) < 0.49)
    bound = 1.1 * (delay + length / speed + length / wave_speed)
    result = run(
        f"road.length={length} m",
        f"road.free_speed={free_speed} m/s",
        f"road.gamma={gamma}",
        f"road.relaxation_time={tau} s",
        f"road.outlet={outlet}",
        f"target.density={150 * share} veh/km",
        f"control.delay={delay} s",
        f"plant.delay={delay} s",
        f"plant.duration={round(1.5 * bound)} s",
        "plant.initial.amplitude=0.005",
    )
    assert result.settling_time_s <= bound


@pytest.mark.parametrize("outlet", ["fixed-density", "merge"])
def test_on_the_linear_plant_the_target_state_goes_to_zero_and_z_first(outlet):
    small = ("plant.model=linear", "plant.initial.amplitude=0.01")
    trace = run("control.law=backstepping", f"road.outlet={outlet}", *small).trace
    assert trace["target_z"][41:].max() < 0.05 * trace["target_z"][0]
    for name in ("target_alpha", "target_beta"):
        assert trace[name][-1] < 0.01 * trace[name][0]


@pytest.mark.parametrize("true_delay", [20, 60])
def test_a_wrong_delay_is_measured_and_the_road_still_settles(true_delay):
    assert run(f"plant.delay={true_delay} s", "plant.duration=600 s").settling_time_s <= 300


def test_scheduling_turns_jitter_into_a_constant_delay():
    common = ("control.delay=50 s", "plant.duration=300 s")
    scheduled = run(*common, "plant.jitter=10 s", "control.schedule=true")
    steady = run(*common, "plant.delay=50 s")
    assert scheduled.trace["applied_veh_h"] == pytest.approx(steady.trace["applied_veh_h"], abs=0.5)
    assert scheduled.trace["applied_veh_h"][50:] == pytest.approx(scheduled.trace["commanded_veh_h"][:-50])


def test_a_queue_can_be_held_at_a_chosen_size():
    trace = run("road.outlet=merge", "target.vehicles=110").trace
    assert trace["vehicles"][-1] == pytest.approx(110, abs=0.05)
