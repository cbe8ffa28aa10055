"""What the road between two stations carries: before it breaks down, and in a jam."""

import math
from collections import defaultdict, deque
from typing import Any

import numpy as np

from bridge.protocol.learnt import FLOW_BINS, MAX_BREAKDOWNS, LearntBottleneck, LearntStation
from bridge.units import VEH_H
from controller.estimation.breakdown import BIN, JAM_TIMES, best_flows
from controller.estimation.station_traffic import smoothing

_USUAL_DROP = 0.1
# Capacity drops of 3 to 18% are reported. A jam that passes less than this share of the flow before it is
# an incident, and says nothing of other days.
_INCIDENT = 0.72
_REOPENED = 1.3
_FLOW_SMOOTHING = 60.0
# A jam's first minutes count, since it is a short jam that metering can clear.
_READINGS_A_JAM, _READINGS_KEPT = 20, 200
_READINGS_TO_LEARN, _READINGS_OF_AN_INCIDENT = 3, 8
_INCIDENT_MEMORY = 30 * 86400 / math.log(2)
# As shares of the discharge: how far one jam's is from the usual one, and how far it drifts in a reading.
_JAM_SPREAD, _DRIFT, _NEW_PLACE_SPREAD = 0.012, 0.003, 0.08
# Out of a jam, capacity is taken to be at least this share of the usual, and to return in this time.
_WET, _RETURN_TIME = 0.88, 1800.0
_REFIT_AFTER = 600.0
_LONGEST_UNSEEN = 8
# A capacity drop is believed once the road has carried more than its discharge for this long a breakdown:
# more by one reading's noise, within these shares.
_SEEN_FOR, _LEAST_MORE, _MOST_MORE = 45.0, 0.02, 0.035


