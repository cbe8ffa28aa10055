"""One detector station: from its lanes' raw readings to an observation of the whole carriageway."""

import math
from collections import deque
from collections.abc import Collection

from bridge.protocol.messages import Reading
from bridge.protocol.status import Alarm, StationStatus
from bridge.site import ControllerSite
from bridge.site.layout import Detector
from bridge.units import KM_H, VEH_H, VEH_KM
from controller.alarms import alarm
from controller.sensing.health import LEAST_CHATTER
from controller.sensing.neighbours import Neighbours, StationTraffic
from controller.sensing.road_view import SILENT_AFTER, Observation
from controller.sensing.station_health import Lane, StationHealth

# Flow over speed says nothing about density when the traffic hardly moves.
_CRAWL = 0.5
_MOST_OVER_OCCUPANCY = 2.0
# Faster than this is a fault or a code for "unknown", such as 255.
_TOP_SPEED_KM_H = 250.0
# A rolling mean may span this many of the gaps between readings. A longer interval is a fault.
_MOST_OVERLAP = 20
# Feeds often leave out a lane for a few readings.
_SILENT_LANE = 480.0
_NOTHING = (None, None)


class StationMonitor:
    """A station's latest believable reading, and its alarms."""

    def __init__(
        self, site: ControllerSite, detector: Detector, traffic: StationTraffic, neighbours: Neighbours
    ) -> None:
        self.detector = detector
        self._health = StationHealth(site, detector, traffic, neighbours)
        self._lanes = site.lanes_at(detector)
        self._effective_length = site.road.effective_length
        self._is_calibrated = site.road.vehicle_length is not None
        self._period = site.control.period
        self._max_age = site.control.max_age
        self._top_flow = max(self._health.chatter_flow, LEAST_CHATTER / detector.interval)
        free_speed = site.road.diagram_at(detector.position).free_speed
        self._top_speed_km_h = max(_TOP_SPEED_KM_H, 1.5 * free_speed / KM_H)
        self._seen: deque[float] = deque(maxlen=256)
        self._newest = -math.inf
        self._interval = detector.interval
        self._patience = SILENT_AFTER * max(detector.interval, self._period)
        self._arrived = -math.inf
        self._latest: Observation | None = None
        self._heard = -math.inf
        self._lanes_heard: dict[int, float] = {}
        """When each lane that is now without values last had one."""

    def has_seen(self, t: float) -> bool:
        return t <= self._newest and t in self._seen

    def set_out_of_use(self, lanes: Collection[int | None]) -> None:
        """Lanes count from 1. None is the whole station, as is any lane of one that sends only totals."""
        self._health.out_of_use = lanes
        if None in lanes or (lanes and len(self._health.loops) == 1):
            self._latest = None

    def add(self, reading: Reading, now: float) -> Observation | None:
        """None if nothing in the reading can be believed."""
        t, interval, health = reading.t, reading.interval_s, self._health
        self._seen.append(t)
        newest = t > self._newest
        if newest:
            if interval != self._interval:
                # One wild interval must not put off the verdict that the station is silent.
                self._interval = max(min(interval, t - self._newest), self.detector.interval)
                self._patience = SILENT_AFTER * max(self._interval, self._period)
            self._newest = t
        lanes: list[Lane]
        if given := reading.lanes:
            lane_count = len(given)
            lanes = [(lane.count_veh, lane.occupancy_pct, lane.speed_km_h) for lane in given]
            quiet = [number for number, lane in enumerate(lanes, 1) if lane[:2] == _NOTHING]
            if len(quiet) == lane_count:
                return None
            if quiet or self._lanes_heard:
                self._lanes_heard = {number: self._lanes_heard.get(number, now) for number in quiet}
        else:
            lane_count, count = self._lanes, reading.count_veh
            if count is None and reading.occupancy_pct is None:
                return None
            lanes = [
                (None if count is None else count / lane_count, reading.occupancy_pct, reading.speed_km_h)
            ]
        if interval > _MOST_OVERLAP * self._interval:
            return None
        self._heard = now
        if health.out_of_use and (None in health.out_of_use or len(lanes) == 1):
            return None
        good = (
            health.judge(t, interval, lanes, t + self._patience)
            if newest
            else health.judge_late(interval, lanes)
        )
        if not good:
            if all(health.faults()):
                self._latest = None
            return None
        observation = self._observe(reading, good, lane_count, len(good) == len(lanes))
        if newest:
            self._latest, self._arrived = observation, now
        return observation

    def _observe(self, reading: Reading, good: list[Lane], lane_count: int, is_whole: bool) -> Observation:
        """The lanes that work stand in for those that do not."""
        if len(good) == 1:
            count, occupancy, _ = good[0]
        else:
            count, occupancy = (_mean([lane[n] for lane in good]) for n in (0, 1))
        flow = None if count is None else count * lane_count / reading.interval_s
        if flow is not None and flow > self._top_flow * lane_count:
            flow = None  # A few vehicles in an instant say nothing about the flow.
        speed = self._speed(reading, good, is_whole) if self.detector.measures_speed else None
        full_lanes = lane_count / self._effective_length
        density = None if occupancy is None else occupancy / 100 * full_lanes
        # Occupancy gives the better density, but only once the vehicles' length has been calibrated.
        if (density is None or not self._is_calibrated) and flow and speed and speed > _CRAWL:
            # One slow vehicle in light traffic would otherwise read as a jam.
            density = min(
                flow / speed, 1.5 * full_lanes, _MOST_OVER_OCCUPANCY * density if density else math.inf
            )
        if occupancy is None and density is not None:
            occupancy = 100 * density / full_lanes
        return Observation(
            reading.t, reading.interval_s, self.detector.position, flow, density, occupancy, speed
        )

    def _speed(self, reading: Reading, good: list[Lane], is_whole: bool) -> float | None:
        top, vehicles, hours_a_km = self._top_speed_km_h, 0.0, 0.0
        for count, _, speed in good:
            if count and speed and speed <= top:
                vehicles, hours_a_km = vehicles + count, hours_a_km + count / speed
        if hours_a_km:
            return vehicles / hours_a_km * KM_H
        speed = reading.speed_km_h
        return speed * KM_H if is_whole and speed and speed <= top else None

    def current(self, now: float) -> Observation | None:
        """The latest observation, unless the station has since failed or fallen silent."""
        return None if now - self._arrived > self._patience else self._latest

    def alarms(self, now: float, started: float) -> list[Alarm]:
        name, health = self.detector.id, self._health
        out_of_use, faults = health.out_of_use, health.faults()
        if out_of_use and (None in out_of_use or len(faults) == 1):
            return [alarm("detector-out-of-use", name)]
        found = []
        if out_of_use or self._lanes_heard or any(faults):
            for number, fault in enumerate(faults, 1):
                if number in out_of_use:
                    fault = "out-of-use"
                elif now - self._lanes_heard.get(number, now) > max(self._patience, _SILENT_LANE):
                    fault = "silent"
                if fault:
                    found.append(alarm(f"detector-{fault}", f"{name} lane {number}" if faults[1:] else name))
        is_due = self._heard >= started or now > started + self._interval + self._max_age
        if is_due and now - self._heard > self._patience:
            found.append(alarm("detector-silent", name))
        return found

    def adopt(self, t: float, status: StationStatus) -> None:
        if status.faults:
            self._health.adopt(t, status.faults)

    def status(self, now: float) -> StationStatus:
        latest, place, faults = self.current(now), self.detector.position, self._health.faults()
        faults = faults if any(faults) else []
        if latest is None:
            return StationStatus(id=self.detector.id, position_m=place, healthy=False, faults=faults)
        flow, density = latest.flow, latest.density
        return StationStatus(
            id=self.detector.id,
            position_m=place,
            healthy=not faults,
            faults=faults,
            t=latest.t,
            flow_veh_h=None if flow is None else flow / VEH_H,
            density_veh_km=None if density is None else min(density / VEH_KM, 20_000.0),
            speed_km_h=min(flow / density / KM_H, 1000.0) if flow is not None and density else None,
        )


def _mean(values: list[float | None]) -> float | None:
    given = [value for value in values if value is not None]
    return math.fsum(given) / len(given) if given else None
