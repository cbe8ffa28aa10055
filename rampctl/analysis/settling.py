"""How far a road is from its target, and when a wave on it has died away."""

import numpy as np

from bridge.arrays import Floats
from bridge.site import Site

SETTLED_SHARE = 0.05
# Below this a road is at rest, and what is left of the deviation is rounding error.
AT_REST = 1e-9


def deviation(site: Site, density: Floats, speed: Floats) -> Floats:
    """Root mean square over the last axis of the relative errors in density and speed (SI)."""
    squares = (density / site.target.density - 1) ** 2 + (speed / site.target_speed - 1) ** 2
    return np.asarray(np.sqrt(np.mean(squares, axis=-1)))


def settling_time(times: Floats, deviations: Floats) -> float | None:
    """When the deviation last exceeds 5% of its initial value; None if it still does at the end."""
    above = np.flatnonzero(deviations > max(SETTLED_SHARE * deviations[0], AT_REST))
    if above.size == 0:
        return 0.0
    return None if above[-1] == len(times) - 1 else float(times[above[-1]] - times[0])
