"""HERO, the density-adaptive law and ALINEA on a corridor, against their published equations."""

import pytest

from bridge.protocol.messages import RampReading, Reading, Tick
from bridge.site.fields import Flow
from bridge.units import MILE, VEH_H
from controller.core import Controller
from controller.laws import registry
from controller.laws.interface import ControlLaw, LawSettings, Tunable
from controller.meter.decision import Decision
from rampctl import InputError, compare, open_site, simulate
from tests.controller.corridor_days import even, mainline, periods

OVERLOAD = mainline((0, 5000), (10, 6400))


def rates_after(site, densities):
    """Each period every station reads that many veh/km in a lane, and 720 veh/h pass each ramp."""
    core, found = Controller(site.for_controller()), []
    for period, density in enumerate(densities, 1):
        t, count = 30.0 * period, 40 + period % 3
        for station in site.detectors:
            core.handle(
                Reading(
                    t=t, detector=station.id, interval_s=30, count_veh=count, occupancy_pct=0.65 * density
                )
            )
        for ramp in site.ramps:
            core.handle(RampReading(t=t, ramp=ramp.id, interval_s=30, arrived_veh=6, passed_veh=6))
        found.append(core.handle(Tick(t=t))[-1].rate_veh_h)
    return found


def test_the_density_adaptive_rate_follows_minnesotas_two_lines():
    settings = {"control.law": "density-adaptive", "control.density_adaptive.desired_density": "33.3 veh/mi"}
    site = open_site("four-ramps", {**settings, "control.delay": "0 s", "ramps.dogwood.max_wait": None})
    per_mile = 1000 / MILE
    assert rates_after(site, [30 * per_mile] * 3) == [None] * 3
    first, second, _, mixed, below = rates_after(site, [60 * per_mile] * 3 + [20 * per_mile] * 2)
    assert first == pytest.approx(720 - (720 - 540) * (60 - 33.3) / 146.7)
    assert second == pytest.approx(first - (first - 540) * (60 - 33.3) / 146.7)
    assert below == pytest.approx(900 - (900 - mixed) * 20 / 33.3)


def test_alinea_runs_at_each_ramp_on_the_station_beyond_it():
    site = even(OVERLOAD, "25 min", control__law="alinea", control__delay="0 s", plant__delay="0 s")
    *_, (_, last) = periods(site)
    # The queue has reached the last ramp's station, and no other's.
    assert [queue > 10 for queue in last.ramp_queues] == [False, False, False, True]


def test_heros_master_recruits_upstream_and_the_queues_fill_alike():
    site = even(OVERLOAD, "30 min", control__law="hero", control__delay="0 s", plant__delay="0 s")
    recruited = []
    for core, last in periods(site):  # noqa: B007
        recruited += [
            name for name, each in core.decisions().items() if each.mode == "slave" and name not in recruited
        ]
    assert recruited == ["cedar", "birch", "alder"]
    assert min(last.ramp_queues) > 0.6 * max(last.ramp_queues) > 15


def test_hero_is_dark_in_light_traffic():
    assert simulate(even(mainline((0, 4000)), "20 min"), law="hero").summary()["modes"] == ["dark"]


@pytest.mark.parametrize("law", ["auto", "finite-time"])
def test_a_law_for_one_ramp_refuses_a_corridor(law):
    with pytest.raises(InputError, match="steers one ramp"):
        simulate(open_site("four-ramps"), law=law)


def test_a_new_law_needs_only_its_class_and_a_line_in_the_registry(monkeypatch):
    class StepSettings(LawSettings):
        table = "step"
        rate: Flow = 500 * VEH_H

    class Step(ControlLaw):
        settings = (StepSettings,)

        @classmethod
        def tunables(cls, site):
            return [Tunable("control.step.rate", 300, 500, 1500, "veh/h")]

        def decide(self, inputs):
            return [Decision(StepSettings.of(inputs.site).rate, "metering", "a step")]

    monkeypatch.setitem(registry.LAWS, "step", Step)
    site = open_site(
        "textbook", {"control.law": "step", "control.step.rate": "700 veh/h", "plant.duration": "1 min"}
    )
    assert simulate(site).trace["applied_veh_h"][-1] == pytest.approx(700)
    assert compare(site, ["step"], seeds=1, budget=3, jobs=1).rows[0].tuned[0].key == "control.step.rate"
    with pytest.raises(InputError, match=r"control\.step\.rat: unknown key; did you mean 'rate'"):
        open_site("textbook", {"control.step.rat": "700 veh/h"})
