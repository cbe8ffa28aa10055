"""A Kalman filter on the linear model, fed by interval means from loop stations.

Its state is the wave record and three slowly drifting offsets. Since the record reaches into the past, a
reading that is late or out of order is just another weighted sum of it, and is used exactly.
"""

import math
from functools import lru_cache

import numpy as np

from bridge.arrays import Floats
from bridge.site import ControllerSite
from controller.history import History
from controller.linearisation import Linearisation
from controller.sensing.sight import Observation, RoadState
from controller.sensing.wave_record import DENSITY, INFLOW, OFFSETS, OUTLET, WaveRecord

CELLS = 32

# Standard deviations before the first reading, as shares of the target.
_PRIOR_WAVES = 0.1
_PRIOR_OFFSETS = 0.01
_PRIOR_DENSITY = 0.01
_DEFAULT_FLOW_NOISE = 0.03
# The settings give the disturbance of a mean over this long, and the drift in this long.
_DISTURBANCE_SPAN = 30.0
_DRIFT_SPAN = 3600.0
_SURPRISE_WEIGHT = 0.1
_USUAL_SURPRISE = 1.0
_MOST_SURPRISE = 100.0
_CORR = 0.2


class Estimator:
    def __init__(self, site: ControllerSite, model: Linearisation) -> None:
        self._model = model
        self._nominal_rate = site.ramp.nominal_rate
        settings = site.control.estimator
        intervals = [detector.interval for detector in site.detectors if site.on_segment(detector)]
        self.record = record = WaveRecord(model, min(intervals), max(intervals) + site.control.max_age)
        self._from_state, self._from_flows = record.boundaries()
        self._newest = [record.inlet.start, record.outlet.start]
        self._older = np.arange(record.size)
        self._older[record.inlet.start + 1 :] -= 1
        self._cells = np.concatenate(self._errors(*record.over_cells(CELLS)))
        self._rows = lru_cache(maxsize=4 * len(intervals))(self._reading_rows)
        fade = model.mean_fade(CELLS)
        self._mean_fade = float(fade.mean())
        self._steady_shape = fade / self._mean_fade - 1

        flow_noise = settings.flow_noise or _DEFAULT_FLOW_NOISE * model.flow
        self._noise = (flow_noise**2, settings.speed_noise**2)
        variance = (settings.disturbance * model.flow) ** 2 * _DISTURBANCE_SPAN / record.step
        self._disturbance = variance * self._from_flows @ self._from_flows.T
        self._offset_sizes = np.array([model.flow, model.flow, model.flow / model.closing_speed])
        self._drift = (settings.drift * self._offset_sizes) ** 2 * record.step / _DRIFT_SPAN

        self.t = -math.inf
        """The end of the newest bin."""
        self._mean = np.zeros(record.size)
        self._covariance = np.zeros((0, 0))
        self._surprise = 1.0

    def start(self, t: float) -> None:
        """Forgets everything: the road is near its target, give or take smooth waves."""
        model, record = self._model, self.record
        self.t = math.floor(t / record.step + 1e-9) * record.step
        self._mean = np.zeros(record.size)
        self._surprise = 1.0
        inlet_ages, outlet_ages = (
            ages[1:] - record.step / 2 for ages in (record.inlet_ages, record.outlet_ages)
        )
        # An ω that is on the road now must have been larger when it left the inlet.
        growth = np.exp(
            np.minimum(np.minimum(inlet_ages, model.downstream_time) / model.relaxation_time, 4.0)
        )
        size = _PRIOR_WAVES * model.flow
        prior = np.zeros((record.size, record.size))
        prior[OFFSETS, OFFSETS] = (
            np.array([_PRIOR_OFFSETS, _PRIOR_OFFSETS, _PRIOR_DENSITY]) * self._offset_sizes
        ) ** 2
        prior[record.inlet, record.inlet] = _smooth(inlet_ages / model.downstream_time, size * growth)
        sizes = np.full(len(outlet_ages), size * model.speed / model.closing_speed)
        prior[record.outlet, record.outlet] = _smooth(outlet_ages / model.upstream_time, sizes)
        # That is a prior for v̄ as it is now; what it picked up on the way was not there when it left.
        positions = np.maximum(model.length - outlet_ages * model.upstream_wave_speed, 0.0)
        undo = np.eye(record.size)
        undo[record.outlet, record.inlet] = -record.waves(positions, np.zeros(len(positions)))[1][
            :, record.inlet
        ]
        self._covariance = undo @ prior @ undo.T

    def start_from(self, t: float, density: Floats, flow: Floats, offsets: Floats) -> None:
        """Starts from another estimator's picture of the road, in `CELLS` cells, and its offsets."""
        model = self._model
        self.start(t)
        self._mean[OFFSETS] = offsets
        targets = np.concatenate((density - model.density, flow - model.flow))
        sizes = np.repeat([model.density, model.flow], CELLS)
        for row, target, size in zip(self._cells, targets, sizes, strict=True):
            self._correct(row, target, (0.02 * size) ** 2)

    def advance(self, now: float, history: History) -> None:
        """Adds every bin that has ended by `now`."""
        step, newest = self.record.step, self._newest
        count = math.floor((now - self.t) / step + 1e-6)
        if count < 1:
            return
        times = (round(self.t / step) + np.arange(count + 1)) * step
        for rate in np.diff(history.released(times)) / step:
            mean = self._mean[self._older]
            mean[newest] = self._from_state @ mean + self._from_flows[:, 1] * (rate - self._nominal_rate)
            covariance = self._covariance[self._older][:, self._older]
            shared = self._from_state @ covariance
            shared[:, newest] = shared @ self._from_state.T + self._surprise * self._disturbance
            covariance[newest] = shared
            covariance[:, newest] = shared.T
            covariance[OFFSETS, OFFSETS] += self._surprise * self._drift
            self._mean, self._covariance = mean, covariance
        self.t = float(times[-1])

    def observe(self, seen: Observation) -> None:
        """Uses a reading that ended no later than the newest bin."""
        model, record = self._model, self.record
        # Times are rounded so that a station's weights can be reused.
        grain = record.step / 8
        span = min(max(round(seen.interval / grain), 1) * grain, record.memory)
        age = max(round((self.t - seen.t) / grain), 0) * grain
        if age + span > record.memory + grain:
            return
        density_row, flow_row = self._rows(seen.position, age, span)
        flow_noise, speed_noise = self._noise
        surprises = []
        if seen.flow is not None:
            surprises.append(self._correct(flow_row, seen.flow - model.flow, flow_noise))
        if seen.density is not None and seen.flow is not None:
            # The speed error as the linear model has it, whose noise is independent of the flow's.
            row = (flow_row - model.speed * density_row) / model.density
            value = (seen.flow - model.speed * seen.density) / model.density
            surprises.append(self._correct(row, value, speed_noise))
        elif seen.density is not None:
            noise = (flow_noise + model.density**2 * speed_noise) / model.speed**2
            surprises.append(self._correct(density_row, seen.density - model.density, noise))
        for surprise in surprises:
            self._surprise *= 1 + _SURPRISE_WEIGHT * (min(surprise / _USUAL_SURPRISE, 10.0) - 1)
        self._surprise = min(max(self._surprise, 1.0), _MOST_SURPRISE)

    def _correct(self, row: Floats, value: float, noise: float) -> float:
        """One scalar update. Returns the squared innovation over its expected value."""
        shared = self._covariance @ row
        spread = math.sqrt(max(float(row @ shared), 0.0) + noise)
        innovation = (value - float(row @ self._mean)) / spread
        shared /= spread
        self._mean += shared * innovation
        self._covariance -= shared[:, None] * shared
        return innovation**2

    def _reading_rows(self, position: float, age: float, span: float) -> tuple[Floats, Floats]:
        return self._errors(*self.record.over_time(position, age, span))

    def _errors(self, downstream: Floats, upstream: Floats) -> tuple[Floats, Floats]:
        density, flow = self._model.errors(downstream, upstream)
        density[..., DENSITY] = 1.0
        return density, flow

    @property
    def offsets(self) -> Floats:
        return self._mean[OFFSETS]

    def profile(self) -> tuple[Floats, Floats]:
        """Density and flow in `CELLS` cells."""
        errors = self._cells @ self._mean
        return self._model.density + errors[:CELLS], self._model.flow + errors[CELLS:]

    def road(self) -> RoadState:
        """Measured from the steady state with the real inflow and the target's number of vehicles."""
        model = self._model
        density, flow = self.profile()
        inflow, outlet = float(self._mean[INFLOW]), float(self._mean[OUTLET])
        # In equilibrium this inflow would leave the road short of vehicles; a layer at the inlet holds them.
        shortfall = inflow / model.upstream_wave_speed - float(self._mean[DENSITY])
        arriving = model.waves(shortfall, 0.0)[0] * model.survival / self._mean_fade
        leaving = (inflow - arriving) / model.inlet_reflection
        rate = self._nominal_rate + (leaving - model.outlet_reflection * arriving) / model.input_gain - outlet
        density_error = density - model.density - shortfall * self._steady_shape
        return RoadState(self.t, density_error, flow - model.flow - inflow, rate)


def _smooth(places: Floats, sizes: Floats) -> Floats:
    """The covariance of waves that are alike over about a fifth of the segment."""
    distance = np.abs(places[:, None] - places) / _CORR
    return np.asarray(np.outer(sizes, sizes) * (1 + distance) * np.exp(-distance))
