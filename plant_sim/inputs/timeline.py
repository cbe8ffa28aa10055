"""What `[plant]` and its events say is so at each time."""

import math
from bisect import bisect_right

from bridge.site import PlantSite
from bridge.site.events import EventKind, PlantEvent
from plant_sim.inputs.schedule import FlowSchedule, schedule_for
from plant_sim.roads.interface import Conditions


def instant(t: float) -> float:
    """To the nanosecond, so that sums which should meet, such as 0.1 + 0.2 and 3 x 0.1, do."""
    return round(t, 9)


class Timeline:
    def __init__(self, site: PlantSite) -> None:
        usual = site.target_flow / (1 - site.plant.exit_share)
        self._demand = schedule_for(site, "demand") or FlowSchedule([(0.0, usual)])
        self._ramp_demand = schedule_for(site, "ramp_demand")
        self._capacity = schedule_for(site, "capacity")
        self._events = sorted(site.plant.events, key=lambda event: event.at, reverse=True)
        schedules = filter(None, (self._demand, self._ramp_demand, self._capacity))
        changes = [time for schedule in schedules for time in schedule.times]
        changes += [time for event in self._events for time in (event.at, event.end)]
        self._changes = sorted({*map(instant, changes), math.inf})

    def next_change(self, t: float) -> float:
        """The first time after `t` at which an event starts or ends, or a schedule bends."""
        return self._changes[bisect_right(self._changes, t)]

    def in_force(self, t: float) -> list[PlantEvent]:
        """The one that started last comes first."""
        return [event for event in self._events if event.at <= t < event.end]

    def event(self, kind: EventKind, t: float) -> PlantEvent | None:
        for event in self._events:
            if event.kind == kind and event.at <= t < event.end:
                return event
        return None

    def value(self, kind: EventKind, t: float, usual: float) -> float:
        event = self.event(kind, t)
        return usual if event is None else event.value

    def conditions(self, t: float, rate: float | None) -> Conditions:
        ramp_demand = capacity = None
        if self._ramp_demand:
            ramp_demand = self.value("ramp-demand", t, self._ramp_demand.at(t))
        if incident := self.event("incident", t):
            capacity = incident.value
        elif self._capacity:
            capacity = self._capacity.at(t)
        return Conditions(rate, self.value("demand", t, self._demand.at(t)), ramp_demand, capacity)
