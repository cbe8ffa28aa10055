"""Runs written from a formula, so that what a file or a page must hold is known beforehand."""

import numpy as np

from rampctl.analysis.settling import deviation
from rampctl.run import Run
from rampctl.sites import open_site


def decaying_wave(decay_s=100.0, seconds=1200, start=0.0, **changes):
    """A wave whose deviation is 0.1 exp(-t / decay_s), so that it settles at decay_s ln 20."""
    site = open_site("textbook")
    t = np.arange(seconds + 1.0)
    x = (np.arange(20) + 0.5) * 50
    wave = 0.1 * np.exp(-t / decay_s)[:, None] * np.sin(2 * np.pi * (x / 1000 + t[:, None] / 150))
    density, speed = 0.12 * (1 + wave), 8 * (1 - wave)
    trace = {
        "t_s": start + t,
        "deviation": deviation(site, density, speed),
        "commanded_veh_h": 900 + 3000 * wave[:, 0],
        "applied_veh_h": np.where(t < 40, np.nan, 900 + 3000 * np.roll(wave[:, 0], 40)),
    }
    return Run(site, trace, x, density * 1000, speed * 3.6, **changes)
