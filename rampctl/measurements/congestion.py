"""When traffic counts as congested. Arrays are [..., station], upstream first, in SI."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bridge.arrays import Floats, Mask
from bridge.site.road import USUAL_FREE_SPEED
from bridge.units import VEH_KM
from rampctl.measurements.days import Days
from rampctl.measurements.grids import median

CONGESTED_SHARE = 0.7
"""A period is congested below this share of its station's free speed."""
LIGHT_DENSITY = 18 * VEH_KM
"""In each lane. Lighter traffic flows freely."""
# In each lane. In sparser traffic, a low mean speed is one slow lorry.
_SPARSE_DENSITY = 12 * VEH_KM
_LEAST_PERIODS = 3


@dataclass(frozen=True)
class Congestion:
    """The test for congestion at each of a road's stations. It suits measured and simulated values alike."""

    free_speed: Floats
    lanes: Floats

    @classmethod
    def of(cls, days: Days) -> Self:
        """A station's free speed is its median speed outside queues, while it carries daytime traffic."""
        light = _light_traffic_speeds(days)
        is_busy = days.flow > np.percentile(np.nan_to_num(days.flow), 95, axis=(0, 1)) / 2
        is_free = is_busy & (days.speed > CONGESTED_SHARE * light)
        own = median(np.where(is_free, days.speed, np.nan), (0, 1))
        return cls(np.where(is_free.sum(axis=(0, 1)) >= _LEAST_PERIODS, own, light), days.lanes)

    def in_periods(self, flow: Floats, density: Floats, share: float = CONGESTED_SHARE) -> Mask:
        """False where the flow or the density is not known."""
        return np.asarray(
            (flow < share * self.free_speed * density) & (density > _SPARSE_DENSITY * self.lanes)
        )


def _light_traffic_speeds(days: Days) -> Floats:
    """Each station's, or the road's where it saw no light traffic."""
    is_light = (days.density < LIGHT_DENSITY * days.lanes) & (days.flow > 0)
    own = median(np.where(is_light, days.speed, np.nan), (0, 1))
    # A busy station is light only while an incident starves it, and its traffic is then still speeding up.
    fastest = np.percentile(np.nan_to_num(days.speed), 85, axis=(0, 1))
    own = np.where(is_light.sum(axis=(0, 1)) >= _LEAST_PERIODS, np.fmax(own, fastest), np.nan)
    return np.asarray(np.where(np.isnan(own), np.nan_to_num(median(own), nan=USUAL_FREE_SPEED), own))
