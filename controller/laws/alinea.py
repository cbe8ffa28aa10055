"""ALINEA and PI-ALINEA: at each ramp, feedback on the occupancy just downstream of the merge.

Papageorgiou, Hadj-Salem and Blosseville, Transportation Research Record 1320 (1991).
"""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from bridge.errors import InputError
from bridge.protocol.status import Status
from bridge.site import ControllerSite
from bridge.site.fields import Flow, Name, Number
from bridge.site.layout import Detector, Ramp
from bridge.units import VEH_H
from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw, LawSettings, Tunable
from controller.meter.decision import Decision
from controller.meter.metered_ramp import MeteredRamp
from controller.sensing.road_view import Observation

# Set a little under the critical occupancy, since traffic breaks down as it gets there.
_SHARE_OF_CRITICAL = 0.8
# A rate far above what the ramp can supply does nothing but take time to come down again.
_HEADROOM = 1.25
_MOST_GAIN_VEH_H = 90_000.0


class AlineaSettings(LawSettings):
    """Gains are per percentage point of occupancy, and act once a reading."""

    table = "alinea"
    detector: Name | None = None
    target_occupancy: Annotated[Number, Field(ge=1, le=100)] | None = None
    gain: Flow = 70 * VEH_H
    proportional_gain: Flow = 80 * VEH_H
    compensate: bool = False


def merge_detectors(site: ControllerSite, ramp: Ramp) -> list[Detector]:
    """The ramp's own first: the one named, else the first beyond the merge, else the last before it.

    The rest follow in the order in which they would stand in for it.
    """
    if site.is_corridor:
        ordered = sorted(
            site.detectors,
            key=lambda each: (each.position <= ramp.position, abs(each.position - ramp.position)),
        )
        named, key = site.control.of_ramp(ramp).detector, f"control.ramps.{ramp.id}.detector"
        if AlineaSettings.of(site).detector is not None:
            raise InputError(f"{site.id}: control.alinea.detector: on a corridor, set {key} and the like")
        own = ordered[0].id if ordered else None
    else:
        ordered = sorted(site.detectors, key=lambda each: -each.position)
        named, key = AlineaSettings.of(site).detector, "control.alinea.detector"
        own = next((each.id for each in reversed(ordered) if not site.on_segment(each)), None)
    if named is not None and named not in (ids := [each.id for each in site.detectors]):
        raise InputError(
            f"{site.id}: {key}: there is no {named!r}; the detectors are {', '.join(ids) or 'none'}"
        )
    return sorted(ordered, key=lambda each: each.id != (named or own))


def sees_beyond_the_merge(site: ControllerSite, ramp: Ramp) -> bool:
    return any(each.position > ramp.position + 0.5 for each in merge_detectors(site, ramp)[:1])


def set_point(site: ControllerSite, ramp: Ramp) -> float:
    """The occupancy to hold, in percent."""
    road = site.road
    if given := site.control.of_ramp(ramp).target_occupancy or AlineaSettings.of(site).target_occupancy:
        return given
    if site.is_corridor:
        diagram = road.diagram_at(
            next((each.position for each in merge_detectors(site, ramp)), ramp.position)
        )
        return 100 * diagram.critical_density / diagram.lanes * road.effective_length
    # Upstream of the merge the ramp cannot lower a free-flowing occupancy, so the set point is a queue's.
    if not sees_beyond_the_merge(site, ramp):
        return road.occupancy(site.target.density)
    return _SHARE_OF_CRITICAL * road.occupancy(road.critical_density)


def alinea_tunables(site: ControllerSite, proportional: bool) -> list[Tunable]:
    """Delay calls for far smaller gains than the usual ones, so their ranges reach further down than up."""
    target = min(max(set_point(site, site.meters[-1]), 1.0), 100.0)
    found = [
        Tunable(
            "control.alinea.target_occupancy", max(target / 2, 1.0), target, min(target * 2, 100.0), step=1.05
        )
    ]
    for name in ("gain", "proportional_gain")[: 1 + proportional]:
        own = max(getattr(AlineaSettings.of(site), name) / VEH_H, 0.01)
        found.append(
            Tunable(f"control.alinea.{name}", own / 300, own, min(own * 10, _MOST_GAIN_VEH_H), "veh/h")
        )
    return found


def alinea_notes(site: ControllerSite) -> list[str]:
    return [
        f"ALINEA has no detector beyond the merge{f' of {ramp.id}' * site.is_corridor}, so it sees "
        "congestion only once it spills back"
        for ramp in site.meters
        if not sees_beyond_the_merge(site, ramp)
    ]


