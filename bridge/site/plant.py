"""The `[plant]` table: the road as it really is, which the controller never reads."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from bridge.site.events import PlantEvent
from bridge.site.fields import (
    YEAR,
    AnyCase,
    Delay,
    Density,
    Duration,
    File,
    Flow,
    Length,
    Name,
    Number,
    Quantity,
    Section,
    Share,
    Speed,
    Whole,
)
from bridge.site.layout import Layout
from bridge.site.road import FreeSpeed, Gamma, JamDensity, RelaxationTime, Road
from bridge.site.sumo import Sumo
from bridge.units import DENSITY, DURATION, FLOW, LENGTH

MOST_FLOW = 25.0
_TIME = Quantity(DURATION, 0.0, YEAR)
_FLOW = Quantity(FLOW, 0.0, MOST_FLOW)
_UNLIMITED = "unlimited"
_LONGEST_STRETCH = 10


class RecordedFlow(Section):
    """The flow that one station counted in a recording, from `start` after its first reading."""

    file: File
    detector: Name | None = None
    start: Duration = 0.0


Points = tuple[tuple[float, float], ...]


def _read_schedule(value: object, info: ValidationInfo) -> float | Points | RecordedFlow:
    if isinstance(value, dict):
        return RecordedFlow.model_validate(value, context=info.context)
    if not isinstance(value, list | tuple):
        return _FLOW.parse(value)
    if not value or not all(isinstance(point, list | tuple) and len(point) == 2 for point in value):
        raise ValueError('write [time, flow] points: [["0 min", "3000 veh/h"], ["20 min", "4000 veh/h"]]')
    points = tuple((_TIME.parse(time), _FLOW.parse(flow)) for time, flow in value)
    for (earlier, _), (later, _) in pairwise(points):
        if later < earlier:
            raise ValueError(f"{DURATION.show(later)} follows {DURATION.show(earlier)}; put them in order")
    return points


def _write_schedule(schedule: float | Points | RecordedFlow) -> Any:
    if isinstance(schedule, RecordedFlow):
        return schedule.model_dump(mode="json", exclude_none=True)
    if isinstance(schedule, tuple):
        return [[DURATION.exact(time), FLOW.exact(flow)] for time, flow in schedule]
    return FLOW.exact(schedule)


def _read_run_time(text: object) -> float:
    return math.inf if str(text).strip().lower() == _UNLIMITED else _TIME.parse(text)


def _write_run_time(seconds: float) -> str:
    return _UNLIMITED if math.isinf(seconds) else DURATION.exact(seconds)


Schedule = Annotated[
    float | Points | RecordedFlow, PlainValidator(_read_schedule), PlainSerializer(_write_schedule)
]
RunTime = Annotated[float, PlainValidator(_read_run_time), PlainSerializer(_write_run_time)]
Fraction = Annotated[Number, Field(ge=0, le=0.9)]


class Initial(Section):
    """The road at t = 0."""

    shape: Annotated[Literal["sine", "rest", "table"], AnyCase] = "rest"
    density: Density | None = None
    amplitude: Share = 0.1
    half_waves: Annotated[Whole, Field(ge=1, le=2000)] = 3
    file: File | None = None
    time: Annotated[float, Quantity(DURATION, -1e11, 1e11)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_file_implies_a_table(cls, given: Any) -> Any:
        return {"shape": "table", **given} if isinstance(given, dict) and "file" in given else given

    @model_validator(mode="after")
    def _file_goes_with_table(self) -> Self:
        if self.shape == "table" and self.file is None:
            raise ValueError('shape "table" needs file, a measured profile; add it')
        if self.shape != "table" and self.file is not None:
            raise ValueError(f'shape "{self.shape}" reads no file; set shape = "table" too, or remove file')
        return self


class TrueRoad(Section):
    """Where the road differs from what `[road]` tells the controller."""

    free_speed: FreeSpeed | None = None
    jam_density: JamDensity | None = None
    gamma: Gamma | None = None
    relaxation_time: RelaxationTime | None = None


class Noise(Section):
    """Standard deviations, per reading."""

    flow: Flow = 0.0
    speed: Speed = 0.0


class PlantSettings(Section):
    model: Annotated[Literal["arz", "linear", "sumo"], AnyCase] = "arz"
    duration: RunTime = 1200.0
    cells: Annotated[Whole, Field(ge=4, le=2000)] = 100
    seed: Annotated[Whole, Field(ge=0)] = 0
    initial: Initial = Field(default_factory=Initial)
    road: TrueRoad = Field(default_factory=TrueRoad)

    demand: Schedule | None = None
    ramp_demand: Schedule | None = None
    capacity: Schedule | None = None
    capacity_drop: Fraction = 0.0
    downstream: Length = 0.0
    exit_share: Fraction = 0.0
    inlet: Annotated[Literal["fixed-flow", "supply"], AnyCase] | None = None

    meter: Annotated[Literal["internal", "external"], AnyCase] = "internal"
    delay: Delay = 0.0
    jitter: Delay = 0.0
    loss: Share = 0.0
    sensor_delay: Delay = 0.0
    sensor_loss: Share = 0.0
    noise: Noise = Field(default_factory=Noise)

    events: Annotated[tuple[PlantEvent, ...], Field(max_length=1000)] = ()
    sumo: Sumo = Field(default_factory=Sumo)

    @property
    def inlet_kind(self) -> str:
        """`inlet`; unless it is set, the paper's fixed flow, but for a road made for rush hours."""
        varies = not isinstance(self.demand, float | None) or not isinstance(self.capacity, float | None)
        return self.inlet or ("supply" if varies or self.downstream or self.exit_share else "fixed-flow")

    def true_road(self, told: Road) -> Road:
        """`told`, which is `[road]`, with the differences of `[plant.road]`."""
        return told.with_figures(**{key: value for key, value in self.road if value is not None})

    def check_against(self, layout: Layout) -> None:
        """Raises ValueError, naming the key, where this table contradicts the rest of the site."""
        for index, event in enumerate(self.events):
            if fault := self._event_fault(event, layout):
                raise ValueError(f"plant.events.{index}: {fault}")
        jam = self.true_road(layout.road).jam_density
        if self.initial.shape != "table" and (self.initial.density or layout.target.density) > jam:
            key = "plant.initial.density" if self.initial.density else "plant.road.jam_density"
            raise ValueError(f"{key}: the road would start above its jam density ({DENSITY.show(jam)})")
        if self.model == "linear" and (self.downstream or self.capacity_drop):
            raise ValueError('plant.model: "linear" has no downstream or capacity_drop; use "arz"')
        if self.model == "arz" and self.downstream and layout.road.outlet != "merge":
            raise ValueError('plant.downstream: a road beyond the merge needs road.outlet = "merge"')
        if self.downstream > _LONGEST_STRETCH * layout.road.length:
            longest = LENGTH.show(_LONGEST_STRETCH * layout.road.length)
            raise ValueError(f"plant.downstream: keep it within {longest}, {_LONGEST_STRETCH} x road.length")

    def _event_fault(self, event: PlantEvent, layout: Layout) -> str | None:
        lanes = {detector.id: detector.lanes or layout.road.lanes for detector in layout.detectors}
        if event.detector is not None and event.detector not in lanes:
            return f"no detector {event.detector!r}; the site has {', '.join(lanes) or 'none'}"
        if event.detector is not None and (event.lane or 1) > lanes[event.detector]:
            return f"no lane {event.lane}; detector {event.detector!r} has 1 to {lanes[event.detector]}"
        if event.kind == "ramp-demand" and self.ramp_demand is None:
            return "the ramp is always queued, so its demand cannot change; set plant.ramp_demand"
        acts_on_commands = event.kind in ("delay", "jitter", "loss", "meter-ignores", "meter-silent")
        if acts_on_commands and self.meter == "external":
            return f"{event.kind!r} acts on the plant's own meter, and this one is external; remove it"
        return None
