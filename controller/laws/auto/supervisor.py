"""The modes of the `auto` law, as one table.

In each mode the first row whose condition holds gives the next mode. The conditions have hysteresis: the road
must be clearly quieter to stop metering than to start, and clearly emptier to leave congestion than to enter
it. A change that is not urgent also waits until the present mode has lasted `control.auto.dwell`.

A dark meter stays dark when the detectors fail: only evidence of traffic starts it.
"""

from typing import Literal, NamedTuple, get_args

State = Literal["starting", "dark", "alinea", "backstepping", "flushing", "fallback"]
STATES: dict[str, State] = {state: state for state in get_args(State)}
Condition = Literal["blind", "congested", "cleared", "busy", "quiet", "flushed", "seeing", "heard"]

REASONS: dict[Condition, str] = {
    "blind": "no detector is working",
    "congested": "the segment is congested",
    "cleared": "the congestion has cleared, or can no longer be estimated",
    "busy": "the road is near capacity",
    "quiet": "traffic is light; emptying the ramp",
    "flushed": "traffic is light and the ramp has been emptied",
    "seeing": "the detectors are working again",
    "heard": "no sign of heavy traffic",
}


class Transition(NamedTuple):
    """One row of the table."""

    source: State
    condition: Condition
    target: State
    urgent: bool = False


TRANSITIONS = (
    Transition("starting", "congested", "backstepping", urgent=True),
    Transition("starting", "busy", "alinea", urgent=True),
    Transition("starting", "heard", "dark", urgent=True),
    Transition("dark", "busy", "alinea"),
    Transition("alinea", "blind", "fallback", urgent=True),
    Transition("alinea", "congested", "backstepping"),
    Transition("alinea", "quiet", "flushing"),
    Transition("backstepping", "blind", "fallback", urgent=True),
    Transition("backstepping", "cleared", "alinea"),
    Transition("flushing", "congested", "backstepping", urgent=True),
    Transition("flushing", "busy", "alinea", urgent=True),
    Transition("flushing", "flushed", "dark"),
    Transition("fallback", "congested", "backstepping"),
    Transition("fallback", "seeing", "alinea"),
)


def next_transition(state: State, holding: set[Condition], dwelt: bool) -> Transition | None:
    for row in TRANSITIONS:
        if row.source == state and row.condition in holding and (dwelt or row.urgent):
            return row
    return None
