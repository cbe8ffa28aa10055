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

# The share of the lacking vehicles that is added in the next period.
_GAIN = 0.8
# Above this share of the free speed there is no queue to follow. Added flow would only raise the counts.
_SLOWED = 0.85
# The standard deviation, in stations, over which the lack is spread. A queue's length can be followed, but
# not each station's own density within it.
_SPREAD = 1.0


def added_flows(site: PlantSite, zones: Floats, congestion: Congestion) -> Floats:
    """[period, station], for the day of the site's seed: gain x (measured - simulated vehicles) / period."""
    days, index, stations = site.days, site.plant.seed, np.arange(len(zones))
    day = MeasuredDay(site, days)
    is_slowed = congestion.in_periods(days.flow[index], days.density[index], _SLOWED)

    def follow(road: RoadModel, period: int) -> None:
        loops = road.read_loops(stations).sum(axis=1) / day.period
        has_a_queue = is_slowed[period] | congestion.in_periods(loops[:, VEHICLES], loops[:, PACE], _SLOWED)
        lacking = (days.density[index, period] - loops[:, PACE]) * zones * has_a_queue
        lacking[0] -= road.state().inlet_queue
        day.side_flows[period + 1 : period + 2] += _GAIN * gaussian_filter1d(lacking, _SPREAD) / day.period

    run_unmetered(site, day, follow)
    return np.asarray(day.side_flows - days.side_flows[index])
