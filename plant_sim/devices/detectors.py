"""Turns what passed over the mainline's loops into readings: noisy, and wrong when a fault is in force."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.messages import LaneReading, Profile, Reading
from bridge.site import PlantSite
from bridge.units import KM_H, VEH_KM
from plant_sim.compiled import Indices, Records, cached, part, record_type
from plant_sim.inputs.day import Stream, generator
from plant_sim.inputs.events import Events, instant
from plant_sim.roads.interface import OCCUPIED, PACE, VEHICLES, RoadModel, RoadState

# The most that the wire carries.
TOP_COUNT = 1e7
_TOP_SPEED_KM_H = 1000.0
_TOP_DENSITY_VEH_KM = 20_000.0
# Fewer vehicles than this are the numerical tail of a road that has emptied.
_TRACE = 1e-9
# No lane carries more than about 0.7 veh/s.
_CHATTER = (1.5, 2.5)
_DRAWS_A_BLOCK = 512

_STATION = record_type("interval", "lanes measures_speed draws_used")


def chatter(dice: np.random.Generator, interval: float) -> float:
    """What one chattering loop counts."""
    return float(round(interval * dice.uniform(*_CHATTER)))


@part
def _noisy(
    density: float, speed: float, flow_noise: float, speed_noise: float, draws: Floats
) -> tuple[float, float, float]:
    """Flow, density and speed as measured. Density is flow over speed, unless either is lost in its noise."""
    flow = density * speed
    if flow <= 0:
        return flow, density, speed
    new_flow, new_speed = max(flow + flow_noise * draws[0], 0.0), max(speed + speed_noise * draws[1], 0.0)
    is_clear = flow > 3 * flow_noise and speed > 3 * speed_noise and new_speed > 0
    return new_flow, new_flow / new_speed if is_clear else density, new_speed


@cached
def _noisy_profile(
    density: Floats, speed: Floats, flow_noise: float, speed_noise: float, draws: Floats
) -> None:
    for i in range(density.size):
        _, density[i], speed[i] = _noisy(density[i], speed[i], flow_noise, speed_noise, draws[:, i])


@cached
def _add_noise(
    loops: Floats, due: Indices, stations: Records, draws: Floats, flow_noise: float, speed_noise: float
) -> None:
    for row in range(due.size):
        station, vehicles, pace = stations[due[row]], 0.0, 0.0
        for lane in range(station.lanes):
            vehicles += loops[row, lane, VEHICLES]
            pace += loops[row, lane, PACE]
        if min(vehicles, pace) < _TRACE:
            continue
        true_density, true_speed = pace / station.interval, vehicles / pace
        pair = draws[due[row], station.draws_used]
        station.draws_used += 1
        flow, density, speed = _noisy(true_density, true_speed, flow_noise, speed_noise, pair)
        more, fuller = flow * station.interval / vehicles, density / true_density
        slower = more * true_speed / speed if more and speed else fuller
        for lane in range(station.lanes):
            loops[row, lane, VEHICLES] *= more
            loops[row, lane, OCCUPIED] *= fuller
            loops[row, lane, PACE] *= slower


@cached
def _fields(loops: Floats, due: Indices, stations: Records, by_lane: bool) -> Floats:
    """Count, occupancy and speed of each station, or of each of its lanes. NaN is unknown.

    With a lane missing the sum is unknown; it is not the sum of the rest.
    """
    fields = np.empty((due.size, loops.shape[1] if by_lane else 1, 3))
    for row in range(due.size):
        station = stations[due[row]]
        lanes = 1 if by_lane else station.lanes
        for group in range(station.lanes // lanes):
            vehicles, occupancy, pace = 0.0, 0.0, 0.0
            for lane in range(group, group + lanes):
                vehicles += loops[row, lane, VEHICLES]
                occupancy += min(loops[row, lane, OCCUPIED] / station.interval, 1.0)
                pace += loops[row, lane, PACE]
            has_speed = station.measures_speed and pace > _TRACE
            fields[row, group, 0] = TOP_COUNT if vehicles > TOP_COUNT else vehicles
            fields[row, group, 1] = 100 * occupancy / lanes
            fields[row, group, 2] = min(vehicles / pace / KM_H, _TOP_SPEED_KM_H) if has_speed else math.nan
    return fields


class Stations:
    """The mainline's detectors. Those that are due together are read together, as arrays."""

    def __init__(self, site: PlantSite, events: Events) -> None:
        self._detectors, self._noise = site.detectors, site.plant.noise
        self._stations = np.array(
            [
                (each.interval, site.lanes_at(each), each.measures_speed, _DRAWS_A_BLOCK)
                for each in site.detectors
            ],
            _STATION,
        )
        self._intervals_read = dict.fromkeys((each.interval for each in site.detectors), 0)
        self._next_times = {interval: instant(interval) for interval in self._intervals_read}
        self.next_time = min(self._next_times.values(), default=math.inf)
        self._due: dict[tuple[float, ...], Indices] = {}
        self._sends_lanes = any(each.lanes for each in site.detectors)

        noisy = range(len(site.detectors) if self._noise.flow or self._noise.speed else 0)
        self._dice = [generator(site, Stream.STATION_NOISE, index) for index in noisy]
        self._draws = np.zeros((len(noisy), _DRAWS_A_BLOCK, 2))
        self._draws_left = 0

        self._faults = events.those(lambda event: event.detector is not None)
        faulty = {event.detector for event in self._faults.latest_first}
        self._chatter = {
            index: generator(site, Stream.STATION_CHATTER, index)
            for index, detector in enumerate(site.detectors)
            if detector.id in faulty
        }
        self._previous: dict[int, Floats] = {}
        if site.detectors:
            Reading.model_rebuild()
            # Compiles or loads the kernels now, before anyone is keeping time.
            loops, nobody = np.zeros((0, 1, 3)), np.zeros(0, np.int64)
            _add_noise(loops, nobody, self._stations, self._draws, 0.0, 0.0)
            _fields(loops, nobody, self._stations, False)

    def read(self, t: float, due: Indices, road: RoadModel) -> list[Reading]:
        """`due` is from `take_due`."""
        loops = road.read_loops(due)
        if self._dice:
            self._spend_draws()
            _add_noise(loops, due, self._stations, self._draws, self._noise.flow, self._noise.speed)
        indices = due.tolist()
        if self._chatter:
            for index, lanes in zip(indices, loops, strict=True):
                if index in self._chatter:
                    self._spoil(index, lanes[: self._stations["lanes"][index]], t)
        whole = _fields(loops, due, self._stations, False)[:, 0].tolist()
        by_lane = _fields(loops, due, self._stations, True).tolist() if self._sends_lanes else []
        # A run makes thousands of these, and this is the quickest way that still validates them.
        reading, readings = Reading.__pydantic_validator__.validate_python, []
        for row, (count, occupancy, speed) in enumerate(whole):
            detector = self._detectors[indices[row]]
            fields: dict[str, object] = {"t": t, "detector": detector.id, "interval_s": detector.interval}
            if not math.isnan(count):
                fields["count_veh"], fields["occupancy_pct"] = count, occupancy
                if not math.isnan(speed):
                    fields["speed_km_h"] = speed
            elif np.isnan(loops[row, : self._stations["lanes"][indices[row]]]).all():
                continue
            if detector.lanes:
                fields["lanes"] = [_lane_reading(*lane) for lane in by_lane[row][: detector.lanes]]
            readings.append(reading(fields))
        return readings

    def take_due(self) -> Indices:
        """Call at `next_time`, which it moves on."""
        intervals = tuple([each for each, time in self._next_times.items() if time <= self.next_time])
        for interval in intervals:
            self._intervals_read[interval] += 1
            self._next_times[interval] = instant((self._intervals_read[interval] + 1) * interval)
        self.next_time = min(self._next_times.values())
        if intervals not in self._due:
            self._due[intervals] = np.flatnonzero(np.isin(self._stations["interval"], intervals))
        return self._due[intervals]

    def _spend_draws(self) -> None:
        """Makes sure that every station has a pair of draws left."""
        if self._draws_left == 0:
            used = self._stations["draws_used"]
            for draws, dice, count in zip(self._draws, self._dice, used.tolist(), strict=True):
                draws[:] = np.concatenate((draws[count:], dice.standard_normal((count, 2))))
            used[:], self._draws_left = 0, _DRAWS_A_BLOCK
        self._draws_left -= 1

    def _spoil(self, index: int, lanes: Floats, t: float) -> None:
        """Applies the faults in force to one station's lanes. A silent lane is NaN."""
        detector = self._detectors[index]
        faults = [event for event in self._faults.spoiling(t) if event.detector == detector.id]
        for number, lane in enumerate(lanes, start=1):
            match next((event.kind for event in faults if event.lane in (None, number)), None):
                case "detector-dead":
                    lane[:] = 0.0
                case "detector-stuck":
                    lane[:] = 0.0
                    lane[OCCUPIED] = detector.interval
                case "detector-chattering":
                    vehicles = chatter(self._chatter[index], detector.interval)
                    lane[PACE] = lane[PACE] * vehicles / lane[VEHICLES] if lane[VEHICLES] > _TRACE else 0.0
                    lane[VEHICLES] = vehicles
                case "detector-frozen" if index in self._previous:
                    lane[:] = self._previous[index][number - 1]
                case "detector-silent":
                    lane[:] = math.nan
        self._previous[index] = lanes.copy()


def _lane_reading(count: float, occupancy: float, speed: float) -> LaneReading:
    if math.isnan(count):
        return LaneReading()
    return LaneReading(
        count_veh=count, occupancy_pct=occupancy, speed_km_h=None if math.isnan(speed) else speed
    )


class ProfileSensor:
    """Measures every cell of a road that has no stations."""

    def __init__(self, site: PlantSite) -> None:
        self._noise, self._dice = site.plant.noise, generator(site, Stream.PROFILE_NOISE)

    def read(self, t: float, state: RoadState) -> Profile:
        density, speed, noise = state.density, state.speed, self._noise
        if noise.flow or noise.speed:
            density, speed = density.copy(), speed.copy()
            _noisy_profile(
                density, speed, noise.flow, noise.speed, self._dice.standard_normal((2, speed.size))
            )
        return Profile(
            t=t,
            density_veh_km=np.minimum(density / VEH_KM, _TOP_DENSITY_VEH_KM).tolist(),
            speed_km_h=np.minimum(speed / KM_H, _TOP_SPEED_KM_H).tolist(),
        )
