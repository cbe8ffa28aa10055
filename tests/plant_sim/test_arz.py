import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.errors import InputError, RunError
from tests.plant_sim.driving import (
    AT_REST,
    command,
    events,
    plant_for,
    profile_setting,
    run_until,
    vehicles_on,
)

FREE_SPEED, JAM = 40.0, 0.15

# The textbook road at 60 s under the nominal rate, at 100, 300, ... 900 m, from an independent solver.
PROFILES = {
    "fixed-density": ([108.67, 112.28, 120.08, 125.52, 121.44], [9.600, 9.122, 8.008, 7.386, 7.154]),
    "merge": ([128.73, 118.52, 121.75, 122.13, 116.24], [7.354, 7.595, 7.865, 8.164, 8.318]),
}


def centres(cells, length=1000.0):
    return (np.arange(cells) + 0.5) * length / cells


def sample_at(t, *settings):
    plant = plant_for(*settings)
    run_until(plant, t)
    return plant.sample()


@pytest.mark.parametrize("outlet", PROFILES)
def test_converges_to_the_reference_profiles(outlet):
    finest = sample_at(60, f"road.outlet={outlet}", "plant.cells=1600")
    places, (density, speed) = [100, 300, 500, 700, 900], PROFILES[outlet]
    assert np.interp(places, centres(1600), 1000 * finest.density) == pytest.approx(density, abs=0.02)
    assert np.interp(places, centres(1600), finest.speed) == pytest.approx(speed, abs=0.002)
    errors = []
    for cells in (100, 200):
        coarse = sample_at(60, f"road.outlet={outlet}", f"plant.cells={cells}")
        errors.append(1000 * np.abs(coarse.density - finest.density.reshape(cells, -1).mean(axis=1)).mean())
    assert errors[0] < 0.25
    assert errors[1] < errors[0] / 2.8


def exact_riemann(left, right, gamma, rays):
    """Density along each x/t: a shock or a fan at constant w, a vacuum if need be, then a contact."""

    def pressure(density):
        return FREE_SPEED * (density / JAM) ** gamma

    def density_at(p):
        return JAM * (np.maximum(p, 0) / FREE_SPEED) ** (1 / gamma)

    (rho_left, v_left), (rho_right, v_right) = left, right
    w = v_left + pressure(rho_left)
    rho_middle = density_at(w - v_right)
    if rho_middle > rho_left:
        shock = (rho_middle * v_right - rho_left * v_left) / (rho_middle - rho_left)
        first_wave = np.where(rays < shock, rho_left, rho_middle)
    else:
        first_wave = np.clip(density_at((w - rays) / (1 + gamma)), rho_middle, rho_left)
    return np.where(rays < v_right, first_wave, rho_right)


RIEMANN_PROBLEMS = {
    "shock and contact": ((0.04, 25.0), (0.10, 6.0)),
    "fan through the sonic point": ((0.12, 5.0), (0.03, 25.0)),
    "contact alone": ((0.03, 12.0), (0.09, 12.0)),
    "free flow": ((0.01, 33.0), (0.03, 27.0)),
    "running into a standstill": ((0.05, 15.0), (0.15, 0.0)),
    "green light onto an empty road": ((0.15, 0.0), (0.0, 40.0)),
    "a vacuum opens": ((0.03, 4.0), (0.03, 30.0)),
}


@pytest.mark.parametrize("gamma", [0.6, 1.0, 2.0])
@pytest.mark.parametrize("problem", RIEMANN_PROBLEMS)
def test_converges_to_exact_riemann_solutions(problem, gamma, tmp_path):
    left, right = RIEMANN_PROBLEMS[problem]
    start = profile_setting(tmp_path, [1999.9, 2000.1], *zip(left, right, strict=True))
    errors = []
    for cells in (250, 2000):
        road = ("road.length=4 km", f"road.gamma={gamma}", "road.relaxation_time=1 d", "road.outlet=merge")
        sample = sample_at(15, *road, f"plant.cells={cells}", start)
        # What the two ends send in has not come this far.
        x = centres(cells, 4000) - 2000
        inner = np.abs(x) < 750
        exact = exact_riemann(left, right, gamma, x / 15)
        errors.append(1000 * np.abs(sample.density - exact)[inner].mean())
    # A captured contact converges at an order near 2/3: a factor of 4 over three halvings.
    assert errors[1] < min(errors[0] / 3, 0.5)


