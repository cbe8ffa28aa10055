"""One detector station: from its lanes' raw readings to an observation of the whole carriageway."""

import math
from collections import deque
from statistics import fmean

from bridge.protocol.messages import LaneReading, Reading
from bridge.protocol.status import Alarm, StationStatus
from bridge.site import ControllerSite
from bridge.site.layout import Detector
from bridge.units import KM_H, VEH_H, VEH_KM
from controller.alarms import alarm
from controller.sensing.health import LEAST_CHATTER, LoopHealth, NeighbourReadings
from controller.sensing.road_view import SILENT_AFTER, Observation

# No real lane carries 38 vehicles in 30 s.
_CHATTER_FLOW = 38 / 30
# Below this flow a lane can be empty by choice, so its neighbours' vehicles say little about it.
_BUSY_LANE = 600 * VEH_H
_QUIET_WEIGHT = 0.05
# Flow over speed says nothing about density when the traffic hardly moves.
_CRAWL = 0.5
_MOST_OVER_OCCUPANCY = 2.0
# Faster than this is a fault or a code for "unknown", such as 255.
_TOP_SPEED_KM_H = 250.0
# A rolling mean may span this many of the gaps between readings. A longer interval is a fault.
_MOST_OVERLAP = 20


class StationMonitor:
    def __init__(self, site: ControllerSite, detector: Detector) -> None:
        self.detector = detector
        self._road = site.road
        self._lanes = site.lanes_at(detector)
        self._settings = site.control.health
        self._period = site.control.period
        self._max_age = site.control.max_age
        self._chatter_flow = self._settings.chatter_above or max(
            _CHATTER_FLOW, 1.25 * site.road.capacity / site.road.lanes
        )
        self._top_flow = max(self._chatter_flow, LEAST_CHATTER / detector.interval)
        self._top_speed_km_h = max(_TOP_SPEED_KM_H, 1.5 * site.road.free_speed / KM_H)
        self._loops: list[LoopHealth] = []
        self._seen: deque[float] = deque(maxlen=256)
        self._newest = -math.inf
        self._interval = detector.interval
        self._arrived = -math.inf
        self._latest: Observation | None = None
        self._heard = -math.inf
        self.vehicles = 0.0
        """Counted a lane by the loops that work, with little weight given to light traffic."""

    @property
    def turns(self) -> int:
        return sum(loop.turns for loop in self._loops)

    def has_seen(self, t: float) -> bool:
        return t <= self._newest and t in self._seen

    def add(self, reading: Reading, now: float, others: NeighbourReadings) -> Observation | None:
        """None if nothing in the reading can be believed."""
        self._seen.append(reading.t)
        lane_count = len(reading.lanes) if reading.lanes else self._lanes
        lanes = reading.lanes or [_mean_lane(reading, lane_count)]
        previous = self._newest
        newest = reading.t > previous
        if newest:
            # One wild interval must not put off the verdict that the station is silent.
            self._interval = max(min(reading.interval_s, reading.t - previous), self.detector.interval)
            self._newest = reading.t
        if not any(map(_speaks, lanes)) or reading.interval_s > _MOST_OVERLAP * self._interval:
            return None
        self._heard = now
        if len(lanes) != len(self._loops):
            self._loops = [LoopHealth(self._settings, self._chatter_flow) for _ in lanes]
        good = self._judge(reading, lanes, others) if newest else self._judge_late(reading, lanes)
        if not good:
            return None
        observation = self._observe(reading, good, lane_count)
        if newest:
            self._latest, self._arrived = observation, now
            flow = (observation.flow or 0.0) / lane_count
            self.vehicles += flow * reading.interval_s * (1.0 if flow >= _BUSY_LANE else _QUIET_WEIGHT)
        return observation

    def _judge(
        self, reading: Reading, lanes: list[LaneReading], others: NeighbourReadings
    ) -> list[LaneReading]:
        """The lanes that can be believed. Each is compared with those beside it, and with other stations."""
        neighbours = NeighbourReadings(others.vehicles + self.vehicles, others.turns + self.turns)
        t, interval = reading.t, reading.interval_s
        return [
            lane
            for loop, lane in zip(self._loops, lanes, strict=True)
            if _speaks(lane) and loop.judge(t, interval, lane.count_veh, lane.occupancy_pct, neighbours)
        ]

    def _judge_late(self, reading: Reading, lanes: list[LaneReading]) -> list[LaneReading]:
        return [
            lane
            for loop, lane in zip(self._loops, lanes, strict=True)
            if _speaks(lane) and loop.believes_late(reading.interval_s, lane.count_veh, lane.occupancy_pct)
        ]

    def _observe(self, reading: Reading, good: list[LaneReading], lane_count: int) -> Observation:
        """The lanes that work stand in for those that do not."""
        counts = [lane.count_veh for lane in good if lane.count_veh is not None]
        occupancies = [lane.occupancy_pct for lane in good if lane.occupancy_pct is not None]
        flow = fmean(counts) * lane_count / reading.interval_s if counts else None
        if flow is not None and flow > self._top_flow * lane_count:
            flow = None  # A few vehicles in an instant say nothing about the flow.
        occupancy = fmean(occupancies) if occupancies else None
        speed = self._speed(reading, good)
        full_lanes = lane_count / self._road.effective_length
        density = None if occupancy is None else occupancy / 100 * full_lanes
        # Occupancy gives the better density, but only once the vehicles' length has been calibrated.
        if flow and speed and speed > _CRAWL and (density is None or self._road.vehicle_length is None):
            # One slow vehicle in light traffic would otherwise read as a jam.
            density = min(
                flow / speed, 1.5 * full_lanes, _MOST_OVER_OCCUPANCY * density if density else math.inf
            )
        if occupancy is None and density is not None:
            occupancy = 100 * density / full_lanes
        return Observation(
            reading.t, reading.interval_s, self.detector.position, flow, density, occupancy, speed
        )

    def _speed(self, reading: Reading, good: list[LaneReading]) -> float | None:
        if not self.detector.measures_speed:
            return None
        top = self._top_speed_km_h
        timed = [(lane.count_veh or 0.0, lane.speed_km_h or 0.0) for lane in good]
        moving = [(count, speed) for count, speed in timed if 0 < speed <= top]
        if hours_a_km := sum(count / speed for count, speed in moving):
            return sum(count for count, _ in moving) / hours_a_km * KM_H
        speed = reading.speed_km_h or 0.0
        return speed * KM_H if len(good) == len(self._loops) and 0 < speed <= top else None

    @property
    def _patience(self) -> float:
        return SILENT_AFTER * max(self._interval, self._period)

    def current(self, now: float) -> Observation | None:
        """The latest observation, unless the station has since failed or fallen silent."""
        if now - self._arrived > self._patience or (self._loops and all(loop.fault for loop in self._loops)):
            return None
        return self._latest

    def alarms(self, now: float, started: float) -> list[Alarm]:
        name = self.detector.id
        found = [
            alarm(f"detector-{loop.fault}", f"{name} lane {number}" if len(self._loops) > 1 else name)
            for number, loop in enumerate(self._loops, 1)
            if loop.fault
        ]
        first_due = started + self._interval + self._max_age
        if now - self._heard > self._patience and (self._heard >= started or now > first_due):
            found.append(alarm("detector-silent", name))
        return found

    def status(self, now: float) -> StationStatus:
        latest, place = self.current(now), self.detector.position
        if latest is None:
            return StationStatus(id=self.detector.id, position_m=place, healthy=False)
        flow, density = latest.flow, latest.density
        return StationStatus(
            id=self.detector.id,
            position_m=place,
            healthy=not any(loop.fault for loop in self._loops),
            t=latest.t,
            flow_veh_h=None if flow is None else flow / VEH_H,
            density_veh_km=None if density is None else min(density / VEH_KM, 20_000.0),
            speed_km_h=min(flow / density / KM_H, 1000.0) if flow is not None and density else None,
        )


def _speaks(lane: LaneReading) -> bool:
    return lane.count_veh is not None or lane.occupancy_pct is not None


def _mean_lane(reading: Reading, lane_count: int) -> LaneReading:
    count = None if reading.count_veh is None else reading.count_veh / lane_count
    return LaneReading(count_veh=count, occupancy_pct=reading.occupancy_pct, speed_km_h=reading.speed_km_h)
