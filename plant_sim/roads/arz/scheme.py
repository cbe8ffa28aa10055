"""The finite-volume scheme of the nonlinear ARZ model; docs/plant.md explains it.

A cell holds its density ρ and w = v + p(ρ), the speed that its drivers would take on an empty road.
The pressure p is scaled by the road's highest free speed, so a slower section only lowers the w to which
drivers relax.
"""

import math

from bridge.arrays import Floats
from plant_sim.compiled import Record, Records, cached, part, record_type
from plant_sim.roads.grid_road import DWELL, PASSED, queue_at_inlet
from plant_sim.roads.junctions import DEMAND, RAMP, WEATHER, any_broken, apply_inputs, cross
from plant_sim.roads.ramp_queue import discharge, set_offer

# `outlet_density` is zero for a merge. `forced_flow` is the most that a fixed-flow inlet forces in, and zero
# for a supply inlet. `inlet_w` and `findings` are state.
ROAD = record_type(
    "free_speed gamma relaxation_time cell_length outlet_density nominal_rate forced_flow slow_share inlet_w",
    "findings",
)

# Rows of the array of cells. Each has a column more than there are cells, for the last face.
DENSITY, SPEED, W, JAM, FREE_SPEED, CAPACITY = range(6)
# At a face, `_FLOW` leaves the cell behind; `_THROUGH` of it, and `_JOINING` from ramps, enter the one ahead.
_V_IN, _V_OUT, _W_OUT, _FLOW, _THROUGH, _JOINING, _W_FLOW, _SENT, _RECEIVED = range(6, 15)
ROWS = 15

ABOVE_JAM, ABOVE_FREE_SPEED, OUTLET_SATURATED, OUTLET_FREE, INLET_FULL = (1 << bit for bit in range(5))

_COURANT = 0.95
_EMPTY = 1e-12
_SLACK = 1.001


@part
def _power(base: float, exponent: float) -> float:
    return base if exponent == 1.0 else math.pow(base, exponent)


@part
def _flow(w: float, v: float, free_speed: float, inverse_gamma: float) -> float:
    """Flow, per unit of jam density, of drivers with this w at speed v."""
    return v * _power(max(w - v, 0.0) * (1 / free_speed), inverse_gamma)


@part
def _slope(behind: float, ahead: float) -> float:
    """The monotonised central limiter."""
    central = 0.5 * (behind + ahead)
    return max(min(central, 2 * min(behind, ahead)), 0.0) + min(max(central, 2 * max(behind, ahead)), 0.0)


@part
def _relax(cells: Floats, road: Record, decay: float) -> None:
    """Lets drivers approach the equilibrium speed, exactly, and finds each cell's speed."""
    density, w, jam, v = cells[DENSITY], cells[W], cells[JAM], cells[SPEED]
    own_speed, free_speed, gamma = cells[FREE_SPEED], road.free_speed, road.gamma
    for i in range(density.size - 1):
        load = _power(density[i] / jam[i], gamma)
        pressure, settled = free_speed * load, own_speed[i] + (free_speed - own_speed[i]) * load
        w[i] = max(settled + (w[i] - settled) * decay, pressure)
        v[i] = w[i] - pressure


@part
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


@part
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


@part
def _demand_and_supply(
    w: float, v_behind: float, v_ahead: float, free_speed: float, gamma: float
) -> tuple[float, float]:
    """What can be sent and received at a face, per unit of jam density. w crosses it; v ahead holds."""
    critical = w * (gamma / (1 + gamma))
    return (
        _flow(w, max(v_behind, critical), free_speed, 1 / gamma),
        _flow(w, min(v_ahead, critical), free_speed, 1 / gamma),
    )


@part
def _inner_flows(cells: Floats, road: Record, ratio: float, weather: float) -> None:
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
        sent[i] = min(demand, density[i] * per_step)
    for i in range(faces if weather < 1 else 0):
        sent[i] = min(sent[i], weather * cells[CAPACITY, i])
        flow[i + 1] = min(flow[i + 1], sent[i], weather * cells[CAPACITY, i + 1])


@part
def _inlet(cells: Floats, road: Record, offered: float, decay: float, weather: float) -> None:
    v, jam, free_speed, gamma = cells[_V_IN, 0], cells[JAM, 0], road.free_speed, road.gamma
    if road.forced_flow == 0:
        own_speed = cells[FREE_SPEED, 0]
        road.inlet_w = own_speed + (free_speed - own_speed) * (1 - min(v / own_speed, 1.0))
        flow = min(offered, jam * _demand_and_supply(road.inlet_w, v, v, free_speed, gamma)[1])
        if weather < 1:
            flow = min(flow, weather * cells[CAPACITY, 0])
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


@part
def _fixed_density_supply(road: Record, w: float, jam: float, excess: float) -> float:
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


@part
def _junctions(
    cells: Floats, road: Record, nodes: Records, offered: float, dt: float, weather: float
) -> None:
    """Sets the flow out of the road, and the flows at every face that has nodes."""
    count, free_speed, gamma = cells.shape[1] - 1, road.free_speed, road.gamma
    w, jam = cells[_W_OUT, count - 1], cells[JAM, count - 1]
    demand = jam * _demand_and_supply(w, cells[_V_OUT, count - 1], 0.0, free_speed, gamma)[0]
    demand = min(demand, cells[DENSITY, count - 1] / (dt / road.cell_length))
    if weather < 1:
        demand = min(demand, weather * cells[CAPACITY, count - 1])
    cells[_FLOW, count], cells[_W_FLOW, count], cells[_SENT, count - 1] = demand, w, demand
    flow, through = cells[_FLOW], cells[_THROUGH]
    for face in range(count + 1):
        through[face] = flow[face]
    k = 0
    while k < nodes.size:
        face = nodes[k].face
        sending, room = cells[_SENT, face - 1] if face else offered, math.inf
        if face < count:
            supply = _demand_and_supply(cells[_W_FLOW, face], 0.0, cells[_V_IN, face], free_speed, gamma)[1]
            room = cells[JAM, face] * supply
            if weather < 1:
                room = min(room, weather * cells[CAPACITY, face])
        k, flow[face], through[face], cells[_JOINING, face] = cross(nodes, k, sending, room, dt, True)
    if road.forced_flow > 0 or road.outlet_density > 0:
        _single_outlet(cells, road, nodes, demand, dt)


