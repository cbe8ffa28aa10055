"""The estimated and predicted corridor, against the simulated road itself."""

import math

import numpy as np
import pytest

import rampctl
from bridge.units import VEH_H
from controller.estimation.breakdown import BIN, JAM_TIMES, best_flows
from tests.controller.corridor_days import DISCHARGE, SURGE, even, mainline, taught

QUIET = {"plant__noise": None}


class Watching(rampctl.Law):
    """Cuts every ramp for two minutes in five, and keeps what it was shown."""

    def __init__(self):
        self.present, self.predicted, self.readings = {}, {}, {}

    def decide(self, inputs):
        self.present[inputs.now], self.predicted[inputs.now] = inputs.road, inputs.predicted_road
        self.readings[inputs.now] = inputs.readings
        return {ramp.id: 300.0 if inputs.now % 300 < 120 else 1400.0 for ramp in inputs.ramps}


def error(run, road):
    """Rms veh/km between an estimate and the road at the time that it is for."""
    truth = run.density_veh_km[np.searchsorted(run.trace["t_s"], road.t)]
    return math.sqrt(np.mean((np.interp(run.x_m, road.x_m, road.density_veh_km) - truth) ** 2))


def test_the_predicted_road_is_the_road_when_the_commands_land():
    law = Watching()
    run = rampctl.simulate(even(mainline((0, 4500)), "30 min", **QUIET), law=law)
    times = np.arange(900.0, 1650.0, 30.0)
    predicted = np.mean([error(run, law.predicted[t]) for t in times])
    present = np.mean(
        [np.std(run.density_veh_km[int(t / 30)] - run.density_veh_km[int(t / 30) + 4]) for t in times]
    )
    assert present > 6
    assert predicted < 0.3 * present
    for t in times:
        queue = run.trace["ramp_queue_veh"][int(t / 30) + 4]
        assert sum(law.predicted[t].queues_veh.values()) == pytest.approx(queue, abs=1)


def test_one_setting_shows_any_law_the_predicted_readings():
    seen, foreseen = Watching(), Watching()
    site = even(mainline((0, 4500)), "30 min", **QUIET)
    run = rampctl.simulate(site, law=seen)
    rampctl.simulate(even(mainline((0, 4500)), "30 min", control__predict=True, **QUIET), law=foreseen)

    def miss(law):
        return np.mean(
            [
                (
                    each.density_veh_km
                    - run.density_veh_km[period + 4, np.abs(run.x_m - each.position_m).argmin()]
                )
                ** 2
                for period in range(30, 55)
                for each in law.readings[30.0 * period].values()
            ]
        )

    assert miss(foreseen) < 0.35 * miss(seen)


def test_a_jam_is_found_with_its_discharge_and_its_queue_grows_by_the_excess():
    class Dark(Watching):
        def decide(self, inputs):
            return dict.fromkeys(super().decide(inputs))

    law = Dark()
    rampctl.simulate(even(SURGE, "40 min", **QUIET), law=law)
    assert law.present[1200.0].jams == ()
    now, later = law.present[2100.0], law.predicted[2100.0]
    ((position, discharge),) = now.jams
    assert 9300 < position < 9855
    assert discharge == pytest.approx(DISCHARGE, rel=0.01)
    grown = (later.density_veh_km.sum() - now.density_veh_km.sum()) * (now.x_m[1] - now.x_m[0]) / 1000
    # The queue covers one exit by now, whose traffic waits in it too.
    assert grown == pytest.approx((5800 - DISCHARGE) / 30 / 0.89, abs=4)


def test_exit_shares_and_the_discharge_are_learnt_from_noisy_counts():
    learnt = taught(even(SURGE)).control.learnt
    shares = {station.id: station.through_share for station in learnt.stations}
    assert [shares[name] for name in ("s3", "s7", "s11")] == pytest.approx([0.89] * 3, abs=0.015)
    assert shares["s5"] == pytest.approx(1, abs=0.015)
    (bottleneck,) = learnt.bottlenecks
    assert bottleneck.after == "s17"
    assert bottleneck.discharge_veh_h == pytest.approx(DISCHARGE, rel=0.02)


def test_an_incident_is_not_learnt_as_a_bottleneck():
    incident = {
        "kind": "incident",
        "position": "5 km",
        "capacity": "2800 veh/h",
        "at": "15 min",
        "until": "25 min",
    }
    assert (
        taught(even(mainline((0, 4900)), "24 min", plant__events=[incident])).control.learnt.bottlenecks == []
    )


def test_a_slower_road_in_rain_is_not_taken_for_a_jam():
    dry = taught(even(mainline((0, 5600)), "20 min"))
    law = Watching()
    wet = even(mainline((0, 4800)), "20 min", plant__road__free_speed="85 km/h").with_learnt(
        dry.control.learnt
    )
    rampctl.simulate(wet, law=law)
    assert [road.jams for road in law.present.values() if road and road.jams] == []


@pytest.mark.parametrize("shape", [13, 22])
def test_the_best_flow_is_that_of_the_law_from_which_breakdowns_were_drawn(shape):
    chance, scale, discharge = np.random.default_rng(shape), 6700.0, 5400.0
    flows = chance.uniform(5400, 6800, 30_000)
    broke = chance.random(flows.size) < (flows / scale) ** shape / 10
    bins, counts = np.unique(np.round(np.log(flows * VEH_H) / BIN).astype(int), return_counts=True)
    found = best_flows(discharge * VEH_H, flows[broke] * VEH_H, dict(zip(bins, 30.0 * counts, strict=True)))
    admitted = np.linspace(5400, 8000, 2601)
    for time, flow in zip(JAM_TIMES, found, strict=True):
        jammed = (admitted / scale) ** shape * time / 300
        served = (admitted + discharge * jammed) / (1 + jammed)
        assert flow / VEH_H == pytest.approx(admitted[served.argmax()], rel=0.01)
