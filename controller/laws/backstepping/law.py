"""The delay-compensated law of Cao, Xu and Liu, with the outlet's reflection cancelled or not."""

from functools import lru_cache, partial

import numpy as np

from bridge.site import ControllerSite
from controller.laws.backstepping.gains import look_up_gains
from controller.laws.backstepping.kernels import Kernels
from controller.laws.interface import Decision, Law, LawInputs


class Backstepping(Law):
    """Without `compensate` it acts as though commands landed at once: Yu and Krstic's controller."""

    def __init__(self, site: ControllerSite, kernels: Kernels, compensate: bool) -> None:
        period = site.control.period
        self._compensate = compensate
        self._longest = kernels.longest_horizon - period
        self._gains = lru_cache(maxsize=32)(partial(look_up_gains, kernels, period=period))
        self._timing: tuple[float, int, bytes] | None = None
        self._weights = (np.zeros(0), np.zeros(0), 0.0)
        self._blind = Decision(
            site.ramp.own_rate, "fallback", "the state of the road is not known", blind=True
        )
        self._reason = "damping waves" if compensate else "damping waves, ignoring the delay"

    def decide(self, inputs: LawInputs) -> Decision:
        road = inputs.view.road(inputs.now, inputs.delay)
        if road is None:
            return self._blind
        t, errors, steady_rate = road
        horizon = inputs.now - t + (inputs.delay if self._compensate else 0.0)
        lands, flows = inputs.history.steps(t)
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
        return Decision(rate, "backstepping", self._reason)
