"""What acts on the road at each time: the day's demand, its dice and the events.

Random numbers belong to slots of the clock, not to steps of the run, so a seed gives the same arrivals and
the same dice under every law, period and delay.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.site.plant import CELL_MODELS
from bridge.site.plant_tables import HAZARD_INTERVAL, Bottleneck
from plant_sim.inputs.day import MAINLINE_DISPERSION, SLOT, Day, Stream, generator
from plant_sim.inputs.events import Events, instant
from plant_sim.inputs.schedule import Schedule, schedule_for
from plant_sim.roads.interface import Conditions

_SLOTS_A_BLOCK = 360


class Demand:
    """What arrives at the inlet or at one ramp."""

    def __init__(
        self, schedule: Schedule, events: Events, dice: np.random.Generator, dispersion: float
    ) -> None:
        self._schedule, self._events = schedule, events.latest_first
        self._dice, self._dispersion = dice, dispersion

    def mean_at(self, t: float) -> float:
        for event in self._events:
            if event.at <= t < event.end:
                return event.value
        return self._schedule.at(t)

    def draw(self, start: float) -> Floats:
        """The flow in each slot of the block that begins at `start`. Call it for each block in turn."""
        seconds = start + np.arange(0.5, _SLOTS_A_BLOCK * SLOT)
        flows = self._schedule.at_each(seconds)
        for event in reversed(self._events):
            flows[(event.at <= seconds) & (seconds < event.end)] = event.value
        expected = flows.reshape(_SLOTS_A_BLOCK, -1).sum(axis=1)
        return np.asarray(self._dice.poisson(expected / self._dispersion) * (self._dispersion / SLOT))


def breakdown_flows(bottleneck: Bottleneck, dice: np.random.Generator, slots: int = _SLOTS_A_BLOCK) -> Floats:
    """The flow above which it breaks down, in each of so many slots.

    A slot's hazard (q / scale) ** shape x SLOT / 300 s exceeds an exponential draw just when q exceeds this.
    """
    if bottleneck.breakdown is None:
        return np.full(slots, bottleneck.capacity or bottleneck.discharge)
    draws = dice.standard_exponential(slots) * (HAZARD_INTERVAL / SLOT)
    flows = bottleneck.breakdown.scale * draws ** (1 / bottleneck.breakdown.shape)
    return np.asarray(np.minimum(flows, bottleneck.capacity or math.inf))


class Timeline:
    """Ask it for times that never go back."""

    def __init__(self, site: PlantSite) -> None:
        plant, day, events = site.plant, Day(site), Events(site.plant.events)
        demands = events.those(lambda event: event.kind == "demand")
        self._demand = Demand(day.demand, demands, generator(site, Stream.ARRIVALS), MAINLINE_DISPERSION)
        surges = events.those(lambda event: event.kind == "ramp-demand")
        self._ramp_demands = [
            None
            if schedule is None
            else Demand(
                schedule, surges.of_ramp(ramp.id), generator(site, Stream.RAMP_ARRIVALS, ramp.id), 1.0
            )
            for ramp, schedule in zip(site.ramps, day.ramp_demands, strict=True)
        ]
        self._exit_shares = day.exit_shares
        is_level = all(share.is_level for share in day.exit_shares)
        self._level_shares = [share.peak for share in day.exit_shares] if is_level else None
        self._capacity = None if plant.capacity is None else schedule_for(site, plant.capacity)
        self._limits = events.those(lambda event: event.kind in ("incident", "weather"))
        self._incidents = [
            self._limits.those(lambda event, there=position: event.position == there)  # type: ignore[misc]
            for position in plant.incident_positions
        ]
        self._is_corridor = site.is_corridor
        self._bottlenecks = [
            (each, generator(site, Stream.BREAKDOWN, index)) for index, each in enumerate(plant.bottlenecks)
        ]
        # SUMO draws its own vehicles from the mean demand.
        self._draws_arrivals = plant.arrivals == "random" and plant.model != "sumo"
        self._has_slots = self._draws_arrivals or site.is_corridor or plant.model in CELL_MODELS
        self._block = -1
        self._drawn_demand: list[float] = []
        self._drawn_ramp_demands: list[tuple[float | None, ...]] = []
        self._drawn_breakdown_flows: list[list[float]] = []

        schedules = (day.demand, self._capacity, *day.ramp_demands, *day.exit_shares)
        bends = [t for schedule in schedules if schedule and not schedule.is_level for t in schedule.times]
        self._changes = sorted({*map(instant, bends), *events.changes})

    def next_change(self, t: float) -> float:
        """The first time after `t` at which a slot or an event starts or ends, or a schedule bends."""
        change = self._changes[bisect_right(self._changes, t)]
        return min(change, (t // SLOT + 1) * SLOT) if self._has_slots else change

    def conditions(self, t: float, rates: Sequence[float | None]) -> Conditions:
        dice: Sequence[float] = ()
        if self._draws_arrivals or self._bottlenecks:
            block, slot = divmod(math.floor(t / SLOT), _SLOTS_A_BLOCK)
            while self._block < block:
                self._draw_block()
            dice = self._drawn_breakdown_flows[slot]
        ramp_demands: Sequence[float | None]
        if self._draws_arrivals:
            demand, ramp_demands = self._drawn_demand[slot], self._drawn_ramp_demands[slot]
        else:
            demand = self._demand.mean_at(t)
            ramp_demands = [None if each is None else each.mean_at(t) for each in self._ramp_demands]
        shares = self._level_shares or [share.at(t) for share in self._exit_shares]
        capacity = None if self._capacity is None else self._capacity.at(t)
        if not self._limits.latest_first:
            return Conditions(rates, demand, ramp_demands, shares, capacity, dice)
        if not self._is_corridor and (incident := self._limits.event("incident", t)):
            capacity = incident.value
        incidents = [there.value("incident", t, math.inf) for there in self._incidents]
        weather = self._limits.value("weather", t, 1.0)
        return Conditions(rates, demand, ramp_demands, shares, capacity, dice, incidents, weather)

    def _draw_block(self) -> None:
        self._block += 1
        flows = [breakdown_flows(*each) for each in self._bottlenecks]
        self._drawn_breakdown_flows = np.reshape(flows, (-1, _SLOTS_A_BLOCK)).T.tolist()
        if self._draws_arrivals:
            start = self._block * _SLOTS_A_BLOCK * SLOT
            self._drawn_demand = self._demand.draw(start).tolist()
            ramps = [
                each.draw(start).tolist() if each else [None] * _SLOTS_A_BLOCK for each in self._ramp_demands
            ]
            self._drawn_ramp_demands = list(zip(*ramps, strict=True))
