"""The plant's core: no I/O and no clock. Commands go in; measurements and ticks come out."""

from bridge.errors import InputError
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, Message, MeterReport, Tick
from bridge.site import PlantSite
from plant_sim.devices.delay_line import SensorLink
from plant_sim.devices.detectors import ProfileSensor, Stations
from plant_sim.devices.meter import ExternalMeter, Meter, rate_of
from plant_sim.devices.ramp_loops import RampLoops
from plant_sim.inputs.events import Events, instant
from plant_sim.inputs.measured_timeline import open_timeline
from plant_sim.roads.interface import Capacity, open_road
from plant_sim.sample import Sample


class Plant:
    """A road with its sensors and its meters. The same site and messages give the same bits.

    Without `reads_loops` it makes no readings, which saves time and changes nothing on the road.
    """

    def __init__(self, site: PlantSite, reads_loops: bool = True) -> None:
        if missing := site.plant.missing_traffic(site):
            raise InputError(f"{site.id}: {missing}")
        self.site = site
        self.t = 0.0
        self.drops = Drops(site.id)
        self._reads_loops = reads_loops
        self._periods = 0
        self._end = instant(site.plant.duration)
        ramps, events = site.ramps, Events(site.plant.events)
        self._timeline = open_timeline(site)
        self._uplink = SensorLink(site, events)
        self._stations = Stations(site, events)
        self._profile = None if site.detectors else ProfileSensor(site)
        self._ramp_loops = [RampLoops(site, ramp, events) for ramp in ramps]
        self._meters: dict[int, Meter | ExternalMeter] = {
            index: ExternalMeter(ramp, self.drops)
            if site.plant.for_ramp(ramp).meter == "external"
            else Meter(site, ramp, events, self.drops, self._uplink.report)
            for index, ramp in enumerate(ramps)
            if ramp.metered
        }
        """By their place in `site.ramps`."""
        self._places = {site.tag(ramps[index]): index for index in self._meters}
        self._first_meter = min(self._meters)
        self._rates = [ramp.own_rate if ramp.metered else None for ramp in ramps]
        self._commands = self._rates.copy()
        self._command_times: list[float | None] = [None] * len(ramps)
        self._road = open_road(site)
        self._state = self._road.state()

    @property
    def finished(self) -> bool:
        """`plant.duration` has run."""
        return self.t >= self._end

    def start(self) -> list[Message]:
        """The messages of t = 0, ending with the tick."""
        self._run_meters()
        return self._close_period([])

    def advance(self) -> list[Message]:
        """Runs one period on, and returns what has reached the controller by then, ending with the tick."""
        self._periods += 1
        end = instant(self._periods * self.site.period)
        stations, timeline, road, t = self._stations, self._timeline, self._road, self.t
        while t < end:
            stop = min(end, stations.next_time, *[meter.next_time for meter in self._meters.values()])
            while t < stop:
                until = min(stop, timeline.next_change(t))
                road.advance(until, timeline.conditions((t + until) / 2, self._rates))
                t = until
            self.t = t
            self._run_meters()
            if stations.next_time <= t:
                due = stations.take_due()
                self._uplink.send(t, stations.read(t, due, road) if self._reads_loops else [])
        self._state = road.state()
        totals = zip(self._ramp_loops, road.read_ramps(), strict=True) if self._reads_loops else ()
        return self._close_period([read for loops, each in totals if each and (read := loops.read(t, each))])

    def receive(self, message: Message) -> None:
        """A command enters its ramp's delay line now; an external meter's report sets the rate now."""
        if not isinstance(message, (Command, MeterReport)):
            return
        if (index := self._places.get(message.ramp)) is None:
            self.drops.add("unknown-ramp", f"a {message.kind} for {message.ramp!r}, which is no metered ramp")
            return
        if isinstance(message, Command):
            if not self._admits(message, index):
                return
            self._commands[index], self._command_times[index] = rate_of(message), message.t
        meter = self._meters[index]
        meter.receive(message, self.t)
        self._rates[index] = meter.rate

    def sample(self) -> Sample:
        commands, rates, first = tuple(self._commands), tuple(self._rates), self._first_meter
        return Sample(self.t, commands[first], rates[first], commands, rates, *self._state)

    def capacities(self) -> list[Capacity]:
        """What the model will really let through, upstream first, before any event."""
        return self._road.capacities()

    def close(self) -> None:
        self._road.close()

    def _run_meters(self) -> None:
        for index, meter in self._meters.items():
            if meter.next_time <= self.t:
                meter.act(self.t)
                self._rates[index] = meter.rate

    def _admits(self, command: Command, index: int) -> bool:
        # Once applied, a command from the future would make every honest one look out of order.
        if command.t > self.t and instant(command.t) > self.t:
            self.drops.add("future", f"a command for t = {command.t} at t = {self.t}")
            return False
        if command.t == self._command_times[index]:
            self.drops.add("duplicate", f"a second command for t = {command.t}")
            return False
        return True

    def _close_period(self, measurements: list[Message]) -> list[Message]:
        if self._profile is not None:
            measurements.insert(0, self._profile.read(self.t, self._state))
        self._uplink.send(self.t, measurements)
        return [*self._uplink.take(self.t), Tick(t=self.t)]
