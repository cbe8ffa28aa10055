import numpy as np
import pytest

from plant_sim.core import Plant
from plant_sim.inputs.timeline import Timeline
from plant_sim.roads.interface import open_road
from tests.plant_sim.driving import command, corridor, corridor_site, events, example, run_until, stations_at

MAINLINE_ONLY = (
    "plant.ramps.ash.demand=0 veh/h",
    "plant.ramps.elm.demand=0 veh/h",
    "plant.exits.oak.share=0",
)


def test_free_flow_loses_no_time_and_reads_the_free_speed():
    plant = corridor("plant.demand=[['0 s', '500 veh/h'], ['10 min', '3500 veh/h']]")
    speeds = [each.speed_km_h for each in run_until(plant, 900, kind="reading")]
    assert speeds == pytest.approx([90] * 150)
    assert plant.sample().time_lost == pytest.approx(0, abs=1e-6)
    assert plant.sample().density.size == 20


def test_a_queues_tail_and_head_move_at_the_speeds_of_their_shocks():
    incident = events("kind='incident', at='0 s', until='30 min', position='5 km', capacity='1800 veh/h'")
    plant = corridor(*MAINLINE_ONLY, incident)
    free, queued = 3000 / 90, 300 - 1800 / 18

    def slow_km():
        return np.flatnonzero(plant.sample().density * 1000 > (free + queued) / 2) * 0.25

    assert stations_at(plant, 1200)["c"].occupancy_pct == pytest.approx(queued / 2 * 0.6, rel=1e-3)
    tail_km_h = (3000 - 1800) / (queued - free)
    assert slow_km()[0] == pytest.approx(5 - tail_km_h / 3, abs=0.2)
    run_until(plant, 1800 + 300)
    assert slow_km()[-1] + 0.25 == pytest.approx(5 - 18 / 12, abs=0.25)


def test_the_time_lost_at_a_bottleneck_is_that_of_a_point_queue():
    peak = events("kind='demand', at='10 min', until='30 min', flow='4200 veh/h'")
    plant = corridor(*MAINLINE_ONLY, peak, "plant.bottlenecks=[{position='4 km', discharge='3600 veh/h'}]")
    run_until(plant, 3600)
    # 200 vehicles gather in 20 minutes, and take as long to clear.
    assert plant.sample().time_lost == pytest.approx(200 * 2400 / 2, rel=1e-6)


def test_a_slower_section_costs_its_own_free_flow_time_and_no_more():
    plant = corridor(*MAINLINE_ONLY, "road.sections=[{position='2100 m', free_speed='70 km/h'}]")
    run_until(plant, 3600)
    assert plant.sample().time_spent == pytest.approx(3000 * (2100 / 25 + 2900 * 3.6 / 70))
    assert plant.sample().time_lost == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("model", ["ctm", "metanet"])
def test_the_road_does_not_depend_on_when_it_is_looked_at(model):
    def after_90_minutes(*settings):
        plant = Plant(example("four-ramps", f"plant.model={model}", "plant.days.factor=1.1", *settings))
        plant.start()
        run_until(plant, 5400)
        sample = plant.sample()
        assert sample.breakdown_time > 0
        return [*sample.density, *sample.ramp_queues, *sample.waits, sample.time_spent, sample.breakdown_time]

    odd = after_90_minutes("control.period=7.2 s", "detectors.s3.interval=13.3 s")
    assert odd == pytest.approx(after_90_minutes(), rel=1e-6, abs=1e-9)


def test_a_rate_acts_from_the_instant_it_lands_within_a_step():
    plant = corridor("plant.delay=13.5 s")
    plant.receive(command(0, 240, ramp="Ash"))
    plant.advance()
    assert plant.sample().ramp_queues == pytest.approx([0.1 * 16.5, 0])


def test_breakdowns_come_at_the_weibull_rate():
    law = "breakdown={scale='3500 veh/h', shape=13}"
    site = corridor_site(
        f"plant.bottlenecks=[{{position='4 km', discharge='2500 veh/h', {law}}}]"
    ).for_plant()

    def holds(seed):
        day = site.model_copy(update={"plant": site.plant.model_copy(update={"seed": seed})})
        road, timeline = open_road(day), Timeline(day)
        for t in range(0, 600, 10):
            road.advance(t + 10.0, timeline.conditions(t + 5.0, [None, None]))
        return road.state().breakdown_time == 0

    expected, days = np.exp(-2 * (3300 / 3500) ** 13), 1000
    spread = np.sqrt(expected * (1 - expected) / days)
    assert np.mean([holds(seed) for seed in range(days)]) == pytest.approx(expected, abs=3 * spread)


def test_a_four_ramps_day_agrees_with_a_plain_coding_of_the_model():
    site = example("four-ramps", "plant.days.factor=1.08")
    road, timeline = open_road(site), Timeline(site)
    vehicles, inlet, queues = road.state().density * 10_000 / 36, 0.0, np.zeros(4)
    capacity, jam, discharge, ramps = 6900 / 360, 115.0, 5400 / 360, [8, 16, 24, 32]
    staying = np.ones(37)
    staying[[7, 15, 23, 31]] = 0.89
    smoothed, is_broken, spent, broken = vehicles[33], False, 0.0, 0
    for t in range(0, 14_400, 10):
        now = timeline.conditions(t + 5.0, [None] * 4)
        road.advance(t + 10.0, now)
        before = vehicles.sum() + inlet + queues.sum()
        inlet, queues = inlet + 10 * now.demand, queues + 10 * np.array(now.ramp_demands)
        sending = np.append(inlet, np.minimum(vehicles, capacity))
        room = np.append(np.minimum(0.2 * (jam - vehicles), capacity), np.inf)
        is_broken = (
            max(sending[34], smoothed) > discharge if is_broken else smoothed > 10 * now.breakdown_flows[0]
        )
        room[34] = min(room[34], discharge if is_broken else np.inf)
        joining = np.zeros(37)
        joining[ramps] = np.minimum(np.minimum(queues, 10), room[ramps])
        leaving = np.minimum(sending, (room - joining) / staying)
        vehicles = vehicles + (leaving * staying + joining)[:-1] - leaving[1:]
        inlet, queues = inlet - leaving[0], queues - joining[ramps]
        smoothed += (leaving[34] - smoothed) * (1 - np.exp(-1 / 3))
        spent += 5 * (before + vehicles.sum() + inlet + queues.sum())
        broken += 10 * is_broken
    assert broken > 3600
    assert (road.state().time_spent, road.state().breakdown_time) == pytest.approx((spent, broken))
