"""What acts on the road at each time of a measured day.

The dice are drawn so that the unmetered road breaks down when the real one did. With q its flow and h(q) the
risk, a run that brings the flow q' escapes that breakdown with the chance 1 - h(q') / h(q). Where the road
stayed free, a run breaks down only by its extra risk h(q') - h(q). During the road's jam the dice are fair,
and no more than the bottleneck's `capacity` passes.
"""

import math
from collections.abc import Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.inputs.day import SLOT, Day, Stream, generator
from plant_sim.inputs.events import Events
from plant_sim.inputs.measured_day import MeasuredDay, measured_day
from plant_sim.inputs.timeline import Timeline, breakdown_flows
from plant_sim.inputs.unmetered_day import Unmetered, run_unmetered
from plant_sim.roads.interface import Conditions
from plant_sim.roads.junctions import DISCHARGE, FREE_LIMIT, RECOVERY_FLOW

# Keeps a flow clear of its die by more than rounding, so that the unmetered run repeats wherever it stops.
_MARGIN = 1e-9


def open_timeline(site: PlantSite) -> Timeline:
    day = measured_day(site)
    return MeasuredTimeline(site, day) if day else Timeline(site)


class MeasuredTimeline(Timeline):
    """The site's own demands, shares and events take the place of the measured ones.

    After the day's end, its last period goes on.
    """

    def __init__(self, site: PlantSite, day: MeasuredDay) -> None:
        super().__init__(site)
        plant = site.plant
        assert plant.measured is not None
        unmetered = run_unmetered(site, day)
        self._day, self._site, self._events = day, site, Events(plant.events)
        self._arrivals = (day.arrivals() * Day(site).factors).tolist()
        self._dice = _dice(site, day, unmetered).tolist()
        factor = plant.measured.discharge_factor
        day.limits[:, day.is_on_the_road] *= factor
        told, inputs = [plant.bottlenecks[each] for each in day.bottlenecks], unmetered.inputs.copy()
        strength = inputs[..., DISCHARGE] / day.usual_discharges
        most = strength * [max(each.capacity or math.inf, factor * each.discharge) for each in told]
        inputs[..., FREE_LIMIT] = np.where(unmetered.was_broken & unmetered.is_broken, most, math.inf)
        for flow in (DISCHARGE, RECOVERY_FLOW):
            inputs[..., flow] *= factor * np.divide([each.discharge for each in told], day.usual_discharges)
        self._discharges = inputs.reshape(len(inputs), -1).tolist()
        self._inputs = [day.inputs(period) for period in range(len(day.inflows))]
        self._shares = day.exit_shares.tolist()
        own_ramps = any(plant.for_ramp(ramp).demand is not None for ramp in site.ramps)
        self._is_as_measured = not (plant.events or plant.exits or own_ramps or plant.demand is not None)

    def conditions(self, t: float, rates: Sequence[float | None]) -> Conditions:
        slot = min(int(t // SLOT), len(self._dice) - 1)
        period, is_over = slot // self._day.slots_a_period, t >= len(self._dice) * SLOT
        inlet, *ramps = self._day.inflows[-1].tolist() if is_over else self._arrivals[slot]
        measured = self._inputs[period] + self._discharges[slot]
        found = Conditions(
            rates, inlet, ramps, self._shares[period], None, self._dice[slot], (), 1.0, measured
        )
        if self._is_as_measured and not is_over:
            return found
        told = super().conditions(t, rates)
        found = self._with_own_keys(t, found, told)
        return found._replace(breakdown_flows=told.breakdown_flows) if is_over else found

    def _with_own_keys(self, t: float, measured: Conditions, told: Conditions) -> Conditions:
        site, plant = self._site, self._site.plant
        in_force = [each for each in self._events.latest_first if each.at <= t < each.end]
        has_demand = plant.demand is not None or any(each.kind == "demand" for each in in_force)
        ramps = list(measured.ramp_demands)
        for index, ramp in enumerate(site.ramps):
            surges = any(each.kind == "ramp-demand" and each.concerns(ramp.id) for each in in_force)
            if surges or plant.for_ramp(ramp).demand is not None:
                ramps[index] = told.ramp_demands[index]
        shares = zip(site.exits, told.exit_shares, measured.exit_shares, strict=True)
        return measured._replace(
            demand=(told if has_demand else measured).demand,
            ramp_demands=ramps,
            exit_shares=[own if each.id.lower() in plant.exits else share for each, own, share in shares],
            incidents=told.incidents,
            weather=told.weather,
        )


def _dice(site: PlantSite, day: MeasuredDay, unmetered: Unmetered) -> Floats:
    """[slot, bottleneck]: the flow above which each of the site's bottlenecks breaks down."""
    slots, bottlenecks = len(unmetered.flows), site.plant.bottlenecks
    dice = np.zeros((slots, len(bottlenecks)))
    for number, bottleneck in enumerate(bottlenecks):
        draws, law = generator(site, Stream.BREAKDOWN, number), bottleneck.breakdown
        if law is None or number not in day.bottlenecks:
            dice[:, number] = breakdown_flows(bottleneck, draws, slots)
            continue
        index = day.bottlenecks.index(number)
        flow, by_chance = unmetered.flows[:, index], bottleneck.model_copy(update={"capacity": None})
        # Capacity rises and falls with the discharge, so that the drop between them stays as measured.
        strength = np.repeat(day.discharges[:, index], day.slots_a_period) / day.usual_discharges[index]
        fair = np.maximum(breakdown_flows(by_chance, draws, slots) * strength, _MARGIN)
        in_the_jam = np.minimum(fair, bottleneck.capacity * strength) if bottleneck.capacity else fair
        broke_down = flow * draws.random(slots) ** (1 / law.shape) * (1 - _MARGIN)
        # Exponential draws have no memory: the die is the risk that was survived, plus a fair one.
        lower, higher = np.sort([flow, fair], axis=0)
        stayed_free = higher * (1 + (lower / higher) ** law.shape) ** (1 / law.shape) * (1 + _MARGIN)
        cases = [unmetered.was_broken[:, index], unmetered.is_broken[:, index]]
        dice[:, number] = np.select(cases, [in_the_jam, broke_down], stayed_free)
    return dice
