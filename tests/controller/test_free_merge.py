"""7,150 veh/h reach a merge that takes 7,700, so there is nothing for a meter to gain."""

from pathlib import Path

import pytest

from rampctl.simulation import simulate
from rampctl.sites import open_site

FREE_FLOW = (
    "plant.duration=1 h",
    "plant.cells=20",
    "plant.initial.shape=rest",
    "plant.initial.density=100 veh/km",
    "plant.demand=6250 veh/h",
    "plant.ramp_demand=900 veh/h",
    "plant.capacity=7700 veh/h",
)


def run(law, *settings):
    path = Path(__file__).with_name("site_fitted.toml")
    return simulate(open_site(str(path), [*FREE_FLOW, f"control.law={law}", *settings]))


@pytest.fixture(scope="module")
def unmetered():
    return run("off").facts["time_spent_veh_h"]


@pytest.mark.parametrize(
    "law", ["auto", "alinea", "pi-alinea", "finite-time", "backstepping", "uncompensated"]
)
def test_no_law_holds_the_ramp(law, unmetered):
    facts = run(law).facts
    assert facts["time_spent_veh_h"] < 1.05 * unmetered
    assert facts["longest_wait_s"] < 60


def test_a_set_point_that_holds_the_ramp_raises_an_alarm():
    held = run("alinea", "control.alinea.target_occupancy=15")
    assert "ramp-held" in {event.name for event in held.events}
