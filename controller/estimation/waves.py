"""Estimates the road from loop stations' interval means, with Kalman filters on the linear model.

The state is the wave record and three drifting offsets. Since the record reaches into the past, a reading
that is late or out of order is just another weighted sum of it, and is used exactly.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.site import ControllerSite
from controller.estimation.filter_bank import FilterBank
from controller.estimation.steady_state import SteadyState
from controller.estimation.wave_record import DENSITY, OFFSETS, WaveRecord
from controller.laws.backstepping.linearisation import Linearisation
from controller.meter.history import History
from controller.sensing.road_view import Observation, WaveState

CELLS = 32


class NoiseModel(NamedTuple):
    """One guess at how a road behaves. The sizes are standard deviations, as shares of the target flow.

    Only their ratios to the detectors' noise matter, since each filter learns the overall size of its errors.
    """

    odds: float
    waves: float
    """At the start."""
    offsets: float
    """At the start."""
    drift: float
    """Of the offsets, in an hour."""
    jostle: float
    """Of the flow at each end, over 30 s."""
    speed_doubt: float
    """Multiplies the speed's noise."""


CHARACTERS = {
    "calm": NoiseModel(odds=1, waves=0.01, offsets=0.001, drift=0.002, jostle=0.001, speed_doubt=1),
    "stirred": NoiseModel(odds=1, waves=0.6, offsets=0.02, drift=0.02, jostle=0.07, speed_doubt=1),
    "shifting": NoiseModel(odds=0.2, waves=0.15, offsets=0.1, drift=1.0, jostle=0.01, speed_doubt=1),
    "grainy": NoiseModel(odds=0.2, waves=0.3, offsets=0.1, drift=0.1, jostle=0.2, speed_doubt=8),
}
# About how long a road keeps its character.
_CHARACTER_LASTS = 3600.0
_DEFAULT_FLOW_NOISE = 0.03
# Waves are alike over this share of the segment.
_WAVE_LENGTH = 0.13


