"""The tables that both sides read: the road, the target, the ramp and the detectors."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bridge.site.fields import (
    AnyCase,
    Duration,
    Flow,
    Interval,
    Lanes,
    Length,
    Name,
    Number,
    Quantity,
    Section,
    Whole,
)
from bridge.units import DENSITY, DURATION, FLOW, LENGTH, SPEED, VEH_H

FreeSpeed = Annotated[float, Quantity(SPEED, 1.0, 100.0)]
JamDensity = Annotated[float, Quantity(DENSITY, 0.01, 5.0)]
Gamma = Annotated[Number, Field(ge=0.05, le=20)]
RelaxationTime = Annotated[float, Quantity(DURATION, 0.5, 86400.0)]


class Road(Section):
    """The segment upstream of the ramp. Densities and flows are over all lanes."""

    length: Annotated[float, Quantity(LENGTH, 20.0, 50_000.0)]
    lanes: Lanes = 1
    free_speed: FreeSpeed
    jam_density: JamDensity
    gamma: Gamma = 1.0
    relaxation_time: RelaxationTime = 60.0
    outlet: Annotated[Literal["merge", "fixed-density"], AnyCase] = "merge"
    vehicle_length: Annotated[float, Quantity(LENGTH, 1.0, 50.0)] | None = None

    def equilibrium_speed(self, density: float) -> float:
        """V(ρ)."""
        return float(self.free_speed * (1 - (density / self.jam_density) ** self.gamma))

    def upstream_wave_speed(self, density: float) -> float:
        """λ = γp - V: positive only in congestion."""
        speed = self.equilibrium_speed(density)
        return self.gamma * (self.free_speed - speed) - speed

    @property
    def critical_density(self) -> float:
        """The density of greatest flow; the road is congested above it."""
        return float(self.jam_density * (1 + self.gamma) ** (-1 / self.gamma))

    @property
    def capacity(self) -> float:
        return self.critical_density * self.equilibrium_speed(self.critical_density)

    @property
    def effective_length(self) -> float:
        """Road over which one vehicle holds a loop on. Unless given, a jam reads 100% occupancy."""
        return self.vehicle_length or self.lanes / self.jam_density

    def occupancy(self, density: float) -> float:
        """What a loop reads, in percent, at a density over all lanes."""
        return 100 * density / self.lanes * self.effective_length


class Target(Section):
    density: Annotated[float, Quantity(DENSITY, 0.001, 5.0)]
    vehicles: Annotated[Number, Field(gt=0)] | None = None
    """Hold this many on the segment: a queue at `density` whose tail stands inside it."""


class Ramp(Section):
    nominal_rate: Flow = 900 * VEH_H
    min_rate: Flow = 240 * VEH_H
    max_rate: Flow = 1700 * VEH_H
    fallback_rate: Flow | None = None
    fallback_after: Duration = 180.0
    lanes: Lanes = 1
    green: Interval = 1.3
    yellow: Duration = 0.7
    storage: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    max_wait: Annotated[float, Quantity(DURATION, 10.0, 86400.0)] | None = None

    @model_validator(mode="after")
    def _rates_are_ordered(self) -> Self:
        if self.min_rate > self.max_rate:
            raise ValueError(f"min_rate is above max_rate ({FLOW.show(self.max_rate)}); swap or change them")
        for key, rate in (("nominal_rate", self.nominal_rate), ("fallback_rate", self.own_rate)):
            if not self.min_rate <= rate <= self.max_rate:
                raise ValueError(
                    f"{key} ({FLOW.show(rate)}) must lie between min_rate ({FLOW.show(self.min_rate)}) "
                    f"and max_rate ({FLOW.show(self.max_rate)})"
                )
        return self

    @property
    def own_rate(self) -> float:
        """What the meter runs before its first command and when commands stop."""
        return self.nominal_rate if self.fallback_rate is None else self.fallback_rate

    def limit(self, rate: float) -> float:
        least, most = self.min_rate, self.max_rate
        return least if rate < least else most if rate > most else rate

    def red_time(self, rate: float) -> float | None:
        """Seconds of red in each lane's cycle at one vehicle a green; None when the signal stays red."""
        if rate < VEH_H:
            return None
        return max(self.lanes / rate - self.green - self.yellow, 0.0)


class Detector(Section):
    """A mainline station. One placed beyond `road.length` is downstream of the merge."""

    id: Name
    position: Length
    interval: Interval = 30.0
    lanes: Lanes | None = None
    measures_speed: bool = True


class Layout(Section):
    """What stands at the site, as both the controller and the plant are told it."""

    id: Name
    road: Road
    target: Target
    ramp: Ramp = Field(default_factory=Ramp)
    detectors: Annotated[tuple[Detector, ...], Field(max_length=64)] = ()

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.target.density >= self.road.jam_density:
            raise ValueError(
                f"target.density: {DENSITY.show(self.target.density)} is a standstill; "
                f"keep it below road.jam_density ({DENSITY.show(self.road.jam_density)})"
            )
        if self.target.vehicles is not None and self.road.outlet != "merge":
            raise ValueError('target.vehicles: only a merge holds a queue; set road.outlet = "merge"')
        if self.target_vehicles >= (most := self.road.jam_density * self.road.length):
            raise ValueError(f"target.vehicles: the segment holds {most:.0f} at a standstill; ask for fewer")
        for name, count in Counter(detector.id for detector in self.detectors).items():
            if count > 1:
                raise ValueError(f"detectors: {count} have the id {name!r}; give each its own")
        return self

    @property
    def target_vehicles(self) -> float:
        return self.target.vehicles or self.target.density * self.road.length

    @property
    def target_speed(self) -> float:
        """v*."""
        return self.road.equilibrium_speed(self.target.density)

    @property
    def target_flow(self) -> float:
        """q*."""
        return self.target.density * self.target_speed

    def on_segment(self, detector: Detector) -> bool:
        """False downstream of the merge. The slack covers a length and a position in different units."""
        return detector.position <= self.road.length + 0.5
