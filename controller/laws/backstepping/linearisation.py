"""The ARZ model linearised about a congested target (Cao, Xu and Liu, section 2.2)."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site.road import Road
from bridge.units import DENSITY, VEH_KM

Values = TypeVar("Values", float, Floats)

# How close to 1 the default cancellation may take (1 + c) |R k0|.
_ROBUSTNESS_LIMIT = 0.98


@dataclass(frozen=True)
class Linearisation:
    """Two waves: ω travels downstream with the traffic and fades, v̄ travels upstream.

    Both are in veh/s. The paper's w̄ is ω exp(x / (τ v*)); ω is kept because w̄ overflows on a long road.
    """

    length: float
    density: float
    """ρ*."""
    speed: float
    """v*."""
    upstream_wave_speed: float
    """λ."""
    relaxation_time: float
    merge: bool

    @property
    def flow(self) -> float:
        """q*."""
        return self.density * self.speed

    @property
    def closing_speed(self) -> float:
        """γp* = v* + λ, at which the two waves pass each other."""
        return self.speed + self.upstream_wave_speed

    @property
    def fade_length(self) -> float:
        """τ v*."""
        return self.relaxation_time * self.speed

    @property
    def survival(self) -> float:
        """k: the share of ω that reaches the outlet."""
        return math.exp(-self.length / self.fade_length)

    @property
    def inlet_reflection(self) -> float:
        """k0."""
        return self.upstream_wave_speed / self.speed

    @property
    def outlet_reflection(self) -> float:
        """R / k: the v̄ that the outlet sends back for each ω that arrives."""
        return -1 / self.inlet_reflection if self.merge else 1.0

    @property
    def input_gain(self) -> float:
        """G: the v̄ that the outlet sends back for each veh/s more from the ramp."""
        return -1 / self.inlet_reflection if self.merge else 1.0

    @property
    def loop_gain(self) -> float:
        """R k0: what a round trip leaves of a wave, with its sign reversed, under the paper's law."""
        return self.survival * self.outlet_reflection * self.inlet_reflection

    @property
    def kernel_scale(self) -> float:
        """A."""
        return 1 / (self.relaxation_time * self.closing_speed)

    @property
    def downstream_time(self) -> float:
        return self.length / self.speed

    @property
    def upstream_time(self) -> float:
        return self.length / self.upstream_wave_speed

    @property
    def round_trip(self) -> float:
        """T."""
        return self.downstream_time + self.upstream_time

    def cell_edges(self, cells: int) -> Floats:
        return np.linspace(0.0, self.length, cells + 1)

    def mean_fade(self, cells: int) -> Floats:
        """The mean of exp(-x / (τ v*)) over each of `cells` equal cells."""
        fade = np.exp(-self.cell_edges(cells) / self.fade_length)
        return -np.diff(fade) * self.fade_length * cells / self.length

    def waves(self, density_error: Values, flow_error: Values) -> tuple[Values, Values]:
        """ω and v̄. Density and flow are the variables in which the model conserves vehicles exactly."""
        share = self.speed / self.closing_speed
        return (
            share * (flow_error + self.upstream_wave_speed * density_error),
            share * (flow_error - self.speed * density_error),
        )

    def errors(self, downstream: Values, upstream: Values) -> tuple[Values, Values]:
        """The errors in density and flow: the inverse of `waves`."""
        return (downstream - upstream) / self.speed, downstream + self.inlet_reflection * upstream

    def default_cancel(self) -> float:
        """The largest c for which no error in the delay can destabilise the reflections.

        Where |R k0| ≥ 1 no c is safe in that sense, and only c near 1 is stable at all.
        """
        gain = abs(self.loop_gain)
        if gain >= 1 or 2 * gain <= _ROBUSTNESS_LIMIT:
            return 1.0
        return max(_ROBUSTNESS_LIMIT / gain - 1, 0.0)

    def settling_time(self, delay: float, cancel: float, share: float) -> float:
        """About how long small waves take to shrink to `share` of their size."""
        left = (1 - cancel) * abs(self.loop_gain)
        trips = 1.0 if left <= share else math.log(share) / math.log(left)
        return delay + trips * self.round_trip


def linearise(road: Road, density: float) -> Linearisation:
    """Refuses a density at which no wave travels upstream."""
    model = _about(road, density)
    if model.upstream_wave_speed <= 1e-6 * road.free_speed:
        raise InputError(
            f"target.density: {DENSITY.show(density)} is not congested on this road, so no wave travels "
            "upstream and the meter cannot reach the segment. Targets that work lie between "
            f"{road.critical_density / VEH_KM:.1f} and {road.jam_density / VEH_KM:.1f} veh/km; "
            'for free flow use control.law = "alinea"'
        )
    return model


def require_small_gain(road: Road, model: Linearisation, cancel: float) -> None:
    """Refuses a law under which waves would grow on each round trip."""
    gain = (1 - cancel) * abs(model.loop_gain)
    if gain < 1:
        return
    # Only values that can be printed are tried, so that each end of a range really works.
    tenths = np.arange(math.floor(road.critical_density * 1e4) + 1, math.ceil(road.jam_density * 1e4 - 1e-6))
    stable = [(1 - cancel) * abs(_about(road, tenth / 1e4).loop_gain) < 1 for tenth in tenths]
    changes = np.flatnonzero(np.diff([False, *stable, False])).reshape(-1, 2)
    ranges = " or ".join(
        f"{tenths[first] / 10:.1f} to {tenths[last - 1] / 10:.1f}" for first, last in changes
    )
    name = "(1 - c) |R k0|" if cancel else "|R k0|"
    raise InputError(
        f"target.density: at {DENSITY.show(model.density)} the small-gain value {name} is {gain:.3g}, not "
        f"below 1, so waves would grow on each round trip. Targets that work with this law: {ranges} veh/km. "
        'control.law = "finite-time" cancels the reflection instead'
    )


def _about(road: Road, density: float) -> Linearisation:
    speed, wave_speed = road.equilibrium_speed(density), road.upstream_wave_speed(density)
    return Linearisation(
        road.length, density, speed, wave_speed, road.relaxation_time, road.outlet == "merge"
    )
