"""The ramp signal: one car a green, the lanes in turn."""

from collections import deque
from typing import NamedTuple

from plant_sim.roads.sumo.engine import libsumo

# As with a real demand loop, a lane gets a green only when a car is this near the line.
_DEMAND_REACH = 25.0
_START_UP_YELLOW = 3.0


class Head(NamedTuple):
    """Lanes that always show the same colour, because they share link indices: usually one lane."""

    lanes: tuple[str, ...]
    links: tuple[int, ...]


class Signal:
    """The rate earns greens. A green lasts until its car is over the line, and a red at least one step.

    A green of fixed length would need steps far finer than a second. Greens that no car uses are not saved.
    """

    def __init__(self, light: str, edge: str, step: float) -> None:
        self._light, self._edge, self._step = light, edge, step
        lanes_by_link = links_of(light)
        self._heads = deque(_heads(lanes_by_link, edge))
        self._reach = {
            lane: libsumo.lane.getLength(lane) - _DEMAND_REACH for head in self._heads for lane in head.lanes
        }
        # Where the light also stands over the mainline, that stays green and the ramp gives way to it.
        is_alone = set().union(*lanes_by_link) == set(self._reach)
        self._go, self._dark = ("G", "O") if is_alone else ("g", "g")
        libsumo.trafficlight.setRedYellowGreenState(light, "G" * len(lanes_by_link))
        self._earned = 0.0
        self._yellow_left = 0.0
        self._released: dict[Head, dict[str, str]] = {}
        """The car that each lane's green is for."""
        self._just_closed: list[Head] = []
        self._shown = dict.fromkeys(self._heads, "G")

    @property
    def most_rate(self) -> float:
        return len(self._reach) / (2 * self._step)

    def show(self, rate: float | None) -> None:
        """Sets the lights for the coming step."""
        if rate is None:
            self._earned, self._yellow_left, others = 0.0, _START_UP_YELLOW, self._dark
            self._released.clear()
        elif self._yellow_left > 0:
            self._yellow_left, others = self._yellow_left - self._step, "y"
        else:
            self._earned, others = min(self._earned + rate * self._step, 1.0 + len(self._reach)), "r"
            self._release()
        for head, shown in self._shown.items():
            colour = self._go if head in self._released else others
            if colour != shown:
                self._shown[head] = colour
                for link in head.links:
                    libsumo.trafficlight.setLinkState(self._light, link, colour)

    def observe(self) -> None:
        """After the step: ends each green whose car has gone."""
        self._just_closed = [
            head
            for head, cars in self._released.items()
            if any(car not in libsumo.lane.getLastStepVehicleIDs(lane) for lane, car in cars.items())
        ]
        for head in self._just_closed:
            # One that only changed lanes, or was slower than its neighbour, has not used its green.
            waiting = libsumo.edge.getLastStepVehicleIDs(self._edge)
            self._earned += sum(car in waiting for car in self._released.pop(head).values())

    def _release(self) -> None:
        """A lane whose car cannot move keeps its turn.

        Past the line SUMO's drivers do not merge one by one: the lane that ends waits for a gap. If the other
        lane could go on taking greens, it would leave none, and its cars would overtake by minutes.
        """
        for head in tuple(self._heads):
            if self._earned < 1 or head in self._released or head in self._just_closed:
                return
            if cars := self._cars_at(head):
                self._released[head] = cars
                self._earned -= len(cars)
                self._heads.remove(head)
                self._heads.append(head)

    def _cars_at(self, head: Head) -> dict[str, str]:
        return {
            lane: cars[-1]
            for lane in head.lanes
            if (cars := libsumo.lane.getLastStepVehicleIDs(lane))
            and libsumo.vehicle.getLanePosition(cars[-1]) > self._reach[lane]
        }


def links_of(light: str) -> list[set[str]]:
    """The lanes that each letter of the light's state controls. One letter may serve several, or none."""
    lanes = [{link[0] for link in links} for links in libsumo.trafficlight.getControlledLinks(light)]
    return lanes + [set() for _ in libsumo.trafficlight.getRedYellowGreenState(light)[len(lanes) :]]


def _heads(lanes_by_link: list[set[str]], edge: str) -> list[Head]:
    heads: list[Head] = []
    for link, lanes in enumerate(lanes_by_link):
        if any(libsumo.lane.getEdgeID(lane) == edge for lane in lanes):
            joined = [head for head in heads if lanes & set(head.lanes)]
            heads = [head for head in heads if head not in joined]
            every_lane = sorted(lanes.union(*(head.lanes for head in joined)))
            heads.append(Head(tuple(every_lane), (*(each for head in joined for each in head.links), link)))
    return heads
