import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import rampctl
from rampctl.gym import MeteringEnv

SHORT = {
    "textbook": {"plant.duration": "90 s"},
    "rush-hour": {"plant.duration": "80 min"},
    "four-ramps": {"plant.duration": "70 min", "control.law": "fixed"},
}


def play(env, action, seed=3):
    env.reset(seed=seed)
    rewards, truncated = [], False
    while not truncated:
        observation, reward, terminated, truncated, _ = env.step(action)
        assert observation in env.observation_space
        assert not terminated
        rewards.append(reward)
    return env.unwrapped.result(), rewards


def assert_same(run, other):
    assert list(run.trace) == list(other.trace)
    for name, column in other.trace.items():
        np.testing.assert_array_equal(run.trace[name], column, name)


@pytest.mark.parametrize("name", SHORT)
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.filterwarnings("error")
def test_gymnasium_accepts_it(name):
    check_env(gymnasium.make("rampctl.gym:rampctl/Metering-v0", site=name, settings=SHORT[name]).unwrapped)


@pytest.mark.parametrize("name", SHORT)
def test_an_agent_that_gives_the_nominal_rate_reproduces_fixed(name):
    site = rampctl.open_site(name, {**SHORT[name], "plant.seed": 3})
    run, rewards = play(MeteringEnv(site, queue_limits=False), np.full(len(site.meters), 900.0))
    fixed = rampctl.simulate(site, law="fixed")
    assert_same(run, fixed)
    if name == "textbook":
        assert rewards == pytest.approx(-fixed.trace["deviation"][1:])
    else:
        assert sum(rewards) == pytest.approx(-fixed.summary()["time_lost_veh_h"])


def test_an_agent_is_under_the_same_limits_as_a_law():
    class Shut(rampctl.Law):
        def decide(self, inputs):
            return {ramp.id: 0.0 for ramp in inputs.ramps}

    site = rampctl.open_site(
        "four-ramps", {**SHORT["four-ramps"], "plant.duration": "30 min", "plant.seed": 3}
    )
    run, _ = play(MeteringEnv(site), [0, 0, 0, 0])
    assert_same(run, rampctl.simulate(site, law=Shut))
    assert run.trace["applied_veh_h.alder"].min() == pytest.approx(240)
    assert 100 < run.summary()["longest_wait_s"] <= 240


def test_the_oldest_command_in_flight_is_the_one_that_lands_next():
    env = MeteringEnv("four-ramps", {"control.law": "fixed"}, queue_limits=False)
    observation, _ = env.reset(seed=0)
    assert observation["in_flight_veh_h"].shape == (4, 120 // 30)
    landing = []
    for step in range(12):
        landing.append(observation["in_flight_veh_h"][2, 0])
        observation, *_ = env.step([1800, None, 1000 + step, 5000])
    assert observation["in_flight_veh_h"][:, -1].tolist() == [1800, 1800, 1011, 1800]
    assert env.result().trace["applied_veh_h.cedar"] == pytest.approx(landing)
    assert landing[3:6] == [900, 1000, 1001]


def test_a_silent_station_is_marked_and_reads_zero():
    fault = [{"kind": "detector-silent", "detector": "middle", "at": "0 s"}]
    env = MeteringEnv("three-loops", {"plant.events": fault})
    env.reset(seed=0)
    for _ in range(40):
        observation, *_ = env.step([900])
    assert env.stations == ["upstream", "middle", "outlet"]
    assert observation["working"].tolist() == [1, 0, 1]
    assert (observation["flow_veh_h"] > 0).tolist() == [True, False, True]


@pytest.mark.parametrize("action", [[np.nan], [900, 900], ["fast"], {"elm": 900}])
def test_an_action_that_is_no_rate_is_refused(action):
    env = MeteringEnv("textbook")
    env.reset()
    with pytest.raises(rampctl.InputError, match="finite rate in veh/h for each of ramp"):
        env.step(action)


def test_a_day_that_is_over_needs_a_reset_which_draws_another():
    env = MeteringEnv("textbook", {"plant.duration": "2 s"})
    play(env, [900])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([900])
    assert len({env.reset()[1]["seed"] for _ in range(3)}) == 3
