"""One station's recent traffic, and whether it stands in a queue by the station's own usual speed."""

import math
from typing import Any

from bridge.protocol.learnt import LearntStation
from bridge.site.road import Diagram
from bridge.units import KM_H, VEH_H
from controller.sensing.road_view import Observation

# A speed this many standard deviations under the usual one is a queue's, within these shares of it.
_DEVIATIONS, _LEAST_DROP, _MOST_DROP = 3.5, 0.08, 0.3
_RECORD_READINGS, _SPEED_READINGS, _SPREAD_READINGS = 8, 100, 60
_NEAR_TOP = 0.94
# Dense traffic under this share of the free speed is a queue, whatever has been learnt.
_QUEUE_SPEED = 0.45
_FLOW_SMOOTHING = 120.0
_RUNNING_SPEED_SMOOTHING = 120.0
# The top flow is forgotten over weeks, so that a miscount does not stand for ever.
_TOP_FLOW_MEMORY = 20 * 86400.0
# Slow traffic that is thinner than this share of the density at the top flow is a slow driver.
_DENSE = 0.8


def smoothing(span: float, time_constant: float) -> float:
    """The weight that an exponential mean gives to a new value which covers `span`."""
    return -math.expm1(-span / time_constant)


class StationTraffic:
    """Roads differ: one runs at the free speed up to capacity, another at half of it.

    So the speed is learnt.
    """

    def __init__(self, name: str, position: float, diagram: Diagram, critical_speed: float | None) -> None:
        """`critical_speed` is that of the smooth diagram, for a road that is described by one."""
        self.name, self.position = name, position
        usual_speed = (
            min(1.3 * critical_speed, diagram.free_speed) if critical_speed else 0.8 * diagram.free_speed
        )
        self._queue_speed = 0.9 * critical_speed if critical_speed else _QUEUE_SPEED * diagram.free_speed
        self._least_top_flow = 0.5 * diagram.capacity
        self._free_speed = diagram.free_speed
        self.top_flow = 0.0
        self.usual_speed, self._spread = usual_speed, 0.08 * usual_speed
        self.running_speed = diagram.free_speed
        """Of late, leaving out queues."""
        self.flow = self.density = self.smooth_flow = 0.0
        self.speed = diagram.free_speed
        self.slow = self.very_slow = False
        self._heard = -math.inf
        self._span = self._vehicles = self._vehicle_time = self._pace = 0.0
        self._started = False
        self._readings = 0

    def adopt(self, learnt: LearntStation) -> None:
        self.top_flow = learnt.top_flow_veh_h * VEH_H
        self.usual_speed = max(learnt.speed_km_h * KM_H, self._queue_speed)
        self._spread, self._readings = learnt.speed_spread_km_h * KM_H, _SPEED_READINGS

    def learnt(self) -> dict[str, Any]:
        return {
            "top_flow_veh_h": max(round(self.top_flow / VEH_H, 1), 1.0),
            "speed_km_h": round(self.usual_speed / KM_H, 2),
            "speed_spread_km_h": round(self._spread / KM_H, 2),
        }

    def add(self, seen: Observation) -> None:
        """It has a flow and a density. One that has been added before is ignored."""
        if seen.t > self._heard:
            self._heard, flow, density = seen.t, seen.flow or 0.0, seen.density or 0.0
            self._span += seen.interval
            self._vehicles += flow * seen.interval
            self._vehicle_time += density * seen.interval
            self._pace += (flow / seen.speed if seen.speed else density) * seen.interval

    def close_interval(self, span: float) -> None:
        """Takes the means of the readings added since the last call; without any, the last ones hold."""
        if self._span:
            self.flow, self.density = self._vehicles / self._span, self._vehicle_time / self._span
            if self._pace:
                self.speed = min(self._vehicles / self._pace, 1.5 * self._free_speed)
            elif not self.density:
                self.speed = self.running_speed
            self._span = self._vehicles = self._vehicle_time = self._pace = 0.0
        self.smooth_flow += (self.flow - self.smooth_flow) * (
            smoothing(span, _FLOW_SMOOTHING) if self._started else 1.0
        )
        self._started = True

    def judge(self, weather: float, speed_beyond: float | None, span: float) -> None:
        """`weather` is the share of their usual speed at which the other stations run."""
        drop = min(max(_DEVIATIONS * self._spread / self.usual_speed, _LEAST_DROP), _MOST_DROP)
        share = self.speed / (self.usual_speed * weather)
        dense = self.density * self.usual_speed > _DENSE * max(self.top_flow, self._least_top_flow)
        self.slow = dense and share < 1 - drop
        self.very_slow = self.slow and share < max(1 - 2.5 * drop, 0.5)
        record = self.smooth_flow > self.top_flow
        # More flow than ever at a little less speed is no queue, unless the road beyond is plainly faster.
        if record and self._readings and share > 1 - 2 * drop and self.speed > 0.85 * (speed_beyond or 0.0):
            self.slow = self.very_slow = False
        if dense and self.speed < self._queue_speed:
            self.slow = self.very_slow = True
        if self.slow:
            return
        running = self.running_speed + smoothing(span, _RUNNING_SPEED_SMOOTHING) * (
            self.speed - self.running_speed
        )
        self.running_speed = max(running, 0.2 * self._free_speed)
        self.top_flow = max(self.top_flow * (1 - span / _TOP_FLOW_MEMORY), self.smooth_flow)
        if self.smooth_flow >= _NEAR_TOP * self.top_flow and self.flow:
            self._learn_speed(self.speed / weather - self.usual_speed, drop, record)

    def _learn_speed(self, error: float, drop: float, record: bool) -> None:
        """It is followed quickly only while the flow sets records, or a slow slide into a jam would
        be learnt.
        """
        self._readings += 1
        weight = 1 / min(self._readings, _RECORD_READINGS if record else _SPEED_READINGS)
        self.usual_speed = max(self.usual_speed + weight * error, self._queue_speed)
        square = min(error**2, (0.7 * drop * self.usual_speed) ** 2)
        weight = 1 / min(self._readings + 10, _SPREAD_READINGS)
        self._spread = math.sqrt(self._spread**2 + (square - self._spread**2) * weight)
