"""How likely each flow is to break down, and from that the flow worth admitting.

Breakdowns come at the rate (q / scale)^shape in five minutes: Brilon, Geistefeldt and Regler (2005). The
flows that were carried without one count as much as those that were not.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bridge.arrays import Floats

BIN = math.log(1.01)
"""Flows are binned by their logarithm."""
JAM_TIMES = np.array([120.0, 240.0, 480.0, 960.0, 1920.0, 3840.0])

_RATE_TIME = 300.0
# Shapes of 9 to 20 are reported from freeways. A few breakdowns at much the same flow are often chance, so
# it takes several to believe in a road that always breaks down at one flow.
_SHAPES = np.array([13.0, 17.0, 22.0, 32.0, 50.0, 85.0, 136.0])[:, None]
_SHAPE_ODDS = np.array([0.25, 0.35, 0.25, 0.07, 0.03, 0.025, 0.025])[:, None]
_SCALES = np.linspace(0.0, 0.5, 101)
"""Logarithms of the scale over the discharge."""
_LOG_PRIOR = np.log(_SHAPE_ODDS) - 0.5 * ((_SCALES - 0.1 - 2 / _SHAPES) / 0.04) ** 2
_FLOWS = np.linspace(0.0, 0.4, 101)
_FLOW_RATES = np.exp(_SHAPES * _FLOWS) / _RATE_TIME
_SCALE_RATES = np.exp(-_SHAPES * _SCALES)


def best_flows(discharge: float, breakdowns: Sequence[float], carried: Mapping[int, float]) -> Floats:
    """For a jam that takes each of `JAM_TIMES` to clear, the flow to admit for the most vehicles served.

    Admitting q, the road runs for 1/h(q) and then discharges Q for T, so it serves (q + Q h T) / (1 + h T).
    `carried` gives the seconds spent in each bin without a queue.
    """
    levels = np.minimum(np.array(list(carried)) * BIN - math.log(discharge), 1.0)
    exposure = np.exp(_SHAPES * levels) @ np.array(list(carried.values())) / _RATE_TIME
    # Below the discharge no queue can form, so a lower reading is the detector's noise.
    total = sum(max(math.log(flow / discharge), 0.0) for flow in breakdowns)
    log_belief = _LOG_PRIOR + _SHAPES * (total - len(breakdowns) * _SCALES) - exposure[:, None] * _SCALE_RATES
    belief = np.exp(log_belief - log_belief.max())
    # The mean of what is served, not of the rate, which the least likely beliefs would dominate.
    shapes, scales = np.nonzero(belief > 0.02)
    rates = _FLOW_RATES[shapes] * _SCALE_RATES[shapes, scales, None]
    gains = [belief[shapes, scales] @ (np.expm1(_FLOWS) / (1 + rates * time)) for time in JAM_TIMES]
    return np.asarray(discharge * np.exp(_FLOWS[np.argmax(gains, axis=1)]))
