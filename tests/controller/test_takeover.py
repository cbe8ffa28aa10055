"""A controller that takes over is compared with the one that would have carried on."""

import pytest

from bridge.protocol.messages import Tick
from controller.core import Controller
from plant_sim.core import Plant
from rampctl.sites import open_site
from tests.controller.drive import controller_for, stations, tick

NO_LIMITS = ("ramp.max_wait=none", "ramp.storage=none")


def outcome(site, change_at, successor):
    """Rates, waits and reasons from `change_at` on. A "standby" successor has been listening all along."""
    active, spare = Controller(site.for_controller()), Controller(site.for_controller())
    plant, statuses = Plant(site.for_plant()), []
    messages = plant.start()
    while plant.t < change_at + 100:
        if successor and plant.t == change_at:
            spare.handle(active.status())
            active = spare
        for message in messages:
            if successor == "standby" and active is not spare and not isinstance(message, Tick):
                spare.handle(message)
            for command in active.handle(message):
                plant.receive(command)
        if plant.t >= change_at:
            statuses.append(active.status())
        messages = plant.advance()
    return zip(*((each.rate_veh_h, each.wait_s or 0, each.reason) for each in statuses), strict=True)


@pytest.mark.parametrize(
    ("name", "settings", "change_at", "within_veh_h"),
    [
        pytest.param("rush-hour", [], 2720, 5, id="at the wait limit"),
        pytest.param("rush-hour", ["control.law=pi-alinea", *NO_LIMITS], 1910, 60, id="alinea"),
        pytest.param("three-loops", ["target.vehicles=100", "control.period=5 s"], 115, 60, id="count"),
    ],
)
def test_a_takeover_does_not_jolt_the_meter(name, settings, change_at, within_veh_h):
    site = open_site(name, settings)
    rates, waits, reasons = outcome(site, change_at, None)
    for successor in ("restarted", "standby"):
        new_rates, new_waits, new_reasons = outcome(site, change_at, successor)
        assert new_rates[0] == pytest.approx(rates[0], abs=25)
        assert new_rates == pytest.approx(rates, abs=within_veh_h)
        assert new_waits == pytest.approx(waits, abs=10)
        assert new_reasons == reasons


def test_a_successor_that_never_gets_a_reading_falls_back():
    first, second = (controller_for("three-loops", "control.law=alinea") for _ in range(2))
    last = tick(first, 20, *stations(20, 123))
    second.handle(first.status())
    assert tick(second, 80).rate_veh_h == last.rate_veh_h != 900
    assert tick(second, 100).rate_veh_h == 900


def test_a_short_lull_after_a_takeover_does_not_end_metering():
    first, second = (controller_for("three-loops", "control.law=auto") for _ in range(2))
    for t in range(20, 600, 20):
        tick(first, t, *stations(t, 55.0))
    second.handle(first.status())
    modes = {}
    for t in range(600, 1300, 20):
        tick(second, t, *stations(t, 30.0))
        modes[t] = second.status().mode
    assert (modes[900], modes[1280]) == ("alinea", "flushing")
