"""The plant's core: no I/O and no clock. Commands go in; measurements and ticks come out."""

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, Message, MeterReport, Tick
from bridge.site import PlantSite
from plant_sim.devices.delay_line import SensorLink
from plant_sim.devices.detectors import Sensors
from plant_sim.devices.meter import ExternalMeter, Meter, rate_of
from plant_sim.inputs.timeline import Timeline, instant
from plant_sim.roads.interface import open_road
from plant_sim.sample import Sample


class Plant:
    """A road with its sensors and its meter. The same site and messages give the same bits."""

    def __init__(self, site: PlantSite) -> None:
        self.site = site
        self.t = 0.0
        self.drops = Drops(site.id)
        self._periods = 0
        self._timeline = Timeline(site)
        self._uplink = SensorLink(site.plant, self._timeline)
        self._sensors = Sensors(site, self._timeline)
        self._meter = (
            ExternalMeter(site, self.drops)
            if site.plant.meter == "external"
            else Meter(site, self._timeline, self.drops, self._uplink.send)
        )
        self._commanded: float | None = site.ramp.own_rate
        self._commanded_t: float | None = None
        self._road = open_road(site)
        self._state = self._road.state()

    @property
    def finished(self) -> bool:
        """`plant.duration` has run."""
        return self.t >= instant(self.site.plant.duration)

    def start(self) -> list[Message]:
        """The messages of t = 0, ending with the tick."""
        self._meter.act(self.t)
        return self._close_period(self._sensors.read_period(self.t, self._state, None))

    def advance(self) -> list[Message]:
        """Runs one period on, and returns what has reached the controller by then, ending with the tick."""
        self._periods += 1
        end = instant(self._periods * self.site.period)
        meter, sensors, timeline, road = self._meter, self._sensors, self._timeline, self._road
        while self.t < end:
            until = min(end, meter.next_time, sensors.next_time, timeline.next_change(self.t))
            road.advance(until, timeline.conditions((self.t + until) / 2, meter.rate))
            self.t = until
            meter.act(until)
            if sensors.next_time <= until:
                for reading in sensors.read_stations(road):
                    self._uplink.send(reading)
        self._state = road.state()
        return self._close_period(sensors.read_period(end, self._state, road.read_ramp()))

    def receive(self, message: Message) -> None:
        """A command enters the delay line now; an external meter's report sets the rate now."""
        if isinstance(message, Command):
            if self._admits(message):
                self._commanded, self._commanded_t = rate_of(message), message.t
                self._meter.receive(message, self.t)
        elif isinstance(message, MeterReport):
            self._meter.receive(message, self.t)

    def sample(self) -> Sample:
        state = self._state
        return Sample(
            t=self.t,
            density=state.density,
            speed=state.speed,
            commanded=self._commanded,
            applied=self._meter.rate,
            ramp_queue=state.ramp_queue,
            inlet_queue=state.inlet_queue,
            wait=state.wait,
            time_spent=state.time_spent,
            out_of_range=state.out_of_range,
        )

    def close(self) -> None:
        self._road.close()

    def _admits(self, command: Command) -> bool:
        # Once applied, a command from the future would make every honest one look out of order.
        if instant(command.t) > self.t:
            self.drops.add("future", f"a command for t = {command.t} at t = {self.t}")
            return False
        if command.t == self._commanded_t:
            self.drops.add("duplicate", f"a second command for t = {command.t}")
            return False
        return True

    def _close_period(self, measurements: list[Message]) -> list[Message]:
        for message in measurements:
            self._uplink.send(message)
        return [*self._uplink.take(self.t), Tick(t=self.t)]
