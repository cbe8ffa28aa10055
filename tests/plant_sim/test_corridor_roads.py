"""What holds on a corridor whichever fluid model runs it."""

import random

import numpy as np
import pytest

from plant_sim.core import Plant
from tests.plant_sim.driving import (
    command,
    corridor,
    events,
    example,
    flows_at,
    run_until,
    stations_at,
    vehicles_on,
)

BOTTLENECK = "plant.bottlenecks=[{position='4500 m', capacity='3600 veh/h', discharge='3000 veh/h'}]"


@pytest.fixture(params=["ctm", "metanet", "arz"])
def model(request):
    return f"plant.model={request.param}"


def test_free_flow_loses_its_exits_and_gains_its_ramps(model):
    plant = corridor(model)
    expected = {"in": 3000, "a": 2400, "b": 3000, "c": 3300, "out": 3300}
    assert flows_at(plant, 30) == pytest.approx(expected, rel=0.06)
    assert flows_at(plant, 1200) == pytest.approx(expected, rel=1e-3)
    assert plant.sample().breakdown_time == 0


def test_stations_keep_their_side_of_places_that_share_a_face(model):
    places = ("ramps.Ash.position=2010 m", "exits.Oak.position=2030 m")
    stations = ("detectors.a.position=2005 m", "detectors.b.position=2020 m", "detectors.c.position=2035 m")
    heard = stations_at(corridor(model, *places, *stations), 1200)
    assert [120 * heard[name].count_veh for name in "abc"] == pytest.approx([3000, 3600, 2880], rel=1e-3)
    assert all(50 < heard[name].speed_km_h <= 90.001 for name in "abc")


def test_a_bottleneck_drops_blocks_the_exit_and_recovers(model):
    surge = events(
        "kind='demand', at='10 min', until='40 min', flow='3800 veh/h'",
        "kind='demand', at='120 min', flow='1000 veh/h'",
    )
    plant = corridor(model, BOTTLENECK, surge)
    assert flows_at(plant, 600)["out"] == pytest.approx(3300, rel=1e-3)
    run_until(plant, 5400)
    before = plant.sample()
    assert flows_at(plant, 7200)["out"] == pytest.approx(3000, rel=1e-3)
    # The ramps have priority, so 2100 veh/h pass the exit; for every four of them one gets off.
    assert 2 * (plant.sample().exited[0] - before.exited[0]) == pytest.approx(2100 / 4, rel=0.02)
    assert plant.sample().breakdown_time - before.breakdown_time == pytest.approx(1800)
    run_until(plant, 10_800)
    recovered = plant.sample().breakdown_time
    assert flows_at(plant, 11_400)["out"] == pytest.approx(1700, rel=1e-3)
    assert plant.sample().breakdown_time == recovered


def test_an_incident_and_weather_limit_the_flow_while_they_last(model):
    plant = corridor(
        model,
        BOTTLENECK,
        events(
            "kind='incident', at='5 min', until='20 min', position='3500 m', capacity='2000 veh/h'",
            "kind='weather', at='20 min', until='50 min', share=0.8",
        ),
    )
    assert flows_at(plant, 1200)["c"] == pytest.approx(2000, rel=0.01)
    assert flows_at(plant, 3000)["out"] == pytest.approx(0.8 * 3000, rel=0.01)
    assert flows_at(plant, 3600)["out"] == pytest.approx(3000, rel=0.01)


def test_weather_lowers_the_capacity_of_the_open_road(model):
    no_ramps = ("plant.ramps.ash.demand=0 veh/h", "plant.ramps.elm.demand=0 veh/h")
    plant = corridor(model, *no_ramps, events("kind='weather', at='0 s', share=0.5"))
    assert flows_at(plant, 3600)["in"] == pytest.approx(2250, rel=0.02)


@pytest.mark.parametrize("ends", ["4000 m", "3530 m"])
def test_a_lane_drop_is_a_bottleneck_however_short(model, ends):
    plant = corridor(model, f"road.sections=[{{position='3510 m', lanes=1}}, {{position='{ends}'}}]")
    assert min(each.flow for each in plant.capacities()) * 3600 == pytest.approx(2250)
    # The second-order models have a capacity drop of their own.
    least = 2249 if "ctm" in model else 1700
    assert least < flows_at(plant, 3000)["out"] < 2350
    assert plant.sample().breakdown_time > 2000


