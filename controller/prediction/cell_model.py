"""Runs the estimated corridor forward with Daganzo's cell transmission model."""

import math
from collections.abc import Sequence

import numpy as np

from controller.estimation.cells import Cells, CellState
from controller.meter.history import History

# The inflow's trend is followed for this long, and then the inflow is held.
TREND_HORIZON = 240.0


def predict(cells: Cells, state: CellState, histories: Sequence[History], until: float) -> CellState:
    """The state at `until`, with each ramp running the commands of its history.

    A queue passes its discharge until less than that arrives, and is then gone. No new breakdown is
    predicted.
    """
    if until <= state.t:
        return state
    steps = math.ceil((until - state.t) / cells.step - 1e-9)
    dt = (until - state.t) / steps
    moving = state.speed * (dt / cells.length)
    most = state.capacity * dt
    backing = cells.wave_speed * (dt / cells.length)
    room = state.capacity * dt * (1 + backing / moving)
    vehicles, through, heads = state.vehicles.copy(), state.through, state.heads
    demands, queues = state.ramp_demands, list(state.ramp_queues)
    flows, joining, inflow = np.empty(cells.count + 1), np.zeros(cells.count), state.inflow
    for step in range(steps):
        t = state.t + step * dt
        receiving = np.minimum(np.maximum(room - backing * vehicles, 0.0), most)
        joining[:] = 0.0
        for index, cell in enumerate(cells.ramp_cells):
            waiting = queues[index] + demands[index] * dt
            released = min(
                histories[index].allowed_between(t, t + dt), waiting, receiving[cell] - joining[cell]
            )
            queues[index] = waiting - released
            joining[cell] += released
        receiving -= joining
        if step * dt < TREND_HORIZON:
            inflow = max(inflow + state.inflow_trend * dt, 0.0)
        # Here flows[i] is what enters cell i. Those who exit wait their turn among the rest.
        flows[0], flows[1:] = inflow * dt, np.minimum(vehicles * moving, most) * through
        heads = [head for head in heads if flows[head.face] >= head.discharge * dt]
        for head in heads:
            flows[head.face] = head.discharge * dt
        np.minimum(flows[:-1], receiving, out=flows[:-1])
        vehicles += flows[:-1] + joining - flows[1:] / through
    return CellState(
        until,
        vehicles,
        state.speed,
        state.capacity,
        through,
        inflow,
        state.inflow_trend,
        demands,
        queues,
        heads,
    )
