"""From single loops to the protocol's readings, whichever cabinet or feed the loops are in."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Generic, NamedTuple, TypeVar

from bridge.protocol.messages import LaneReading, RampReading, Reading
from bridge.site import Site
from bridge.site.layout import Detector, Ramp
from bridge.units import KM_H

Key = TypeVar("Key")

# The most that the wire carries.
_TOP_COUNT = 1e7
_TOP_SPEED = 1000 * KM_H


class LoopSample(NamedTuple):
    """One loop over one interval, in SI. None is unknown."""

    vehicles: float | None = None
    occupancy: float | None = None
    speed: float | None = None

    def plausible(self) -> "LoopSample":
        """With what no loop can measure made unknown; devices mark faults by such values."""
        vehicles, occupancy, speed = self
        return LoopSample(
            vehicles if vehicles is not None and 0 <= vehicles <= _TOP_COUNT / 16 else None,
            occupancy if occupancy is not None and 0 <= occupancy <= 1 + 1e-9 else None,
            speed if speed is not None and 0 < speed < _TOP_SPEED else None,
        )


@dataclass(frozen=True)
class StationLoops(Generic[Key]):
    """A mainline station of a site, and the loop of each of its lanes."""

    site: Site
    detector: Detector
    loops: tuple[Key, ...]

    @property
    def interval(self) -> float:
        return self.detector.interval

    def message(self, t: float, interval: float, samples: Mapping[Key, LoopSample]) -> Reading | None:
        lanes = _samples_of(self.loops, samples)
        if all(lane == LoopSample() for lane in lanes):
            return None
        each = [LaneReading(**_fields([lane])) for lane in lanes]
        return Reading(t=t, detector=self.detector.id, interval_s=interval, lanes=each, **_fields(lanes))

    def message_of_mean(self, t: float, mean_lane: LoopSample) -> Reading | None:
        """For a device that gives only the average of its lanes."""
        if (lane := mean_lane.plausible()) == LoopSample():
            return None
        fields = _fields([lane] * self.site.lanes_at(self.detector))
        return Reading(t=t, detector=self.detector.id, interval_s=self.interval, lanes=None, **fields)


@dataclass(frozen=True)
class RampLoops(Generic[Key]):
    """A ramp of a site, and its loops from the back of the queue to past the signal."""

    site: Site
    ramp: Ramp
    queue: tuple[Key, ...]
    mid: tuple[Key, ...]
    passage: tuple[Key, ...]

    @property
    def loops(self) -> tuple[Key, ...]:
        return (*self.queue, *self.mid, *self.passage)

    @property
    def interval(self) -> float:
        return self.site.control.period

    def message(self, t: float, interval: float, samples: Mapping[Key, LoopSample]) -> RampReading | None:
        if all(loop == LoopSample() for loop in _samples_of(self.loops, samples)):
            return None
        queue, mid, passage = (
            _fields(_samples_of(each, samples)) for each in (self.queue, self.mid, self.passage)
        )
        return RampReading(
            t=t,
            ramp=self.site.tag(self.ramp),
            interval_s=interval,
            arrived_veh=queue["count_veh"],
            passed_veh=passage["count_veh"],
            queue_occupancy_pct=queue["occupancy_pct"],
            mid_occupancy_pct=mid["occupancy_pct"],
            passage_occupancy_pct=passage["occupancy_pct"],
        )


def _samples_of(loops: tuple[Key, ...], samples: Mapping[Key, LoopSample]) -> list[LoopSample]:
    return [samples.get(loop, LoopSample()).plausible() for loop in loops]


def _fields(lanes: list[LoopSample]) -> dict[str, float | None]:
    """Over all of these lanes. With one missing, the whole is unknown; it is not that of the rest."""
    counts = [lane.vehicles for lane in lanes if lane.vehicles is not None]
    occupancies = [lane.occupancy for lane in lanes if lane.occupancy is not None]
    counted, occupied = (bool(lanes) and len(values) == len(lanes) for values in (counts, occupancies))
    timed = [(lane.vehicles, lane.speed) for lane in lanes if lane.vehicles and lane.speed]
    pace = sum(vehicles / speed for vehicles, speed in timed)
    return {
        "count_veh": float(sum(counts)) if counted else None,
        "occupancy_pct": min(100 * fmean(occupancies), 100.0) if occupied else None,
        "speed_km_h": sum(vehicles for vehicles, _ in timed) / pace / KM_H if counted and pace else None,
    }
