"""The delay kernels M, N and P, for every delay at once, by following their characteristics.

With the paper's x written as a horizon s, N is constant along its characteristics, so N(s, y) = n(s - y/λ).
Integrating M along its own gives M(s, y) = h(s + y/v*) - exp(-y / (τ v*)) E(s - y/λ), where

    h(s) = R k0 n(s - T) + k E(s - T),      E' = -λ A h,      n = E - h,

and n = E = -A, h = 0 until s = L/v*. Each round trip T follows from the one before by one integration, and
every jump and point mass falls on the boundary between two of them. docs/theory.md has the derivation.
"""

import math
from dataclasses import dataclass

import numpy as np

from bridge.arrays import Floats
from controller.laws.backstepping.linearisation import Linearisation

_STEPS_PER_TRIP = 64
# Where the open loop is unstable the kernels grow with the horizon; past this a prediction is only noise.
_LARGEST_GROWTH = 1e9


@dataclass(frozen=True, eq=False)
class Kernels:
    """Running integrals of n, E and h / k. They are tabulated since a weight is a difference of two."""

    model: Linearisation
    cancel: float
    """c: the share of the outlet's reflection that the law removes. The paper's law has 0."""
    table: Floats
    """Rows: s, ∫n, ∫E, ∫h/k. An s appears twice where a point mass makes the integrals jump."""

    @property
    def longest_horizon(self) -> float:
        return float(self.table[0, -1]) - self.model.downstream_time

    def cell_weights(self, horizons: Floats, cells: int) -> tuple[Floats, Floats]:
        """What the means of ω and of v̄ over each cell add to U, indexed [horizon, cell]."""
        model = self.model
        grid, n, e, h = self.table
        edges = model.cell_edges(cells)
        behind = horizons[:, None] - edges / model.upstream_wave_speed
        ahead = horizons[:, None] + edges / model.speed
        reflected = model.speed * np.diff(np.interp(ahead, grid, h)) * model.mean_fade(cells)[::-1]
        downstream = reflected + model.upstream_wave_speed * np.diff(np.interp(behind, grid, e))
        return downstream, -model.upstream_wave_speed * np.diff(np.interp(behind, grid, n))

    def input_weight(self, spans: Floats) -> Floats:
        """∫₀ˢ λ N(σ, L) dσ: what a unit input over the last `span` seconds of the horizon adds to U."""
        model = self.model
        integral: Floats = np.interp(spans - model.upstream_time, self.table[0], self.table[1])
        return model.upstream_wave_speed * integral


def solve_kernels(model: Linearisation, cancel: float, horizon: float) -> Kernels:
    """The kernels for every horizon up to `horizon`, or as far as they stay meaningful."""
    # E changes little over a trip that is short beside the relaxation time.
    steps = min(max(math.ceil(_STEPS_PER_TRIP * model.length / model.fade_length), 8), _STEPS_PER_TRIP)
    offsets = np.linspace(0.0, model.round_trip, steps + 1)
    half_step = model.round_trip / steps / 2
    echo = model.outlet_reflection * model.inlet_reflection
    decay = model.upstream_wave_speed * model.kernel_scale * model.survival

    def integral(values: Floats) -> Floats:
        return np.concatenate(([0.0], np.cumsum(values[1:] + values[:-1]) * half_step))

    n = e = np.full(steps + 1, -model.kernel_scale)
    trips = [np.array([offsets - model.upstream_time, integral(n), integral(e), np.zeros(steps + 1)])]
    point_mass = -cancel * model.outlet_reflection / model.speed
    for _ in range(math.floor(horizon / model.round_trip) + 1):
        h = echo * n + e
        h_gained = point_mass + integral(h)
        e = e[-1] - decay * h_gained
        n = e - model.survival * h
        if np.abs(n).max() > _LARGEST_GROWTH * model.kernel_scale:
            break
        e_gained = integral(e)
        gained = np.array([offsets, e_gained - model.survival * h_gained, e_gained, h_gained])
        trips.append(trips[-1][:, -1:] + gained)
        point_mass *= -model.loop_gain
    return Kernels(model, cancel, np.concatenate(trips, axis=1))
