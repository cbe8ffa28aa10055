"""The density-flow scatter with the fitted diagram."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bridge.units import VEH_H, VEH_KM
from rampctl.data.calibration.proposal import Calibration
from rampctl.report.drawing import COLOURS, INK, report_style

_MOST_POINTS = 20_000


def draw_scatter(axes: Axes, calibration: Calibration) -> None:
    traffic, fit, site = calibration.measured.traffic, calibration.fit, calibration.site
    road, target = site.road, site.target.density
    stride = traffic.known.sum() // _MOST_POINTS + 1
    alpha = float(np.clip(25 / np.sqrt(traffic.known.sum() / stride), 0.1, 0.8))
    groups = (
        ("congested", fit.congested, COLOURS[0]),
        ("flowing", traffic.known & ~fit.congested, COLOURS[2]),
    )
    for label, chosen, colour in groups:
        if chosen.any():
            density, flow = traffic.density[chosen][::stride], traffic.flow[chosen][::stride]
            axes.scatter(density / VEH_KM, flow / VEH_H, s=7, color=colour, alpha=alpha, linewidths=0)
            axes.plot([], [], "o", color=colour, markersize=4, label=f"measured, {label}")
    density = np.linspace(0, road.jam_density, 200)
    flow = density * [road.equilibrium_speed(each) for each in density]
    kind = "assumed" if calibration.basis["jam_density"] == "assumed" else "fitted"
    axes.plot(density / VEH_KM, flow / VEH_H, color=INK, label=f"{kind} diagram, γ = {road.gamma:.3g}")
    if fit.waves:
        reach = np.array([-0.15, 0.15]) * road.jam_density
        slope = (site.target_flow - fit.waves.speed * reach) / VEH_H
        label = f"measured wave speed, {fit.waves.speed:.3g} m/s"
        axes.plot((target + reach) / VEH_KM, slope, "--", color=COLOURS[3], label=label)
    if fit.density is not None:
        label = f"target, λ = {road.upstream_wave_speed(target):.3g} m/s"
        point = (target / VEH_KM, site.target_flow / VEH_H)
        axes.plot(*point, "o", color=COLOURS[1], markeredgecolor=INK, markersize=8, label=label)
    axes.set(xlabel="density (veh/km)", ylabel="flow (veh/h)", xlim=(0, None))
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.legend(loc="upper right")


def scatter_png(calibration: Calibration) -> bytes:
    out = io.BytesIO()
    with report_style():
        figure = Figure(figsize=(8, 5), layout="constrained")
        axes = figure.add_subplot(title=f"{calibration.site.id}, {calibration.measured.span}")
        draw_scatter(axes, calibration)
        figure.savefig(out, format="png", dpi=120)
    return out.getvalue()
