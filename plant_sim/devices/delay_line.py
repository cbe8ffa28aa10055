"""The links between the site and its controller: late, jittery and lossy, on the plant's clock."""

import heapq
import itertools
import math
import random
from collections.abc import Sequence
from typing import Generic, TypeVar

from bridge.protocol.messages import Command, Message, MeterReport, RampMessage
from bridge.site import PlantSite
from bridge.site.layout import Ramp
from plant_sim.inputs.events import Events, instant

Item = TypeVar("Item")


class DelayLine(Generic[Item]):
    """Items that come out at set times; those due together keep the order they went in."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Item]] = []
        self._order = itertools.count()
        self.next_time = math.inf

    def __len__(self) -> int:
        return len(self._heap)

    def put(self, time: float, item: Item) -> None:
        heapq.heappush(self._heap, (instant(time), next(self._order), item))
        self.next_time = self._heap[0][0]

    def take(self, t: float) -> list[Item]:
        """Everything due by `t`."""
        items = []
        while self.next_time <= t:
            items.append(heapq.heappop(self._heap)[2])
            self.next_time = self._heap[0][0] if self._heap else math.inf
        return items


class CommandLink(DelayLine[Command]):
    """From the controller to one ramp's meter. `events` are that ramp's."""

    def __init__(self, site: PlantSite, ramp: Ramp, events: Events) -> None:
        super().__init__()
        self._usual, self._events = site.plant.for_ramp(ramp), events
        self._random = random.Random(f"commands {site.plant.seed} {site.tag(ramp).lower()}".strip())

    def send(self, command: Command, t: float) -> None:
        loss, delay, jitter = self._usual.loss, self._usual.delay, self._usual.jitter
        if (events := self._events).latest_first:
            loss = 1.0 if events.event("outage", t) else events.value("loss", t, loss)
            delay, jitter = events.value("delay", t, delay), events.value("jitter", t, jitter)
        # Both are always drawn, so that one fault does not reshuffle another under the same seed.
        luck, spread = self._random.random(), 2 * self._random.random() - 1
        if luck >= loss:
            self.put(t + max(delay + spread * jitter, 0.0), command)


class SensorLink:
    """From the detectors and the meters to the controller."""

    def __init__(self, site: PlantSite, events: Events) -> None:
        self._plant = plant = site.plant
        events = events.those(lambda event: event.kind in ("sensor-loss", "outage", "meter-silent"))
        self._is_perfect = not (plant.sensor_loss or events.latest_first)
        self._events = {site.tag(ramp): events.of_ramp(ramp.id) for ramp in site.ramps}
        self._mainline_events = events.those(lambda event: event.ramp is None)
        self._line: DelayLine[Sequence[Message]] = DelayLine()
        self._readings = random.Random(f"readings {plant.seed}")
        self._reports = random.Random(f"reports {plant.seed}")

    def send(self, t: float, measurements: Sequence[Message]) -> None:
        if not self._is_perfect:
            measurements = [each for each in measurements if self._gets_through(each, self._readings)]
        if measurements:
            self._line.put(t + self._plant.sensor_delay, measurements)

    def report(self, report: MeterReport) -> None:
        if self._is_perfect or (
            self._gets_through(report, self._reports)
            and not self._events[report.ramp].event("meter-silent", report.t)
        ):
            self._line.put(report.t, (report,))

    def take(self, t: float) -> list[Message]:
        """Everything that has arrived by `t`."""
        return [message for batch in self._line.take(t) for message in batch]

    def _gets_through(self, message: Message, dice: random.Random) -> bool:
        events = self._events[message.ramp] if isinstance(message, RampMessage) else self._mainline_events
        loss = events.value("sensor-loss", message.t, self._plant.sensor_loss)
        return dice.random() >= loss and not events.event("outage", message.t)
