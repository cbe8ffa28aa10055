"""The on-ramp as a first-in, first-out queue of fluid."""

from collections import deque

from bridge.site import PlantSite
from bridge.units import VEH_H
from plant_sim.roads.interface import Conditions, RampTotals

SATURATION_FLOW = 1800 * VEH_H
"""What a lane discharges past a dark meter."""
# The ramp's diagram is a triangle: a loop reads this at the saturation flow, and 100% at a standstill.
_CRITICAL_OCCUPANCY = 0.25
_NOBODY = 1e-9
_MOST_MARKS = 1024


class RampQueue:
    def __init__(self, site: PlantSite) -> None:
        self.vehicles = 0.0
        self.time_spent = 0.0
        self._is_counted = site.plant.ramp_demand is not None
        self._storage = site.ramp.storage
        self._saturation = max(SATURATION_FLOW * site.ramp.lanes, site.ramp.max_rate)
        self._t = self._arrived = 0.0
        self._marks = deque([(0.0, 0.0)])
        """Times and the arrivals until then, from just before the head of the queue arrived."""
        self._unread_arrived = self._unread_passed = self._unread_occupied = 0.0

    def offer(self, span: float, conditions: Conditions) -> float:
        """The flow that the ramp would send over the next `span` seconds."""
        most = self._saturation if conditions.rate is None else min(conditions.rate, self._saturation)
        if conditions.ramp_demand is None:
            return most
        return min(most, conditions.ramp_demand + self.vehicles / span)

    def advance(self, span: float, conditions: Conditions, passed: float) -> None:
        """The road took `passed` of the vehicles offered."""
        if conditions.ramp_demand is None:
            return
        arrived = conditions.ramp_demand * span
        before, self.vehicles = self.vehicles, max(self.vehicles + arrived - passed, 0.0)
        self.time_spent += span * (before + self.vehicles) / 2
        self._unread_arrived += arrived
        self._unread_passed += passed
        if self._storage is not None and self.vehicles >= self._storage:
            self._unread_occupied += span - (1 - _CRITICAL_OCCUPANCY) * passed / self._saturation
        else:
            self._unread_occupied += _CRITICAL_OCCUPANCY * min(arrived / self._saturation, span)
        self._t += span
        self._arrived += arrived
        self._mark()

    @property
    def wait(self) -> float:
        """How long the head of the queue has waited."""
        if self.vehicles < _NOBODY:
            return 0.0
        (early, fewer), (late, more) = self._marks[0], self._marks[1]
        share = (self._arrived - self.vehicles - fewer) / (more - fewer)
        return self._t - (early + max(share, 0.0) * (late - early))

    def read(self) -> RampTotals | None:
        if not self._is_counted:
            return None
        occupied = None if self._storage is None else self._unread_occupied
        totals = RampTotals(self._unread_arrived, self._unread_passed, occupied)
        self._unread_arrived = self._unread_passed = self._unread_occupied = 0.0
        return totals

    def _mark(self) -> None:
        marks = self._marks
        marks.append((self._t, self._arrived))
        while len(marks) > 2 and marks[1][1] <= self._arrived - self.vehicles:
            marks.popleft()
        # A queue that grows for days must not take memory with it: space the marks more widely instead.
        if len(marks) > _MOST_MARKS:
            gap = 2 * (self._t - marks[1][0]) / _MOST_MARKS
            kept = [marks[0], marks[1]]
            for mark in list(marks)[2:-1]:
                if mark[0] - kept[-1][0] >= gap:
                    kept.append(mark)
            self._marks = deque([*kept, marks[-1]])
