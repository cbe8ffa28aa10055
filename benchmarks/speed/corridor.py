"""The `predictive` law's speed on 4 and 40 ramps, beside the cell model's linear program.

A decision is all the core's work in one period of the peak, from the decoded readings to the commands. The
long road is `four-ramps` ten times over. The linear program (Gomes and Horowitz, 2006) minimises the time
spent over the next ten minutes from the state that the law had; only its solution is timed.
"""

import time
from contextlib import closing
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.table import Row, show
from bridge.protocol.messages import Message
from bridge.site import Site, site_from_table
from bridge.units import LENGTH
from controller.core import Controller
from controller.estimation.cells import Cells, CellState
from plant_sim.core import Plant
from rampctl import open_site, simulate
from rampctl.simulation import ClosedLoop

HORIZON_STEPS = 60
PASSES = 3
PEAK = slice(90, 180)


def repeated(times: int) -> Site:
    """`four-ramps` end to end, with exits that take each copy's extra traffic away before the next."""
    one = open_site("four-ramps", {"plant.duration": "90 min", "plant.days.spread": 0.0}).to_table()
    length = LENGTH.parse(one["road"]["length"])

    def copies(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [
            entry
            | {"position": LENGTH.exact(LENGTH.parse(entry["position"]) + n * length)}
            | ({"id": f"{entry['id']}-{n}"} if "id" in entry else {})
            for n in range(times)
            for entry in entries
        ]

    table = one | {key: copies(one[key]) for key in ("detectors", "ramps", "exits")}
    table["road"] = one["road"] | {"length": LENGTH.exact(times * length)}
    plant = table["plant"] = one["plant"] | {"bottlenecks": copies(one["plant"]["bottlenecks"])}
    for key in ("ramps", "exits"):
        plant[key] = {f"{name}-{n}": entry for n in range(times) for name, entry in one["plant"][key].items()}
    plant["exits"] |= {f"alder-exit-{n}": {"share": 0.22} for n in range(1, times)}
    return site_from_table(table)


def _with_every_bottleneck_known(site: Site) -> Site:
    heavy = site.plant.model_copy(update={"demand_factor": 1.1})
    with closing(ClosedLoop(site.model_copy(update={"plant": heavy}))) as loop:
        loop.finish()
        return site.with_learnt(loop.controller.learnt)


def decision_time(site: Site) -> tuple[float, Cells, CellState]:
    """Seconds a decision, as the best pass's mean, and the road in the middle of the peak."""
    controller, periods = Controller(site.for_controller()), list[list[Message]]()
    with closing(Plant(site.for_plant())) as plant:
        while not plant.finished:
            periods.append(plant.advance() if periods else plant.start())
            for message in periods[-1]:
                for command in controller.handle(message):
                    plant.receive(command)
    means = []
    for _ in range(PASSES):
        controller, times = Controller(site.for_controller()), []
        for messages in periods:
            start = time.process_time()
            for message in messages:
                controller.handle(message)
            times.append(time.process_time() - start)
        means.append(float(np.mean(times[PEAK])))
    with closing(ClosedLoop(site)) as loop:
        while (inputs := loop.observe()).now < 3600:
            loop.decide()
        predictor = inputs.start_predictor()
        assert predictor.estimate is not None
        return min(means), predictor.cells, predictor.estimate


def program_time(site: Site, cells: Cells, state: CellState) -> float:
    """A step's variables are the vehicles in each cell and queue at its end, and the flows out of each."""
    count, ramps, dt = cells.count, len(cells.ramp_cells), cells.step
    size = count + ramps + 1
    # Stores are the cells, the ramps' queues and the inlet's. Each flow leaves one, and `into` takes it on.
    into = sparse.lil_matrix((size, size))
    into[np.arange(1, count), np.arange(count - 1)] = state.through[:-1]
    into[[*cells.ramp_cells, 0], np.arange(count, size)] = 1.0
    eye, steps, earlier = sparse.eye(size), sparse.eye(HORIZON_STEPS), sparse.eye(HORIZON_STEPS, k=-1)
    first = np.eye(HORIZON_STEPS)[0]
    start = np.concatenate([state.vehicles, state.ramp_queues, [0.0]])
    arriving = dt * np.concatenate([np.zeros(count), state.ramp_demands, [state.inflow]])
    moving, backing = state.speed * dt / cells.length, cells.wave_speed * dt / cells.length
    sending, receiving = (sparse.diags(each, shape=(count, size)) for each in (moving, backing))
    room = np.maximum(state.capacity * dt * (1 + backing / moving), backing * state.vehicles)
    balance = sparse.hstack([sparse.kron(steps - earlier, eye), sparse.kron(steps, eye - into)])
    limits = sparse.bmat(
        [
            [sparse.kron(earlier, -sending), sparse.kron(steps, sparse.eye(count, size))],
            [sparse.kron(earlier, receiving), sparse.kron(steps, into[:count])],
        ]
    )
    most = np.concatenate([state.capacity, [ramp.max_rate for ramp in site.ramps], [np.inf]]) * dt
    for head in state.heads:
        most[head.face - 1] = head.discharge * dt
    storage = np.concatenate(
        [np.full(count, np.inf), [ramp.storage or np.inf for ramp in site.ramps], [np.inf]]
    )
    upper = np.concatenate([np.tile(np.maximum(storage, start), HORIZON_STEPS), np.tile(most, HORIZON_STEPS)])
    began = time.process_time()
    solution = linprog(
        np.repeat([1.0, 0.0], size * HORIZON_STEPS),
        limits,
        np.concatenate(
            [
                np.kron(first, sending @ start),
                np.tile(room, HORIZON_STEPS) - np.kron(first, receiving @ start),
            ]
        ),
        balance,
        np.tile(arriving, HORIZON_STEPS) + np.kron(first, start),
        np.column_stack([np.zeros_like(upper), upper]),
        method="highs",
    )
    assert solution.success, solution.message
    return time.process_time() - began


def measure() -> list[Row]:
    short, long = (_with_every_bottleneck_known(repeated(times)) for times in (1, 10))
    few, (many, cells, state) = decision_time(short)[0], decision_time(long)
    program = program_time(long, cells, state)
    site, days = (
        open_site("four-ramps").with_learnt(
            _with_every_bottleneck_known(open_site("four-ramps")).control.learnt
        ),
        [],
    )
    for seed in range(5):
        start = time.process_time()
        simulate(site.model_copy(update={"plant": site.plant.model_copy(update={"seed": seed})}))
        days.append(time.process_time() - start)
    day = float(np.mean(days))
    return [
        (
            "A decision for 40 ramps",
            "at most 12 x one for 4",
            f"{many / few:.1f} x: {many * 1e3:.2f} ms against {few * 1e3:.2f} ms",
            many <= 12 * few,
        ),
        (
            "The same, beside HiGHS",
            "at most 1/50",
            f"1/{program / many:.0f} of {program:.1f} s",
            program >= 50 * many,
        ),
        ("A closed-loop four-ramps day", "0.3 s", f"{day:.2f} s", day <= 0.3),
    ]


if __name__ == "__main__":
    show(measure())
