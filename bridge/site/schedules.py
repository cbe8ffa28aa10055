"""Values of `[plant]` that vary in time: a constant, [time, value] points, or a recorded flow."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from bridge.site.fields import YEAR, Duration, File, Name, Quantity, Section
from bridge.units import DURATION, FLOW

MOST_FLOW = 25.0
MOST_SHARE = 0.9
TIME = Quantity(DURATION, 0.0, YEAR)
_FLOW = Quantity(FLOW, 0.0, MOST_FLOW)

Points = tuple[tuple[float, float], ...]


class RecordedFlow(Section):
    """The flow that one station counted in a recording, from `start` after its first reading."""

    file: File
    detector: Name | None = None
    start: Duration = 0.0


def _read_points(given: Sequence[Any], read: Callable[[object], float], example: str) -> Points:
    if not given or not all(isinstance(point, list | tuple) and len(point) == 2 for point in given):
        raise ValueError(f"write {example}")
    points = tuple((TIME.parse(time), read(value)) for time, value in given)
    for (earlier, _), (later, _) in pairwise(points):
        if later < earlier:
            raise ValueError(f"{DURATION.show(later)} follows {DURATION.show(earlier)}; put them in order")
    return points


def _read_flows(value: object, info: ValidationInfo) -> float | Points | RecordedFlow:
    if isinstance(value, dict):
        return RecordedFlow.model_validate(value, context=info.context)
    if not isinstance(value, list | tuple):
        return _FLOW.parse(value)
    example = '[time, flow] points: [["0 min", "3000 veh/h"], ["20 min", "4000 veh/h"]]'
    return _read_points(value, _FLOW.parse, example)


def _write_flows(schedule: float | Points | RecordedFlow) -> Any:
    if isinstance(schedule, RecordedFlow):
        return schedule.model_dump(mode="json", exclude_none=True)
    if isinstance(schedule, tuple):
        return [[DURATION.exact(time), FLOW.exact(flow)] for time, flow in schedule]
    return FLOW.exact(schedule)


def _read_share(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= MOST_SHARE:
        raise ValueError(f"{value!r:.60} is not a share; write a number from 0 to {MOST_SHARE}, such as 0.11")
    return float(value)


def _read_shares(value: object) -> float | Points:
    if not isinstance(value, list | tuple):
        return _read_share(value)
    return _read_points(value, _read_share, '[time, share] points: [["0 min", 0.1], ["20 min", 0.15]]')


def _write_shares(schedule: float | Points) -> Any:
    if isinstance(schedule, tuple):
        return [[DURATION.exact(time), share] for time, share in schedule]
    return schedule


Flows = Annotated[float | Points | RecordedFlow, PlainValidator(_read_flows), PlainSerializer(_write_flows)]
Shares = Annotated[float | Points, PlainValidator(_read_shares), PlainSerializer(_write_shares)]