def test_speed_relaxes_to_equilibrium_at_the_stated_rate(tmp_path):
    start = profile_setting(tmp_path, [0, 4000], [0.06, 0.06], [10.0, 10.0])
    sample = sample_at(30, "road.length=4 km", "road.outlet=merge", start)
    assert sample.speed[50] == pytest.approx(24 - 14 * np.exp(-30 / 60), abs=1e-9)


@pytest.mark.parametrize("outlet", PROFILES)
@pytest.mark.parametrize("gamma", [0.5, 1.0, 3.0])
def test_a_road_at_rest_stays_at_rest(outlet, gamma):
    sample = sample_at(300, "plant.initial.shape=rest", f"road.outlet={outlet}", f"road.gamma={gamma}")
    assert sample.density == pytest.approx(0.12, rel=1e-10)
    assert sample.out_of_range is None


def test_a_merge_passes_what_the_ramp_leaves():
    plant = plant_for("road.outlet=merge", "plant.delay=0 s")
    before = vehicles_on(plant)
    run_until(plant, 36, rate=1100)
    assert vehicles_on(plant) - before == pytest.approx(200 * 36 / 3600, abs=1e-10)


def outlet_reading(rate, *settings):
    detector = "detectors=[{id='end', position='1 km', interval='1 s'}]"
    plant = plant_for("plant.initial.shape=rest", "plant.delay=0 s", "plant.cells=400", detector, *settings)
    return run_until(plant, 5, rate, "reading")[-1], plant.sample()


@pytest.mark.parametrize("rate", [720, 1500])
def test_the_fixed_density_outlet_meets_its_condition(rate):
    reading, sample = outlet_reading(rate)
    assert 0.12 * reading.speed_km_h / 3.6 - reading.count_veh == pytest.approx((rate - 900) / 3600, rel=0.01)
    assert sample.out_of_range is None


def test_the_fixed_density_outlet_saturates_and_says_so():
    # (ρ* - ρ) V(ρ) is least, -216 veh/h, at 135 veh/km and 4 m/s.
    reading, sample = outlet_reading(240)
    assert reading.count_veh == pytest.approx(0.135 * 4, rel=1e-6)
    assert "saturated" in sample.out_of_range
    assert outlet_reading(900 - 215)[1].out_of_range is None


@pytest.mark.parametrize("outlet", PROFILES)
def test_an_outlet_in_free_flow_passes_no_more_than_arrives(outlet):
    free = ("plant.initial.density=15 veh/km", "plant.demand=0.54 veh/s", f"road.outlet={outlet}")
    reading, sample = outlet_reading(900, *free)
    assert reading.count_veh == pytest.approx(0.015 * 36)
    assert sample.density == pytest.approx(0.015)
    assert "free flow" in sample.out_of_range


@pytest.mark.parametrize("inlet", ["fixed-flow", "supply"])
def test_a_jam_clears_to_the_free_flow_of_a_lighter_demand(inlet):
    sample = sample_at(1500, *AT_REST, "plant.demand=0.54 veh/s", f"plant.inlet={inlet}")
    assert sample.density == pytest.approx(0.015, rel=1e-4)
    assert sample.speed == pytest.approx(36, rel=1e-4)


@pytest.mark.parametrize("inlet", ["fixed-flow", "supply"])
def test_a_closed_road_stands_still_queues_its_demand_and_recovers(inlet):
    closure = events("kind='incident', at='0 s', until='600 s', capacity='0 veh/h'")
    plant = plant_for(*AT_REST, closure, "plant.capacity=2 veh/s", f"plant.inlet={inlet}")
    run_until(plant, 600)
    assert plant.sample().speed.max() < 0.01
    assert vehicles_on(plant) + plant.sample().inlet_queue == pytest.approx(120 + 0.96 * 600, abs=1e-8)
    run_until(plant, 3000)
    assert plant.sample().inlet_queue == pytest.approx(0, abs=1e-9)
    assert plant.sample().density == pytest.approx(0.03, rel=1e-3)


