"""Turns what passed over the loops into readings: noisy, and wrong when a fault is in force."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.messages import LaneReading, Message, Profile, RampReading, Reading
from bridge.site import PlantSite
from bridge.site.plant import Noise
from bridge.units import KM_H, VEH_KM
from plant_sim.inputs.timeline import Timeline, instant
from plant_sim.roads.interface import LoopTotals, RampTotals, RoadModel, RoadState

# The most that the wire carries.
_TOP_COUNT = 1e7
_TOP_SPEED_KM_H = 1000.0
_TOP_DENSITY_VEH_KM = 20_000.0
# Fewer vehicles than this are the numerical tail of a road that has emptied.
_TRACE = 1e-9
# No lane carries more than about 0.7 veh/s.
_CHATTER = (1.5, 2.5)


def _noisy(
    density: Floats, speed: Floats, noise: Noise, generator: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Flow, density and speed as measured. Density is flow over speed, unless either is lost in its noise."""
    flow = density * speed
    draws = generator.standard_normal((2, *flow.shape))
    moving = flow > 0
    new_flow = np.maximum(flow + noise.flow * draws[0] * moving, 0.0)
    new_speed = np.maximum(speed + noise.speed * draws[1] * moving, 0.0)
    is_clear = (flow > 3 * noise.flow) & (speed > 3 * noise.speed) & (new_speed > 0)
    return new_flow, np.divide(new_flow, new_speed, out=density.copy(), where=is_clear), new_speed


class SimulatedStation:
    """One mainline detector."""

    def __init__(self, site: PlantSite, index: int, timeline: Timeline) -> None:
        self._index, self._detector = index, site.detectors[index]
        self._noise, self._timeline = site.plant.noise, timeline
        self._generator = np.random.default_rng([site.plant.seed, 1, index])
        self._chatter = np.random.default_rng([site.plant.seed, 2, index])
        self._intervals = 1
        self._previous: list[LoopTotals | None] = []
        self.next_time = instant(self._detector.interval)

    def read(self, road: RoadModel) -> Reading | None:
        """Call at `next_time`."""
        detector, t = self._detector, self.next_time
        self._intervals += 1
        self.next_time = instant(self._intervals * detector.interval)
        measured = self._with_noise(road.read_loops(self._index))
        lanes = self._previous = [self._with_fault(lane, totals, t) for lane, totals in enumerate(measured)]
        heard = [lane for lane in lanes if lane is not None]
        if not heard:
            return None
        # With a lane missing the sum is unknown; it is not the sum of the rest.
        whole = self._fields(heard) if len(heard) == len(lanes) else {}
        each = None
        if detector.lanes:
            each = [LaneReading(**self._fields([lane])) if lane else LaneReading() for lane in lanes]
        return Reading(t=t, detector=detector.id, interval_s=detector.interval, lanes=each, **whole)

    def _with_noise(self, lanes: list[LoopTotals]) -> list[LoopTotals]:
        vehicles, pace = sum(lane.vehicles for lane in lanes), sum(lane.pace for lane in lanes)
        if not (self._noise.flow or self._noise.speed) or min(vehicles, pace) < _TRACE:
            return lanes
        interval = self._detector.interval
        true_density, true_speed = pace / interval, vehicles / pace
        noisy = _noisy(np.array([true_density]), np.array([true_speed]), self._noise, self._generator)
        flow, density, speed = (float(values[0]) for values in noisy)
        more, fuller = flow * interval / vehicles, density / true_density
        slower = more * true_speed / speed if more and speed else fuller
        return [
            LoopTotals(lane.vehicles * more, lane.occupied * fuller, lane.pace * slower) for lane in lanes
        ]

    def _with_fault(self, lane: int, totals: LoopTotals, t: float) -> LoopTotals | None:
        """A fault spoils the readings whose interval ends after its start, and no later than its end."""
        interval = self._detector.interval
        events = self._timeline.in_force(math.nextafter(t, 0))
        ours = (event for event in events if event.detector == self._detector.id)
        match next((event.kind for event in ours if event.lane in (None, lane + 1)), None):
            case "detector-dead":
                return LoopTotals(0.0, 0.0, 0.0)
            case "detector-stuck":
                return LoopTotals(0.0, interval, 0.0)
            case "detector-chattering":
                vehicles = float(round(interval * self._chatter.uniform(*_CHATTER)))
                pace = totals.pace * vehicles / totals.vehicles if totals.vehicles > _TRACE else 0.0
                return LoopTotals(vehicles, totals.occupied, pace)
            case "detector-frozen" if lane < len(self._previous):
                return self._previous[lane]
            case "detector-silent":
                return None
        return totals

    def _fields(self, lanes: list[LoopTotals]) -> dict[str, float | None]:
        interval = self._detector.interval
        vehicles, pace = sum(lane.vehicles for lane in lanes), sum(lane.pace for lane in lanes)
        has_speed = self._detector.measures_speed and pace > _TRACE
        return {
            "count_veh": min(float(vehicles), _TOP_COUNT),
            "occupancy_pct": 100 * sum(min(lane.occupied / interval, 1.0) for lane in lanes) / len(lanes),
            "speed_km_h": min(vehicles / pace / KM_H, _TOP_SPEED_KM_H) if has_speed else None,
        }


class Sensors:
    """All that measures the site: its stations or, with none, the whole profile; and the ramp's detectors."""

    def __init__(self, site: PlantSite, timeline: Timeline) -> None:
        self._stations = [SimulatedStation(site, index, timeline) for index in range(len(site.detectors))]
        self._noise, self._period = site.plant.noise, site.period
        self._generator = np.random.default_rng([site.plant.seed, 0])
        self.next_time = min((station.next_time for station in self._stations), default=math.inf)

    def read_stations(self, road: RoadModel) -> list[Reading]:
        """Call at `next_time`."""
        due = [station for station in self._stations if station.next_time <= self.next_time]
        readings = [reading for station in due if (reading := station.read(road))]
        self.next_time = min(station.next_time for station in self._stations)
        return readings

    def read_period(self, t: float, state: RoadState, ramp: RampTotals | None) -> list[Message]:
        messages: list[Message] = [] if self._stations else [self._profile(t, state)]
        if ramp is not None:
            occupancy = (
                None if ramp.occupied is None else 100 * min(max(ramp.occupied / self._period, 0), 1.0)
            )
            messages.append(
                RampReading(
                    t=t,
                    interval_s=self._period,
                    arrived_veh=ramp.arrived,
                    passed_veh=ramp.passed,
                    queue_occupancy_pct=occupancy,
                )
            )
        return messages

    def _profile(self, t: float, state: RoadState) -> Profile:
        density, speed = state.density, state.speed
        if self._noise.flow or self._noise.speed:
            _, density, speed = _noisy(density, speed, self._noise, self._generator)
        return Profile(
            t=t,
            density_veh_km=np.minimum(density / VEH_KM, _TOP_DENSITY_VEH_KM).tolist(),
            speed_km_h=np.minimum(speed / KM_H, _TOP_SPEED_KM_H).tolist(),
        )