class Regulator:
    """One ramp's ALINEA. It moves on from the last rate sent, so limits and locks cannot wind it up.

    A `supervised` one compensates for the delay, and reads another station when its own has failed.
    """

    def __init__(
        self, site: ControllerSite, meter: MeteredRamp, proportional: bool, supervised: bool = False
    ) -> None:
        settings, road = AlineaSettings.of(site), site.road
        self._site = site
        self._meter = meter
        # On a corridor the next station stands in, so that one failure does not end a ramp's metering.
        self._detectors = merge_detectors(site, meter.ramp)[: None if supervised else 1 + site.is_corridor]
        self.target = set_point(site, meter.ramp)
        self._gain = settings.gain
        self._proportional_gain = settings.proportional_gain if proportional else 0.0
        self._compensate = (
            site.control.compensate and (supervised or settings.compensate) and not site.control.predict
        )
        self._critical_speed = road.free_speed if site.is_corridor else road.capacity / road.critical_density
        self._used: Observation | None = None
        self._occupancy: float | None = None
        self._rate: float | None = None
        self._answered_until = -math.inf
        self._blind = Decision(
            meter.ramp.own_rate, "fallback", "ALINEA's detector is not working", blind=True
        )
        self._reason = f"holding the occupancy at {self.target:.3g}%"

    def restart(self) -> None:
        """Forgets the last reading, from which the next would otherwise seem to be a jump."""
        self._used = self._occupancy = self._rate = None

    def adopt(self, status: Status) -> None:
        """A standby has heard readings that the other controller has already answered."""
        if any(each.mode == "alinea" and each.ramp == self._meter.tag for each in status.meters):
            self._answered_until = max((each.t for each in status.stations if each.t), default=-math.inf)

    @property
    def load(self) -> float | None:
        """The occupancy last used, as a share of the set point."""
        return None if self._occupancy is None else self._occupancy / self.target

    def reading(self, inputs: LawInputs) -> Observation | None:
        seen = inputs.view.first_working(self._detectors, self._meter.ramp.position, inputs.now)
        return seen and inputs.shown(seen, self._meter.delay)

    def decide(self, inputs: LawInputs) -> Decision:
        seen, meter = self.reading(inputs), self._meter
        if seen is None or seen.occupancy is None:
            self.restart()
            return self._blind
        if self._rate is None or seen is not self._used:
            occupancy = seen.occupancy + (self._still_to_come(seen, inputs.now) if self._compensate else 0.0)
            same_place = self._used is not None and self._used.position == seen.position
            rise = occupancy - self._occupancy if same_place and self._occupancy is not None else 0.0
            rate = meter.queue.flow_of(meter.last.rate)
            if meter.last.rate is not None:
                rate = min(meter.last.rate, _HEADROOM * rate)
            if seen.t > self._answered_until:
                rate = rate + self._gain * (self.target - occupancy) - self._proportional_gain * rise
            self._rate = rate
            self._used, self._occupancy = seen, occupancy
        return Decision(self._rate, "alinea", self._reason)

    def _still_to_come(self, seen: Observation, now: float) -> float:
        """A Smith predictor: the occupancy that rates already sent will add to this reading."""
        meter = self._meter
        travel = max(seen.position - meter.ramp.position, 0.0) / self._critical_speed
        end = seen.t - travel
        landing = max(now + meter.delay, seen.t)
        period = self._site.control.period
        released = meter.history.released(np.array([end - seen.interval, end, landing, landing + period]))
        then, coming = released[1] / seen.interval, (released[3] - released[2]) / period
        return self._site.road.occupancy(float(coming - then) / self._critical_speed)


class Alinea(ControlLaw):
    """An integral regulator at each ramp, with nothing between the ramps."""

    settings = (AlineaSettings,)
    modes = ("alinea",)
    baselines = ("off", "alinea", "pi-alinea", "auto")
    proportional: ClassVar[bool] = False

    def __init__(self, inputs: LawInputs) -> None:
        self._regulators = [Regulator(inputs.site, meter, self.proportional) for meter in inputs.meters]

    @classmethod
    def tunables(cls, site: ControllerSite) -> list[Tunable]:
        return alinea_tunables(site, cls.proportional)

    @classmethod
    def notes(cls, site: ControllerSite) -> list[str]:
        return alinea_notes(site)

    def adopt(self, status: Status) -> None:
        for regulator in self._regulators:
            regulator.adopt(status)

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        return [regulator.decide(inputs) for regulator in self._regulators]


class PiAlinea(Alinea):
    """ALINEA with a proportional term, for a bottleneck some way beyond the merge."""

    proportional = True
