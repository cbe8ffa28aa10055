"""The ramp signal: one car a green, the lanes in turn."""

from collections import deque

from bridge.errors import InputError
from plant_sim.roads.sumo.engine import libsumo

# As with a real demand loop, a lane gets a green only when a car is this near the line.
_DEMAND_REACH = 25.0
_START_UP_YELLOW = 3.0


class Signal:
    """The rate earns greens. A green lasts until its car is over the line, and a red at least one step.

    A green of fixed length would need steps far finer than a second. Greens that no car uses are not saved.
    """

    def __init__(self, light: str, edge: str, step: float) -> None:
        self._light, self._edge, self._step = light, edge, step
        self._links: list[str] = list(libsumo.trafficlight.getControlledLanes(light))
        self._lanes = deque(
            lane for lane in dict.fromkeys(self._links) if libsumo.lane.getEdgeID(lane) == edge
        )
        if not self._lanes:
            raise InputError(
                f"plant.sumo.ramp: its last edge, {edge!r}, does not end at the signal {light!r}"
            )
        self._length = {lane: libsumo.lane.getLength(lane) for lane in self._lanes}
        # Where the light also stands over the mainline, that stays green and the ramp gives way to it.
        self._go, self._dark = ("G", "O") if set(self._links) == set(self._lanes) else ("g", "g")
        self._earned = 0.0
        self._yellow_left = 0.0
        self._released: dict[str, str] = {}
        self._just_closed: list[str] = []
        self._shown = ""

    @property
    def most_rate(self) -> float:
        return len(self._lanes) / (2 * self._step)

    def show(self, rate: float | None) -> None:
        """Sets the lights for the coming step."""
        if rate is None:
            self._earned, self._yellow_left = 0.0, _START_UP_YELLOW
            self._released.clear()
            colours = dict.fromkeys(self._lanes, self._dark)
        elif self._yellow_left > 0:
            self._yellow_left -= self._step
            colours = dict.fromkeys(self._lanes, "y")
        else:
            self._earned = min(self._earned + rate * self._step, 1.0 + len(self._lanes))
            self._release()
            colours = {lane: self._go if lane in self._released else "r" for lane in self._lanes}
        state = "".join(colours.get(lane, "G") for lane in self._links)
        if state != self._shown:
            libsumo.trafficlight.setRedYellowGreenState(self._light, state)
            self._shown = state

    def observe(self) -> None:
        """After the step: ends each green whose car has gone."""
        self._just_closed = [
            lane
            for lane, car in self._released.items()
            if car not in libsumo.lane.getLastStepVehicleIDs(lane)
        ]
        for lane in self._just_closed:
            if self._released.pop(lane) in libsumo.edge.getLastStepVehicleIDs(self._edge):
                # It changed lanes and has not used its green.
                self._earned += 1

    def _release(self) -> None:
        for lane in tuple(self._lanes):
            if self._earned < 1:
                return
            if lane in self._released or lane in self._just_closed:
                continue
            cars = libsumo.lane.getLastStepVehicleIDs(lane)
            if cars and self._length[lane] - libsumo.vehicle.getLanePosition(cars[-1]) < _DEMAND_REACH:
                self._released[lane] = cars[-1]
                self._earned -= 1
                self._lanes.remove(lane)
                self._lanes.append(lane)
