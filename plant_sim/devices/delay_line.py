"""The links between the site and its controller: late, jittery and lossy, on the plant's clock."""

import heapq
import itertools
import math
import random
from typing import Generic, TypeVar

from bridge.protocol.messages import Command, Message, MeterReport
from bridge.site.plant import PlantSettings
from plant_sim.inputs.timeline import Timeline, instant

Item = TypeVar("Item")


class DelayLine(Generic[Item]):
    """Items that come out at set times; those due together keep the order they went in."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Item]] = []
        self._order = itertools.count()

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def next_time(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def put(self, time: float, item: Item) -> None:
        heapq.heappush(self._heap, (instant(time), next(self._order), item))

    def take(self, t: float) -> list[Item]:
        """Everything due by `t`."""
        items = []
        while self._heap and self._heap[0][0] <= t:
            items.append(heapq.heappop(self._heap)[2])
        return items


class CommandLink(DelayLine[Command]):
    """From the controller to the meter."""

    def __init__(self, plant: PlantSettings, timeline: Timeline) -> None:
        super().__init__()
        self._plant, self._timeline = plant, timeline
        self._random = random.Random(f"commands {plant.seed}")

    def send(self, command: Command, t: float) -> None:
        plant, timeline = self._plant, self._timeline
        # Both are always drawn, so that one fault does not reshuffle another under the same seed.
        luck, spread = self._random.random(), 2 * self._random.random() - 1
        if luck < timeline.value("loss", t, plant.loss) or timeline.event("outage", t):
            return
        delay = timeline.value("delay", t, plant.delay) + spread * timeline.value("jitter", t, plant.jitter)
        self.put(t + max(delay, 0.0), command)


class SensorLink(DelayLine[Message]):
    """From the detectors and the meter to the controller."""

    def __init__(self, plant: PlantSettings, timeline: Timeline) -> None:
        super().__init__()
        self._plant, self._timeline = plant, timeline
        self._readings = random.Random(f"readings {plant.seed}")
        self._reports = random.Random(f"reports {plant.seed}")

    def send(self, message: Message) -> None:
        plant, timeline, t = self._plant, self._timeline, message.t
        is_report = isinstance(message, MeterReport)
        luck = (self._reports if is_report else self._readings).random()
        if luck < timeline.value("sensor-loss", t, plant.sensor_loss) or timeline.event("outage", t):
            return
        if not is_report:
            self.put(t + plant.sensor_delay, message)
        elif not timeline.event("meter-silent", t):
            self.put(t, message)
