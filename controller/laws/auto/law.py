"""The `auto` law: reads the road's regime, follows the supervisor's table, and blends between the laws."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from bridge.protocol.status import Status
from bridge.site import ControllerSite
from bridge.site.fields import Duration, Interval, Number
from controller.estimation.running_mean import RunningMean
from controller.laws.alinea import AlineaSettings, Regulator, alinea_notes, alinea_tunables
from controller.laws.auto.supervisor import REASONS, STATES, Condition, State, next_transition
from controller.laws.backstepping.kernels import Kernels
from controller.laws.backstepping.law import FiniteTime
from controller.laws.inputs import LawInputs
from controller.laws.interface import LawSettings, Tunable
from controller.meter.decision import RAISED, Decision
from controller.sensing.road_view import first_readings_within

Ratio = Annotated[Number, Field(gt=0, le=5)]
_CONGESTION_WINDOW = 60.0
_NOTICE = 0.7
_FULL_LOAD = 0.8


class AutoSettings(LawSettings):
    """Loads are shares of `alinea.target_occupancy`, or else of 80% of the critical occupancy.

    Congestion is a share of the critical density.
    """

    table = "auto"
    start_load: Ratio = 0.75
    stop_load: Ratio = 0.6
    congested_above: Ratio = 1.0
    clear_below: Ratio = 0.85
    start_window: Interval = 120.0
    stop_window: Interval = 600.0
    dwell: Duration = 60.0
    blend: Duration = 30.0
    longest_flush: Duration = 300.0

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if self.stop_load >= self.start_load:
            raise ValueError("stop_load must be below start_load, or the meter would switch on and off")
        if self.clear_below >= self.congested_above:
            raise ValueError("clear_below must be below congested_above, or the mode would switch to and fro")
        return self


class Auto(FiniteTime):
    """Dark in light traffic, PI-ALINEA near capacity, and `finite-time` in congestion."""

    settings = (AlineaSettings, AutoSettings)
    aim = "time"
    modes = ("alinea", "backstepping", "flushing")
    baselines = ("off", "alinea", "pi-alinea")

    @classmethod
    def tunables(cls, site: ControllerSite) -> list[Tunable]:
        return alinea_tunables(site, proportional=True)

    @classmethod
    def notes(cls, site: ControllerSite) -> list[str]:
        return super().notes(site) + alinea_notes(site)

    def __init__(self, inputs: LawInputs, kernels: Kernels) -> None:
        super().__init__(inputs, kernels)
        self._site = site = inputs.site
        self._settings = settings = AutoSettings.of(site)
        self._alinea = Regulator(site, self._meter, proportional=True, supervised=True)
        self._critical_density = site.road.critical_density
        given = (
            site.control.of_ramp(self._meter.ramp).target_occupancy
            or AlineaSettings.of(site).target_occupancy
        )
        # Not ALINEA's own default, which is a queue's occupancy where its detector is upstream of the merge.
        self._full_load = given or _FULL_LOAD * site.road.occupancy(site.road.critical_density)
        queue = site.target.vehicles
        # A queue that is to be held short must be noticed before it is that long.
        self._congested_density = (
            site.road.critical_density if queue is None else _NOTICE * queue / site.road.length
        )
        self._recent_load = RunningMean(settings.start_window)
        self._lasting_load = RunningMean(settings.stop_window)
        self._congestion = RunningMean(_CONGESTION_WINDOW)
        self._state: State = "starting"
        self._why = "waiting for the first readings"
        self._since = -math.inf
        self._bump = 0.0
        self._hold_until = self._taken_over = -math.inf

    def adopt(self, status: Status) -> None:
        if status.law == "auto" and status.mode in STATES and status.mode != "fallback":
            self._state, self._why = STATES[status.mode], status.reason.removesuffix(RAISED)
            self._since = self._taken_over = status.t
            self._hold_until = status.t + first_readings_within(self._site)
            self._alinea.adopt(status)

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        now, last_rate, blend = inputs.now, self._meter.last.rate, self._settings.blend
        holding = self._conditions(inputs)
        if "blind" in holding and now < self._hold_until and not inputs.view.heard():
            # Just taken over: carry on until this controller's first readings are due.
            rate = self._rate(inputs) if self._state == "backstepping" else last_rate
            return (Decision(rate, self._mode, self._why),)
        row = next_transition(self._state, holding, dwelt=now - self._since >= self._settings.dwell)
        if row is not None:
            self._state, self._why, self._since, self._bump = row.target, REASONS[row.condition], now, 0.0
            self._alinea.restart()
        rate = self._rate(inputs)
        if rate is not None and now - self._since < blend:
            rate = self._site.ramp.limit(rate)
            # ALINEA moves on from the last rate by itself, and at the start there is nothing to blend with.
            if row is not None and row.source != "starting" and row.target != "alinea":
                self._bump = (self._meter.queue.flow_of(None) if last_rate is None else last_rate) - rate
            rate += self._bump * (1 - (now - self._since) / blend)
        return (Decision(rate, self._mode, self._why, blind="blind" in holding),)

    @property
    def _mode(self) -> str:
        return "fallback" if self._state == "starting" else self._state

    def _rate(self, inputs: LawInputs) -> float | None:
        match self._state:
            case "dark":
                return None
            case "alinea":
                return self._alinea.decide(inputs).rate
            case "backstepping":
                # Without an estimate the mode is about to end, and the next starts from the last rate.
                (decision,) = super().decide(inputs)
                return self._meter.last.rate if decision.blind else decision.rate
            case "flushing":
                return self._site.ramp.max_rate
            case "starting" | "fallback":
                return self._site.ramp.own_rate

    def _conditions(self, inputs: LawInputs) -> set[Condition]:
        settings, view, now = self._settings, inputs.view, inputs.now
        merge, density = self._alinea.reading(inputs), view.mean_density(now)
        crowding = None if density is None else density / self._critical_density
        load = None if merge is None or merge.occupancy is None else merge.occupancy / self._full_load
        if load is not None and crowding is not None:
            load = max(load, crowding)
        recent, lasting = self._recent_load.update(now, load), self._lasting_load.update(now, load)
        fullness = (
            density / self._congested_density if density is not None and view.can_estimate(now) else None
        )
        congestion = self._congestion.update(now, fullness)
        if now - self._taken_over < settings.stop_window:
            lasting = None  # The other controller's mean is not known, so a short lull must not pass for it.
        queue, flushing_for = self._meter.queue, now - self._since
        tests: dict[Condition, bool] = {
            "heard": view.heard(),
            "blind": load is None,
            "seeing": load is not None,
            "busy": recent is not None and recent > settings.start_load,
            "quiet": recent is not None and lasting is not None and max(recent, lasting) < settings.stop_load,
            "congested": congestion is not None and congestion > settings.congested_above,
            "cleared": congestion is None or congestion < settings.clear_below,
            "flushed": flushing_for >= self._meter.delay + settings.longest_flush
            or (queue.known and queue.length < 2 and flushing_for >= self._meter.delay),
        }
        return {condition for condition, holds in tests.items() if holds}
