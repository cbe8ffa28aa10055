"""A picture of the kernels."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from controller.laws.backstepping.kernels import Kernels

_CELLS = 200
_HORIZONS = 400


def plot_kernels(kernels: Kernels, delay: float, title: str, path: Path) -> None:
    """M and N over position and horizon, and the weight of a command by its age, in units of A."""
    model = kernels.model
    reach = min(max(1.2 * delay, 2.5 * model.round_trip), kernels.longest_horizon)
    edges = np.linspace(0.0, reach, _HORIZONS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    downstream, upstream = kernels.cell_weights(middles, _CELLS)
    unit = model.kernel_scale * model.length / _CELLS
    fields = {"M(s, y) / A": downstream * model.mean_fade(_CELLS) / unit, "N(s, y) / A": upstream / unit}

    figure = Figure(figsize=(13, 4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    *maps, line = figure.subplots(1, 3)
    for axes, (name, field) in zip(maps, fields.items(), strict=True):
        # A point mass would take the whole colour scale.
        limit = max(float(np.percentile(np.abs(field), 98)), 1.0)
        extent = (0.0, reach, 0.0, model.length)
        image = axes.imshow(
            field.T, origin="lower", aspect="auto", extent=extent, cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        figure.colorbar(image, ax=axes)
        axes.set(title=name, xlabel="horizon s (s)", ylabel="position y (m)")
    weights = np.diff(kernels.input_weight(edges)) / np.diff(edges) / model.upstream_wave_speed
    line.plot(middles, weights / model.kernel_scale)
    limit = 2 * max(float(np.percentile(np.abs(weights), 98)) / model.kernel_scale, 1.0)
    line.set(
        title="N(s, L) / A: weight of a command",
        xlabel="its age s (s)",
        xlim=(0, reach),
        ylim=(-limit, limit),
    )
    line.grid(alpha=0.3)
    for axes in (*maps, line):
        axes.axvline(delay, color="black", linestyle="--", linewidth=1, label=f"D = {delay:g} s")
    line.legend()
    figure.savefig(path, dpi=110)
