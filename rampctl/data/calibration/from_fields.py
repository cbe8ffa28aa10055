"""Traffic that was seen along the whole segment: a run folder, or a recording of profiles."""

from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import Site
from bridge.units import KM_H, LENGTH, VEH_KM
from rampctl.data.calibration.measured import Measured
from rampctl.data.calibration.traffic import Traffic
from rampctl.measurements.contents import Contents, outside_the_data, show_span
from rampctl.measurements.grids import grid_steps
from rampctl.measurements.selection import Selection
from rampctl.measurements.sources import run_fields


def read_run_folder(folder: Path, selection: Selection) -> Measured:
    site, t, x, density, speed = run_fields(folder, selection)
    start, end = selection.window.bounds(float(t[0]))
    kept = (t >= start) & (t <= end)
    if not kept.any():
        raise outside_the_data(float(t[0]), float(t[-1]), None)
    measured = _field(t[kept], 0.0, float(x[0] + x[-1]), density[kept], speed[kept], selection, None)
    measured.site, measured.lanes = site, site.road.lanes
    return measured


def from_profiles(
    contents: Contents, selection: Selection, site: Site | None, pinned: dict[str, float]
) -> Measured:
    layout, status = contents.layout, contents.status
    length = site.road.length if site else status.length_m if status else pinned.get("length")
    length = layout.length_m if layout else length
    if length is None:
        raise InputError(
            'the data does not say how long the road is; add --set road.length="500 m", or --site'
        )
    times = sorted(contents.profiles)
    if len({profile.shape for profile in contents.profiles.values()}) > 1:
        raise InputError("the number of cells changes within the data; choose a part with --start and --end")
    density, speed = np.stack([contents.profiles[t] for t in times], axis=1)
    start = (layout.start_m if layout else None) or 0.0
    measured = _field(np.array(times), start, length, density, speed, selection, contents.zone)
    measured.lanes = (layout.lanes if layout else None) or (site.road.lanes if site else None)
    return measured


def _field(
    t: Floats,
    start: float,
    length: float,
    density_veh_km: Floats,
    speed_km_h: Floats,
    selection: Selection,
    zone: str | None,
) -> Measured:
    cell = length / density_veh_km.shape[1]
    x = start + (np.arange(density_veh_km.shape[1]) + 0.5) * cell
    inside = (x >= selection.upstream) & (x <= selection.downstream)
    if not inside.any():
        raise InputError(
            "no cell lies between --upstream and --downstream; the data covers "
            f"{LENGTH.show(start)} to {LENGTH.show(start + length)}"
        )
    step = float(np.median(np.diff(t))) if len(t) > 1 else 1.0
    density, speed = np.full((2, grid_steps(t[0], t[-1], step) + 1, inside.sum()), np.nan)
    rows = np.rint((t - t[0]) / step).astype(int)
    density[rows], speed[rows] = density_veh_km[:, inside] * VEH_KM, speed_km_h[:, inside] * KM_H
    traffic = Traffic.from_cells(step, x[inside], density, speed)
    return Measured(
        traffic, show_span(t[0], t[-1], zone), float(inside.sum() * cell), basis={"length": "measured"}
    )