class Bottleneck:
    """Every stretch has one of these. It is `known` once traffic has broken down there."""

    def __init__(self, after: str, position: float) -> None:
        self.after, self.position = after, position
        self.jammed = False
        self.discharge = 0.0
        """In the present jam or, out of one, what is expected of the next."""
        self.usual_discharge = 0.0
        self.incidents = 0.0
        self.changes = 0
        """Counts the breakdowns learnt."""
        self._spread = self._readings = 0.0
        self._breakdowns: deque[float] = deque(maxlen=MAX_BREAKDOWNS)
        self._carried: defaultdict[int, float] = defaultdict(float)
        self._smooth = 0.0
        self._recent: deque[tuple[float, float, bool]] = deque()
        """The latest flows and their spans. They count as carried once no jam can turn out to have begun."""
        self._flow_before: float | None = None
        """The flow that broke down, until it has been learnt. None if the queue came from downstream."""
        self._began_here = self._counted = False
        """Of the latest jam: it followed free flow, and it has been learnt as a breakdown."""
        self._jam_flows: list[float] = []
        self._waiting: float | None = None
        self._doubt = self._surprise = 0.0
        self._best: list[float] | None = None
        self._unfitted = 0.0

    @property
    def known(self) -> bool:
        return self.usual_discharge > 0

    @property
    def is_incident(self) -> bool:
        """The present jam is not one that ends in a higher flow once its queue has gone."""
        if self.known:
            return self.discharge < 0.82 * self.usual_discharge
        return not self._began_here or self.discharge < _INCIDENT * (self._flow_before or 0.0)

    def best_flow(self, jam_time: float) -> float:
        """To admit when there is no jam, if one would take `jam_time` to clear."""
        if not self.known:
            return max(self._flow_before or 0.0, self.discharge)
        if self._best is None:
            self._best = self._fit()
            self._unfitted = 0.0
        today = min(max(self.discharge / self.usual_discharge, _WET), 1.0)
        return today * float(np.interp(jam_time, JAM_TIMES, self._best))

    def _fit(self) -> list[float]:
        """A road that has never carried plainly more than its discharge has no capacity to lose."""
        discharge = self.usual_discharge
        more = math.log(discharge * (1 + min(max(self._spread / discharge, _LEAST_MORE), _MOST_MORE))) / BIN
        if sum(time for n, time in self._carried.items() if n > more) < _SEEN_FOR * max(
            len(self._breakdowns), 1
        ):
            return [discharge] * len(JAM_TIMES)
        flows: list[float] = best_flows(discharge, self._breakdowns, self._carried).tolist()
        return flows

    @property
    def is_often_blocked(self) -> bool:
        """More than one incident here is remembered."""
        return self.incidents > 1.5

    def is_blocked_as_often_as(self, other: "Bottleneck") -> bool:
        """Incidents recur here over a third as often as `other` breaks down."""
        return self.incidents > len(other._breakdowns) / 3

    @property
    def breakdown_flow(self) -> float:
        """The usual flow just before a breakdown."""
        if self._breakdowns:
            return sum(self._breakdowns) / len(self._breakdowns)
        return self._flow_before or self.discharge

    def held_before_a_breakdown(self, admitted: float) -> float:
        """The vehicles that admitting only this flow would have held back, for each breakdown that came."""
        first = math.log(admitted) / BIN
        held = sum((math.exp(n * BIN) - admitted) * time for n, time in self._carried.items() if n > first)
        return held / max(len(self._breakdowns), 1)

    def flows_freely(self, flow: float, span: float, filling: bool) -> None:
        """`filling` says that vehicles seem to be piling up, as they do under a jam that no station
        sees yet.
        """
        if self.jammed:
            self.jammed, self._smooth = False, flow
        before = self._smooth
        self._smooth += (flow - before) * smoothing(span, _FLOW_SMOOTHING)
        # A breakdown shows a reading late, so the last two means together are taken for its cause.
        self._recent.append((max((before + self._smooth) / 2, VEH_H), span, filling))
        self._count_as_carried(keep=_LONGEST_UNSEEN)
        self.incidents *= 1 - span / _INCIDENT_MEMORY
        if self.known:
            self.discharge = max(self.discharge, _WET * self.usual_discharge)
            self.discharge += (self.usual_discharge - self.discharge) * span / max(_RETURN_TIME, span)
            self._unfitted += span * (flow > self.usual_discharge)
            if self._unfitted > _REFIT_AFTER:
                self._best = None

    def is_covered(self) -> None:
        """By a queue from further downstream, or it cannot be seen."""
        self.jammed = False
        self._count_as_carried(keep=0)

    def discharges(self, flow: float, measurable: bool) -> None:
        """It is the head of a queue.

        `flow` is its discharge only if the queue stood all through the interval.
        """
        if not self.jammed:
            self._begin_jam(flow)
            return
        # A reading counts once the next shows that the jam outlasted it.
        if self._waiting is not None and measurable:
            self._learn(self._waiting)
        self._waiting = flow if measurable else None
        if self.known and self._flow_before is not None and not self.is_incident:
            self._learn_breakdown(self._flow_before)

    def _count_as_carried(self, keep: int) -> None:
        while len(self._recent) > keep:
            flow, span, _ = self._recent.popleft()
            self._carried[round(math.log(flow) / BIN)] += span

    def _begin_jam(self, flow: float) -> None:
        self._began_here, self._counted = len(self._recent) >= 2, False
        while len(self._recent) > 1 and self._recent[-1][2]:
            self._recent.pop()
        self._flow_before = self._recent[-1][0] if self._began_here else None
        self._count_as_carried(keep=0)
        self.jammed, self._jam_flows, self._waiting, self._surprise = True, [], None, 0.0
        if self.known:
            self._doubt = _JAM_SPREAD**2 + (self._spread / self.usual_discharge) ** 2 / max(self._readings, 1)
        else:
            self.discharge = max((1 - _USUAL_DROP) * self._flow_before if self._flow_before else flow, VEH_H)
            self._doubt, self._spread = _NEW_PLACE_SPREAD**2, 0.06 * self.discharge

    def _learn(self, flow: float) -> None:
        """A Kalman filter follows this jam's discharge, and starts afresh if the readings keep to
        one side.
        """
        self._notice_a_reopening(flow)
        scale = self.usual_discharge or self.discharge
        noise, error = max(self._spread / scale, 0.01), (flow - self.discharge) / scale
        self._surprise = 0.7 * self._surprise + error / noise
        if abs(self._surprise) > 4.5:
            self._doubt, self._surprise = max(self._doubt, error**2), 0.0
        self._doubt += _DRIFT**2
        gain = self._doubt / (self._doubt + noise**2)
        self.discharge = max(self.discharge + gain * error * scale, VEH_H)
        self._doubt *= 1 - gain
        if len(self._jam_flows) >= _READINGS_A_JAM:
            return
        self._jam_flows.append(flow)
        if self.is_incident:
            self.incidents += self._began_here and len(self._jam_flows) == _READINGS_OF_AN_INCIDENT
            return
        if self.known:
            self._learn_usual(flow)
        elif len(self._jam_flows) >= _READINGS_TO_LEARN:
            self.usual_discharge = max(sum(self._jam_flows) / len(self._jam_flows), VEH_H)
            self._readings = len(self._jam_flows)

    def _notice_a_reopening(self, flow: float) -> None:
        """A bottleneck recovers only when its queue has gone.

        If the flow leaps under a queue, it was blocked.
        """
        if not self._counted or len(self._jam_flows) < _READINGS_OF_AN_INCIDENT:
            return
        early = sum(self._jam_flows[:_READINGS_OF_AN_INCIDENT]) / _READINGS_OF_AN_INCIDENT
        if flow > max(_REOPENED * early, early + 4.5 * self._spread):
            self._breakdowns.pop()
            self.incidents += 1
            self.changes += 1
            self._began_here, self._counted, self._best = False, False, None
            if not self._breakdowns:
                self.usual_discharge = self._readings = 0.0

    def _learn_usual(self, flow: float) -> None:
        self._readings = min(self._readings + 1, _READINGS_KEPT)
        most = 3 * max(self._spread, 0.01 * self.usual_discharge)
        error = min(max(flow - self.usual_discharge, -most), most)
        self.usual_discharge = max(self.usual_discharge + error / self._readings, VEH_H)
        self._spread = math.sqrt(self._spread**2 + (error**2 - self._spread**2) / self._readings)
        self._best = None

    def _learn_breakdown(self, flow: float) -> None:
        if len(self._breakdowns) == MAX_BREAKDOWNS:
            # The oldest is about to be forgotten, and so is its share of the time without one.
            for level in self._carried:
                self._carried[level] *= 1 - 1 / MAX_BREAKDOWNS
        self._breakdowns.append(flow)
        self._flow_before, self._best, self._counted = None, None, True
        self.changes += 1

    def adopt(self, station: LearntStation, learnt: LearntBottleneck | None) -> None:
        first = round(math.log(station.carried_from_veh_h * VEH_H) / BIN)
        self._carried.update((first + n, time) for n, time in enumerate(station.carried_s) if time)
        self.incidents = station.incidents
        if learnt is not None:
            self.discharge = self.usual_discharge = learnt.discharge_veh_h * VEH_H
            self._spread, self._readings = learnt.discharge_spread_veh_h * VEH_H, learnt.discharge_readings
            self._breakdowns.extend(flow * VEH_H for flow in learnt.breakdown_flows_veh_h)

    def carried(self) -> dict[str, Any]:
        """The fields of a `LearntStation`. Flows far below the highest say nothing of the risk."""
        first = max(self._carried, default=0) - FLOW_BINS + 1
        first = max(first, math.ceil(math.log(VEH_H) / BIN))
        return {
            "incidents": round(self.incidents, 3),
            "carried_from_veh_h": math.exp(first * BIN) / VEH_H,
            "carried_s": [float(round(self._carried.get(first + n, 0.0))) for n in range(FLOW_BINS)],
        }

    def learnt(self) -> LearntBottleneck:
        return LearntBottleneck(
            after=self.after,
            position_m=round(self.position, 1),
            discharge_veh_h=round(self.usual_discharge / VEH_H, 1),
            discharge_spread_veh_h=round(self._spread / VEH_H, 1),
            discharge_readings=float(self._readings),
            breakdown_flows_veh_h=[round(flow / VEH_H, 1) for flow in self._breakdowns],
        )
