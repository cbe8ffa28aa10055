"""The backstepping law for one horizon, as weights on the sensor's cells and the commands in flight."""

import math
from dataclasses import dataclass

import numpy as np

from bridge.arrays import Floats
from controller.laws.backstepping.kernels import Kernels

_MOST_SAMPLES = 32
_NODES_PER_TRIP = 128
_MOST_NODES = 4096


@dataclass(frozen=True, eq=False)
class Gains:
    """Everything is scaled to give the ramp rate beyond its steady value, in veh/s."""

    road: Floats
    """On each cell's density error, and then on each cell's flow error."""
    after: Floats
    """Times after the reading, up to the horizon."""
    remaining: Floats
    """The weight of a unit rate held from each of those times until the horizon."""

    def on_steps(self, lands: Floats) -> Floats:
        """The weights of rates that each hold from their time in `lands` (after the reading) to the next."""
        weights = np.interp(lands, self.after, self.remaining)
        weights[:-1] -= weights[1:].copy()
        return weights


def look_up_gains(kernels: Kernels, horizon: float, period: float, cells: int) -> Gains:
    """For a command that lands `horizon` after the reading and is then held for `period`.

    The command is the law's mean over that hold, which also spreads the kernels' point masses over the cells
    and commands that they sweep.
    """
    model = kernels.model
    cells_swept = period * max(model.speed, model.upstream_wave_speed) * cells / model.length
    samples = min(max(math.ceil(2 * cells_swept), 4), _MOST_SAMPLES)
    into_hold = (np.arange(samples) + 0.5) * period / samples
    downstream, upstream = (
        weights.mean(axis=0) for weights in kernels.cell_weights(horizon + into_hold, cells)
    )

    spacing = max(min(period / 2, model.round_trip / _NODES_PER_TRIP), horizon / _MOST_NODES)
    after = np.linspace(0.0, horizon, math.ceil(horizon / spacing) + 1)
    remaining = kernels.input_weight(horizon - after[:, None] + into_hold).mean(axis=1)
    # The command acts on itself during its own hold: U = rest + own U.
    own = remaining[-1]
    scale = 1 / (1 - own)

    def per_unit(density_error: float, flow_error: float) -> Floats:
        down, up = model.waves(density_error, flow_error)
        return np.asarray((down * downstream + up * upstream) * scale / model.input_gain)

    return Gains(np.concatenate((per_unit(1.0, 0.0), per_unit(0.0, 1.0))), after, (remaining - own) * scale)
