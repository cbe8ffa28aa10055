"""The `[road]` table: the mainline, its fundamental diagram, and where lanes and speed change."""

from bisect import bisect_right
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from bridge.site.fields import LONGEST_ROAD, AnyCase, Lanes, Length, Number, Quantity, Section
from bridge.units import DENSITY, DURATION, FLOW, KM_H, LENGTH, SPEED, VEH_H

FreeSpeed = Annotated[float, Quantity(SPEED, 1.0, 100.0)]
JamDensity = Annotated[float, Quantity(DENSITY, 0.01, 5.0)]
Gamma = Annotated[Number, Field(ge=0.05, le=20)]
RelaxationTime = Annotated[float, Quantity(DURATION, 0.5, 86400.0)]
Capacity = Annotated[float, Quantity(FLOW, 100 * VEH_H, 25.0)]
WaveSpeed = Annotated[float, Quantity(SPEED, 0.5, 50.0)]
Milepost = Annotated[float, Quantity(LENGTH, -1e7, 1e7)]

# A usual freeway, for the figures that a corridor's file leaves out.
USUAL_FREE_SPEED = 100 * KM_H
USUAL_LANE_CAPACITY = 2200 * VEH_H
USUAL_WAVE_SPEED = 20 * KM_H


@lru_cache(maxsize=256)
def _gamma_for(share: float) -> float:
    """The γ at which the capacity is this share of free speed x jam density."""
    low, high = 0.05, 20.0
    for _ in range(50):
        gamma = (low + high) / 2
        low, high = (gamma, high) if gamma * (1 + gamma) ** (-1 - 1 / gamma) < share else (low, gamma)
    return high


class Diagram(NamedTuple):
    """The triangular fundamental diagram at one place, over all lanes (SI)."""

    lanes: int
    free_speed: float
    capacity: float
    wave_speed: float

    @property
    def critical_density(self) -> float:
        return self.capacity / self.free_speed

    @property
    def jam_density(self) -> float:
        return self.critical_density + self.capacity / self.wave_speed


class RoadSection(Section):
    """The road from `position` to the next section. What it leaves out is as in `[road]`, lane for lane."""

    position: Length
    lanes: Lanes | None = None
    free_speed: FreeSpeed | None = None
    capacity: Capacity | None = None
    wave_speed: WaveSpeed | None = None


class Road(Section):
    """A corridor's whole mainline, or the segment upstream of a single ramp. Figures are over all lanes.

    It has two diagrams: the smooth V(ρ) of the ARZ model, and the triangle of the cell models. A file gives
    either, and the other is derived from it.
    """

    length: Annotated[float, Quantity(LENGTH, 20.0, LONGEST_ROAD)]
    lanes: Lanes = 1
    free_speed: FreeSpeed
    given_jam_density: JamDensity | None = Field(None, alias="jam_density")
    given_gamma: Gamma | None = Field(None, alias="gamma")
    given_capacity: Capacity | None = Field(None, alias="capacity")
    given_wave_speed: WaveSpeed | None = Field(None, alias="wave_speed")
    relaxation_time: RelaxationTime = 60.0
    outlet: Annotated[Literal["merge", "fixed-density"], AnyCase] = "merge"
    vehicle_length: Annotated[float, Quantity(LENGTH, 1.0, 50.0)] | None = None
    sections: Annotated[tuple[RoadSection, ...], Field(max_length=1000)] = ()
    units: Annotated[Literal["metric", "us"], AnyCase] | None = None
    """Of lengths and speeds in reports. Unless given, "us" if the road is written in miles, feet or mph."""
    first_milepost: Milepost | None = None
    """At the upstream end. It only labels pictures: positions have been counted from that end on loading."""
    mileposts_fall: bool | None = None

    @model_validator(mode="after")
    def _is_a_road(self) -> Self:
        for earlier, later in pairwise(self.sections):
            if later.position <= earlier.position:
                raise ValueError("sections: list them in driving order, each at a position of its own")
        if self.sections and self.sections[-1].position >= self.length:
            raise ValueError("sections: the last one starts at or beyond the end of the road")
        if self.capacity >= 0.9 * self.free_speed * self.jam_density:
            raise ValueError(
                f"capacity ({FLOW.show(self.capacity)}) cannot be reached at this free_speed and "
                "jam_density; both capacity and jam_density are over all lanes"
            )
        return self

    def with_figures(self, **figures: Any) -> Self:
        """A copy with other values for these keys of the file."""
        names = {field.alias or name: name for name, field in type(self).model_fields.items()}
        return self.model_copy(update={names[key]: value for key, value in figures.items()})

    @property
    def jam_density(self) -> float:
        return self.given_jam_density or self.capacity * (1 / self.free_speed + 1 / self.wave_speed)

    @property
    def gamma(self) -> float:
        """γ; unless it is given, the value at which V(ρ) carries the triangle's capacity."""
        if self.given_gamma is not None or (self.given_jam_density and self.given_capacity is None):
            return self.given_gamma or 1.0
        return _gamma_for(self.capacity / (self.free_speed * self.jam_density))

    @property
    def capacity(self) -> float:
        if self.given_capacity is None and self.given_jam_density:
            return self.critical_density * self.equilibrium_speed(self.critical_density)
        return self.given_capacity or USUAL_LANE_CAPACITY * self.lanes

    @property
    def wave_speed(self) -> float:
        """At which the triangle's congestion travels upstream."""
        if self.given_wave_speed is None and self.given_jam_density:
            return self.capacity / (self.given_jam_density - self.capacity / self.free_speed)
        return self.given_wave_speed or USUAL_WAVE_SPEED

    def diagram_at(self, position: float) -> Diagram:
        usual = Diagram(self.lanes, self.free_speed, self.capacity, self.wave_speed)
        index = bisect_right(self.sections, position, key=lambda section: section.position)
        if index == 0:
            return usual
        section = self.sections[index - 1]
        lanes = section.lanes or self.lanes
        return Diagram(
            lanes,
            section.free_speed or usual.free_speed,
            section.capacity or usual.capacity * lanes / self.lanes,
            section.wave_speed or usual.wave_speed,
        )

    def milepost(self, position: float) -> float:
        """In metres; the position itself on a road without mileposts."""
        return (self.first_milepost or 0.0) + (-position if self.mileposts_fall else position)

    def equilibrium_speed(self, density: float) -> float:
        """V(ρ)."""
        return float(self.free_speed * (1 - (density / self.jam_density) ** self.gamma))

    def upstream_wave_speed(self, density: float) -> float:
        """λ = γp - V: positive only in congestion."""
        speed = self.equilibrium_speed(density)
        return self.gamma * (self.free_speed - speed) - speed

    @property
    def critical_density(self) -> float:
        """Where V(ρ) gives the greatest flow; the ARZ road is congested above it."""
        return float(self.jam_density * (1 + self.gamma) ** (-1 / self.gamma))

    @property
    def effective_length(self) -> float:
        """Road over which one vehicle holds a loop on. Unless given, a jam reads 100% occupancy."""
        return self.vehicle_length or self.lanes / self.jam_density

    def occupancy(self, density: float) -> float:
        """What a loop reads, in percent, at a density over all of `lanes`."""
        return 100 * density / self.lanes * self.effective_length
