"""ALINEA and PI-ALINEA: feedback on the occupancy just downstream of the merge."""

import math

import numpy as np

from bridge.protocol.status import Status
from bridge.site import ControllerSite
from controller.laws.interface import Decision, Law, LawInputs
from controller.sensing.road_view import Observation
from controller.sensing.stations import merge_detector

# Set a little under the critical occupancy, since traffic breaks down as it gets there.
_SHARE_OF_CRITICAL = 0.8
# A rate far above what the ramp can supply does nothing but take time to come down again.
_HEADROOM = 1.25


def set_point(site: ControllerSite) -> float:
    """The occupancy to hold, in percent."""
    if site.control.alinea.target_occupancy is not None:
        return site.control.alinea.target_occupancy
    detector = merge_detector(site)
    if site.control.law != "auto" and (detector is None or site.on_segment(detector)):
        return site.road.occupancy(site.target.density)
    return _SHARE_OF_CRITICAL * site.road.occupancy(site.road.critical_density)


class Alinea(Law):
    """It moves on from the last rate sent, so limits, locks and an empty ramp cannot wind it up."""

    def __init__(self, site: ControllerSite, proportional: bool, supervised: bool = False) -> None:
        settings, road = site.control.alinea, site.road
        self._site = site
        self._supervised = supervised
        self._target = set_point(site)
        self._gain = settings.gain
        self._proportional_gain = settings.proportional_gain if proportional else 0.0
        self._compensate = site.control.compensate and (supervised or settings.compensate)
        self._critical_speed = road.capacity / road.critical_density
        self._used: Observation | None = None
        self._occupancy: float | None = None
        self._rate: float | None = None
        self._answered_until = -math.inf
        self._blind = Decision(site.ramp.own_rate, "fallback", "ALINEA's detector is not working", blind=True)
        self._reason = f"holding the occupancy at {self._target:.3g}%"

    def restart(self) -> None:
        """Forgets the last reading, from which the next would otherwise seem to be a jump."""
        self._used = self._occupancy = self._rate = None

    def adopt(self, status: Status) -> None:
        """A standby has heard readings that the other controller has already answered."""
        if status.mode == "alinea":
            self._answered_until = max((each.t for each in status.stations if each.t), default=-math.inf)

    def decide(self, inputs: LawInputs) -> Decision:
        seen = inputs.view.at_merge(inputs.now, substitute=self._supervised)
        if seen is None or seen.occupancy is None:
            self.restart()
            return self._blind
        if self._rate is None or seen is not self._used:
            occupancy = seen.occupancy + (self._still_to_come(seen, inputs) if self._compensate else 0.0)
            same_place = self._used is not None and self._used.position == seen.position
            rise = occupancy - self._occupancy if same_place and self._occupancy is not None else 0.0
            rate = inputs.queue.flow_of(inputs.last_rate)
            if inputs.last_rate is not None:
                rate = min(inputs.last_rate, _HEADROOM * rate)
            if seen.t > self._answered_until:
                rate = rate + self._gain * (self._target - occupancy) - self._proportional_gain * rise
            self._rate = rate
            self._used, self._occupancy = seen, occupancy
        return Decision(self._rate, "alinea", self._reason)

    def _still_to_come(self, seen: Observation, inputs: LawInputs) -> float:
        """A Smith predictor: the occupancy that rates already sent will add to this reading."""
        road = self._site.road
        travel = max(seen.position - road.length, 0.0) / self._critical_speed
        end = seen.t - travel
        landing = max(inputs.now + inputs.delay, seen.t)
        period = self._site.control.period
        released = inputs.history.released(np.array([end - seen.interval, end, landing, landing + period]))
        then, coming = released[1] / seen.interval, (released[3] - released[2]) / period
        return road.occupancy(float(coming - then) / self._critical_speed)
