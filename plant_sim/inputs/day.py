"""The day that a seed draws: its demands, and the streams of its arrivals and breakdowns."""

import zlib
from enum import IntEnum

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.inputs.schedule import Schedule, schedule_for

SLOT = 10.0
"""Seconds for which one draw of arrivals or dice holds."""
MAINLINE_DISPERSION = 0.5
"""The variance of a count over its mean: mainline traffic is more regular than Poisson."""


class Stream(IntEnum):
    """Each use of the seed has random numbers of its own, so that one never reshuffles another."""

    PROFILE_NOISE = 0
    STATION_NOISE = 1
    STATION_CHATTER = 2
    DAY = 3
    RAMP_DAY = 4
    ARRIVALS = 5
    RAMP_ARRIVALS = 6
    BREAKDOWN = 7
    RAMP_CHATTER = 8


def generator(site: PlantSite, stream: Stream, which: int | str = 0) -> np.random.Generator:
    """`which` is an index, or a ramp's id: a ramp keeps its numbers when another is added."""
    key = zlib.crc32(which.lower().encode()) if isinstance(which, str) else which
    return np.random.default_rng([site.plant.seed, stream, key])


class Day:
    """Mean demands and exit shares, with `demand_factor` and the draws of `plant.days`, before any event."""

    def __init__(self, site: PlantSite) -> None:
        plant, self._site = site.plant, site
        level, lateness = generator(site, Stream.DAY).standard_normal(2).tolist()
        factor = plant.days.factor * max(1 + plant.days.spread * level, 0.0)
        shift = plant.days.shift * lateness
        self.factors = [factor * plant.demand_factor]
        """On the inlet's demand, and then on each ramp's."""
        usual = 0.0 if site.is_corridor else site.target_flow / (1 - plant.exit_share)
        mainline = schedule_for(site, usual if plant.demand is None else plant.demand)
        self.demand = mainline.moved(shift, self.factors[0])
        self.ramp_demands: list[Schedule | None] = []
        for ramp in site.ramps:
            own = 1 + plant.days.ramp_spread * generator(site, Stream.RAMP_DAY, ramp.id).standard_normal()
            self.factors.append(factor * max(own, 0.0))
            given = plant.for_ramp(ramp).demand
            # On a measured day every ramp has a demand, which an event may replace.
            given = 0.0 if given is None and plant.measured else given
            schedule = None if given is None else schedule_for(site, given)
            self.ramp_demands.append(schedule and schedule.moved(shift, self.factors[-1]))
        exits = [plant.exits.get(each.id.lower()) for each in site.exits]
        self.exit_shares = [schedule_for(site, each.share if each else 0.0).moved(shift) for each in exits]

    def flows_along(self, positions: Floats, t: float) -> Floats:
        """The flow at each position on a corridor that carries the demand of time `t` unhindered."""
        site = self._site
        ramps, exits = (
            zip(site.ramps, self.ramp_demands, strict=True),
            zip(site.exits, self.exit_shares, strict=True),
        )
        changes = [(ramp.position, demand.at(t), 0.0) for ramp, demand in ramps if demand]
        changes += [(each.position, 0.0, share.at(t)) for each, share in exits]
        flows = np.full(positions.size, self.demand.at(t))
        for position, joining, share in sorted(changes):
            flows = np.where(positions > position, flows * (1 - share) + joining, flows)
        return flows
