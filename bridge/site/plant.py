"""The `[plant]` table: the road as it really is, which the controller never reads."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from bridge.site.events import METER_EVENTS, PlantEvent
from bridge.site.fields import AnyCase, Delay, Length, Number, Section, Share, Whole
from bridge.site.layout import MAX_RAMPS, Exit, Layout, Ramp
from bridge.site.plant_tables import (
    MOST_CELLS,
    Bottleneck,
    Days,
    Initial,
    Measured,
    Metanet,
    MeterKind,
    Miscount,
    Noise,
    PlantExit,
    PlantRamp,
    TrueRoad,
)
from bridge.site.road import Road
from bridge.site.schedules import MOST_SHARE, TIME, Flows
from bridge.site.sumo import Sumo
from bridge.units import DENSITY, DURATION, FLOW, LENGTH

USUAL_CELLS = 100
CELL_MODELS = ("ctm", "metanet")
_UNLIMITED = "unlimited"
_LONGEST_STRETCH = 10
# A length and a position in different units may differ by rounding.
_SLACK = 0.5

# Keys that only one kind of site has, and what the other kind writes instead.
_SINGLE_SITE_KEYS = {
    "ramp_demand": "give each ramp its demand in [plant.ramps.<id>]",
    "capacity": "list [[plant.bottlenecks]]",
    "capacity_drop": "give [[plant.bottlenecks]] a capacity and a lower discharge",
    "downstream": "lengthen road.length",
    "exit_share": "give each exit its share in [plant.exits.<id>]",
    "inlet": "remove it",
}
_CORRIDOR_KEYS = {
    "ramps": "set plant.ramp_demand",
    "exits": "set plant.exit_share",
    "bottlenecks": "set plant.capacity and plant.capacity_drop",
    "measured": "set plant.demand to a recorded flow",
}


def _read_run_time(text: object) -> float:
    return math.inf if str(text).strip().lower() == _UNLIMITED else TIME.parse(text)


def _write_run_time(seconds: float) -> str:
    return _UNLIMITED if math.isinf(seconds) else DURATION.exact(seconds)


def _lower_ids(table: Any) -> Any:
    return {str(key).lower(): value for key, value in table.items()} if isinstance(table, dict) else table


RunTime = Annotated[float, PlainValidator(_read_run_time), PlainSerializer(_write_run_time)]
Fraction = Annotated[Number, Field(ge=0, le=MOST_SHARE)]


class RampTruth(NamedTuple):
    """All that `[plant]` says of one ramp."""

    demand: Flows | None
    meter: str
    delay: float
    jitter: float
    loss: float
    miscount: Miscount


class PlantSettings(Section):
    """The simulated road, its traffic, its devices and their faults."""

    model: Annotated[Literal["arz", "ctm", "metanet", "linear", "sumo"], AnyCase] = "arz"
    duration: RunTime = 1200.0
    given_cells: Annotated[Whole, Field(ge=4, le=MOST_CELLS)] | None = Field(None, alias="cells")
    seed: Annotated[Whole, Field(ge=0)] = 0
    initial: Initial = Field(default_factory=Initial)
    road: TrueRoad = Field(default_factory=TrueRoad)

    demand: Flows | None = None
    demand_factor: Annotated[Number, Field(ge=0, le=5)] = 1.0
    arrivals: Annotated[Literal["even", "random"], AnyCase] = "even"
    days: Days = Field(default_factory=Days)
    measured: Measured | None = None

    ramps: Annotated[dict[str, PlantRamp], BeforeValidator(_lower_ids)] = Field(default_factory=dict)
    exits: Annotated[dict[str, PlantExit], BeforeValidator(_lower_ids)] = Field(default_factory=dict)
    bottlenecks: Annotated[tuple[Bottleneck, ...], Field(max_length=MAX_RAMPS)] = ()

    ramp_demand: Flows | None = None
    capacity: Flows | None = None
    capacity_drop: Fraction = 0.0
    downstream: Length = 0.0
    exit_share: Fraction = 0.0
    inlet: Annotated[Literal["fixed-flow", "supply"], AnyCase] | None = None

    meter: MeterKind = "internal"
    delay: Delay = 0.0
    jitter: Delay = 0.0
    loss: Share = 0.0
    sensor_delay: Delay = 0.0
    sensor_loss: Share = 0.0
    noise: Noise = Field(default_factory=Noise)
    miscount: Miscount = Field(default_factory=Miscount)

    events: Annotated[tuple[PlantEvent, ...], Field(max_length=1000)] = ()
    metanet: Metanet = Field(default_factory=Metanet)
    sumo: Sumo = Field(default_factory=Sumo)

    @property
    def cells(self) -> int:
        """Of the profile, for a model that has no number of its own."""
        return self.given_cells or USUAL_CELLS

    @property
    def inlet_kind(self) -> str:
        """A single site's `inlet`; unless set, the paper's fixed flow, but for a road made for rush hours."""
        varies = not isinstance(self.demand, float | None) or not isinstance(self.capacity, float | None)
        is_rush_hour = varies or self.arrivals == "random" or self.downstream or self.exit_share
        return self.inlet or ("supply" if is_rush_hour else "fixed-flow")

    @property
    def incident_positions(self) -> tuple[float, ...]:
        """Each place on a corridor that has an incident at some time, upstream first."""
        return tuple(sorted({event.position for event in self.events if event.position is not None}))

    def for_ramp(self, ramp: Ramp) -> RampTruth:
        """The ramp's own keys, and those of `[plant]` where it has none."""
        usual = RampTruth(self.ramp_demand, self.meter, self.delay, self.jitter, self.loss, self.miscount)
        own = self.ramps.get(ramp.id.lower(), ())
        return usual._replace(**{key: value for key, value in own if value is not None})

    def external_meters(self, layout: Layout) -> tuple[Ramp, ...]:
        """The ramps whose meter is a device outside the plant."""
        return tuple(ramp for ramp in layout.meters if self.for_ramp(ramp).meter == "external")

    def true_road(self, told: Road) -> Road:
        """`told`, which is `[road]`, with the differences of `[plant.road]`."""
        figures = {key: value for key, value in self.road if value is not None}
        if "jam_density" in figures:
            # The triangle has three free figures, so the wave speed gives way.
            figures.setdefault("wave_speed", None)
            if told.given_jam_density is None:
                figures.setdefault("capacity", told.capacity)
        return told.with_figures(**figures)

    def missing_traffic(self, layout: Layout) -> str | None:
        """What a corridor lacks to be simulated. A file that only a controller reads may lack it all."""
        if not layout.is_corridor or self.measured or (self.model == "sumo" and self.sumo.config is not None):
            return None
        missing = ["plant.demand"] * (self.demand is None)
        missing += [f"plant.ramps.{r.id}.demand" for r in layout.ramps if self.for_ramp(r).demand is None]
        missing += [f"plant.exits.{e.id}.share" for e in layout.exits if e.id.lower() not in self.exits]
        if not missing:
            return None
        others = f" (and {len(missing) - 1} more)" if missing[1:] else ""
        return f"{missing[0]}: missing{others}; a simulated corridor needs each demand and each exit's share"

    def check_against(self, layout: Layout) -> None:
        """Raises ValueError, naming the key, where this table contradicts the rest of the site."""
        for faults in (self._key_faults, self._place_faults, self._road_faults, self._model_faults):
            for fault in faults(layout):
                raise ValueError(f"plant.{fault}")
        for index, event in enumerate(self.events):
            for fault in self._event_faults(event, layout):
                raise ValueError(f"plant.events.{index}: {fault}")

    def _key_faults(self, layout: Layout) -> Iterator[str]:
        kind, keys = (
            ("single site", _SINGLE_SITE_KEYS) if layout.is_corridor else ("corridor", _CORRIDOR_KEYS)
        )
        for key, instead in keys.items():
            if getattr(self, key) not in (None, 0.0, (), {}):
                yield f"{key}: only a {kind} has this key; here, {instead}"
        is_counted = layout.is_corridor or self.ramp_demand is not None or self.sumo.config is not None
        if self.miscount != Miscount() and not is_counted:
            yield "miscount: the ramp is always queued, so its loops send nothing; set plant.ramp_demand"

    def _place_faults(self, layout: Layout) -> Iterator[str]:
        for kind, names, places in (("ramp", self.ramps, layout.ramps), ("exit", self.exits, layout.exits)):
            for name in names:
                yield from (f"{kind}s.{name:.64}: {fault}" for fault in _unknown(kind, name, places))
        for ramp in layout.ramps:
            for key, value in self.ramps.get(ramp.id.lower(), ()):
                if value is not None and not ramp.metered and key not in ("demand", "miscount"):
                    yield f"ramps.{ramp.id}.{key}: this ramp has no meter; remove the key"
        for index, bottleneck in enumerate(self.bottlenecks):
            yield from (f"bottlenecks.{index}.{fault}" for fault in _off_road(bottleneck.position, layout))

    def _road_faults(self, layout: Layout) -> Iterator[str]:
        road, initial = self.true_road(layout.road), self.initial
        if self.road.jam_density and self.road.wave_speed:
            yield "road: jam_density and wave_speed follow from each other; remove one"
        if road.capacity >= 0.9 * road.free_speed * road.jam_density:
            yield f"road: {FLOW.show(road.capacity)} cannot be reached at this free_speed and jam_density"
        too_dense = f"the road would start above its jam density ({DENSITY.show(road.jam_density)})"
        if initial.cells is not None:
            for index, (density, _) in enumerate(initial.cells):
                lanes = road.diagram_at((index + 0.5) * road.length / len(initial.cells)).lanes
                if density * road.lanes / lanes > road.jam_density:
                    yield f"initial.cells.{index}: {too_dense}"
        elif initial.shape != "table" and (initial.density or layout.target.density) > road.jam_density:
            yield f"{'initial.density' if initial.density else 'road.jam_density'}: {too_dense}"
        if self.downstream > _LONGEST_STRETCH * road.length:
            longest = LENGTH.show(_LONGEST_STRETCH * road.length)
            yield f"downstream: keep it within {longest}, {_LONGEST_STRETCH} x road.length"

    def _model_faults(self, layout: Layout) -> Iterator[str]:
        is_merge = layout.road.outlet == "merge"
        if self.model == "linear" and layout.is_corridor:
            yield 'model: "linear" has one ramp; for a corridor use "ctm", "metanet", "arz" or "sumo"'
        if self.model == "sumo" and self.measured:
            yield 'model: "sumo" cannot replay measured days; use "ctm"'
        if self.model == "linear" and (self.downstream or self.capacity_drop):
            yield 'model: "linear" has no downstream or capacity_drop; use "arz"'
        if self.model == "arz" and self.downstream and not is_merge:
            yield 'downstream: a road beyond the merge needs road.outlet = "merge"'
        if self.model in CELL_MODELS and not is_merge:
            yield f'model: "{self.model}" has no fixed-density outlet; set road.outlet = "merge"'
        if self.model in CELL_MODELS and self.inlet == "fixed-flow":
            yield f'inlet: "{self.model}" admits only what its first cell can take; remove this key'

    def _event_faults(self, event: PlantEvent, layout: Layout) -> Iterator[str]:
        lanes = {detector.id: layout.lanes_at(detector) for detector in layout.detectors}
        if event.detector is not None and event.detector not in lanes:
            yield f"no detector {event.detector!r}; the site has {', '.join(lanes) or 'none'}"
        if event.detector is not None and (event.lane or 1) > lanes[event.detector]:
            yield f"no lane {event.lane}; detector {event.detector!r} has 1 to {lanes[event.detector]}"
        if event.position is not None:
            if not layout.is_corridor:
                yield "a single site's incident is at its bottleneck; remove position"
            yield from _off_road(event.position, layout)
        elif event.kind == "incident" and layout.is_corridor:
            yield "an incident on a corridor needs 'position'; add it"
        if event.kind == "weather" and self.model == "linear" and layout.road.outlet != "merge":
            yield 'the linear model has a capacity only with road.outlet = "merge"'
        if event.ramp is not None:
            yield from _unknown("ramp", event.ramp, layout.ramps)
        yield from self._ramp_event_faults(event, layout)

    def _ramp_event_faults(self, event: PlantEvent, layout: Layout) -> Iterator[str]:
        ramps = [ramp for ramp in layout.ramps if event.concerns(ramp.id)]
        if event.kind == "ramp-demand" or event.is_ramp_loop_fault:
            if event.ramp is None and layout.is_corridor:
                yield f"on a corridor this {event.kind!r} event needs 'ramp'; add it"
            is_counted = layout.is_corridor or self.ramp_demand is not None
            if not is_counted and event.kind == "ramp-demand":
                yield "the ramp is always queued, so its demand cannot change; set plant.ramp_demand"
            if not is_counted and self.sumo.config is None:
                yield "the ramp is always queued, so its loops send nothing; set plant.ramp_demand"
            if event.loop == "middle" and ramps[0].storage is None:
                yield "the middle loop stands at half the ramp's storage; give the ramp one"
        if event.kind in METER_EVENTS:
            meters = [self.for_ramp(ramp).meter for ramp in ramps if ramp.metered]
            if not meters:
                yield f"{event.kind!r} acts on a meter, and ramp {event.ramp!r} has none; remove it"
            if "internal" not in meters:
                yield f"{event.kind!r} acts on the plant's own meter, and this one is external; remove it"


def _unknown(kind: str, name: str, places: Sequence[Ramp | Exit]) -> Iterator[str]:
    if name.lower() not in (place.id.lower() for place in places):
        yield f"no {kind} {name!r:.70}; the site has {', '.join(place.id for place in places) or 'none'}"


def _off_road(position: float, layout: Layout) -> Iterator[str]:
    if position > layout.road.length + _SLACK:
        yield (
            f"position: {LENGTH.show(position)} is past the end of the road "
            f"({LENGTH.show(layout.road.length)}); move it"
        )
