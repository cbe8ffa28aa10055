"""The paper's backstepping transformation and its inverse, on cell means.

The forward one takes (w̄, v̄, u) to the target state (α, β, z). The inverse is built from the paper's inverse
kernels L, Φ, Ψ and H, not by inverting a matrix, so each checks the other.
"""

from dataclasses import dataclass

import numpy as np

from bridge.arrays import Floats
from controller.laws.backstepping.kernels import solve_kernels
from controller.laws.backstepping.linearisation import Linearisation


@dataclass(frozen=True)
class Transformation:
    """Arrays may have leading axes, such as time. The last axis of `line` runs from the meter backwards."""

    from_downstream: Floats
    from_upstream: Floats
    line_weights: tuple[Floats, Floats, Floats]
    """The integrals in the delay line's equation; one row a slot, and a last row for the law itself."""
    sign: float

    def __call__(self, downstream: Floats, upstream: Floats, line: Floats) -> tuple[Floats, Floats, Floats]:
        coupled = downstream @ self.from_downstream.T + upstream @ self.from_upstream.T
        predicted = self._predict(downstream, upstream, line)[..., :-1]
        return downstream, upstream + self.sign * coupled, line + self.sign * predicted

    def law(self, downstream: Floats, upstream: Floats, line: Floats) -> Floats:
        """U: the paper's first form from (w̄, v̄, u) if forward, its second from (α, β, z) if inverse."""
        return self._predict(downstream, upstream, line)[..., -1]

    def _predict(self, downstream: Floats, upstream: Floats, line: Floats) -> Floats:
        first, second, third = self.line_weights
        return np.asarray(downstream @ first.T + upstream @ second.T + line @ third.T)


def barred(model: Linearisation, density_error: Floats, flow_error: Floats) -> tuple[Floats, Floats]:
    """The paper's w̄ and v̄ from errors in equal cells."""
    downstream, upstream = model.waves(density_error, flow_error)
    return downstream / model.mean_fade(density_error.shape[-1]), upstream


def forward(model: Linearisation, delay: float, cells: int, slots: int) -> Transformation:
    """K11 = A exp(-y / (τ v*)), K12 = -A, and M, N, P."""
    kernels = solve_kernels(model, 0.0, delay)
    horizons, spans = _horizons(delay, slots)
    on_downstream, on_upstream = kernels.cell_weights(horizons, cells)
    fade = model.mean_fade(cells)
    below = model.kernel_scale * _below_diagonal(model, cells)
    line = (on_downstream * fade, on_upstream, -np.diff(kernels.input_weight(spans)))
    return Transformation(below * fade, -below, line, sign=-1.0)


def inverse(model: Linearisation, delay: float, cells: int, slots: int) -> Transformation:
    """L11 and L12, and Ψ(s, y) = ψ(s - y/λ), Φ(s, y) = -ψ(s + y/v*), H(s) = λ Ψ(s, L)."""
    speed, wave_speed, scale = model.speed, model.upstream_wave_speed, model.kernel_scale
    edges = model.cell_edges(cells)
    y = (edges[1:] + edges[:-1]) / 2
    x = y[:, None]
    below = scale * _below_diagonal(model, cells)
    horizons, spans = _horizons(delay, slots)
    line = (
        -speed * np.diff(_psi_integral(model, horizons[:, None] + edges / speed)),
        -wave_speed * np.diff(_psi_integral(model, horizons[:, None] - edges / wave_speed)),
        -wave_speed * np.diff(_psi_integral(model, spans - model.upstream_time)),
    )
    first = below * np.exp(-scale * (x + model.inlet_reflection * y))
    return Transformation(first, -below * np.exp(-scale * np.abs(x - y)), line, sign=1.0)


def _psi_integral(model: Linearisation, s: Floats) -> Floats:
    """ψ(s) = -A exp(-A (L + λ s)) from s = -L/λ for one round trip, and repeats times -R k0 after each."""
    trips, into_trip = np.divmod(np.maximum(s + model.upstream_time, 0.0), model.round_trip)
    rate = model.kernel_scale * model.upstream_wave_speed
    factors = (-model.loop_gain) ** np.arange(int(trips.max()) + 1)
    done = (np.cumsum(factors) - factors)[trips.astype(int)] * np.expm1(-rate * model.round_trip)
    return np.asarray(
        (done + factors[trips.astype(int)] * np.expm1(-rate * into_trip)) / model.upstream_wave_speed
    )


def _below_diagonal(model: Linearisation, cells: int) -> Floats:
    """The length of each cell that lies upstream of each cell's centre."""
    return (np.tri(cells, k=-1) + np.eye(cells) / 2) * model.length / cells


def _horizons(delay: float, slots: int) -> tuple[Floats, Floats]:
    """Each slot's middle and then the delay, and the time to each of those from each slot's edges."""
    edges = np.linspace(0.0, delay, slots + 1)
    horizons = np.append((edges[1:] + edges[:-1]) / 2, delay)
    return horizons, np.maximum(horizons[:, None] - edges, 0.0)
