"""Adds the small flows that keep the model's queues as long as the measured ones.

A queue is the sum of a small difference between two large flows, so counts that are 1% off can double or
empty it. The flows are found once, by feedback, and stored. Every later run uses them as they are.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bridge.arrays import Floats
from bridge.site import PlantSite
from plant_sim.inputs.measured_day import MeasuredDay
from plant_sim.inputs.unmetered_day import run_unmetered
from plant_sim.roads.interface import PACE, VEHICLES, RoadModel
from rampctl.measurements.congestion import Congestion

# Above this share of the free speed there is no queue to follow. Added flow would only raise the counts.
_SLOWED = 0.85
# The standard deviation, in stations, over which the lack is spread. A queue's length can be followed, but
# not each station's own density within it.
_SPREAD = 2.0
# Stations do not show where between them a queue ends. So two equal queues seem to differ by 0.4 of the
# queue that one station's road holds (rms). Spreading leaves a fifth of that at the station. It is ignored.
_UNRESOLVED = 0.4 * 0.2
# The standard deviation, in seconds, with which the flows are smoothed. Feedback comes in bursts as a queue
# reaches each station, and a metered run without that queue would meet them as gaps and surges.
_SMOOTHING = 450.0


def added_flows(site: PlantSite, zones: Floats, congestion: Congestion) -> Floats:
    """[period, station], for the day of the site's seed: (measured - simulated vehicles) / period."""
    days, index, stations = site.days, site.plant.seed, np.arange(len(zones))
    day = MeasuredDay(site, days)
    is_slowed = congestion.in_periods(days.flow[index], days.density[index], _SLOWED)
    queued = (days.density - days.flow / congestion.free_speed)[
        congestion.in_periods(days.flow, days.density)
    ]
    unresolved = _UNRESOLVED * zones * (queued.mean() if queued.size else 0.0)

    def follow(road: RoadModel, period: int) -> None:
        loops = road.read_loops(stations).sum(axis=1) / day.period
        has_a_queue = is_slowed[period] | congestion.in_periods(loops[:, VEHICLES], loops[:, PACE], _SLOWED)
        lacking = (days.density[index, period] - loops[:, PACE]) * zones * has_a_queue
        lacking[0] -= road.state().inlet_queue
        lacking = gaussian_filter1d(lacking, _SPREAD)
        lacking -= lacking.clip(-unresolved, unresolved)
        day.side_flows[period + 1 : period + 2] += lacking / day.period

    run_unmetered(site, day, follow)
    added = day.side_flows - days.side_flows[index]
    return np.asarray(gaussian_filter1d(added, _SMOOTHING / day.period, axis=0))
