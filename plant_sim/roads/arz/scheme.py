"""The finite-volume scheme of the nonlinear ARZ model; docs/plant.md explains it.

A cell holds its density ρ and w = v + p(ρ), the speed that its drivers would take on an empty road.
Everything compiled is in this one file because numba's cache notices changes only in the caller's file.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from bridge.arrays import Floats

ROAD = np.dtype(
    [
        ("free_speed", "f8"),
        ("gamma", "f8"),
        ("relaxation_time", "f8"),
        ("cell_length", "f8"),
        ("merge_face", "i8"),
        ("outlet_density", "f8"),  # Zero for a merge.
        ("nominal_rate", "f8"),
        ("capacity_drop", "f8"),
        ("forced_flow", "f8"),  # The most that a fixed-flow inlet forces in; zero for a supply inlet.
        # The rest is state.
        ("inlet_w", "f8"),
        ("inlet_queue", "f8"),
        ("broken_down", "i8"),
        ("findings", "i8"),
    ]
)

# Rows of the array of cells. Each has a column more than there are cells, for the last face.
DENSITY, SPEED, W, JAM, DWELL, PASSED = range(6)
_V_IN, _V_OUT, _W_OUT, _FLOW, _W_FLOW, _SENT, _RECEIVED = range(6, 13)
ROWS = 13

ABOVE_JAM, ABOVE_FREE_SPEED, OUTLET_SATURATED, OUTLET_FREE, INLET_FULL = (1 << bit for bit in range(5))

_COURANT = 0.95
_EMPTY = 1e-12
_SLACK = 1.001

Function = TypeVar("Function", bound=Callable[..., Any])
Road = Any
"""One record of the dtype ROAD."""


def _part(function: Function) -> Function:
    return cast(Function, numba.njit(error_model="numpy")(function))


def _cached(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(error_model="numpy", cache=True)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return _part(function)


@_part
def _power(base: float, exponent: float) -> float:
    return base if exponent == 1.0 else math.pow(base, exponent)


@_part
def _flow(w: float, v: float, free_speed: float, inverse_gamma: float) -> float:
    """Flow, per unit of jam density, of drivers with this w at speed v."""
    return v * _power(max(w - v, 0.0) * (1 / free_speed), inverse_gamma)


@_part
def _slope(behind: float, ahead: float) -> float:
    """The monotonised central limiter."""
    central = 0.5 * (behind + ahead)
    return max(min(central, 2 * min(behind, ahead)), 0.0) + min(max(central, 2 * max(behind, ahead)), 0.0)


@_part
def _relax(cells: Floats, road: Road, decay: float) -> None:
    """Lets drivers approach the equilibrium speed, exactly, and finds each cell's speed."""
    density, w, jam, v = cells[DENSITY], cells[W], cells[JAM], cells[SPEED]
    free_speed, gamma = road.free_speed, road.gamma
    for i in range(density.size - 1):
        pressure = free_speed * _power(density[i] / jam[i], gamma)
        w[i] = max(free_speed + (w[i] - free_speed) * decay, pressure)
        v[i] = w[i] - pressure


@_part
def _trace(
    v: float, w: float, dv: float, dw: float, gamma: float, ratio: float
) -> tuple[float, float, float]:
    """A cell's v at both faces and w at its downstream face, half a step on; `ratio` is dt/dx."""
    pressure = w - v
    # Near vacuum a slope could make a face's density negative or many times the cell's.
    half = 0.5 if abs(dw) + abs(dv) <= pressure else 0.0
    courant = (v - gamma * pressure) * ratio
    v_in = max(v - half * (1 + courant) * dv, 0.0)
    v_out = max(v + half * (1 - courant) * dv, 0.0)
    return v_in, v_out, w + half * (1 - v * ratio) * dw


@_part
def _reconstruct(cells: Floats, gamma: float, ratio: float) -> None:
    v, w, v_in, v_out, w_out = cells[SPEED], cells[W], cells[_V_IN], cells[_V_OUT], cells[_W_OUT]
    count = v.size - 1
    for behind in range(count - 2):
        i = behind + 1
        dv = _slope(v[i] - v[behind], v[i + 1] - v[i])
        dw = _slope(w[i] - w[behind], w[i + 1] - w[i])
        v_in[i], v_out[i], w_out[i] = _trace(v[i], w[i], dv, dw, gamma, ratio)
    for end, i in ((0, 1), (count - 1, count - 2)):
        dv = _slope(v[i] - v[i - 1], v[i + 1] - v[i])
        dw = _slope(w[i] - w[i - 1], w[i + 1] - w[i])
        v_in[end], v_out[end], w_out[end] = _trace(v[end], w[end], dv, dw, gamma, ratio)


