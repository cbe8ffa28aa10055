"""Gives the built network's bottlenecks and incidents their capacities, by speed limits."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.site.sumo import Drivers
from bridge.units import VEH_H
from plant_sim.roads.interface import Conditions
from plant_sim.roads.sumo.engine import libsumo
from plant_sim.roads.sumo.network import ALERT_CAR, CAR
from plant_sim.roads.sumo.plan import Plan
from plant_sim.roads.sumo.scenario import JAM_SPACING

# What a lane of default cars discharges from a queue (veh/h) at each speed limit (m/s), measured in SUMO.
_LIMITS = np.array((0.001, 1, 2, 3, 4, 5, 6.5, 8, 9.5, 11, 14, 18, 22, 28))
_DISCHARGES = np.array((0.0, 261, 470, 657, 857, 1041, 1251, 1439, 1596, 1719, 1908, 2091, 2195, 2258))
# Of the headway that a queue loses beyond tau and its spacing, this share grows with sigma x accel (fitted).
_LOST_BY_DAWDLING = 0.65
# A jammed merge or lane drop answers to the drivers' time gap as a bottleneck with this limit does (fitted).
_MERGE_SPEED = 8.0


def _discharges(drivers: Drivers, tau: float) -> Floats:
    """The table for other drivers."""
    usual, flows = Drivers(), _DISCHARGES[1:] * VEH_H
    lost = 1 / flows - usual.tau - JAM_SPACING / _LIMITS[1:]
    dawdling = drivers.sigma * drivers.accel / (usual.sigma * usual.accel)
    added = tau - usual.tau + _LOST_BY_DAWDLING * (dawdling - 1) * lost
    return np.append(0.0, _DISCHARGES[1:] / (1 + added * flows))


class SpeedLimits:
    """On a corridor, bad weather also lengthens every driver's time gap, since the merges have no limit."""

    def __init__(self, site: PlantSite, plan: Plan) -> None:
        self._site, self._narrows, self._drivers = site, plan.narrows, site.plant.sumo.drivers
        self._in_force: tuple[float, ...] = ()

    def apply(self, conditions: Conditions) -> None:
        site, weather, tau = self._site, conditions.weather, self._drivers.tau
        if site.is_corridor:
            capacities = [*(each.discharge for each in site.plant.bottlenecks), *conditions.incidents]
        elif conditions.capacity is None:
            capacities = [site.target_flow + site.ramp.nominal_rate]
        else:
            capacities = [conditions.capacity]
        if (weather, *capacities) == self._in_force:
            return
        self._in_force = (weather, *capacities)
        if site.is_corridor:
            flow = float(np.interp(_MERGE_SPEED, _LIMITS, _discharges(self._drivers, tau))) * VEH_H
            tau += (1 / weather - 1) / flow
            for kind in (CAR, ALERT_CAR):
                libsumo.vehicletype.setTau(kind, tau)
        discharges = _discharges(self._drivers, tau)
        limits: dict[str, float] = {}
        for edges, capacity in zip(self._narrows, capacities, strict=False):
            for edge in edges:
                flow = capacity * weather / edge.lanes / VEH_H
                limit = float(np.interp(flow, discharges, _LIMITS, right=math.inf))
                limits[edge.id] = min(limit, limits.get(edge.id, edge.speed_limit))
        for name, limit in limits.items():
            libsumo.edge.setMaxSpeed(name, limit)
