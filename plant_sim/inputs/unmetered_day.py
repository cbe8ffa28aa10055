"""Runs a measured day with every meter dark, and with each bottleneck broken down when the road was."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple, cast

import numpy as np

from bridge.arrays import Floats, Mask
from bridge.site import PlantSite
from bridge.site.plant_tables import Initial, TrueRoad
from plant_sim.inputs.day import SLOT
from plant_sim.inputs.measured_day import MeasuredDay
from plant_sim.roads.grid_road import GridRoad
from plant_sim.roads.interface import Conditions, RoadModel, open_road
from plant_sim.roads.junctions import DISCHARGE, MEASURED_INPUTS, RECOVERY_FLOW, USUAL_DURATION


class Unmetered(NamedTuple):
    """What the measured bottlenecks went through. Arrays are [slot, bottleneck]."""

    flows: Floats
    """The smoothed flow as the slot begins, on which the risk of breakdown depends."""
    was_broken: Mask
    is_broken: Mask
    inputs: Floats
    """[slot, bottleneck, input]: the `MEASURED_INPUTS` for any run of this day."""


def run_unmetered(
    site: PlantSite, day: MeasuredDay, on_period: Callable[[RoadModel, int], None] | None = None
) -> Unmetered:
    """On the road as it was measured, without the site's events, factors and own demands.

    `on_period` is told each period that has ended, and may change the day's later side flows.
    """
    plant = site.plant.model_copy(update={"events": (), "initial": Initial(), "road": TrueRoad()})
    discharges, is_jammed = np.repeat(day.discharges, day.slots_a_period, axis=0), day.is_jammed
    # In a measured jam the bottleneck breaks down at any flow, and neither recovers nor lifts.
    inputs = np.full((*discharges.shape, len(MEASURED_INPUTS)), math.inf)
    inputs[..., DISCHARGE] = discharges
    inputs[..., RECOVERY_FLOW] = np.where(is_jammed, 0.0, discharges)
    inputs[..., USUAL_DURATION] = np.where(is_jammed, math.inf, day.usual_durations)
    breakdown_flows = np.full((len(discharges), len(plant.bottlenecks)), math.inf)
    breakdown_flows[:, day.bottlenecks] = np.where(is_jammed, 0.0, math.inf)
    slots = zip(
        day.arrivals().tolist(),
        breakdown_flows.tolist(),
        inputs.reshape(len(inputs), -1).tolist(),
        strict=True,
    )
    dark, states = [None] * len(site.ramps), []
    with closing(cast(GridRoad, open_road(site.model_copy(update={"plant": plant})))) as road:
        read = road.bottleneck_reader(day.bottlenecks)
        states.append(read())
        for period, shares in enumerate(day.exit_shares.tolist()):
            measured = day.inputs(period)
            for _ in range(day.slots_a_period):
                (inlet, *ramps), flows, own = next(slots)
                conditions = Conditions(dark, inlet, ramps, shares, None, flows, (), 1.0, measured + own)
                road.advance(len(states) * SLOT, conditions)
                states.append(read())
            if on_period:
                on_period(road, period)
    smoothed, arriving, is_broken = np.moveaxis(np.array(states), 1, 0)
    # Another run may recover in a measured jam, except in the slots in which this one would have as well.
    has_a_queue = np.maximum(arriving[1:], smoothed[:-1]) > discharges * (1 + 1e-9)
    inputs[..., RECOVERY_FLOW] = np.where(has_a_queue, discharges, inputs[..., RECOVERY_FLOW])
    return Unmetered(smoothed[:-1], is_broken[:-1] > 0, is_broken[1:] > 0, inputs)
