"""The steady state to steer for, once the road's offsets from the site file are known."""

import math

import numpy as np

from bridge.arrays import Floats
from bridge.site import ControllerSite
from controller.laws.backstepping.linearisation import Linearisation
from controller.sensing.road_view import WaveState

# The inflow is followed with a lag of this many times what an echo of a command takes to reach it.
_LAG = 2.0


class SteadyState:
    """A steady road has one flow throughout, and a density of `layer * fade(x)` beyond its equilibrium.

    The layer at the inlet is the only freedom left. It makes up for the vehicles that another inflow would
    add or take away. Where the fundamental diagram itself is off, the target cannot be had at all,
    and the layer is the one that leaves the least deviation.
    """

    def __init__(self, site: ControllerSite, model: Linearisation, cells: int) -> None:
        self._model = model
        self._nominal_rate = site.ramp.nominal_rate
        self._fade = fade = model.mean_fade(cells)
        self._layer_for_count = float(1 / fade.mean())
        self._layer_for_diagram = float(fade.mean() / np.mean(fade**2))
        self._echo_time = model.upstream_time + max(detector.interval for detector in site.detectors)
        self.restart(-math.inf, np.zeros(3))

    def restart(self, t: float, offsets: Floats) -> None:
        self._t = t
        self._inflow = float(offsets[0])

    def compare(self, t: float, density: Floats, flow: Floats, offsets: Floats, delay: float) -> WaveState:
        """How far the road is from the steady state."""
        model = self._model
        latest_inflow, outlet, density_offset = offsets.tolist()
        # When the queue reaches past the inlet, the inflow is an echo of the meter's own commands. Following
        # it more slowly than that echo returns keeps the two from chasing each other.
        self._inflow -= (latest_inflow - self._inflow) * math.expm1(
            (self._t - t) / (_LAG * (delay + self._echo_time))
        )
        self._t, inflow = t, self._inflow
        thinning = inflow / model.upstream_wave_speed
        layer = thinning * self._layer_for_count - density_offset * self._layer_for_diagram
        arriving = model.waves(layer, 0.0)[0] * model.survival
        leaving = (inflow - arriving) / model.inlet_reflection
        rate = self._nominal_rate + (leaving - model.outlet_reflection * arriving) / model.input_gain - outlet
        steady_density = model.density + density_offset - thinning + layer * self._fade
        return WaveState(t, np.concatenate((density - steady_density, flow - model.flow - inflow)), rate)
