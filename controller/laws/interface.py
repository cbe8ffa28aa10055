"""What a law is given, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bridge.protocol.status import Mode, Status
from controller.estimation.ramp_queue import QueueEstimator
from controller.meter.history import History
from controller.sensing.road_view import RoadView

RAISED = "; raised for the ramp's queue"
"""Ends the reason of a rate that the ramp's limits have raised."""


@dataclass(slots=True)
class LawInputs:
    view: RoadView
    history: History
    queue: QueueEstimator
    now: float
    delay: float
    """After which the command now being decided will land."""
    last_rate: float | None
    """The last command as sent, after limits and overrides; None if dark."""


class Decision(NamedTuple):
    rate: float | None
    """Before limits, in veh/s; None is dark."""
    mode: Mode
    reason: str
    blind: bool = False


class Law(Protocol):
    def decide(self, inputs: LawInputs) -> Decision: ...

    def adopt(self, status: Status) -> None:
        """Takes over from another controller. Most laws keep nothing that the inputs does not hold."""
        return
