"""The fitted bottlenecks as `[[plant.bottlenecks]]`, and how far their capacity drop is in doubt."""

from dataclasses import dataclass

from bridge.site.assumed import CAPACITY_DROP
from rampctl.data.calibration.corridor.bottlenecks import Head
from rampctl.data.calibration.corridor.fitting import Fitted
from rampctl.data.corridor_file import (
    MOST_DROP,
    USUAL_DROP,
    USUAL_SHAPE,
    Table,
    assumption,
    breakdown_scale,
    flow_text,
)

_ENOUGH_BREAKDOWNS = 3
_UNSEEN_DROP = 0.03


@dataclass(frozen=True)
class FittedBottleneck:
    """A bottleneck as it is written. Its flows before breakdown are None where it has no capacity drop."""

    head: Head
    discharge: float
    flow: float | None
    """At which it breaks down; if that is by chance, the flow with an even chance of lasting 15 minutes."""
    low: float | None
    high: float | None
    shape: float | None
    """Of the chance. None for a sharp threshold."""

    @property
    def count(self) -> int:
        """Breakdowns that were seen to start from free flow."""
        return self.head.breakdown.count if self.head.breakdown else 0

    @property
    def basis(self) -> str:
        if self.head.is_beyond:
            return "none, as the queue's head lies beyond the last station"
        seen = f"{self.count} breakdown{'s' * (self.count != 1)}"
        return f"measured at {seen}" if self.count else "assumed, as no breakdown from free flow was seen"

    def drop(self, flow: float | None) -> float:
        return 1 - self.discharge / flow if flow else 0.0

    def keys(self, flow: float | None) -> Table:
        """What makes it break down at `flow`."""
        if flow is None:
            return {}
        if self.shape is None:
            return {"capacity": flow_text(flow)}
        return {
            "breakdown": {
                "scale": flow_text(breakdown_scale(flow, self.shape)),
                "shape": round(self.shape, 1),
            }
        }


def fitted_bottlenecks(fitted: Fitted) -> list[FittedBottleneck]:
    heads = fitted.model.bottlenecks
    capacities: list[float | None] = [*fitted.capacities] if fitted.capacities else [None] * len(heads)
    return [_bottleneck(head, capacity) for head, capacity in zip(heads, capacities, strict=True)]


def _bottleneck(head: Head, capacity: float | None) -> FittedBottleneck:
    discharge, seen = head.discharge or 0.0, head.breakdown
    shape = None if capacity else seen.shape if seen and seen.drops else USUAL_SHAPE
    flows: tuple[float, float, float]
    if seen is None:
        flows = (0.0, 0.0, 0.0)
    elif not seen.count:
        flows = (capacity or discharge / (1 - USUAL_DROP), 0.0, discharge / (1 - MOST_DROP))
    elif not seen.drops:
        flows = (
            0.0,
            0.0,
            discharge / (1 - (_UNSEEN_DROP if seen.count >= _ENOUGH_BREAKDOWNS else USUAL_DROP)),
        )
    elif capacity:
        flows = (capacity, 0.0, seen.flow)
    else:
        flow = seen.scale / breakdown_scale(1.0, seen.shape)
        flows = (flow, flow * (1 - seen.doubt), flow * (1 + seen.doubt))
    flow_or_none, low, high = (each if each > 1.005 * discharge else None for each in flows)
    return FittedBottleneck(head, discharge, flow_or_none, low, high, shape)


def drop_assumption(bottlenecks: list[FittedBottleneck]) -> list[Table]:
    """The measured discharges stay, and the breakdown flows move. The label is the main bottleneck's."""
    inside = {index: each for index, each in enumerate(bottlenecks) if not each.head.is_beyond}
    if not inside:
        return []
    main = max(inside.values(), key=lambda each: int(each.head.active.sum()))

    def end(name: str) -> tuple[str, list[str]] | None:
        settings = [
            _setting(f"plant.bottlenecks.{index}", each, flow)
            for index, each in inside.items()
            if each.keys(flow := getattr(each, name)) != each.keys(each.flow)
        ]
        return (f"{main.drop(getattr(main, name)):.0%}", settings) if settings else None

    why = main.basis + (
        "; one day cannot show how it varies, so it is a sharp threshold" if main.shape is None else ""
    )
    if 0 < main.count < _ENOUGH_BREAKDOWNS:
        why += "; so few breakdowns may have come early, and hide a larger drop"
    keys = [f"plant.bottlenecks.{index}" for index in inside]
    return [assumption(CAPACITY_DROP, f"{main.drop(main.flow):.0%}", keys, why, end("low"), end("high"))]


def _setting(key: str, bottleneck: FittedBottleneck, flow: float | None) -> str:
    keys = bottleneck.keys(flow)
    if bottleneck.shape is None:
        return f"{key}.capacity={keys.get('capacity', 'none')}"
    law = keys.get("breakdown")
    return f"{key}.breakdown=" + (f"{{scale='{law['scale']}', shape={law['shape']}}}" if law else "none")
