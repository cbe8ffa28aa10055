"""Gives the built network's bottlenecks and incidents their capacities, by speed limits."""

import math

import numpy as np

from bridge.site import PlantSite
from bridge.units import VEH_H
from plant_sim.roads.interface import Conditions
from plant_sim.roads.sumo.engine import libsumo
from plant_sim.roads.sumo.plan import Plan

# What a lane of the bottleneck discharges from a queue (veh/h) at each speed limit (m/s), measured in SUMO.
_LIMITS = (0.001, 1, 2, 3, 4, 5, 6.5, 8, 9.5, 11, 14, 18, 22, 28)
_DISCHARGES = (0, 261, 470, 657, 857, 1041, 1251, 1439, 1596, 1719, 1908, 2091, 2195, 2258)


class SpeedLimits:
    def __init__(self, site: PlantSite, plan: Plan) -> None:
        self._site, self._narrows = site, plan.narrows
        self._in_force: tuple[float, ...] = ()

    def apply(self, conditions: Conditions) -> None:
        site, weather = self._site, conditions.weather
        if site.is_corridor:
            capacities = [*(each.discharge for each in site.plant.bottlenecks), *conditions.incidents]
        elif conditions.capacity is None:
            capacities = [site.target_flow + site.ramp.nominal_rate]
        else:
            capacities = [conditions.capacity]
        if (weather, *capacities) == self._in_force:
            return
        self._in_force = (weather, *capacities)
        limits: dict[str, float] = {}
        for edges, capacity in zip(self._narrows, capacities, strict=False):
            for edge in edges:
                limit = np.interp(
                    capacity * weather / edge.lanes / VEH_H, _DISCHARGES, _LIMITS, right=math.inf
                )
                limits[edge.id] = min(float(limit), limits.get(edge.id, edge.speed_limit))
        for name in limits:
            libsumo.edge.setMaxSpeed(name, limits[name])
