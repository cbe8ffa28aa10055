"""Exits, merges and bottlenecks, which every fluid model treats alike.

Each is a node on a face between two cells. Nodes that share a face act in their order along the road.
"""

import math

from bridge.arrays import Floats
from plant_sim.compiled import Record, Records, part, record_type
from plant_sim.roads.interface import Conditions

EXIT, RAMP, SIDE_FLOW, LIMIT, RANDOM_LIMIT = range(5)
"""A side flow joins or leaves whatever the traffic does. It makes a measured day's counts add up."""

NODE = record_type(
    # Fixed. `usual` is a limit's capacity, or a random one's discharge; `drop` is the share it loses.
    "usual drop smoothing "
    # Set from the conditions.
    "share offer capacity breakdown_flow discharge recovery_flow usual_duration "
    # State. `passed` counts the mainline just beyond the node; `taken`, what the ramp or the exit carried.
    "arriving room flow smoothed passed taken "
    # How long it has been broken down, its age when it began to lift, and the factor on its discharge.
    "age lifted_from lift",
    # `index` is the ramp's or the exit's; `input` is its place in `as_inputs`, or -1. A measured
    # bottleneck's `MEASURED_INPUTS` begin at `discharge_input`.
    "kind face index input discharge_input is_broken",
)

DEMAND, WEATHER, CAPACITY, FIRST_RATE = range(4)
MEASURED_INPUTS = DISCHARGE, RECOVERY_FLOW, FREE_LIMIT, USUAL_DURATION = range(4)
"""Of a measured bottleneck. `FREE_LIMIT` is the most that it passes while it is not broken down."""
LIFT, LIFT_TIME = 1.03, 300.0
"""A queue that outlasts the measured one passes this factor more with each of so many seconds."""
_SAME_AGE = 1e-6


def as_inputs(conditions: Conditions) -> list[float | None]:
    """One flat list, which compiled code takes as an array with NaN for None."""
    rates, demand, ramp_demands, exit_shares, capacity, breakdown_flows, incidents, weather, measured = (
        conditions
    )
    return [
        demand,
        weather,
        capacity,
        *rates,
        *ramp_demands,
        *exit_shares,
        *breakdown_flows,
        *incidents,
        *measured,
    ]


@part
def apply_inputs(nodes: Records, ramps: Records, inputs: Floats) -> None:
    for i in range(ramps.size):
        ramps[i].rate, ramps[i].demand = inputs[FIRST_RATE + i], inputs[FIRST_RATE + ramps.size + i]
    weather = inputs[WEATHER]
    for k in range(nodes.size):
        node = nodes[k]
        given = inputs[node.input] if 0 <= node.input < inputs.size else math.nan
        if node.kind == EXIT:
            node.share = 0.0 if math.isnan(given) else given
        elif node.kind == SIDE_FLOW:
            node.offer = 0.0 if math.isnan(given) else given
        elif node.kind == LIMIT:
            node.capacity = node.breakdown_flow = (node.usual if math.isnan(given) else given) * weather
            node.discharge = node.recovery_flow = node.capacity * (1 - node.drop)
        elif node.kind == RANDOM_LIMIT:
            node.capacity, node.breakdown_flow = math.inf, given * weather
            node.discharge = node.recovery_flow = node.usual * weather
            if 0 <= node.discharge_input < inputs.size:
                node.discharge = inputs[node.discharge_input + DISCHARGE] * weather
                node.recovery_flow = inputs[node.discharge_input + RECOVERY_FLOW] * weather
                node.capacity = inputs[node.discharge_input + FREE_LIMIT] * weather
                node.usual_duration = inputs[node.discharge_input + USUAL_DURATION]


@part
def _is_broken(node: Record) -> bool:
    if node.is_broken:
        # The queue must have gone, and the smoothed flow have fallen too: one gap in traffic heals nothing.
        return bool(max(node.arriving, node.smoothed) > node.recovery_flow * node.lift)
    return bool((node.smoothed if node.smoothing else node.arriving) > node.breakdown_flow)


@part
def _switch(node: Record) -> None:
    """A jam that the measured road did not have lifts once it has lasted as long as that road's jams do.

    Real demand yields to a queue and replayed demand does not, so such a jam might otherwise never end.
    """
    node.is_broken = _is_broken(node)
    if node.discharge_input >= 0:
        node.age *= node.is_broken
        if node.age < node.usual_duration + _SAME_AGE:
            node.lifted_from = node.age
        node.lift = LIFT ** ((node.age - node.lifted_from) / LIFT_TIME)


@part
def _most(node: Record) -> float:
    return float(node.discharge * node.lift if node.is_broken else node.capacity)


@part
def _offer_and_room(
    nodes: Records, first: int, end: int, sending: float, receiving: float, dt: float, may_switch: bool
) -> float:
    """Sets what arrives at each node and the room beyond it. Returns the room for the cell behind them."""
    arriving = sending
    for k in range(first, end):
        node = nodes[k]
        node.arriving = arriving
        if node.kind == EXIT:
            arriving *= 1 - node.share
        elif node.kind in (RAMP, SIDE_FLOW):
            arriving = max(arriving + node.offer, 0.0)
        else:
            if may_switch:
                _switch(node)
            node.age += dt
            arriving = min(arriving, _most(node))
    room = receiving
    for k in range(end - 1, first - 1, -1):
        node = nodes[k]
        node.room = room
        if node.kind == EXIT:
            room /= 1 - node.share
        elif node.kind in (RAMP, SIDE_FLOW):
            node.flow = min(node.offer, room)
            room -= node.flow
        else:
            room = min(room, _most(node))
    return room


@part
def cross(
    nodes: Records, first: int, sending: float, receiving: float, dt: float, may_switch: bool
) -> tuple[int, float, float, float]:
    """Moves `dt` seconds of traffic over the nodes of one face, starting at `first`.

    A ramp has priority at its merge. An exit is first in, first out, so a queue beyond it holds its traffic
    too. Returns the next face's first node, the flow out of the cell behind, and the two flows into the
    cell ahead: from the mainline and from ramps.
    """
    end = first
    while end < nodes.size and nodes[end].face == nodes[first].face:
        end += 1
    room = _offer_and_room(nodes, first, end, sending, receiving, dt, may_switch)
    leaving = through = min(sending, room)
    joining = 0.0
    for k in range(first, end):
        node = nodes[k]
        if node.kind == EXIT:
            node.flow = node.share * (through + joining)
            through, joining = through * (1 - node.share), joining * (1 - node.share)
        elif node.kind == RAMP:
            joining += node.flow
        elif node.kind == SIDE_FLOW:
            node.flow = max(node.offer, -through - joining)
            of_through = max(min(node.flow, 0.0), -through)
            through, joining = through + of_through, joining + node.flow - of_through
        elif node.smoothing:
            # A standing queue could send the road's whole capacity, but that is not what is arriving.
            seen = through + joining if node.is_broken else min(node.arriving, node.room)
            weight = -math.expm1(-dt / node.smoothing) if node.passed else 1.0
            node.smoothed += weight * (seen - node.smoothed)
        node.taken += dt * node.flow
        node.passed += dt * (through + joining)
    return end, leaving, through, joining


@part
def any_broken(nodes: Records) -> bool:
    broken = 0
    for k in range(nodes.size):
        broken += nodes[k].is_broken
    return broken > 0


@part
def counted(passed: Floats, nodes: Records, counter: int) -> float:
    """Vehicles so far at a face, before its nodes; or, for `counter` = -1 - k, just beyond node k."""
    return float(passed[counter] if counter >= 0 else nodes[-1 - counter].passed)
