"""What a seed draws."""

import numpy as np
import pytest

from plant_sim.core import Plant
from plant_sim.inputs.day import Day
from plant_sim.inputs.timeline import Timeline
from tests.plant_sim.driving import command, corridor, corridor_site, events, example, flows_at, run_until


def counts(*settings, slots=20_000):
    timeline = Timeline(corridor_site("plant.arrivals=random", *settings).for_plant())
    drawn = (timeline.conditions(10 * slot + 5.0, [None, None]) for slot in range(slots))
    return 10 * np.array([[each.demand, *each.ramp_demands] for each in drawn])


def test_ramp_arrivals_are_poisson_and_the_mainline_has_half_that_variance():
    drawn, means = counts(), np.array([3000, 600, 300]) / 360
    assert drawn.mean(axis=0) == pytest.approx(means, rel=0.025)
    assert drawn.var(axis=0) == pytest.approx(means * [0.5, 1, 1], rel=0.05)
    assert np.abs(np.corrcoef(drawn.T) - np.eye(3)).max() < 0.03


def test_a_surge_on_one_ramp_leaves_the_other_arrivals_as_they_were():
    surge = events("kind='ramp-demand', ramp='ELM', at='0 s', until='1 h', flow='1080 veh/h'")
    usual, surging = counts(slots=720), counts(surge, slots=720)
    assert (usual[:, :2] == surging[:, :2]).all()
    assert surging[:, 2].reshape(2, -1).sum(axis=1) == pytest.approx([1080, 300], rel=0.2)


def test_days_differ_by_the_stated_spreads():
    days = "plant.days={spread=0.04, ramp_spread=0.06, shift='6 min'}"
    site = corridor_site(days, "plant.demand=[['1 h', '3000 veh/h'], ['2 h', '0 veh/h']]").for_plant()

    def draw(seed):
        day = Day(site.model_copy(update={"plant": site.plant.model_copy(update={"seed": seed})}))
        factor = day.demand.peak * 1.2
        ash, elm = (each.peak / factor for each in day.ramp_demands)
        return factor - 1, 6 * ash - 1, 12 * elm - 1, day.demand.times[0] - 3600

    drawn, spreads = np.array([draw(seed) for seed in range(1500)]), np.array([0.04, 0.06, 0.06, 360])
    assert drawn.std(axis=0) == pytest.approx(spreads, rel=0.06)
    assert np.abs(drawn.mean(axis=0) / spreads).max() < 0.08
    assert np.abs(np.corrcoef(drawn.T) - np.eye(4)).max() < 0.08


def test_demand_factor_scales_the_mainline_and_the_days_factor_everything():
    flows = flows_at(corridor("plant.demand_factor=0.5", "plant.days.factor=1.2"), 30)
    assert (flows["in"], flows["out"]) == pytest.approx((1800, 0.8 * 1800 + 1.2 * 900))


def test_a_seed_gives_the_same_arrivals_under_any_law_period_and_delay():
    def arrivals(rate, *settings):
        plant = Plant(example("four-ramps", *settings))
        plant.start()
        arrived = 0.0
        while plant.t < 4200:
            plant.receive(command(plant.t, rate, ramp="birch"))
            arrived += sum(each.arrived_veh for each in plant.advance() if each.kind == "ramp")
        sample = plant.sample()
        return arrived, sample.served + sample.density.mean() * 1e4 + sample.ramp_queue + sample.inlet_queue

    usual = arrivals(None)
    assert arrivals(400, "control.period=12 s", "plant.delay=47 s") == pytest.approx(usual)
    assert arrivals(None, "plant.seed=1") != pytest.approx(usual)


def test_a_single_site_can_have_random_arrivals():
    plant = Plant(example("rush-hour", "plant.arrivals=random", "plant.ramp_demand=720 veh/h"))
    plant.start()
    arrived = np.array([each.arrived_veh for each in run_until(plant, 4000, kind="ramp")])
    assert (arrived.mean(), arrived.var()) == pytest.approx((2, 2), rel=0.25)
