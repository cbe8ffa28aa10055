"""The paper's target state along a run, to show it going to zero."""

import numpy as np

from bridge.arrays import Floats
from bridge.site import Site
from bridge.units import VEH_H
from controller.laws.backstepping.law import Backstepping
from controller.laws.backstepping.linearisation import linearise
from controller.laws.backstepping.transforms import barred, forward
from controller.laws.registry import law_class

_SLOTS = 64
# Where less of ω than this reaches the outlet, w̄ = ω / k is mostly rounding error.
_LEAST_SURVIVAL = 1e-12


def target_columns(site: Site, trace: dict[str, Floats], density: Floats, speed: Floats) -> dict[str, Floats]:
    """The largest |α|, |β| and |z| at each time, in veh/s. Empty unless the law is the paper's."""
    if law_class(site.control.law) is not Backstepping:
        return {}
    model = linearise(site.road, site.target.density)
    if model.survival < _LEAST_SURVIVAL:
        return {}
    times, delay, ramp = trace["t_s"], site.plant.delay, site.ramp
    rates = np.nan_to_num(trace["commanded_veh_h"] * VEH_H, nan=ramp.max_rate)
    inputs = model.input_gain * (np.append(ramp.own_rate, rates) - ramp.nominal_rate)
    sent = times[:, None] - delay + (np.arange(_SLOTS) + 0.5) * delay / _SLOTS
    line = inputs[np.searchsorted(times, sent, side="right")]
    waves = barred(model, density - model.density, density * speed - model.flow)
    state = forward(model, delay, density.shape[1], _SLOTS)(*waves, line)
    names = ("target_alpha", "target_beta", "target_z")
    return {name: np.abs(part).max(axis=1) for name, part in zip(names, state, strict=True)}
