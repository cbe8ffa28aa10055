"""The linear road written as the recent past of the two waves that leave its ends.

Every wave on the segment left the inlet (ω) or the outlet (v̄) at some earlier time. So the state of the
road, now or a while ago, is a weighted sum of those two signals, kept here as means over equal time bins,
newest first. Moving on in time is a shift, which neither smears a wave nor loses a vehicle.
"""

import math

import numpy as np

from bridge.arrays import Floats
from controller.laws.backstepping.linearisation import Linearisation

_INLET_BINS = 48
_SAMPLES_PER_BIN = 8

# The unknown offsets come first in the state, then the inlet's bins, then the outlet's.
INFLOW, OUTLET, DENSITY = OFFSETS = range(3)


class WaveRecord:
    def __init__(self, model: Linearisation, interval: float, memory: float) -> None:
        """Readings come every `interval`, and may reach back as far as `memory`."""
        self.model = model
        shortest = (model.round_trip + memory) / _INLET_BINS
        # Bins end where readings do, so that a reading need not wait for one to close.
        if shortest < interval:
            self.step = interval / math.floor(interval / shortest)
        else:
            self.step = interval * math.ceil(shortest / interval)
        self.memory = memory + self.step
        inlet_bins = math.ceil((model.round_trip + self.memory) / self.step) + 1
        outlet_bins = math.ceil((model.upstream_time + self.memory) / self.step) + 1
        self.inlet = slice(len(OFFSETS), len(OFFSETS) + inlet_bins)
        self.outlet = slice(self.inlet.stop, self.inlet.stop + outlet_bins)
        self.size = self.outlet.stop
        self.newest = [self.inlet.start, self.outlet.start]
        self.older = np.arange(self.size)
        """`state[older]` is the state one bin later, but for the two newest bins."""
        self.older[self.inlet.start + 1 :] -= 1
        self.inlet_ages = np.arange(inlet_bins + 1) * self.step
        self.outlet_ages = np.arange(outlet_bins + 1) * self.step

    def shift(self, covariances: Floats) -> Floats:
        """`older` applied to the last two axes, by whole blocks for speed."""
        shifted = np.empty_like(covariances)
        first = self.inlet.start + 1
        shifted[:, :first] = covariances[:, :first, self.older]
        shifted[:, first:, :first] = shifted[:, :first, first:].transpose(0, 2, 1)
        shifted[:, first:, first:] = covariances[:, first - 1 : -1, first - 1 : -1]
        return shifted

    def waves(self, positions: Floats, ages: Floats) -> tuple[Floats, Floats]:
        """Weights that give ω and v̄ from the state: one row for each position, at the matching age."""
        model = self.model
        x, age = positions[:, None], ages[:, None]
        fade = np.exp(-x / model.fade_length)
        downstream = np.zeros((len(positions), self.size))
        upstream = np.zeros_like(downstream)
        left_inlet = age + x / model.speed
        downstream[:, self.inlet] = fade * np.diff((self.inlet_ages > left_inlet).astype(float))
        left_outlet = age + (model.length - x) / model.upstream_wave_speed
        upstream[:, self.outlet] = np.diff((self.outlet_ages > left_outlet).astype(float))
        # On its way upstream v̄ is fed by each ω that it passes; `met` is where it passed each bin's edge.
        travelled = (
            (self.inlet_ages - left_inlet) * model.speed * model.upstream_wave_speed / model.closing_speed
        )
        met = np.clip(x + travelled, x, model.length)
        upstream[:, self.inlet] = np.diff(np.exp(-met / model.fade_length)) / model.inlet_reflection
        return downstream, upstream

    def over_time(self, position: float, age: float, span: float) -> tuple[Floats, Floats]:
        """Weights for the means of ω and v̄ at one place, over `span` seconds that ended `age` ago."""
        # On a road that waves cross within a bin, coarser samples could not tell its two ends apart.
        trips_a_bin = math.ceil(self.step / self.model.round_trip)
        samples = _SAMPLES_PER_BIN * trips_a_bin * math.ceil(span / self.step - 1e-9)
        ages = age + (np.arange(samples) + 0.5) * span / samples
        downstream, upstream = self.waves(np.full(samples, min(position, self.model.length)), ages)
        return downstream.mean(axis=0), upstream.mean(axis=0)

    def over_cells(self, cells: int) -> tuple[Floats, Floats]:
        """Weights for the present means of ω and v̄ over equal cells."""
        points = cells * _SAMPLES_PER_BIN
        positions = (np.arange(points) + 0.5) * self.model.length / points
        downstream, upstream = self.waves(positions, np.zeros(points))
        shape = (cells, _SAMPLES_PER_BIN, self.size)
        return downstream.reshape(shape).mean(axis=1), upstream.reshape(shape).mean(axis=1)

    def boundaries(self) -> tuple[Floats, Floats]:
        """Solves both boundary conditions for the two newest bins.

        They are `from_state @ state + from_flows @ (inflow error, ramp rate error)`.
        """
        model = self.model
        conditions = np.zeros((2, self.size))
        conditions[0] = model.errors(*self.over_time(0.0, 0.0, self.step))[1]
        conditions[0, INFLOW] = -1.0
        downstream, upstream = self.over_time(model.length, 0.0, self.step)
        conditions[1] = (upstream - model.outlet_reflection * downstream) / model.input_gain
        conditions[1, OUTLET] = -1.0
        from_flows = np.asarray(np.linalg.inv(conditions[:, self.newest]), dtype=float)
        conditions[:, self.newest] = 0.0
        return -from_flows @ conditions, from_flows
