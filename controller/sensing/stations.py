"""The road as seen through loop stations."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Profile, Reading
from bridge.protocol.status import Alarm, Offsets, StationStatus, Status
from bridge.site import ControllerSite
from bridge.site.layout import Detector
from bridge.units import KM_H, VEH_KM
from controller.estimation.tracker import OFFSET_UNITS, RoadTracker
from controller.estimation.waves import CELLS
from controller.laws.backstepping.linearisation import Linearisation
from controller.meter.history import History
from controller.sensing.neighbours import Neighbours, StationTraffic
from controller.sensing.road_view import DisplayProfile, Observation, WaveState, first_readings_within
from controller.sensing.station import StationMonitor


class StationView:
    """A `RoadView` from the site's `[[detectors]]`."""

    def __init__(self, site: ControllerSite, drops: Drops) -> None:
        self._site = site
        self._drops = drops
        ordered = sorted(site.detectors, key=lambda detector: detector.position)
        row = [(detector, StationTraffic()) for detector in ordered]
        self._stations = {
            detector.id: StationMonitor(site, detector, traffic, Neighbours(site, row, index))
            for index, (detector, traffic) in enumerate(row)
        }
        self._segment = [station for station in self._stations.values() if site.on_segment(station.detector)]
        self._max_age = site.control.max_age
        self._out_of_use: Collection[tuple[str, int | None]] = frozenset()
        self._tracker: RoadTracker | None = None
        self._centres = (np.arange(CELLS) + 0.5) * site.road.length / CELLS
        self._current: list[Observation] = []
        self._drawn_from: list[Observation] = []
        self._profile: tuple[Floats, Floats] | None = (np.zeros(CELLS), np.zeros(CELLS))
        self._mean_density: float | None = None
        self._bridge_until = -math.inf
        self._heard = False

    def add(self, message: Profile | Reading, now: float) -> None:
        # isinstance is slow on pydantic models, and this is the hot path.
        if type(message) is not Reading:
            self._drops.add("unexpected", "profile, but the site has detectors")
            return
        station = self._stations.get(message.detector)
        if station is None:
            self._drops.add("unexpected", f"reading from {message.detector}, which is not in the site file")
        elif now - message.t > self._max_age:
            self._drops.add("late", f"reading from {message.detector}: t = {message.t}")
        elif station.has_seen(message.t):
            self._drops.add("duplicate", f"reading from {message.detector}: t = {message.t}")
        else:
            self._heard = True
            seen = station.add(message, now)
            if seen and self._tracker and station in self._segment:
                self._tracker.add(seen, now)

    def set_out_of_use(self, loops: Collection[tuple[str, int | None]]) -> None:
        if loops != self._out_of_use:
            self._out_of_use = frozenset(loops)
            for name, station in self._stations.items():
                station.set_out_of_use({lane for detector, lane in loops if detector == name})

    def update(self, now: float, delay: float) -> None:
        latest = [station.current(now) for station in self._segment]
        current = [seen for seen in latest if seen is not None and seen.density is not None]
        if current == self._current:
            return
        self._current, self._mean_density = current, None
        if current:
            self._profile, self._drawn_from = None, current
            if self._tracker and self._has_two_places:
                self._tracker.update(current, self.mean_density(now) or 0.0, now, delay)

    def _density_and_speed(self) -> tuple[Floats, Floats]:
        """Straight lines between the stations. They are drawn on demand, as most laws never ask."""
        if self._profile is None:
            current = self._drawn_from
            positions = [seen.position for seen in current]
            self._profile = (
                np.interp(self._centres, positions, [seen.density or 0.0 for seen in current]),
                np.interp(self._centres, positions, [self._speed_at(seen) for seen in current]),
            )
        return self._profile

    def _speed_at(self, seen: Observation) -> float:
        road = self._site.road
        if seen.flow is not None and seen.density:
            return min(seen.flow / seen.density, 2 * road.free_speed)
        lanes = road.diagram_at(seen.position).lanes
        return road.equilibrium_speed((seen.density or 0.0) * (road.lanes / lanes))

    def can_estimate(self, now: float) -> bool:
        return now <= self._bridge_until or self._has_two_places

    @property
    def _has_two_places(self) -> bool:
        return bool(self._current) and self._current[0].position < self._current[-1].position

    def road(self, now: float, delay: float) -> WaveState | None:
        return self._tracker.road(now, delay) if self._tracker and self.can_estimate(now) else None

    def mean_density(self, now: float) -> float | None:
        if self._mean_density is None and self._current:
            self._mean_density = float(self._density_and_speed()[0].mean())
        return self._mean_density

    def first_working(self, detectors: Sequence[Detector], position: float, now: float) -> Observation | None:
        for detector in detectors:
            seen = self._stations[detector.id].current(now)
            if seen is not None and seen.occupancy is not None:
                return seen
        return None

    def observations(self, now: float) -> dict[str, Observation]:
        return {name: seen for name, station in self._stations.items() if (seen := station.current(now))}

    def track_waves(self, model: Linearisation, applied: History) -> None:
        self._tracker = RoadTracker(self._site, model, applied)

    def heard(self) -> bool:
        return self._heard

    def display_profile(self, now: float) -> DisplayProfile:
        """The estimate while a law is using it; otherwise straight lines between the stations."""
        (density, speed), offsets = self._density_and_speed(), None
        if self._tracker is not None and self._tracker.asked == now:
            density, speed, values = self._tracker.estimate(density, speed)
            inflow, outlet, shift = (values / OFFSET_UNITS).tolist()
            offsets = Offsets(inflow_veh_h=inflow, outlet_veh_h=outlet, density_veh_km=shift)
        elif not self._current:
            return DisplayProfile([], [])
        speed = np.clip(speed, 0.0, 2 * self._site.road.free_speed)
        return DisplayProfile(np.minimum(density / VEH_KM, 20_000).tolist(), (speed / KM_H).tolist(), offsets)

    def stations(self, now: float) -> list[StationStatus]:
        return [station.status(now) for station in self._stations.values()]

    def alarms(self, now: float, started: float) -> list[Alarm]:
        return [alarm for station in self._stations.values() for alarm in station.alarms(now, started)]

    def adopt(self, status: Status) -> None:
        """The other controller's estimate carries this one until its own readings come."""
        for theirs in status.stations:
            if station := self._stations.get(theirs.id):
                station.adopt(status.t, theirs)
        given = status.offsets
        if self._tracker and given and len(status.density_veh_km) == len(status.speed_km_h) == CELLS:
            density, speed = np.array(status.density_veh_km) * VEH_KM, np.array(status.speed_km_h) * KM_H
            self._profile = (density, speed)
            offsets = OFFSET_UNITS * [given.inflow_veh_h, given.outlet_veh_h, given.density_veh_km]
            ours = {station.detector.id for station in self._segment}
            read = [each.t for each in status.stations if each.id in ours and each.t is not None]
            counted_t = min(read[0], read[-1], status.t) if read else status.t
            self._tracker.resume(status.t, density, density * speed, offsets, counted_t)
            self._bridge_until = status.t + first_readings_within(self._site)
