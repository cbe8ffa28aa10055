"""What a law or an operator wants of one meter."""

from typing import NamedTuple

RAISED = "; raised for the ramp's queue"
"""Ends the reason of a rate that the ramp's limits have raised."""


class Decision(NamedTuple):
    """A rate, and why."""

    rate: float | None
    """In veh/s; None is dark."""
    mode: str
    reason: str
    blind: bool = False
    """Too few sensors work for the law to follow the road."""


class Ordered(Decision):
    """An operator's, which takes the place of the law's."""
