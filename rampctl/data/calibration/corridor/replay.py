"""Runs the plant's own road, unmetered, and reads it at the stations. No controller is involved."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.inputs.timeline import SLOT, Timeline
from plant_sim.roads.interface import PACE, VEHICLES, Conditions, open_road

STEP = 60.0
"""For which the conditions of a measured day are held."""


class Replay(NamedTuple):
    """Each array is [..., period] or [..., period, station]."""

    flow: Floats
    density: Floats
    waiting: Floats
    """Vehicles in the inlet's and the ramps' queues."""
    time_spent: Floats
    """Vehicle-seconds in that period, with those queues."""


def replay(site: PlantSite, conditions: Callable[[float], Conditions], step: float, period: float) -> Replay:
    """`conditions` gives those in force at a time, and is asked once a `step`."""
    stations, count = np.arange(len(site.detectors)), round(site.plant.duration / period)
    loops, totals = np.zeros((count, len(stations), 3)), np.zeros((count + 1, 2))
    steps = round(period / step)
    with closing(open_road(site)) as road:
        for index in range(count):
            for number in range(index * steps, (index + 1) * steps):
                road.advance((number + 1) * step, conditions((number + 0.5) * step))
            loops[index] = road.read_loops(stations).sum(axis=1) / period
            state = road.state()
            totals[index + 1] = state.inlet_queue + sum(state.ramp_queues), state.time_spent
    waiting, spent = totals.T
    return Replay(loops[..., VEHICLES], loops[..., PACE], (waiting[1:] + waiting[:-1]) / 2, np.diff(spent))


def replay_as_written(site: PlantSite, period: float) -> Replay:
    """The day that `simulate` runs for this site and its seed, with every meter dark."""
    timeline, dark = Timeline(site), [None] * len(site.ramps)
    return replay(site, lambda t: timeline.conditions(t, dark), SLOT, period)


def stacked(days: list[Replay]) -> Replay:
    return Replay(*(np.array(each) for each in zip(*days, strict=True)))
