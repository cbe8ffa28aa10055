"""The tables that both sides read: the road, its ramps and exits, the target and the detectors."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from bridge.site.fields import Duration, Flow, Interval, Lanes, Length, Name, Number, Quantity, Section, Whole
from bridge.site.mileposts import from_mileposts
from bridge.site.road import USUAL_FREE_SPEED, Road
from bridge.units import DENSITY, DURATION, FLOW, LENGTH, SPEED, VEH_H

MAX_DETECTORS = 400
MAX_RAMPS = 100
SINGLE_RAMP = "ramp"
"""The id of a single site's ramp."""
USUAL_MIN_RED = 2.0
"""With the default green and yellow, this allows 900 veh/h a lane."""
# A length and a position in different units may differ by rounding.
_SLACK = 0.5
_LONGEST_ID = 64
_US_UNIT = re.compile(r"[\d. ](mi|ft|mph)\b", re.IGNORECASE)

FeedIds = Annotated[tuple[Annotated[str, Field(min_length=1, max_length=64)], ...], Field(max_length=32)]
"""An agency's own names for the loops at one place, right lane first, by which a live feed is read."""


class Target(Section):
    """The steady state that the wave-damping laws hold."""

    density: Annotated[float, Quantity(DENSITY, 0.001, 5.0)]
    vehicles: Annotated[Number, Field(gt=0)] | None = None
    """Hold this many on the segment: a queue at `density` whose tail stands inside it."""


class RampSettings(Section):
    """The `[ramp]` table of a single site: a meter and the limits of its queue."""

    nominal_rate: Flow = 900 * VEH_H
    min_rate: Flow = 240 * VEH_H
    max_rate: Flow = 1700 * VEH_H
    fallback_rate: Flow | None = None
    fallback_after: Duration = 180.0
    lanes: Lanes = 1
    green: Interval = 1.3
    yellow: Duration = 0.7
    min_red: Annotated[float, Quantity(DURATION, 0.0, 60.0)] | None = None
    """Unless it is given, a `max_rate` that needs less than the usual red is only warned of."""
    storage: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    usable_storage: Annotated[Number, Field(ge=0.1, le=1)] = 0.75
    """The share of `storage` that a law may fill."""
    max_wait: Annotated[float, Quantity(DURATION, 10.0, 86400.0)] | None = None
    queue_loops: FeedIds = ()
    passage_loops: FeedIds = ()

    @model_validator(mode="after")
    def _rates_are_possible(self) -> Self:
        if self.min_red is not None and (fault := self.red_fault):
            if "max_rate" in self.model_fields_set:
                raise ValueError(fault)
            # The table is frozen, but nobody has seen it yet.
            object.__setattr__(self, "max_rate", self.fastest_rate)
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

    @property
    def fastest_rate(self) -> float:
        """At one vehicle a green and the shortest red."""
        red = USUAL_MIN_RED if self.min_red is None else self.min_red
        return self.lanes / (self.green + self.yellow + red)

    @property
    def red_fault(self) -> str | None:
        """Why drivers could not obey `max_rate`, with the mend."""
        if self.max_rate <= self.fastest_rate * (1 + 1e-9):
            return None
        red = max(self.lanes / self.max_rate - self.green - self.yellow, 0.0)
        least = f"the usual {USUAL_MIN_RED:g} s" if self.min_red is None else f"min_red ({self.min_red:g} s)"
        lanes = math.ceil(self.lanes * self.max_rate / self.fastest_rate - 1e-9)
        return (
            f"max_rate ({FLOW.show(self.max_rate)}) leaves {red:.2g} s of red, less than {least}; lower it "
            f"to {math.floor(self.fastest_rate / VEH_H + 1e-6)} veh/h, set lanes = {lanes} if the meter has "
            "that many, or set min_red to the shortest red that its signal may show"
        )

    def limit(self, rate: float) -> float:
        least, most = self.min_rate, self.max_rate
        return least if rate < least else most if rate > most else rate

    def red_time(self, rate: float) -> float | None:
        """Seconds of red in each lane's cycle at one vehicle a green; None when the signal stays red."""
        if rate < VEH_H:
            return None
        return max(self.lanes / rate - self.green - self.yellow, self.min_red or 0.0)


class Ramp(RampSettings):
    """An on-ramp at its place on the road."""

    id: Name
    position: Length
    metered: bool = True
    usable_storage: Annotated[Number, Field(ge=0.1, le=1)] = 0.9


class Exit(Section):
    """An off-ramp."""

    id: Name
    position: Length
    loops: FeedIds = ()


class Detector(Section):
    """A mainline station. At a single site, one placed beyond `road.length` is downstream of the merge."""

    id: Name
    position: Length
    interval: Interval = 30.0
    lanes: Lanes | None = None
    measures_speed: bool = True
    loops: FeedIds = ()


