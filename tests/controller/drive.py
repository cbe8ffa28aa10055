"""Drives a controller's core by hand."""

from bridge.protocol.messages import LaneReading, Profile, Reading, Tick
from controller.core import Controller
from rampctl.sites import open_site


def controller_for(name, *settings):
    return Controller(open_site(name, settings).for_controller())


def tick(controller, t, *messages, **fields):
    for message in messages:
        assert controller.handle(message) == []
    (command,) = controller.handle(Tick(t=t, **fields))
    return command


def uniform(t, density=120.0):
    """A profile in equilibrium on the textbook road."""
    return Profile(t=t, density_veh_km=[density] * 20, speed_km_h=[144 * (1 - density / 150)] * 20)


def reading(t, detector, density=120.0, interval=20.0):
    """A station in equilibrium on the textbook road."""
    speed = 144 * (1 - density / 150)
    return Reading(
        t=t,
        detector=detector,
        interval_s=interval,
        count_veh=density * speed * interval / 3600,
        occupancy_pct=density / 1.5,
        speed_km_h=speed,
    )


def by_lane(t, detector, *lanes):
    """Each lane is (count, occupancy)."""
    parts = [LaneReading(count_veh=count, occupancy_pct=occupancy) for count, occupancy in lanes]
    return Reading(t=t, detector=detector, interval_s=30.0, lanes=parts)


def stations(t, density=120.0):
    return [reading(t, name, density) for name in ("upstream", "middle", "outlet")]


def alarms(controller):
    return {(alarm.name, alarm.subject) for alarm in controller.status().alarms}