@_part
def _demand_and_supply(
    w: float, v_behind: float, v_ahead: float, free_speed: float, gamma: float
) -> tuple[float, float]:
    """What can be sent and received at a face, per unit of jam density. w crosses it; v ahead holds."""
    critical = w * (gamma / (1 + gamma))
    return (
        _flow(w, max(v_behind, critical), free_speed, 1 / gamma),
        _flow(w, min(v_ahead, critical), free_speed, 1 / gamma),
    )


@_part
def _inner_flows(cells: Floats, road: Road, ratio: float) -> None:
    """`_demand_and_supply` at every face, in passes that the compiler can vectorise around the power."""
    density, jam, flow, w_flow = cells[DENSITY], cells[JAM], cells[_FLOW], cells[_W_FLOW]
    v_in, v_out, w_out = cells[_V_IN], cells[_V_OUT], cells[_W_OUT]
    sent, received = cells[_SENT], cells[_RECEIVED]
    faces, critical, pace = density.size - 2, road.gamma / (1 + road.gamma), 1 / road.free_speed
    for i in range(faces):
        sent[i] = max(w_out[i] - max(v_out[i], critical * w_out[i]), 0.0) * pace
        received[i] = (w_out[i] - min(v_in[i + 1], critical * w_out[i])) * pace
        w_flow[i + 1] = w_out[i]
    if road.gamma != 1.0:
        for i in range(faces):
            sent[i], received[i] = math.pow(sent[i], 1 / road.gamma), math.pow(received[i], 1 / road.gamma)
    per_step = 1 / ratio
    for i in range(faces):
        demand = jam[i] * sent[i] * max(v_out[i], critical * w_out[i])
        supply = jam[i + 1] * received[i] * min(v_in[i + 1], critical * w_out[i])
        flow[i + 1] = min(demand, supply, density[i] * per_step)


@_part
def _inlet(cells: Floats, road: Road, offered: float, decay: float) -> None:
    v, jam, free_speed, gamma = cells[_V_IN, 0], cells[JAM, 0], road.free_speed, road.gamma
    if road.forced_flow == 0:
        flow = min(offered, jam * _demand_and_supply(free_speed, v, v, free_speed, gamma)[1])
        road.inlet_w = free_speed
    else:
        flow = min(offered, road.forced_flow, jam * v)
        if flow < offered:
            road.findings |= INLET_FULL
        sonic = math.pow(gamma * free_speed * _power(flow / jam, gamma), 1 / (1 + gamma))
        if 0 < v < sonic:
            road.inlet_w = v + free_speed * _power(flow / (v * jam), gamma)
        else:
            # No wave leaves the road here, so it cannot set w: arrivals relax as they would upstream.
            road.inlet_w = max(free_speed + (road.inlet_w - free_speed) * decay, sonic * (1 + 1 / gamma))
    cells[_FLOW, 0], cells[_W_FLOW, 0] = flow, road.inlet_w


@_part
def _fixed_density_supply(road: Road, w: float, jam: float, excess: float) -> float:
    """The congested flow at which (ρ* - ρ) v equals the ramp's `excess`, or comes nearest to it."""
    free_speed, gamma, target = road.free_speed, road.gamma, road.outlet_density
    low = jam * _power(w / ((1 + gamma) * free_speed), 1 / gamma)
    high = jam * _power(w / free_speed, 1 / gamma)
    for _ in range(46):
        density = 0.5 * (low + high)
        pressure = free_speed * _power(density / jam, gamma)
        still_falls = (density - target) * gamma * pressure < density * (w - pressure)
        if still_falls and (target - density) * (w - pressure) > excess:
            low = density
        else:
            high = density
    v = max(w - free_speed * _power(high / jam, gamma), 0.0)
    if abs((target - high) * v - excess) > 1e-6:
        road.findings |= OUTLET_SATURATED
    return high * v


