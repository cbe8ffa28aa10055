"""The delay-compensated law of Cao, Xu and Liu, with the outlet's reflection cancelled or not."""

from functools import lru_cache, partial

import numpy as np

from bridge.site import ControllerSite
from controller.gains import look_up_gains
from controller.kernels import Kernels
from controller.laws.law import Decision, Law, Situation


class Backstepping(Law):
    """Without `compensate` it acts as though commands landed at once: Yu and Krstic's controller."""

    def __init__(self, site: ControllerSite, kernels: Kernels, compensate: bool) -> None:
        period = site.control.period
        self._compensate = compensate
        self._longest = kernels.longest_horizon - period
        self._gains = lru_cache(maxsize=32)(partial(look_up_gains, kernels, period=period))
        self._blind = Decision(
            site.ramp.own_rate, "fallback", "the state of the road is not known", blind=True
        )
        self._reason = "damping waves" if compensate else "damping waves, ignoring the delay"

    def decide(self, situation: Situation) -> Decision:
        road = situation.sight.road(situation.now, situation.delay)
        if road is None:
            return self._blind
        t, density_error, flow_error, steady_rate = road
        horizon = situation.now - t + (situation.delay if self._compensate else 0.0)
        # Rounded to a hundredth of a second, so that the gains are found again.
        gains = self._gains(round(min(max(horizon, 0.0), self._longest) * 100) / 100, cells=len(flow_error))
        lands, flows = situation.history.steps(t)
        weights = np.interp(lands - t, gains.after, gains.remaining)
        # Each flow counts from its own landing until the next; the steady rate counts throughout.
        in_flight = flows.dot(weights) - flows[:-1].dot(weights[1:]) - steady_rate * weights[0]
        rate = steady_rate + gains.density.dot(density_error) + gains.flow.dot(flow_error) + in_flight
        return Decision(float(rate), "backstepping", self._reason)
