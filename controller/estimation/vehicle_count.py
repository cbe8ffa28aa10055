"""The number of vehicles on the segment, for a queue whose tail stands inside it.

A tail is a shock, which the linear model cannot hold. Conservation holds in every regime, and behind a merge
the paper's law needs nothing else.
"""

import math

import numpy as np

from bridge.site import ControllerSite
from controller.meter.history import History
from controller.sensing.road_view import Observation, WaveState

# Counts are precise but their errors add up; densities are coarse but do not drift. Seconds.
_ANCHOR_TIME = 600.0
_STEADY_RATE_TIME = 400.0
_MISCOUNT_TIME = 3000.0
# A count that the densities rule out, even by this factor, is brought back much faster.
_SLACK = 1.4
_EXCESS_TIME = 60.0


def counted_road(site: ControllerSite, t: float, vehicles: float, steady_rate: float) -> WaveState:
    """The excess vehicles spread evenly and in equilibrium, so that the law sees no wave to cancel."""
    error = (vehicles - site.target_vehicles) / site.road.length
    flow_error = -site.road.upstream_wave_speed(site.target.density) * error
    return WaveState(t, np.array([error, flow_error]), steady_rate)


class VehicleCount:
    """Vehicles in less vehicles out, drawn slowly towards what the stations' densities say."""

    def __init__(self, site: ControllerSite) -> None:
        self._max_age = site.control.max_age
        self._length = site.road.length
        self._started = self.t = -math.inf
        self._miscount = 0.0
        """The flow that the two ends fail to account for: a loop's bias, or a ramp between them."""
        self.vehicles = 0.0
        self.steady_rate = site.ramp.nominal_rate
        """The ramp rate at which the number would stay as it is."""

    def resume(self, t: float, vehicles: float, steady_rate: float) -> None:
        self.t, self.vehicles, self.steady_rate = t, vehicles, steady_rate

    def update(self, current: list[Observation], seen: float, applied: History, delay: float) -> None:
        """From each station's latest reading, upstream first, and the vehicles `seen` by their densities."""
        first, last = current[0], current[-1]
        t = min(first.t, last.t)
        span = t - self.t
        if span <= 0:
            return
        if span > self._max_age + first.interval or first.flow is None or last.flow is None:
            self._started, self.vehicles = t - first.interval, seen
        else:
            gained = (first.flow - last.flow + self._miscount) * span
            # The densities are means over the interval, so they have seen only half of what it brought.
            disagreement = seen - gained / 2 - self.vehicles
            trust = min(span / min(t - self._started, _ANCHOR_TIME), 1.0)
            anchored = max(self.vehicles + gained + trust * disagreement, 0.0)
            least, most = self._bounds(current)
            excess = min(max(anchored, least), most) - anchored
            self.vehicles = anchored + excess * min(span / _EXCESS_TIME, 1.0)
            self._miscount += (disagreement * span / _ANCHOR_TIME + excess) / _MISCOUNT_TIME
            balance = applied.mean_flow(self.t, t) - gained / span
            self.steady_rate += min(span / max(_STEADY_RATE_TIME, 2 * delay), 1.0) * (
                balance - self.steady_rate
            )
        self.t = t

    def _bounds(self, current: list[Observation]) -> tuple[float, float]:
        """What the densities allow, wherever between two stations a queue's tail may be."""
        gaps = np.diff([0.0, *(seen.position for seen in current), self._length])
        densities = np.pad([seen.density or 0.0 for seen in current], 1, mode="edge")
        least = np.minimum(densities[1:], densities[:-1]) @ gaps
        most = np.maximum(densities[1:], densities[:-1]) @ gaps
        return float(least) / _SLACK, float(most) * _SLACK
