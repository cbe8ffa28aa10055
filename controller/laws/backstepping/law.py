"""The delay-compensated law of Cao, Xu and Liu, with the outlet's reflection cancelled or not."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np

from bridge.errors import InputError
from bridge.site import ControllerSite
from controller.laws.backstepping.design import Design, design_for
from controller.laws.backstepping.gains import look_up_gains
from controller.laws.backstepping.kernel_store import stored_kernels
from controller.laws.backstepping.kernels import Kernels
from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw
from controller.meter.decision import Decision


class FiniteTime(ControlLaw):
    """Damps waves through the delay, and cancels the outlet's reflection as far as the road allows."""

    aim = "waves"
    modes: ClassVar[Sequence[str]] = ("backstepping",)
    baselines: ClassVar[Sequence[str]] = (
        "fixed",
        "alinea",
        "pi-alinea",
        "uncompensated",
        "backstepping",
        "finite-time",
    )
    cancel: ClassVar[float | None] = None
    """The share of the outlet's reflection that it cancels; None leaves that to the site."""
    compensates: ClassVar[bool] = True

    @classmethod
    def design(cls, site: ControllerSite) -> Design:
        return design_for(site, cls.cancel)

    @classmethod
    def prepare(cls, site: ControllerSite, stored: bool) -> Callable[[LawInputs], ControlLaw]:
        design = cls.design(site)
        kernels = stored_kernels(design) if stored else design.solve()
        if kernels.longest_horizon < site.control.delay + site.control.period:
            raise InputError(
                f"{site.id}: control.delay: left alone this road's waves grow, and it cannot be predicted "
                f"more than {kernels.longest_horizon:.0f} s ahead; shorten the delay or move the target"
            )
        return partial(cls, kernels=kernels)

    @classmethod
    def notes(cls, site: ControllerSite) -> list[str]:
        design, control, found = cls.design(site), site.control, []
        if (1 + design.cancel) * abs(design.model.loop_gain) >= 1:
            found.append("(1 + c) |R k0| is not below 1: a small error in the delay can make waves grow")
        elif design.cancel < 1 and cls.cancel is None:
            found.append(
                "the reflection is only partly cancelled, so waves shrink on each trip but do not vanish"
            )
        if control.period > design.model.round_trip / 10:
            found.append(
                "control.period is over a tenth of the round trip; short waves will escape the meter"
            )
        if control.delay and not cls.compensates:
            found.append("this law ignores the delay and may feed the waves; it is here for comparison")
        return found

    def __init__(self, inputs: LawInputs, kernels: Kernels) -> None:
        site, (self._meter,) = inputs.site, inputs.meters
        inputs.view.track_waves(kernels.model, self._meter.applied)
        self._meter.tracker.longest = kernels.longest_horizon
        period, compensate = site.control.period, self.compensates and site.control.compensate
        self._compensate = compensate
        self._longest = kernels.longest_horizon - period
        self._gains = lru_cache(maxsize=32)(partial(look_up_gains, kernels, period=period))
        self._timing: tuple[float, int, bytes] | None = None
        self._weights = (np.zeros(0), np.zeros(0), 0.0)
        self._blind = Decision(
            site.ramp.own_rate, "fallback", "the state of the road is not known", blind=True
        )
        self._reason = "damping waves" if compensate else "damping waves, ignoring the delay"

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        meter = self._meter
        road = inputs.view.road(inputs.now, meter.delay)
        if road is None:
            return (self._blind,)
        t, errors, steady_rate = road
        horizon = inputs.now - t + (meter.delay if self._compensate else 0.0)
        lands, flows = meter.history.steps(t)
        lands -= t
        # With a steady delay every period looks alike, and the last one's weights serve again.
        timing = (horizon, len(errors), lands.tobytes())
        if timing != self._timing:
            # Rounded to a hundredth of a second, so that the gains are found again.
            gains = self._gains(round(min(max(horizon, 0.0), self._longest), 2), cells=len(errors) // 2)
            self._timing = timing
            self._weights = (gains.road, gains.on_steps(lands), float(gains.remaining[0]))
        on_road, on_flows, on_all_flows = self._weights
        rate = float(on_road.dot(errors) + on_flows.dot(flows)) + steady_rate * (1 - on_all_flows)
        return (Decision(rate, "backstepping", self._reason),)


class Backstepping(FiniteTime):
    """The paper's law as it stands, which leaves the reflection alone."""

    cancel = 0.0


class Uncompensated(FiniteTime):
    """Acts as though commands landed at once: Yu and Krstic's controller."""

    cancel = 1.0
    compensates = False