def test_stations_follow_the_lanes_and_speed_of_their_section(model):
    section = "road.sections=[{position='3200 m', lanes=4, free_speed='60 km/h'}]"
    reading = stations_at(corridor(model, section, "detectors.out.position=4700 m"), 1800)["out"]
    assert 50 < reading.speed_km_h <= 60.001
    assert reading.occupancy_pct == pytest.approx(100 * 3300 / reading.speed_km_h / 4 * 0.006, rel=1e-3)


def test_an_exits_share_follows_its_schedule(model):
    plant = corridor(model, "plant.exits.oak.share=[['10 min', 0.2], ['20 min', 0.5]]")
    assert flows_at(plant, 2400)["a"] == pytest.approx(1500, rel=1e-3)


def test_the_capacities_are_those_of_the_file(model):
    found = corridor(model, BOTTLENECK).capacities()
    assert [each.name for each in found] == ["road", "bottleneck"]
    assert np.array([each[1:] for each in found]) * [1, 3600, 3600] == pytest.approx(
        np.array([[0, 4500, 4500], [4500, 3600, 3000]])
    )


@pytest.mark.parametrize("seed", range(12))
def test_no_vehicle_is_lost_on_a_random_corridor(model, seed):
    dice = random.Random(seed)
    length = dice.choice([300, 1234, 5000])

    def somewhere():
        return f"'{dice.choice([0, length, dice.uniform(0, length), dice.uniform(0, length)])} m'"

    plant = corridor(
        model,
        f"road.length={length} m",
        f"road.sections=[{{position='{dice.uniform(0, length)} m', lanes={dice.randint(1, 4)}, "
        f"free_speed='{dice.randint(40, 130)} km/h'}}]",
        *(f"{place}.position={somewhere()}" for place in ("ramps.Ash", "ramps.elm", "exits.Oak")),
        *(f"detectors.{name}.position={somewhere()}" for name in ("in", "a", "b", "c", "out")),
        f"plant.bottlenecks=[{{position={somewhere()}, capacity='3300 veh/h', discharge='2800 veh/h'}}]",
        events(f"kind='incident', at='123 s', until='456 s', position={somewhere()}, capacity='0 veh/h'"),
        f"control.period={dice.choice([7.5, 25, 60])} s",
        "plant.cells=20",
    )
    at_first = vehicles_on(plant)
    while plant.t < 900:
        plant.receive(command(plant.t, dice.uniform(240, 900), ramp=dice.choice(["Ash", "elm"])))
        plant.advance()
        assert np.isfinite(plant.sample().speed).all()
    sample = plant.sample()
    present = vehicles_on(plant) + sample.ramp_queue + sample.inlet_queue
    assert present + sample.served == pytest.approx(at_first + 3900 / 4, abs=1e-6)
    assert 0 < sample.free_flow_time < sample.time_spent


def test_a_single_site_drops_to_its_discharge_and_serves_all_who_came(model):
    plant = Plant(example("rush-hour", model, "plant.noise=none", "plant.days.factor=1.05"))
    plant.start()
    run_until(plant, 3900, 1700)
    before = plant.sample()
    assert flows_at(plant, 4020)["bottleneck"] == pytest.approx(0.9 * 6000, rel=0.01)
    # The queue holds those for the exit too: 15 of them leave for every 85 that pass the ramp.
    served = 5400 + (5400 - 1.05 * 950) * 15 / 85
    assert (plant.sample().served - before.served) * 30 == pytest.approx(served, rel=0.02)
    density, speed = plant.sample().beyond
    assert (density * speed)[-1] * 3600 == pytest.approx(5400, rel=0.05)


@pytest.mark.parametrize("name", ["four-ramps", "hegyi"])
def test_the_packaged_corridors_run_and_clear(model, name):
    plant = Plant(example(name, model, "plant.duration=5 h"))
    plant.start()
    run_until(plant, 5 * 3600)
    assert plant.sample().inlet_queue < 5
    assert plant.sample().speed.min() > 60 / 3.6
