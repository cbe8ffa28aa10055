"""The `auto` law: reads the road's regime, follows the supervisor's table, and blends between the laws."""

import math
from collections import deque

from bridge.protocol.status import Mode, Status
from bridge.site import ControllerSite
from controller.laws.alinea import Alinea, set_point
from controller.laws.auto.supervisor import REASONS, Condition, State, next_transition
from controller.laws.backstepping.kernels import Kernels
from controller.laws.backstepping.law import Backstepping
from controller.laws.interface import RAISED, Decision, Law, LawInputs
from controller.sensing.road_view import first_readings_within

_CONGESTION_WINDOW = 60.0
_NOTICE = 0.7


class RunningMean:
    """Of the samples taken in the last `span` seconds."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._samples: deque[tuple[float, float]] = deque()
        self._total = 0.0

    def update(self, now: float, value: float | None) -> float | None:
        """A missing value adds nothing, and gives no mean."""
        while self._samples and self._samples[0][0] <= now - self._span:
            self._total -= self._samples.popleft()[1]
        if value is None:
            return None
        self._samples.append((now, value))
        self._total += value
        return self._total / len(self._samples)


class Auto(Law):
    def __init__(self, site: ControllerSite, kernels: Kernels) -> None:
        self._site = site
        self._settings = settings = site.control.auto
        self._alinea = Alinea(site, proportional=True, supervised=True)
        self._backstepping = Backstepping(site, kernels, site.control.compensate)
        self._set_point = set_point(site)
        self._critical_density = site.road.critical_density
        queue = site.target.vehicles
        # A queue that is to be held short must be noticed before it is that long.
        self._congested_density = (
            site.road.critical_density if queue is None else _NOTICE * queue / site.road.length
        )
        self._recent_load = RunningMean(settings.start_window)
        self._lasting_load = RunningMean(settings.stop_window)
        self._congestion = RunningMean(_CONGESTION_WINDOW)
        self._state: State = "starting"
        self._reason = "waiting for the first readings"
        self._since = -math.inf
        self._bump = 0.0
        self._hold_until = self._taken_over = -math.inf

    def adopt(self, status: Status) -> None:
        if status.law == "auto" and status.mode in ("dark", "alinea", "backstepping", "flushing"):
            self._state, self._reason = status.mode, status.reason.removesuffix(RAISED)
            self._since = self._taken_over = status.t
            self._hold_until = status.t + first_readings_within(self._site)
            self._alinea.adopt(status)

    def decide(self, inputs: LawInputs) -> Decision:
        now, last_rate, blend = inputs.now, inputs.last_rate, self._settings.blend
        holding = self._conditions(inputs)
        if "blind" in holding and now < self._hold_until and not inputs.view.heard():
            # Just taken over: carry on until this controller's first readings are due.
            rate = self._rate(inputs) if self._state == "backstepping" else last_rate
            return Decision(rate, self._mode, self._reason)
        row = next_transition(self._state, holding, dwelt=now - self._since >= self._settings.dwell)
        if row is not None:
            self._state, self._reason, self._since, self._bump = row.target, REASONS[row.condition], now, 0.0
            self._alinea.restart()
        rate = self._rate(inputs)
        if rate is not None and now - self._since < blend:
            rate = self._site.ramp.limit(rate)
            # ALINEA moves on from the last rate by itself, and at the start there is nothing to blend with.
            if row is not None and row.source != "starting" and row.target != "alinea":
                self._bump = (inputs.queue.flow_of(None) if last_rate is None else last_rate) - rate
            rate += self._bump * (1 - (now - self._since) / blend)
        return Decision(rate, self._mode, self._reason, blind="blind" in holding)

    @property
    def _mode(self) -> Mode:
        return "fallback" if self._state == "starting" else self._state

    def _rate(self, inputs: LawInputs) -> float | None:
        match self._state:
            case "dark":
                return None
            case "alinea":
                return self._alinea.decide(inputs).rate
            case "backstepping":
                # Without an estimate the mode is about to end, and the next starts from the last rate.
                decision = self._backstepping.decide(inputs)
                return inputs.last_rate if decision.blind else decision.rate
            case "flushing":
                return self._site.ramp.max_rate
            case "starting" | "fallback":
                return self._site.ramp.own_rate

    def _conditions(self, inputs: LawInputs) -> set[Condition]:
        settings, view, now = self._settings, inputs.view, inputs.now
        merge, density = view.at_merge(now, substitute=True), view.mean_density(now)
        crowding = None if density is None else density / self._critical_density
        load = None if merge is None or merge.occupancy is None else merge.occupancy / self._set_point
        if load is not None and crowding is not None:
            load = max(load, crowding)
        recent, lasting = self._recent_load.update(now, load), self._lasting_load.update(now, load)
        fullness = (
            density / self._congested_density if density is not None and view.can_estimate(now) else None
        )
        congestion = self._congestion.update(now, fullness)
        if now - self._taken_over < settings.stop_window:
            lasting = None  # The other controller's mean is not known, so a short lull must not pass for it.
        queue, flushing_for = inputs.queue, now - self._since
        tests: dict[Condition, bool] = {
            "heard": view.heard(),
            "blind": load is None,
            "seeing": load is not None,
            "busy": recent is not None and recent > settings.start_load,
            "quiet": recent is not None and lasting is not None and max(recent, lasting) < settings.stop_load,
            "congested": congestion is not None and congestion > settings.congested_above,
            "cleared": congestion is None or congestion < settings.clear_below,
            "flushed": flushing_for >= inputs.delay + settings.longest_flush
            or (queue.known and queue.length < 2 and flushing_for >= inputs.delay),
        }
        return {condition for condition, holds in tests.items() if holds}
