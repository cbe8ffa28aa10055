"""Runs the plant's own road, unmetered, and reads it at the stations. No controller is involved."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.inputs.day import SLOT
from plant_sim.inputs.measured_timeline import open_timeline
from plant_sim.roads.interface import PACE, VEHICLES, open_road


class Replay(NamedTuple):
    """Each array is [..., period] or [..., period, station]."""

    flow: Floats
    density: Floats
    waited: Floats
    """Vehicle-seconds in the inlet's and the ramps' queues."""
    time_spent: Floats
    """Vehicle-seconds in that period, with those queues."""


def replay(site: PlantSite, period: float) -> Replay:
    """The day that `simulate` runs for this site and its seed, with every meter dark."""
    timeline, dark = open_timeline(site), [None] * len(site.ramps)
    stations, count = np.arange(len(site.detectors)), round(site.plant.duration / period)
    loops, totals = np.zeros((count, len(stations), 3)), np.zeros((count + 1, 2))
    slots = round(period / SLOT)
    with closing(open_road(site)) as road:
        for index in range(count):
            for slot in range(index * slots, (index + 1) * slots):
                road.advance((slot + 1) * SLOT, timeline.conditions((slot + 0.5) * SLOT, dark))
            loops[index] = road.read_loops(stations).sum(axis=1) / period
            state = road.state()
            totals[index + 1] = state.inlet_queue + sum(state.ramp_queues), state.time_spent
    waiting, spent = totals.T
    return Replay(
        loops[..., VEHICLES], loops[..., PACE], (waiting[1:] + waiting[:-1]) / 2 * period, np.diff(spent)
    )


def stacked(days: list[Replay]) -> Replay:
    return Replay(*(np.array(each) for each in zip(*days, strict=True)))
