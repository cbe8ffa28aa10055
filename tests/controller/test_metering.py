"""ALINEA, the supervisor and the ramp's limits."""

import numpy as np
import pytest

from bridge.protocol.messages import Reading
from controller.laws.auto.supervisor import REASONS, TRANSITIONS
from rampctl.simulation import simulate
from rampctl.sites import open_site
from tests.controller.drive import controller_for, stations, tick

GAINS = ("control.alinea={target_occupancy=20, gain='70 veh/h', proportional_gain='100 veh/h'}",)


def rates_for(occupancies, *settings):
    controller, rates = controller_for("rush-hour", *GAINS, *settings), []
    for step, occupancy in enumerate(occupancies, 1):
        reading = Reading(
            t=30 * step, detector="bottleneck", interval_s=30, count_veh=40, occupancy_pct=occupancy
        )
        rates.append(tick(controller, 30 * step, reading).rate_veh_h)
        assert tick(controller, 30 * step + 10).rate_veh_h == rates[-1]
    return rates


def test_alinea_integrates_the_occupancy_error_once_a_reading():
    assert rates_for([22, 21, 18], "control.law=alinea") == pytest.approx([760, 690, 830])


def test_pi_alinea_also_answers_the_change():
    assert rates_for([22, 21, 18], "control.law=pi-alinea") == pytest.approx([760, 790, 1230])


def test_alinea_carries_the_limited_rate_forward():
    assert rates_for([40, 41, 42, 19], "control.law=alinea") == pytest.approx([240, 240, 240, 310])


def test_compensation_stops_alinea_oscillating_under_delay():
    def swing(compensate):
        steady = (
            "plant.demand=6000 veh/h",
            "plant.ramp_demand=none",
            "plant.capacity_drop=0",
            "plant.events=none",
        )
        law = (
            "control.law=alinea",
            "control.alinea.gain=70 veh/h",
            f"control.alinea.compensate={compensate}",
        )
        site = open_site("rush-hour", [*steady, *law, "plant.noise=none", "plant.duration=1 h"])
        return np.ptp(simulate(site).trace["applied_veh_h"][-120:])

    assert swing("true") < 0.2 * swing("false")


@pytest.fixture(scope="module")
def rush_hour():
    return simulate(open_site("rush-hour"))


def test_auto_passes_through_every_mode_and_says_why(rush_hour):
    changes = [event for event in rush_hour.events if event.kind == "mode"][1:]
    modes = [event.name for event in changes]
    assert set(modes) == {"dark", "alinea", "backstepping", "fallback", "flushing"}
    assert modes[-2:] == ["flushing", "dark"]
    assert len(modes) <= 10
    assert all(event.detail.split("; raised")[0] in REASONS.values() for event in changes)


def test_changes_of_mode_are_bumpless():
    site = open_site("rush-hour", ["ramp.max_wait=none", "ramp.storage=none", "ramp.min_rate=800 veh/h"])
    run = simulate(site)
    rates, times = run.trace["commanded_veh_h"], run.trace["t_s"].tolist()
    blended = ("backstepping", "fallback", "flushing")
    changes = [times.index(e.t) for e in run.events if e.kind == "mode" and e.name in blended and e.t > 0]
    assert len(changes) >= 3
    assert [rates[index] for index in changes] == pytest.approx([rates[index - 1] for index in changes])


def test_auto_spends_less_time_than_no_metering(rush_hour):
    unmetered = simulate(open_site("rush-hour", ["control.law=off"]))
    assert rush_hour.facts["time_spent_veh_h"] < unmetered.facts["time_spent_veh_h"]


@pytest.mark.parametrize(
    ("law", "delay", "limit"), [("auto", 120, 240), ("alinea", 0, 120), ("auto", 160, 300)]
)
def test_nobody_waits_longer_than_the_limit_and_the_ramp_is_used(law, delay, limit):
    settings = [f"control.law={law}", f"control.delay={delay} s", f"plant.delay={delay} s"]
    run = simulate(open_site("rush-hour", [*settings, f"ramp.max_wait={limit} s"]))
    assert 0.7 * limit < run.facts["longest_wait_s"] <= limit


def test_the_queue_stays_within_its_storage():
    run = simulate(open_site("rush-hour", ["ramp.max_wait=none", "ramp.storage=40"]))
    assert 0.6 * 40 < run.trace["ramp_queue_veh"].max() < 40


def test_a_load_between_the_thresholds_changes_nothing():
    def modes(first_density):
        controller, seen = controller_for("three-loops", "control.law=auto"), set()
        for t in range(20, 3000, 20):
            # The set point is 60 veh/km: metering starts above 45 and stops below 36.
            tick(controller, t, *stations(t, first_density if t < 300 else 40.0))
            seen.add(controller.status().mode)
        return seen

    assert modes(20.0) == {"dark"}
    assert modes(55.0) == {"alinea"}


def test_the_manual_shows_the_supervisors_table():
    from tests.conftest import ROOT

    manual = (ROOT / "docs" / "control.md").read_text()
    for row in TRANSITIONS:
        assert f"| {row.source} | {row.condition} | {row.target} |" in manual