@part
def _single_outlet(cells: Floats, road: Record, nodes: Records, demand: float, dt: float) -> None:
    """A single site's ramp and bottleneck: holds a fixed-density outlet, and notes one in free flow."""
    count, ramp, limit = cells.shape[1] - 1, nodes[0], nodes[1]
    if ramp.face < count:
        return
    supply = (limit.discharge if limit.is_broken else limit.capacity) - ramp.flow
    if road.outlet_density > 0:
        w, jam = cells[_W_FLOW, count], cells[JAM, count - 1]
        supply = min(supply, _fixed_density_supply(road, w, jam, ramp.flow - road.nominal_rate))
        held = dt * max(cells[_FLOW, count] - supply, 0.0)
        cells[_FLOW, count] = min(cells[_FLOW, count], supply)
        ramp.passed -= held
        limit.passed -= held
    if demand < supply:
        road.findings |= OUTLET_FREE


@part
def _transport(cells: Floats, road: Record, totals: Floats, nodes: Records, dt: float) -> None:
    """Conserves ρ and ρw. Written for the change in w, so that a uniform w stays exactly as it is."""
    density, w, dwell, passed = cells[DENSITY], cells[W], totals[DWELL], totals[PASSED]
    flow, through, w_flow, own_speed = cells[_FLOW], cells[_THROUGH], cells[_W_FLOW], cells[FREE_SPEED]
    ratio, count = dt / road.cell_length, density.size - 1
    for i in range(count):
        new = max(density[i] + ratio * (through[i] - flow[i + 1]), 0.0)
        gained = ratio * (through[i] * (w_flow[i] - w[i]) - flow[i + 1] * (w_flow[i + 1] - w[i]))
        # In a cell that all but empties, the quotient is rounding error.
        most = 2 * (abs(w_flow[i] - w[i]) + abs(w_flow[i + 1] - w[i]))
        w[i] = w[i] + min(max(gained / new, -most), most) if new > _EMPTY else own_speed[i]
        dwell[i] += 0.5 * dt * (density[i] + new)
        density[i] = new
    for i in range(count + 1):
        passed[i] += dt * flow[i]
    # A ramp's vehicles take on the w of the cell that they join.
    for k in range(nodes.size):
        face = nodes[k].face
        if face < count:
            density[face] += ratio * cells[_JOINING, face]
            dwell[face] += 0.5 * dt * ratio * cells[_JOINING, face]
            cells[_JOINING, face] = 0.0


@cached
def run(
    cells: Floats,
    roads: Records,
    totals: Floats,
    tallies: Records,
    nodes: Records,
    ramps: Records,
    marks: Floats,
    inputs: Floats,
    until: float,
) -> None:
    """Runs on to the time `until`."""
    road, tally, count = roads[0], tallies[0], cells.shape[1] - 1
    span, tally.t = until - tally.t, until
    if span <= 0:
        return
    demand, weather = inputs[DEMAND] * tally.through_share, inputs[WEATHER]
    apply_inputs(nodes, ramps, inputs)
    for k in range(nodes.size):
        if nodes[k].kind == RAMP:
            set_offer(ramps[nodes[k].index], span)
            nodes[k].offer, nodes[k].taken = ramps[nodes[k].index].offer, 0.0
    rest, broken_time = span, 0.0
    while rest > 0:
        # Vehicles move no faster than w, and waves run upstream no faster than γw.
        fastest = max(road.free_speed, road.inlet_w)
        for i in range(count):
            fastest = max(fastest, cells[W, i])
        dt = rest / math.ceil(rest * fastest * max(road.gamma, 1.0) / (_COURANT * road.cell_length))
        ratio, decay = dt / road.cell_length, math.exp(-0.5 * dt / road.relaxation_time)
        offered = demand + tally.inlet_queue / dt
        _relax(cells, road, decay)
        _reconstruct(cells, road.gamma, ratio)
        _inner_flows(cells, road, ratio, weather)
        _inlet(cells, road, offered, decay * decay, weather)
        _junctions(cells, road, nodes, offered, dt, weather)
        _transport(cells, road, totals, nodes, dt)
        _relax(cells, road, decay)
        queue_at_inlet(tally, demand, cells[_FLOW, 0], dt)
        broken_time += dt * any_broken(nodes)
        rest -= dt
    for k in range(nodes.size):
        if nodes[k].kind == RAMP:
            discharge(ramps[nodes[k].index], marks[nodes[k].index], span, nodes[k].taken)
    for i in range(count):
        if cells[DENSITY, i] > _SLACK * cells[JAM, i]:
            road.findings |= ABOVE_JAM
        if cells[SPEED, i] > _SLACK * road.free_speed:
            road.findings |= ABOVE_FREE_SPEED
        if cells[SPEED, i] * _SLACK < road.slow_share * cells[FREE_SPEED, i]:
            broken_time = span
    tally.breakdown_time += broken_time
