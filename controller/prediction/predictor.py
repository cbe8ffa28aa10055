"""The estimated corridor, now and at any time ahead, for whichever law asks."""

from collections.abc import Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.learnt import Learnt
from bridge.site import ControllerSite
from controller.estimation.cells import CellState
from controller.estimation.corridor import CorridorEstimator
from controller.estimation.ramp_queue import QueueEstimator
from controller.meter.history import History
from controller.prediction.cell_model import predict
from controller.sensing.road_view import Observation, RoadView

# Without readings the model carries on alone for this long.
_LONGEST_BLIND = 300.0


class Predictor:
    """`ramps` gives the queue and the history of each of `site.ramps`."""

    def __init__(
        self,
        site: ControllerSite,
        view: RoadView,
        ramps: Sequence[tuple[QueueEstimator, History]],
        learnt: Learnt | None,
    ) -> None:
        self.estimator = CorridorEstimator(site, view, ramps, learnt)
        self.cells = self.estimator.cells
        self._histories = [history for _, history in ramps]
        self._occupancy_of = 100 * site.road.effective_length / self.cells.lanes
        self._now = 0.0
        self._states: dict[float, CellState] = {}
        self._shown: dict[tuple[float, float], Observation] = {}

    def update(self, now: float) -> None:
        """Call it once a period."""
        before = self.estimator.state
        self.estimator.update(now)
        self._now = now
        self._states.clear()
        if self.estimator.state is not before:
            self._shown.clear()

    @property
    def estimate(self) -> CellState | None:
        """As of the latest readings; None if there are none, or they are too old."""
        state = self.estimator.state
        return state if state and (self.estimator.seeing or self._now - state.t <= _LONGEST_BLIND) else None

    def ahead(self, horizon: float) -> CellState | None:
        """The corridor `horizon` from now.

        Ramps whose delays differ by less than a step share a prediction.
        """
        if (state := self.estimate) is None:
            return None
        horizon = round(horizon / self.cells.step) * self.cells.step
        if horizon not in self._states:
            start = max((each for each in self._states if each < horizon), default=None)
            state = state if start is None else self._states[start]
            self._states[horizon] = predict(self.cells, state, self._histories, self._now + horizon)
        return self._states[horizon]

    def speeds(self, state: CellState) -> Floats:
        """In each cell, by its triangular diagram."""
        density = np.maximum(state.vehicles / self.cells.length, 1e-9)
        flow = np.minimum(
            state.capacity + self.cells.wave_speed * (state.capacity / state.speed - density), state.capacity
        )
        for head in state.heads:
            flow[head.face - 1] = min(flow[head.face - 1], head.discharge)
        return np.asarray(np.minimum(np.maximum(flow, 0.0) / density, state.speed))

    def reading(self, seen: Observation, horizon: float) -> Observation:
        """What the station of `seen` will read `horizon` from now. It is a new object once a reading."""
        key = seen.position, round(horizon / self.cells.step)
        if key not in self._shown:
            if (state := self.ahead(horizon)) is None:
                return seen
            cell = self.cells.holding(seen.position)
            density, speed = float(state.vehicles[cell]) / self.cells.length, float(self.speeds(state)[cell])
            occupancy = min(density * float(self._occupancy_of[cell]), 100.0)
            self._shown[key] = seen._replace(
                flow=density * speed, density=density, occupancy=occupancy, speed=speed
            )
        return self._shown[key]
