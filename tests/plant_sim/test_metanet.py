import numpy as np
import pytest

from benchmarks.speed.plant import hegyi_by_sym_metanet
from plant_sim.core import Plant
from tests.plant_sim.driving import command, example, run_until


def test_hegyis_benchmark_costs_the_published_time_without_metering():
    plant = Plant(example("hegyi"))
    plant.start()
    run_until(plant, 9000)
    assert plant.finished
    assert plant.sample().time_spent / 3600 == pytest.approx(1438.28, rel=1e-3)


@pytest.mark.parametrize("rate", [2000, 800])
def test_every_step_agrees_with_sym_metanet(rate):
    plant = Plant(example("hegyi", "control.period=10 s"))
    plant.start()
    ours = []
    while not plant.finished:
        plant.receive(command(plant.t, rate, ramp="ramp"))
        plant.advance()
        sample = plant.sample()
        ours.append([*sample.density * 500, *sample.speed * 3.6, sample.inlet_queue, sample.ramp_queue])
    theirs = [np.hstack(step) for step in hegyi_by_sym_metanet(rate)()]
    # The file's 4000 veh/h is the benchmark's capacity to six figures.
    assert np.array(ours) == pytest.approx(np.array(theirs), abs=0.05)