class Layout(Section):
    """What stands along the road, as both the controller and the plant are told it.

    A single site, written with `[ramp]`, is a corridor of one ramp at the end of its road.
    """

    id: Name
    road: Road
    given_target: Target | None = Field(None, alias="target")
    given_ramp: RampSettings | None = Field(None, alias="ramp")
    given_ramps: Annotated[tuple[Ramp, ...], Field(max_length=MAX_RAMPS)] | None = Field(None, alias="ramps")
    exits: Annotated[tuple[Exit, ...], Field(max_length=MAX_RAMPS)] = ()
    detectors: Annotated[tuple[Detector, ...], Field(max_length=MAX_DETECTORS)] = ()

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if isinstance(road := table.get("road"), dict) and "units" not in road:
            written = str([road.get(key) for key in ("length", "mileposts", "free_speed")])
            if _US_UNIT.search(written):
                table = {**table, "road": {**road, "units": "us"}}
        if "ramps" not in table:
            return {"ramp": {}, **table}
        table = from_mileposts(table)
        if isinstance(road := table.get("road"), dict):
            if "lanes" not in road:
                raise ValueError("road.lanes: missing; add it")
            table = {**table, "road": {"free_speed": SPEED.exact(USUAL_FREE_SPEED), **road}}
        return table

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.is_corridor:
            self._check_corridor()
        else:
            self._check_single_site()
        if self.target.density >= self.road.jam_density:
            raise ValueError(
                f"target.density: {DENSITY.show(self.target.density)} is a standstill; "
                f"keep it below road.jam_density ({DENSITY.show(self.road.jam_density)})"
            )
        if self.target.vehicles is not None and self.road.outlet != "merge":
            raise ValueError('target.vehicles: only a merge holds a queue; set road.outlet = "merge"')
        if self.target_vehicles >= (most := self.road.jam_density * self.road.length):
            raise ValueError(f"target.vehicles: the segment holds {most:.0f} at a standstill; ask for fewer")
        _check_ids("detectors", [detector.id for detector in self.detectors])
        return self

    def _check_single_site(self) -> None:
        if self.given_target is None:
            raise ValueError("target: missing; add it, or list the ramps as [[ramps]] to make a corridor")
        if self.road.given_jam_density is None and self.road.given_capacity is None:
            raise ValueError("road.jam_density: missing; add it")
        for key, given in (("exits", self.exits), ("road.sections", self.road.sections)):
            if given:
                raise ValueError(f"{key}: only a corridor has them; list the ramps as [[ramps]]")

    def _check_corridor(self) -> None:
        if self.given_ramp is not None:
            raise ValueError("ramp: a corridor has no [ramp]; give each of its [[ramps]] these keys")
        if self.road.outlet != "merge":
            raise ValueError("road.outlet: a corridor ends in free flow; remove this key")
        if not self.meters:
            raise ValueError("ramps: none is metered, so there is nothing to control")
        # Keys are read in any case, and `[plant.ramps.<id>]` makes keys of these ids.
        _check_ids("ramps", [ramp.id.lower() for ramp in self.ramps])
        _check_ids("exits", [each.id.lower() for each in self.exits])
        for key, places in (("ramps", self.ramps), ("exits", self.exits), ("detectors", self.detectors)):
            for place in places:
                if place.position > self.road.length + _SLACK:
                    raise ValueError(
                        f"{key}.{place.id}.position: {LENGTH.show(place.position)} is past the end of the "
                        f"road ({LENGTH.show(self.road.length)}); lengthen road.length or move it"
                    )
        for ramp in self.ramps:
            if len(self.id) + 1 + len(ramp.id) > _LONGEST_ID:
                raise ValueError(
                    f"ramps.{ramp.id}: its topics are named {self.id}.{ramp.id}, which is over "
                    f"{_LONGEST_ID} characters; shorten either id"
                )

    @property
    def warnings(self) -> list[str]:
        """What version 0.1 accepted, and so still loads, though it could not work on a road."""
        return [
            f"{f'ramps.{ramp.id}' if self.is_corridor else 'ramp'}: {fault}"
            for ramp in self.meters
            if (fault := ramp.red_fault)
        ]

    @property
    def is_corridor(self) -> bool:
        """The file lists `[[ramps]]`."""
        return self.given_ramps is not None

    @property
    def ramps(self) -> tuple[Ramp, ...]:
        """Every on-ramp, upstream first. It is worked out at each call."""
        if self.given_ramps is not None:
            return tuple(sorted(self.given_ramps, key=lambda ramp: ramp.position))
        return (Ramp.model_construct(id=SINGLE_RAMP, position=self.road.length, **dict(self.ramp)),)

    @property
    def meters(self) -> tuple[Ramp, ...]:
        """The metered ones among `ramps`."""
        return tuple(ramp for ramp in self.ramps if ramp.metered)

    @property
    def ramp(self) -> RampSettings:
        """A single site's ramp, for the models and laws that know only one."""
        return self.given_ramp or self.meters[-1]

    def tag(self, ramp: Ramp) -> str:
        """What messages about this ramp carry as their `ramp`: nothing at a single site."""
        return ramp.id if self.is_corridor else ""

    @property
    def target(self) -> Target:
        """A corridor needs none; its deviation is then measured from the road at capacity."""
        return self.given_target or Target.model_construct(density=self.road.critical_density)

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

    def lanes_at(self, detector: Detector) -> int:
        return detector.lanes or self.road.diagram_at(detector.position).lanes

    def on_segment(self, detector: Detector) -> bool:
        """False downstream of a single site's merge."""
        return detector.position <= self.road.length + _SLACK


def _check_ids(key: str, ids: Sequence[str]) -> None:
    for name, count in Counter(ids).items():
        if count > 1:
            raise ValueError(f"{key}: {count} have the id {name!r}; give each its own")