@_part
def _merge_and_outlet(cells: Floats, road: Road, ramp: float, capacity: float, ratio: float) -> float:
    """Sets the flows past the ramp and out of the road, and returns what the ramp gets in."""
    last, face = cells.shape[1] - 2, road.merge_face
    w, jam = cells[_W_OUT, last], cells[JAM, last]
    demand = jam * _demand_and_supply(w, cells[_V_OUT, last], 0.0, road.free_speed, road.gamma)[0]
    demand = min(demand, cells[DENSITY, last] / ratio)
    ramp_is_at_the_end = face > last
    arriving = demand + ramp if ramp_is_at_the_end else demand
    dropped = capacity * (1 - road.capacity_drop)
    road.broken_down = arriving > (dropped if road.broken_down else capacity)
    supply = dropped if road.broken_down else capacity
    if ramp_is_at_the_end:
        ramp = min(ramp, supply)
        supply -= ramp
        if road.outlet_density > 0:
            supply = min(supply, _fixed_density_supply(road, w, jam, ramp - road.nominal_rate))
        if demand < supply:
            road.findings |= OUTLET_FREE
    else:
        w_there, v_there = cells[_W_FLOW, face], cells[_V_IN, face]
        room = cells[JAM, face] * _demand_and_supply(w_there, 0.0, v_there, road.free_speed, road.gamma)[1]
        ramp = min(ramp, room)
        cells[_FLOW, face] = min(cells[_FLOW, face], room - ramp)
    cells[_FLOW, last + 1], cells[_W_FLOW, last + 1] = min(demand, supply), w
    return ramp


@_part
def _transport(cells: Floats, road: Road, ramp: float, dt: float) -> None:
    """Conserves ρ and ρw. Written for the change in w, so that a uniform w stays exactly as it is."""
    density, w, dwell, passed = cells[DENSITY], cells[W], cells[DWELL], cells[PASSED]
    flow, w_flow = cells[_FLOW], cells[_W_FLOW]
    ratio, free_speed, count = dt / road.cell_length, road.free_speed, density.size - 1
    for i in range(count):
        new = max(density[i] + ratio * (flow[i] - flow[i + 1]), 0.0)
        gained = ratio * (flow[i] * (w_flow[i] - w[i]) - flow[i + 1] * (w_flow[i + 1] - w[i]))
        # In a cell that all but empties, the quotient is rounding error.
        most = 2 * (abs(w_flow[i] - w[i]) + abs(w_flow[i + 1] - w[i]))
        w[i] = w[i] + min(max(gained / new, -most), most) if new > _EMPTY else free_speed
        dwell[i] += 0.5 * dt * (density[i] + new)
        density[i] = new
    for i in range(count + 1):
        passed[i] += dt * flow[i]
    if road.merge_face < count:
        density[road.merge_face] += ratio * ramp
        dwell[road.merge_face] += 0.5 * dt * ratio * ramp


@_cached
def run(
    cells: Floats, roads: Road, span: float, demand: float, ramp: float, capacity: float
) -> tuple[float, float]:
    """Runs `span` seconds on. Returns the vehicles taken from the ramp, and the inlet queue's integral."""
    road = roads[0]
    count = cells.shape[1] - 1
    merged, queueing = 0.0, 0.0
    while span > 0:
        # Vehicles move no faster than w, and waves run upstream no faster than γw.
        fastest = max(road.free_speed, road.inlet_w)
        for i in range(count):
            fastest = max(fastest, cells[W, i])
        dt = span / math.ceil(span * fastest * max(road.gamma, 1.0) / (_COURANT * road.cell_length))
        ratio, decay = dt / road.cell_length, math.exp(-0.5 * dt / road.relaxation_time)
        _relax(cells, road, decay)
        _reconstruct(cells, road.gamma, ratio)
        _inner_flows(cells, road, ratio)
        _inlet(cells, road, demand + road.inlet_queue / dt, decay * decay)
        joining = _merge_and_outlet(cells, road, ramp, capacity, ratio)
        _transport(cells, road, joining, dt)
        _relax(cells, road, decay)
        queue = max(road.inlet_queue + dt * (demand - cells[_FLOW, 0]), 0.0)
        queueing += 0.5 * dt * (road.inlet_queue + queue)
        road.inlet_queue = queue
        merged += dt * joining
        span -= dt
    for i in range(count):
        if cells[DENSITY, i] > _SLACK * cells[JAM, i]:
            road.findings |= ABOVE_JAM
        if cells[SPEED, i] > _SLACK * road.free_speed:
            road.findings |= ABOVE_FREE_SPEED
    return merged, queueing
