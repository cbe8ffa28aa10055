"""The Minnesota Department of Transportation's density-adaptive law, from its published description.

Each ramp follows the highest mean density over the road just downstream. The wait and storage terms of its
minimum rate are the ramp limits here, which every law has; and a missing density is left out, not read as
zero.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from bridge.errors import InputError
from bridge.protocol.status import Status
from bridge.site import ControllerSite
from bridge.site.fields import Length, Number, Quantity
from bridge.site.layout import Detector
from bridge.units import DENSITY, FOOT, MILE, VEH_KM
from controller.estimation.running_mean import RunningMean
from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw, LawSettings, Tunable
from controller.meter.decision import Decision
from controller.meter.metered_ramp import MeteredRamp

_STEP = 30.0
_LOW_SHARE = 0.75 / 0.9
"""Metering ends at this share of the desired density."""
_FLUSHING_SHARE = 1.5
_UPSTREAM_REACH, _NEAR_DOWNSTREAM = MILE, 500 * FOOT


class DensityAdaptiveSettings(LawSettings):
    """Densities are for one lane, and shares are of the ramp's demand."""

    table = "density_adaptive"
    desired_density: Annotated[float, Quantity(DENSITY, 0.002, 0.2)] | None = None
    jam_ratio: Annotated[Number, Field(gt=1, le=20)] = 180 / 33.3
    """The multiple of the desired density at which the rate falls to its least in one step."""
    least_share: Annotated[Number, Field(ge=0, le=1)] = 0.75
    most_share: Annotated[Number, Field(ge=1, le=5)] = 1.25
    reach: Length = 3 * MILE

    def desired_on(self, site: ControllerSite) -> float:
        """Minnesota's 33.3 veh/mi is 90% of the critical density there; the default is 90% of this road's.

        A single site's smooth diagram flows freely up to its critical density, which is then the default.
        """
        road = site.road
        usual = 0.9 * road.diagram_at(0.0).critical_density if site.is_corridor else road.critical_density
        return self.desired_density or min(max(usual / road.lanes, 0.002), 0.2)


class _MeterState:
    """One ramp's phase and rate."""

    def __init__(self, site: ControllerSite, meter: MeteredRamp, settings: DensityAdaptiveSettings) -> None:
        self.meter, self._settings = meter, settings
        self.stations = _segment(site, meter.ramp.position, settings.reach)
        self._desired = settings.desired_on(site)
        self.phase = "not started"
        self._means = {span: RunningMean(span) for span in (120.0, 300.0, 600.0)}
        self._demand = RunningMean(300.0)

    def decide(self, now: float, density: float | None, queue: float) -> Decision:
        settings, meter = self._settings, self.meter
        two, five, ten = (mean.update(now, density) for mean in self._means.values())
        demand = self._demand.update(now, meter.queue.last_arrivals)
        demand = meter.queue.demand if demand is None else demand
        if density is None or two is None or five is None or ten is None:
            if self.phase in ("not started", "stopped"):
                return Decision(None, "dark", "no station near the ramp is working", blind=True)
            return Decision(
                meter.ramp.own_rate, "fallback", "no station near the ramp is working", blind=True
            )
        desired = self._desired
        if self.phase != "metering" and (two if self.phase == "not started" else five) > desired:
            self.phase = "metering"
        elif self.phase == "metering" and max(two, ten) < _LOW_SHARE * desired:
            self.phase = "flushing"
        elif self.phase == "flushing" and queue < 1:
            self.phase = "stopped"
        if self.phase == "flushing":
            return Decision(
                max(_FLUSHING_SHARE, settings.most_share) * demand,
                "flushing",
                "traffic is light; emptying the ramp",
            )
        if self.phase != "metering":
            return Decision(None, "dark", "traffic is light")
        least, most = settings.least_share * demand, settings.most_share * demand
        last = None if meter.last.mode == "fallback" else meter.last.rate
        before = min(max(demand if last is None else last, least), most)
        if density <= desired:
            rate = most - (most - before) * density / desired
        else:
            rate = before - (before - least) * min((density / desired - 1) / (settings.jam_ratio - 1), 1.0)
        return Decision(rate, "metering", f"the road ahead holds {density / VEH_KM:.0f} veh/km in each lane")


class DensityAdaptive(ControlLaw):
    """It steps every 30 s, whatever the period."""

    settings = (DensityAdaptiveSettings,)
    baselines = ("off", "alinea", "hero")
    modes = ("metering", "flushing")
    fills_storage = True

    def __init__(self, inputs: LawInputs) -> None:
        site = inputs.site
        if not site.detectors:
            raise InputError(f"{site.id}: detectors: density-adaptive reads loop stations; add some")
        self._ramps = [_MeterState(site, meter, DensityAdaptiveSettings.of(site)) for meter in inputs.meters]
        self._densities = {each.id: RunningMean(60.0) for each in site.detectors}
        self._lanes = {each.id: site.lanes_at(each) for each in site.detectors}
        self._due = -math.inf
        self._decisions: list[Decision] = []

    @classmethod
    def tunables(cls, site: ControllerSite) -> list[Tunable]:
        own, key = DensityAdaptiveSettings.of(site), "control.density_adaptive."
        desired = own.desired_on(site) / VEH_KM
        return [
            Tunable(
                key + "desired_density",
                max(desired / 2, 2.0),
                desired,
                min(desired * 2, 200.0),
                "veh/km",
                1.08,
            ),
            Tunable(key + "jam_ratio", 1.02, max(own.jam_ratio, 1.02), 20.0, step=2.2),
            Tunable(key + "least_share", 0.05, max(own.least_share, 0.05), 1.0, step=2.0),
            Tunable(key + "most_share", 1.0, own.most_share, 5.0, step=1.4),
        ]

    def adopt(self, status: Status) -> None:
        for ramp in self._ramps:
            if ramp.meter.last.mode in self.modes:
                ramp.phase = ramp.meter.last.mode

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        now = inputs.now
        if now >= self._due - 1e-6:
            self._due = now + _STEP
            readings = inputs.readings_shown()
            densities = {
                name: mean.update(
                    now,
                    seen.density / self._lanes[name]
                    if (seen := readings.get(name)) and seen.density is not None
                    else None,
                )
                for name, mean in self._densities.items()
            }
            self._decisions = [
                ramp.decide(now, _highest_mean(ramp.stations, densities), inputs.queue_shown(ramp.meter))
                for ramp in self._ramps
            ]
        return self._decisions


def _segment(site: ControllerSite, position: float, reach: float) -> list[Detector]:
    """From the station just upstream of the ramp, or one very near downstream, to the last within reach."""
    ordered = sorted(site.detectors, key=lambda each: each.position)
    before = [each for each in ordered if position - _UPSTREAM_REACH < each.position <= position][-1:]
    after = [each for each in ordered if each.position > position]
    if (
        before
        and after
        and after[0].position - position < min(_NEAR_DOWNSTREAM, position - before[0].position)
    ):
        before = []
    stations = before + after
    return [each for each in stations if each.position - stations[0].position <= reach]


def _highest_mean(stations: list[Detector], densities: dict[str, float | None]) -> float | None:
    """Of the mean densities from the first station to each later one, by trapezoids."""
    known = [(each.position, density) for each in stations if (density := densities[each.id]) is not None]
    means, vehicles = [], 0.0
    for (start, first), (end, second) in pairwise(known):
        vehicles += (first + second) / 2 * (end - start)
        if end > known[0][0]:
            means.append(vehicles / (end - known[0][0]))
    return max(means, default=known[0][1] if known else None)
