"""The segment's state at t = 0."""

from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.units import DENSITY, SPEED

# Measurements scatter past the model's limits, but not by this factor unless a unit or the road is wrong.
_FAR_PAST = 2.0


def initial_profile(site: PlantSite) -> tuple[Floats, Floats]:
    """Density and speed in each of the segment's cells."""
    initial, cells = site.plant.initial, site.plant.cells
    if initial.file is not None:
        return _measured(site, initial.file)
    density = site.target.density if initial.density is None else initial.density
    if initial.shape == "rest":
        speed = site.plant.true_road(site.road).equilibrium_speed(density)
        return np.full(cells, density), np.full(cells, speed)
    wave = initial.amplitude * np.sin(initial.half_waves * np.pi * (np.arange(cells) + 0.5) / cells)
    return density * (1 + wave), max(site.road.equilibrium_speed(density), 0.0) * (1 - wave)


def _measured(site: PlantSite, file: Path) -> tuple[Floats, Floats]:
    from bridge.data.profile_table import read_profile

    road = site.plant.true_road(site.road)
    density, speed = read_profile(file, site.plant.initial.time, site).on_cells(road.length, site.plant.cells)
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
