"""Eclipse SUMO as the road. Importing this without the `sumo` extra raises InputError."""

from plant_sim.roads.sumo.road import SumoRoad

__all__ = ["SumoRoad"]
