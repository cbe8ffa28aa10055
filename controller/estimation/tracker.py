"""Chooses the model that the stations' readings support, and keeps its estimate up to date."""

import math
from collections import deque
from contextlib import suppress

import numpy as np

from bridge.arrays import Floats
from bridge.site import ControllerSite
from bridge.units import VEH_H, VEH_KM
from controller.estimation.vehicle_count import VehicleCount, counted_road
from controller.estimation.waves import Estimator
from controller.laws.backstepping.linearisation import Linearisation
from controller.meter.history import History
from controller.sensing.road_view import Observation, WaveState

OFFSET_UNITS = np.array([VEH_H, VEH_H, VEH_KM])

# A station this far under the critical density is in free flow, and not in the trough of a wave.
_FREE_FLOW = 0.6
_FREE_FLOW_MEMORY = 600.0
# It takes the filters some minutes of readings to learn a real road's character.
_WARM_UP = 450.0
_BATCH = 16


class RoadTracker:
    """The wave model where the whole segment is congested; the vehicle count where part of it flows freely.

    The count is cheap and always runs. The wave estimator runs only while it is asked, and starts from the
    readings that were kept meanwhile.
    """

    def __init__(self, site: ControllerSite, model: Linearisation, applied: History) -> None:
        self._site = site
        self._applied = applied
        self._waves = Estimator(site, model)
        self._count = VehicleCount(site)
        self._memory = self._waves.record.memory + site.control.period
        self._unused: deque[Observation] = deque(maxlen=1024)
        self._waves_asked = self._free_flow_seen = -math.inf
        self._seed: tuple[float, Floats, Floats, Floats] | None = None
        self._counting = False
        self.asked = -math.inf

    def add(self, seen: Observation, now: float) -> None:
        # An empty road is outside the wave model, and so is a loop that has just died.
        if seen.flow or seen.density:
            self._unused.append(seen)
            while self._unused[0].t < now - max(self._memory, _WARM_UP):
                self._unused.popleft()

    def update(self, current: list[Observation], mean_density: float, now: float, delay: float) -> None:
        """`current` holds the latest reading of two or more stations, upstream first."""
        road = self._site.road
        self._count.update(current, mean_density * road.length, self._applied, delay)
        if any(seen.density and seen.density < _FREE_FLOW * road.critical_density for seen in current):
            self._free_flow_seen = now

    def resume(self, t: float, density: Floats, flow: Floats, offsets: Floats, counted_t: float) -> None:
        """Takes over another controller's estimate. Its count is as of `counted_t`, and its waves of `t`."""
        self._seed = (t, density, flow, offsets)
        site = self._site
        steady_rate = site.ramp.nominal_rate - float(offsets[0] + offsets[1])
        self._count.resume(counted_t, float(density.mean()) * site.road.length, steady_rate)
        if density.min() < _FREE_FLOW * site.road.critical_density:
            self._free_flow_seen = t

    def road(self, now: float, delay: float) -> WaveState | None:
        """None when the wave estimate has been lost; it then starts afresh from the next readings."""
        site, count, choice = self._site, self._count, self._site.control.estimator.model
        free_flow = site.road.outlet == "merge" and now - self._free_flow_seen < _FREE_FLOW_MEMORY
        self._counting = bool(site.target.vehicles) or choice == "count" or (choice == "auto" and free_flow)
        self.asked = now
        if self._counting:
            return counted_road(site, count.t, count.vehicles, count.steady_rate)
        # Where waves grow by themselves, so does the filters' doubt between readings, until it overflows.
        with suppress(np.linalg.LinAlgError):
            self._catch_up(now)
            road = self._waves.road(delay)
            if math.isfinite(road.steady_rate):
                return road
        self._unused.clear()
        self.asked = self._waves_asked = -math.inf
        return None

    def _catch_up(self, now: float) -> None:
        waves, step = self._waves, self._waves.record.step
        if self._seed is not None and now - self._seed[0] <= self._memory:
            waves.start_from(*self._seed)
        elif now - self._waves_asked > self._memory:
            recent = (seen.t - min(seen.interval, self._memory) for seen in self._unused)
            waves.start(max(min(recent, default=now), now - 2 * self._memory - _WARM_UP))
        self._seed, self._waves_asked = None, now
        while self._unused:
            # On to the end of the bin that holds the oldest reading, unless that bin is still open.
            waves.advance(min(min(seen.t for seen in self._unused) + 0.95 * step, now), self._applied)
            ready = [seen for seen in self._unused if seen.t <= waves.t + 0.1 * step][:_BATCH]
            if not ready:
                break
            waves.observe(ready)
            for seen in ready:
                self._unused.remove(seen)
        waves.advance(now, self._applied)

    def estimate(self, density: Floats, speed: Floats) -> tuple[Floats, Floats, Floats]:
        """Density, speed and offsets as last used. The count takes its shape from the profile given."""
        site = self._site
        if self._counting:
            scale = self._count.vehicles / max(float(density.mean()) * site.road.length, 1.0)
            return (
                density * scale,
                speed,
                np.array([0.0, site.ramp.nominal_rate - self._count.steady_rate, 0.0]),
            )
        density, flow = self._waves.profile()
        density = np.clip(density, 0.02 * site.road.jam_density, 1.5 * site.road.jam_density)
        return density, flow / density, self._waves.offsets
