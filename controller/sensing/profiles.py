"""The paper's sensor: density and speed along the whole segment."""

import math
import struct
from collections.abc import Collection, Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Profile, Reading
from bridge.protocol.status import Alarm, StationStatus, Status
from bridge.site import ControllerSite
from bridge.site.layout import Detector
from bridge.units import KM_H, VEH_KM
from controller.estimation.vehicle_count import counted_road
from controller.laws.backstepping.linearisation import Linearisation
from controller.meter.history import History
from controller.sensing.road_view import SILENT_AFTER, DisplayProfile, Observation, WaveState

# ALINEA's gains are per reading, so it is shown the last cell only this often.
_MERGE_INTERVAL = 30.0


class ProfileView:
    """A `RoadView` for a site without `[[detectors]]`."""

    def __init__(self, site: ControllerSite, drops: Drops) -> None:
        self._site = site
        self._drops = drops
        self._nominal_rate = site.ramp.nominal_rate
        self._holds_a_queue = site.target.vehicles is not None
        self._max_age = site.control.max_age
        self._expect(0)
        self._patience = SILENT_AFTER * max(site.control.period, 10.0)
        self._latest: Profile | None = None
        self._arrived = -math.inf
        self._at_merge: dict[float, Observation] = {}

    def add(self, message: Profile | Reading, now: float) -> None:
        latest = self._latest
        if not isinstance(message, Profile):
            self._drops.add("unexpected", f"reading from {message.detector}, but the site has no detectors")
        elif latest is not None and message.t == latest.t:
            self._drops.add("duplicate", f"profile: t = {message.t}")
        elif (latest is not None and message.t < latest.t) or now - message.t > self._max_age:
            self._drops.add("late", f"profile: t = {message.t}")
        else:
            self._latest, self._arrived = message, now

    def _current(self, now: float) -> Profile | None:
        return self._latest if now - self._arrived <= self._patience else None

    def set_out_of_use(self, loops: Collection[tuple[str, int | None]]) -> None:
        """A profile has no loops."""

    def update(self, now: float, delay: float) -> None:
        """A profile needs no estimating."""

    def can_estimate(self, now: float) -> bool:
        return self._current(now) is not None

    def road(self, now: float, delay: float) -> WaveState | None:
        profile = self._current(now)
        if profile is None:
            return None
        cells = len(profile.density_veh_km)
        if len(self._target) != 2 * cells:
            self._expect(cells)
        # Packing is three times as fast as np.array, which inspects each item's type.
        state = np.frombuffer(self._pack(*profile.density_veh_km, *profile.speed_km_h)) * self._units
        density, flow = state[:cells], state[cells:]
        if self._holds_a_queue:
            vehicles = float(density.mean()) * self._site.road.length
            return counted_road(self._site, profile.t, vehicles, self._nominal_rate)
        flow *= density
        state -= self._target
        return WaveState(profile.t, state, self._nominal_rate)

    def _expect(self, cells: int) -> None:
        self._pack = struct.Struct(f"{2 * cells}d").pack
        self._units = np.repeat([VEH_KM, KM_H], cells)
        self._target: Floats = np.repeat([self._site.target.density, self._site.target_flow], cells)

    def mean_density(self, now: float) -> float | None:
        profile = self._current(now)
        return None if profile is None else sum(profile.density_veh_km) / len(profile.density_veh_km) * VEH_KM

    def first_working(self, detectors: Sequence[Detector], position: float, now: float) -> Observation | None:
        profile = self._current(now)
        if profile is None:
            return None
        shown = self._at_merge.get(position)
        if shown is None or profile.t >= shown.t + _MERGE_INTERVAL:
            cells = len(profile.density_veh_km)
            cell = min(math.ceil(position / self._site.road.length * cells), cells - 1)
            shown = self._at_merge[position] = self._cell(profile, cell, position)
        return shown

    def observations(self, now: float) -> dict[str, Observation]:
        profile = self._current(now)
        if profile is None:
            return {}
        cells = len(profile.density_veh_km)
        size = self._site.road.length / cells
        return {f"cell {cell}": self._cell(profile, cell, (cell + 0.5) * size) for cell in range(cells)}

    def _cell(self, profile: Profile, cell: int, position: float) -> Observation:
        density, road = profile.density_veh_km[cell] * VEH_KM, self._site.road
        speed = profile.speed_km_h[cell] * KM_H
        flow = density * profile.speed_km_h[cell] * KM_H
        occupancy = road.occupancy(density * (road.lanes / road.diagram_at(position).lanes))
        return Observation(profile.t, self._site.control.period, position, flow, density, occupancy, speed)

    def track_waves(self, model: Linearisation, applied: History) -> None:
        """A profile shows the waves as they are."""

    def heard(self) -> bool:
        return self._latest is not None

    def display_profile(self, now: float) -> DisplayProfile:
        profile = self._current(now)
        return (
            DisplayProfile([], [])
            if profile is None
            else DisplayProfile(profile.density_veh_km, profile.speed_km_h)
        )

    def stations(self, now: float) -> list[StationStatus]:
        return []

    def alarms(self, now: float, started: float) -> list[Alarm]:
        return []

    def adopt(self, status: Status) -> None:
        """The next profile says everything, so there is nothing to take over."""