@given(
    gamma=st.sampled_from([0.05, 0.5, 1.0, 2.0, 20.0]),
    outlet=st.sampled_from(["merge", "fixed-density", "stretch"]),
    inlet=st.sampled_from(["fixed-flow", "supply"]),
    relaxation=st.sampled_from([0.5, 60, 86400]),
    cells=st.sampled_from([4, 25, 100]),
    profile=st.lists(
        st.tuples(st.sampled_from([0, 1e-9, 0.02, 0.15, 0.2]), st.sampled_from([0, 3, 40, 60])),
        min_size=2,
        max_size=60,
    ),
    demand=st.sampled_from([0, 0.9, 20]),
    rates=st.lists(st.sampled_from([None, 0, 900, 1e5]), min_size=1, max_size=9),
)
def test_nothing_breaks_it_or_loses_a_vehicle(
    tmp_path_factory, gamma, outlet, inlet, relaxation, cells, profile, demand, rates
):
    start = profile_setting(
        tmp_path_factory.mktemp("start"), centres(len(profile)), *zip(*profile, strict=True)
    )
    plant = plant_for(
        *(
            ("road.outlet=merge", "plant.downstream=200 m")
            if outlet == "stretch"
            else [f"road.outlet={outlet}"]
        ),
        *(f"road.gamma={gamma}", f"road.relaxation_time={relaxation} s", f"plant.inlet={inlet}", start),
        *(f"plant.cells={cells}", f"plant.demand={demand} veh/s", "plant.delay=0 s"),
        *("ramp.min_rate=0 veh/h", "ramp.max_rate=25 veh/s"),
        "detectors=[{id='end', position='1 km', interval='1 s'}]",
    )
    expected = vehicles_on(plant)
    for second in range(90):
        plant.receive(command(second, rates[second // 10 % len(rates)]))
        expected += demand - sum(each.count_veh for each in plant.advance() if each.kind == "reading")
        sample = plant.sample()
        assert (sample.density >= 0).all()
        assert (sample.speed >= 0).all()
        assert np.isfinite(sample.density + sample.speed).all()
    assert vehicles_on(plant) + sample.inlet_queue == pytest.approx(expected, abs=1e-9)


def test_density_above_the_jam_is_reported():
    assert "jam density" in sample_at(1, "plant.initial.amplitude=0.4", "road.outlet=merge").out_of_range


def test_the_true_road_can_differ_from_what_the_controller_is_told():
    sample = sample_at(0, *AT_REST, "plant.road.free_speed=36 m/s", "plant.road.jam_density=160 veh/km")
    assert sample.speed == pytest.approx(36 * (1 - 120 / 160))


def test_a_profile_of_another_road_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"start.csv.*400 veh/km.*jam_density"):
        plant_for(profile_setting(tmp_path, [0, 1000], [0.4, 0.4], [5, 5]))


@pytest.mark.parametrize("outlet", PROFILES)
@pytest.mark.parametrize("gamma", [0.7, 1.0, 2.0])
def test_the_linear_model_is_the_limit_of_small_waves(outlet, gamma):
    departures = []
    for model in ("arz", "linear"):
        plant = plant_for(
            f"plant.model={model}",
            f"road.outlet={outlet}",
            f"road.gamma={gamma}",
            "plant.initial.amplitude=0.001",
            "plant.cells=300",
            "plant.delay=0 s",
        )
        run_until(plant, 80, rate=lambda t: 900 + 2 * np.sin(t / 15))
        sample = plant.sample()
        departures.append([sample.density / 0.12 - 1, sample.speed / plant.site.target_speed - 1])
    nonlinear, linear = np.array(departures)
    assert np.abs(linear - nonlinear).mean() < 0.015 * np.abs(nonlinear).mean()


def test_the_linear_model_conserves_vehicles_and_reports_a_negative_speed():
    plant = plant_for(*AT_REST, "plant.model=linear", "plant.delay=0 s")
    run_until(plant, 36, rate=1100)
    assert vehicles_on(plant) == pytest.approx(122, abs=1e-10)
    run_until(plant, 400, rate=1700)
    assert plant.sample().speed.min() == 0
    assert "negative" in plant.sample().out_of_range


def test_a_linear_model_that_runs_away_stops_with_a_reason():
    # Left alone, each round trip multiplies this road's waves by k k0 = 4.
    short = ("road.length=50 m", "plant.cells=8", "road.relaxation_time=1 d", "target.density=125 veh/km")
    plant = plant_for("plant.model=linear", "detectors=[{id='a', position='0 m', interval='1 s'}]", *short)
    with pytest.raises(RunError, match="without bound"):
        run_until(plant, 1000)


def test_the_linear_model_refuses_a_free_flowing_target():
    with pytest.raises(InputError, match="between 75 veh/km and 150 veh/km"):
        plant_for("plant.model=linear", "target.density=40 veh/km")
