"""The `predictive` law: decides on the corridor as it will be when its commands land."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from bridge.protocol.status import Status
from bridge.site import ControllerSite
from bridge.units import VEH_H
from controller.estimation.bottleneck import Bottleneck
from controller.estimation.cells import Cells, CellState
from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw
from controller.laws.predictive.booking import Booking, Storage, book
from controller.meter.decision import Decision
from controller.meter.metered_ramp import MeteredRamp

_REASONS = {
    "clear": "clearing the jam after {place}, which discharges {flow:,.0f} veh/h",
    "prevent": "keeping the bottleneck after {place} to {flow:,.0f} veh/h",
    "exit": "keeping the queue from the jam after {place} off an exit",
}
_MODES = {"clear": "clearing", "prevent": "metering", "exit": "metering"}
# A meter lights if its booking is under the demand and this many standard deviations of it.
_BUNCHING = 1.0
# It then stays on for this long after the last need, so that drivers do not see it flicker.
_STAYS_ON = 120.0
_FLUSH_TIME = 90.0
_EMPTY = 2.0
# With the road carrying less than this share of every discharge, there is nothing to predict.
_LIGHT = 0.8


class Predictive(ControlLaw):
    """Prevents breakdowns, clears them while they are short, and keeps queues off exits.

    It has no settings.
    """

    baselines = ("off", "alinea", "hero", "density-adaptive")
    modes = ("metering", "clearing", "flushing")
    uses_cell_model = True
    fills_storage = True

    def __init__(self, inputs: LawInputs) -> None:
        site = inputs.site
        self._predicts = site.control.compensate and site.control.predict is not False
        self._period = site.control.period
        self._ramps = len(site.ramps)
        self._index = inputs.ramp_index
        self._predictor = inputs.start_predictor()
        self._needed_at = dict.fromkeys(inputs.meters, -math.inf)

    @classmethod
    def notes(cls, site: ControllerSite) -> list[str]:
        if site.control.learnt is None:
            return [
                "nothing has been learnt of this road yet, so the meters stay dark until it first breaks down"
            ]
        return []

    def adopt(self, status: Status) -> None:
        for meter in self._needed_at:
            if meter.last.rate is not None:
                self._needed_at[meter] = status.t

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        predictor = self._predictor
        present = predictor.estimate
        if present is None:
            return [self._blind(meter, inputs.now) for meter in inputs.meters]
        bottlenecks = [
            each for each in predictor.estimator.bottlenecks if _is_loaded(predictor.cells, present, each)
        ]
        reason = (
            "no bottleneck is near capacity" if predictor.estimator.bottlenecks else "no bottleneck is known"
        )
        bookings: dict[float, dict[int, tuple[Booking, Bottleneck]]] = {}
        decisions = []
        for meter in inputs.meters:
            road = predictor.ahead(meter.delay * self._predicts) if bottlenecks else present
            assert road is not None
            if road.t not in bookings:
                bookings[road.t] = self._tightest(inputs, road, bottlenecks, meter.delay)
            decision = self._decision(
                meter, road, bookings[road.t].get(self._index[meter]), inputs.now, reason
            )
            decisions.append(decision if predictor.estimator.seeing else decision._replace(blind=True))
        return decisions

    def _tightest(
        self, inputs: LawInputs, road: CellState, bottlenecks: list[Bottleneck], delay: float
    ) -> dict[int, tuple[Booking, Bottleneck]]:
        storages = [Storage(0.0, 0.0)] * self._ramps
        for meter in inputs.meters if bottlenecks else ():
            if meter.overridden or meter.watch.on_its_own:
                continue
            storages[self._index[meter]] = Storage(
                meter.ramp.min_rate, meter.limits.room(road.ramp_demands[self._index[meter]])
            )
        tightest: dict[int, tuple[Booking, Bottleneck]] = {}
        cells, estimator = self._predictor.cells, self._predictor.estimator
        for bottleneck in bottlenecks:
            # Whoever is held upstream of a frequent blockage may then be caught behind it.
            beyond = bisect_left(cells.ramp_cells, cells.face(estimator.last_blockage_before(bottleneck)))
            usable = [Storage(0.0, 0.0)] * beyond + storages[beyond:] if beyond else storages
            for booking in book(cells, road, bottleneck, usable, delay, self._period):
                if booking.ramp < beyond:
                    break
                if booking.ramp not in tightest or booking.rate < tightest[booking.ramp][0].rate:
                    tightest[booking.ramp] = booking, bottleneck
        return tightest

    def _decision(
        self,
        meter: MeteredRamp,
        road: CellState,
        booked: tuple[Booking, Bottleneck] | None,
        now: float,
        idle: str,
    ) -> Decision:
        demand, queue = road.ramp_demands[self._index[meter]], road.ramp_queues[self._index[meter]]
        if booked is not None:
            booking, bottleneck = booked
            span = max(self._period, 30.0)
            wanted = (queue + demand * span + _BUNCHING * math.sqrt(demand * span)) / span
            if booking.rate < min(wanted, meter.ramp.max_rate):
                self._needed_at[meter] = now
            if now - self._needed_at[meter] < _STAYS_ON:
                reason = _REASONS[booking.purpose].format(place=bottleneck.after, flow=booking.flow / VEH_H)
                return Decision(booking.rate, _MODES[booking.purpose], reason)
            idle = f"the bottleneck after {bottleneck.after} has room for this ramp's traffic"
        if meter.last.rate is not None and queue > _EMPTY and self._needed_at[meter] > -math.inf:
            rate = meter.ramp.max_rate if booked else 1.3 * demand + queue / _FLUSH_TIME
            return Decision(rate, "flushing", "holding this ramp gains nothing now; emptying it")
        return Decision(None, "dark", idle)

    def _blind(self, meter: MeteredRamp, now: float) -> Decision:
        """A dark meter stays dark, so that a fault cannot start it."""
        if meter.last.rate is None or self._needed_at[meter] == -math.inf:
            return Decision(None, "dark", "no station is working", blind=True)
        return Decision(meter.ramp.own_rate, "fallback", "no station is working", blind=True)


def _is_loaded(cells: Cells, road: CellState, bottleneck: Bottleneck) -> bool:
    """False only where even the busiest cell before it, with every ramp's queue, leaves it well
    under capacity.
    """
    if bottleneck.jammed or any(queue > _EMPTY for queue in road.ramp_queues):
        return True
    face = cells.face(bottleneck.position)
    busiest = float((road.vehicles[:face] * road.speed[:face]).max()) / cells.length
    return max(busiest, road.inflow) > _LIGHT * bottleneck.discharge
