"""The road as seen through loop stations."""

import math
from collections import deque

import numpy as np

from bridge.arrays import Floats
from bridge.drops import Drops
from bridge.errors import InputError
from bridge.messages import Profile, Reading
from bridge.site import ControllerSite
from bridge.site.layout import Detector
from bridge.status import Alarm, Offsets, StationStatus, Status
from bridge.units import KM_H, VEH_H, VEH_KM
from controller.history import History
from controller.linearisation import Linearisation
from controller.sensing.estimator import CELLS, Estimator
from controller.sensing.health import Witnesses
from controller.sensing.sight import SILENT_AFTER, Observation, Picture, RoadState
from controller.sensing.station import Station

_BATCH = 16
_OFFSET_UNITS = np.array([VEH_H, VEH_H, VEH_KM])


def merge_detector(site: ControllerSite) -> Detector | None:
    """ALINEA's: the one named, else the first beyond the merge, else the last before it."""
    named = site.control.alinea.detector
    if named is not None:
        for detector in site.detectors:
            if detector.id == named:
                return detector
        known = ", ".join(detector.id for detector in site.detectors) or "none"
        raise InputError(
            f"{site.id}: control.alinea.detector: there is no {named!r}; the detectors are {known}"
        )
    return min(
        site.detectors,
        key=lambda detector: (site.on_segment(detector), abs(detector.position - site.road.length)),
        default=None,
    )


class StationSight:
    """The estimator's model holds only in congestion, so it runs only while a law asks for the road.

    When one starts asking, it begins from the readings kept meanwhile.
    """

    def __init__(
        self, site: ControllerSite, model: Linearisation | None, felt: History, drops: Drops
    ) -> None:
        self._site = site
        self._felt = felt
        self._drops = drops
        ordered = sorted(site.detectors, key=lambda detector: detector.position)
        self._stations = {detector.id: Station(site, detector) for detector in ordered}
        self._segment = [station for station in self._stations.values() if site.on_segment(station.detector)]
        merge = merge_detector(site)
        self._from_merge = sorted(
            self._stations.values(),
            key=lambda station: (station.detector != merge, -station.detector.position),
        )
        self._estimator = None if model is None else Estimator(site, model)
        self._unused: deque[Observation] = deque(maxlen=4096)
        self._asked = -math.inf
        self._adopted: Status | None = None
        self._bridge_until = -math.inf
        self._heard = False
        self._centres = (np.arange(CELLS) + 0.5) * site.road.length / CELLS

    def add(self, message: Profile | Reading, now: float) -> None:
        if not isinstance(message, Reading):
            self._drops.add("unexpected", "profile, but the site has detectors")
            return
        station = self._stations.get(message.detector)
        if station is None:
            self._drops.add("unexpected", f"reading from {message.detector}, which is not in the site file")
        elif now - message.t > self._site.control.max_age:
            self._drops.add("late", f"reading from {message.detector}: t = {message.t}")
        elif station.has_seen(message.t):
            self._drops.add("duplicate", f"reading from {message.detector}: t = {message.t}")
        else:
            self._heard = True
            others = [other for other in self._stations.values() if other is not station]
            vehicles = sum(other.vehicles for other in others) / max(len(others), 1)
            seen = station.add(message, now, Witnesses(vehicles, sum(other.turns for other in others)))
            # An empty road is outside the model, and so is a loop that has just died.
            if seen and (seen.flow or seen.density) and self._estimator and station in self._segment:
                self._unused.append(seen)
                while self._unused[0].t < now - self._estimator.record.memory - self._site.control.period:
                    self._unused.popleft()

    def _current(self, now: float) -> list[Observation]:
        """From each station on the segment that has a density to give."""
        latest = (station.current(now) for station in self._segment)
        return [seen for seen in latest if seen is not None and seen.density is not None]

    def can_estimate(self, now: float) -> bool:
        return now <= self._bridge_until or len(self._current(now)) >= 2

    def road(self, now: float, delay: float) -> RoadState | None:
        estimator = self._estimator
        if estimator is None or not self.can_estimate(now):
            return None
        if self._adopted is not None:
            self._resume(estimator, self._adopted)
        elif now - self._asked > estimator.record.memory + self._site.control.period:
            estimator.start(min((seen.t - seen.interval for seen in self._unused), default=now))
        self._asked = now
        while self._unused:
            # On to the end of the bin that holds the oldest reading, unless that bin is still open.
            slack = 0.05 * estimator.record.step
            closes = min(seen.t for seen in self._unused) + estimator.record.step - slack
            estimator.advance(min(closes, now), self._felt)
            ready = [seen for seen in self._unused if seen.t <= estimator.t + 2 * slack][:_BATCH]
            if not ready:
                break
            estimator.observe(ready)
            self._unused = deque((seen for seen in self._unused if seen not in ready), self._unused.maxlen)
        estimator.advance(now, self._felt)
        return estimator.road(delay)

    def mean_density(self, now: float) -> float | None:
        current = self._current(now)
        return float(self._between(current, [seen.density for seen in current]).mean()) if current else None

    def _between(self, current: list[Observation], values: list[float | None]) -> Floats:
        return np.interp(self._centres, [seen.position for seen in current], np.array(values, dtype=float))

    def at_merge(self, now: float, substitute: bool) -> Observation | None:
        for station in self._from_merge if substitute else self._from_merge[:1]:
            seen = station.current(now)
            if seen is not None and seen.occupancy is not None:
                return seen
        return None

    def heard(self) -> bool:
        return self._heard

    def picture(self, now: float) -> Picture:
        """The estimate while a law is using it; otherwise straight lines between the stations."""
        road = self._site.road
        offsets = None
        if self._estimator is not None and self._asked == now:
            density, flow = self._estimator.profile()
            density = np.clip(density, 0.02 * road.jam_density, 1.5 * road.jam_density)
            speed = flow / density
            inflow, outlet, shift = (self._estimator.offsets / _OFFSET_UNITS).tolist()
            offsets = Offsets(inflow_veh_h=inflow, outlet_veh_h=outlet, density_veh_km=shift)
        elif current := self._current(now):
            density = self._between(current, [seen.density for seen in current])
            speed = self._between(current, [self._speed(seen) for seen in current])
        else:
            return Picture([], [])
        speed = np.clip(speed, 0.0, 2 * road.free_speed)
        return Picture(np.minimum(density / VEH_KM, 20_000).tolist(), (speed / KM_H).tolist(), offsets)

    def _speed(self, seen: Observation) -> float:
        if seen.flow is not None and seen.density:
            return seen.flow / seen.density
        return self._site.road.equilibrium_speed(seen.density or 0.0)

    def stations(self, now: float) -> list[StationStatus]:
        return [station.status(now) for station in self._stations.values()]

    def alarms(self, now: float, started: float) -> list[Alarm]:
        return [alarm for station in self._stations.values() for alarm in station.alarms(now, started)]

    def adopt(self, status: Status) -> None:
        """The other controller's estimate carries this one until its own readings come."""
        if status.offsets is not None and len(status.density_veh_km) == len(status.speed_km_h) == CELLS:
            self._adopted = status
            self._bridge_until = status.t + SILENT_AFTER * max(each.interval for each in self._site.detectors)

    def _resume(self, estimator: Estimator, status: Status) -> None:
        self._adopted = None
        given = status.offsets
        offsets = [given.inflow_veh_h, given.outlet_veh_h, given.density_veh_km] if given else [0.0] * 3
        density = np.array(status.density_veh_km) * VEH_KM
        estimator.start_from(status.t, density, density * status.speed_km_h * KM_H, offsets * _OFFSET_UNITS)
