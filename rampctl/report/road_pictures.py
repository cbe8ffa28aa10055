"""Speed and density along the whole road over time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize, TwoSlopeNorm
from matplotlib.image import AxesImage

from bridge.arrays import Floats
from bridge.site import Site
from bridge.units import KM_H, VEH_KM
from rampctl.report.drawing import BAR_ROOM, INK, colour_bar, shortened, to_html
from rampctl.report.page import Html
from rampctl.report.time_axis import TimeAxis, time_panels
from rampctl.report.units import Units
from rampctl.run import Run

# Of the road's length: two ramps' names nearer than this would overlap.
_NAME_GAP = 0.06
_LONGEST_NAME = 9
# Without its darkest blue, so that free flow recedes and the ramps' lines show on it.
SPEEDS = ListedColormap(colormaps["RdYlBu"](np.linspace(0, 0.8, 128)))


class Shading(NamedTuple):
    """How one field of a run is coloured."""

    field: str
    label: str
    scale: float
    colours: Colormap
    norm: Normalize


def road_pictures(runs: Mapping[str, Run], time: TimeAxis, about_target: bool) -> list[Html]:
    """With `about_target`, white is the target; otherwise colours run from a standstill to free flow."""
    runs = {label: run for label, run in runs.items() if np.isfinite(run.density_veh_km).any()}
    if not runs:
        return []
    found = []
    for shading in shadings(list(runs.values()), about_target):
        columns = 1 if len(runs) == 1 else 2
        named = columns == 1 and next(iter(runs.values())).site.is_corridor
        size = {"right": 0.72} if named else {}
        figure, grid = time_panels(
            len(runs), columns, 2.5 if columns == 1 else 1.2, time, "", top=BAR_ROOM, **size
        )
        for index, (axes, (label, run)) in enumerate(zip(grid, runs.items(), strict=True)):
            image = draw_road(axes, run, time, shading, named)
            axes.set_title(label if len(runs) > 1 else "")
            if index % columns:
                axes.set_ylabel("")
        colour_bar(figure, image, shading.label)
        found.append(to_html(figure, f"Space-time picture of {shading.label}"))
    return found


def shadings(runs: list[Run], about_target: bool) -> tuple[Shading, Shading]:
    """Of speed, then of density."""
    site = runs[0].site
    units = Units(site.road)
    speeds = [run.speed_km_h * units.speed_scale for run in runs]
    densities = [run.density_veh_km * units.density_scale for run in runs]
    if about_target:
        speed = colormaps["RdBu"], _colour_scale(speeds, site.target_speed / KM_H * units.speed_scale)
        density = (
            colormaps["RdBu_r"],
            _colour_scale(densities, site.target.density / VEH_KM * units.density_scale),
        )
    else:
        fastest = max(site.road.free_speed, *(each.free_speed or 0.0 for each in site.road.sections), 0.0)
        speed = SPEEDS, Normalize(0, fastest / KM_H * units.speed_scale)
        critical = site.road.critical_density / VEH_KM * units.density_scale
        densest = max(np.fmax.reduce(each, axis=None, initial=critical) for each in densities)
        density = colormaps["YlOrRd"], Normalize(0, densest)
    return (
        Shading("speed_km_h", f"speed ({units.speed})", units.speed_scale, *speed),
        Shading("density_veh_km", f"density ({units.density})", units.density_scale, *density),
    )


def draw_road(axes: Axes, run: Run, time: TimeAxis, shading: Shading, name_ramps: bool) -> AxesImage:
    """Traffic flows upwards, whichever way the mileposts run. A dotted line is a ramp's merge."""
    site, units = run.site, Units(run.site.road)
    length = site.road.length
    stretches = [(getattr(run, shading.field), 0.0, length)]
    if run.beyond:
        stretches.append((getattr(run.beyond, shading.field), length, length + site.plant.downstream))
    for field, start, end in stretches:
        image = axes.imshow(
            time.picture(run.trace["t_s"], field) * shading.scale,
            cmap=shading.colours.with_extremes(bad="#aab1bb"),
            norm=shading.norm,
            origin="lower",
            aspect="auto",
            interpolation="none",
            extent=(*time.limits, units.position(start), units.position(end)),
        )
    axes.set_ylim(units.position(0.0), units.position(end))
    axes.set_ylabel(units.position_label)
    axes.spines[:].set_visible(True)
    axes.grid(visible=False)
    for ramp in site.ramps:
        if ramp.position < end:
            axes.axhline(units.position(ramp.position), color=INK, linewidth=0.6, linestyle=":")
    if name_ramps:
        _name_ramps(axes, site, units)
    return image


def _name_ramps(axes: Axes, site: Site, units: Units) -> None:
    last = -np.inf
    for ramp in site.meters:
        if ramp.position - last >= _NAME_GAP * site.road.length:
            last = ramp.position
            name = shortened(ramp.id, _LONGEST_NAME)
            place = 1.012, units.position(ramp.position)
            axes.text(*place, name, va="center", size="small", transform=axes.get_yaxis_transform())


def _colour_scale(pictures: list[Floats], target: float) -> Normalize:
    """White at the target. The range is a typical run's, so one wild run does not bleach the others."""
    ranges = [np.nanpercentile(picture, [0.2, 99.8]) for picture in pictures if np.isfinite(picture).any()]
    low, high = np.median(ranges, axis=0) if ranges else (target, target)
    below, above = max(target - low, 0.01 * target), max(high - target, 0.01 * target)
    if max(below, above) < min(2 * min(below, above), target):
        below = above = max(below, above)
    return TwoSlopeNorm(target, max(target - max(below, above / 4), 0.0), target + max(above, below / 4))
