"""The road's state at t = 0."""

from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.units import DENSITY, SPEED
from plant_sim.inputs.day import Day

# Measurements scatter past the model's limits, but not by this factor unless a unit or the road is wrong.
_FAR_PAST = 2.0


def starts_with_its_demand(site: PlantSite) -> bool:
    """Unless told otherwise, a corridor starts in free flow, carrying the demand of t = 0."""
    return site.is_corridor and site.plant.initial.shape == "rest" and site.plant.initial.density is None


def initial_profile(site: PlantSite, cells: int | None = None) -> tuple[Floats, Floats]:
    """Density and speed in equal cells over `road.length`; `plant.cells` of them by default."""
    initial, cells = site.plant.initial, cells or site.plant.cells
    if initial.file is not None:
        return _measured(site, initial.file, cells)
    if initial.cells is not None:
        given = np.array(initial.cells)[((np.arange(cells) + 0.5) * len(initial.cells) / cells).astype(int)]
        return given[:, 0].copy(), given[:, 1].copy()
    road = site.plant.true_road(site.road)
    centres = (np.arange(cells) + 0.5) * road.length / cells
    lanes, free_speed, capacity, _ = np.array([road.diagram_at(x) for x in centres.tolist()]).T
    if starts_with_its_demand(site):
        return np.minimum(Day(site).flows_along(centres, 0.0), capacity) / free_speed, free_speed
    density = site.target.density if initial.density is None else initial.density
    width, pace = lanes / road.lanes, free_speed / road.free_speed
    if initial.shape == "rest":
        return density * width, road.equilibrium_speed(density) * pace
    wave = initial.amplitude * np.sin(initial.half_waves * np.pi * (np.arange(cells) + 0.5) / cells)
    return density * (1 + wave) * width, max(site.road.equilibrium_speed(density), 0.0) * (1 - wave) * pace


def _measured(site: PlantSite, file: Path, cells: int) -> tuple[Floats, Floats]:
    from bridge.data.measured import read_profile

    road = site.plant.true_road(site.road)
    density, speed = read_profile(file, site.plant.initial.time, site).on_cells(road.length, cells)
    for values, key, limit, dimension in (
        (density, "jam_density", road.jam_density, DENSITY),
        (speed, "free_speed", road.free_speed, SPEED),
    ):
        if values.max() > _FAR_PAST * limit:
            raise InputError(
                f"{file}: its {dimension.name} reaches {dimension.show(values.max())}, over twice road.{key} "
                f"({dimension.show(limit)}); check the file's units, and that it is of this road"
            )
    return density, speed