class Estimator:
    def __init__(self, site: ControllerSite, model: Linearisation) -> None:
        self._model = model
        self._nominal_rate = site.ramp.nominal_rate
        intervals = [detector.interval for detector in site.detectors if site.on_segment(detector)]
        self.record = record = WaveRecord(model, min(intervals), max(intervals) + site.control.max_age)
        self._from_state, self._from_flows = record.boundaries()
        self._cells = np.concatenate(self._errors(*record.over_cells(CELLS)))
        self._rows = lru_cache(maxsize=4 * len(intervals))(self._reading_rows)
        self._steady = SteadyState(site, model, CELLS)

        odds, waves, offsets, drift, jostle, speed_doubt = np.array(list(CHARACTERS.values())).T
        settings = site.control.estimator
        self._flow_noise = np.full(len(odds), (settings.flow_noise or _DEFAULT_FLOW_NOISE * model.flow) ** 2)
        self._speed_noise = (settings.speed_noise * speed_doubt) ** 2
        self._odds = odds / odds.sum()
        self._first_waves = (waves * model.flow) ** 2
        offset_sizes = model.flow * np.array([1.0, 1.0, 2 / model.closing_speed])
        self._first_offsets = np.outer(offsets, offset_sizes) ** 2
        self._drift = np.outer(drift, offset_sizes) ** 2 * record.step / 3600
        spread = self._from_flows @ self._from_flows.T
        self._jostle = np.multiply.outer((jostle * model.flow) ** 2 * 30 / record.step, spread)

        self.t = -math.inf
        """The end of the newest bin."""
        self._mixed = -math.inf
        self._bank = FilterBank(np.zeros((len(odds), 0, 0)), self._odds)

    def start(self, t: float) -> None:
        """Forgets everything: the road is near its target, give or take smooth waves."""
        self.t = self._mixed = math.floor(t / self.record.step + 1e-9) * self.record.step
        covariances = np.multiply.outer(self._first_waves, _smooth_waves(self.record))
        covariances[:, OFFSETS, OFFSETS] = self._first_offsets
        self._bank = FilterBank(covariances, self._odds)
        self._steady.restart(self.t, self.offsets)

    def start_from(self, t: float, density: Floats, flow: Floats, offsets: Floats) -> None:
        """Starts from another estimator's profile of the road, in `CELLS` cells, and its offsets."""
        model, waves = self._model, _smooth_waves(self.record)
        self.start(t)
        state = np.zeros(self.record.size)
        state[OFFSETS] = offsets
        missing = np.concatenate((density - model.density, flow - model.flow)) - self._cells @ state
        shared = self._cells @ waves
        slack = np.diag(np.repeat([0.1 / model.speed, 0.1], CELLS) ** 2)
        self._bank.means[:] = state + np.linalg.solve(shared @ self._cells.T + slack, missing) @ shared
        self._steady.restart(self.t, offsets)

    def advance(self, now: float, history: History) -> None:
        """Adds every bin that has ended by `now`."""
        record, bank = self.record, self._bank
        step, newest = record.step, record.newest
        count = math.floor((now - self.t) / step + 1e-6)
        if count < 1:
            return
        times = (round(self.t / step) + np.arange(count + 1, dtype=np.float64)) * step
        for rate in np.diff(history.released(times)) / step:
            means = bank.means[:, record.older]
            means[:, newest] = means @ self._from_state.T + self._from_flows[:, 1] * (
                rate - self._nominal_rate
            )
            covariances = record.shift(bank.covariances)
            shared = self._from_state @ covariances
            shared[:, :, newest] = shared @ self._from_state.T + self._jostle
            covariances[:, newest] = shared
            covariances[:, :, newest] = shared.transpose(0, 2, 1)
            covariances[:, OFFSETS, OFFSETS] += self._drift
            bank.means, bank.covariances = means, covariances
        self.t = float(times[-1])

    def observe(self, observations: list[Observation]) -> None:
        """Uses readings that ended no later than the newest bin."""
        measurements = [measurement for seen in observations for measurement in self._measurements(seen)]
        if not measurements:
            return
        rows, values, noises = (np.array(column) for column in zip(*measurements, strict=True))
        self._bank.correct(rows, values, noises.T)
        self._bank.mix(-math.expm1((self._mixed - self.t) / _CHARACTER_LASTS))
        self._mixed = self.t

    def _measurements(self, seen: Observation) -> Iterator[tuple[Floats, float, Floats]]:
        """Weights on the state, the measured value, and its variance for each character."""
        model, record = self._model, self.record
        # Times are rounded so that a station's weights can be reused.
        grain = record.step / 8
        span = min(max(round(seen.interval / grain), 1) * grain, record.memory)
        age = max(round((self.t - seen.t) / grain), 0) * grain
        if age + span > record.memory + grain:
            return
        density_row, flow_row = self._rows(seen.position, age, span)
        if seen.flow is not None:
            yield flow_row, seen.flow - model.flow, self._flow_noise
        if seen.density is not None and seen.flow is not None:
            # The speed error as the linear model has it, whose noise is independent of the flow's.
            row = (flow_row - model.speed * density_row) / model.density
            yield row, (seen.flow - model.speed * seen.density) / model.density, self._speed_noise
        elif seen.density is not None:
            noise = (self._flow_noise + model.density**2 * self._speed_noise) / model.speed**2
            yield density_row, seen.density - model.density, noise

    def _reading_rows(self, position: float, age: float, span: float) -> tuple[Floats, Floats]:
        return self._errors(*self.record.over_time(position, age, span))

    def _errors(self, downstream: Floats, upstream: Floats) -> tuple[Floats, Floats]:
        density, flow = self._model.errors(downstream, upstream)
        density[..., DENSITY] = 1.0
        return density, flow

    @property
    def offsets(self) -> Floats:
        return self._bank.mean[OFFSETS]

    def profile(self) -> tuple[Floats, Floats]:
        """Density and flow in `CELLS` cells."""
        errors = self._cells @ self._bank.mean
        return self._model.density + errors[:CELLS], self._model.flow + errors[CELLS:]

    def road(self, delay: float) -> WaveState:
        return self._steady.compare(self.t, *self.profile(), self.offsets, delay)


def _smooth_waves(record: WaveRecord) -> Floats:
    """The state's covariance when the road holds smooth random waves of unit size."""
    model = record.model
    inlet_ages, outlet_ages = (ages[1:] - record.step / 2 for ages in (record.inlet_ages, record.outlet_ages))
    # An ω that is on the road now must have been larger when it left the inlet.
    growth = np.exp(np.minimum(np.minimum(inlet_ages, model.downstream_time) / model.relaxation_time, 4.0))
    prior = np.zeros((record.size, record.size))
    prior[record.inlet, record.inlet] = _alike(inlet_ages / model.downstream_time) * np.outer(growth, growth)
    share = model.speed / model.closing_speed
    prior[record.outlet, record.outlet] = _alike(outlet_ages / model.upstream_time) * share**2
    # That describes v̄ as it is now; what it picked up on the way was not there when it left.
    positions = np.maximum(model.length - outlet_ages * model.upstream_wave_speed, 0.0)
    undo = np.eye(record.size)
    undo[record.outlet, record.inlet] = -record.waves(positions, np.zeros(len(positions)))[1][:, record.inlet]
    return undo @ prior @ undo.T


def _alike(places: Floats) -> Floats:
    """A Matérn correlation between places given as shares of the segment."""
    distance = np.abs(places[:, None] - places) / _WAVE_LENGTH
    return np.asarray((1 + distance) * np.exp(-distance))
