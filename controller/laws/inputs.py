"""What a law is given each period."""

from collections.abc import Callable
from dataclasses import dataclass

from bridge.arrays import Floats
from bridge.site import ControllerSite
from bridge.units import KM_H, VEH_H, VEH_KM
from controller.meter.metered_ramp import MeteredRamp
from controller.prediction.predictor import Predictor
from controller.sensing.road_view import Observation, RoadView


@dataclass(frozen=True)
class StationReading:
    """One station's latest believable reading, over all lanes. A value that it lacks is None.

    Attributes:
        t: the end of the reading's interval, in seconds on the site's clock.
        position_m: from the upstream end of the road.
        flow_veh_h, density_veh_km, speed_km_h, occupancy_pct: means over the interval.

    >>> StationReading(30.0, 500.0, 3600.0, 40.0, 90.0, 8.7).speed_km_h
    90.0
    """

    t: float
    position_m: float
    flow_veh_h: float | None
    density_veh_km: float | None
    speed_km_h: float | None
    occupancy_pct: float | None


@dataclass(frozen=True)
class RampInputs:
    """One metered ramp, as the controller knows it now. A rate of None is a dark meter.

    Attributes:
        id: the key of its rate in what `Law.decide` returns. A single site's ramp is `"ramp"`.
        position_m: where it joins, from the upstream end of the road.
        min_rate_veh_h, max_rate_veh_h: every rate is kept between these.
        storage_veh: how many vehicles it holds; None if the site does not say.
        queue_veh, wait_s: its queue, and how long the first vehicle has waited; None without counts.
        demand_veh_h: recent arrivals; the nominal rate until they have been counted.
        last_rate_veh_h: the last command, after limits and overrides.
        in_flight: (landing time in s, rate in veh/h) of each command that has not yet landed, oldest first.
        delay_s: after which the command now being decided will land.

    >>> import rampctl
    >>> class Show(rampctl.Law):
    ...     def decide(self, inputs):
    ...         if inputs.now == 2:
    ...             print(inputs.ramps[0].in_flight)
    ...         return {"ramp": 720.0}
    >>> _ = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "2 s"}), law=Show())
    ((40.0, 720.0), (41.0, 720.0))
    """

    id: str
    position_m: float
    min_rate_veh_h: float
    max_rate_veh_h: float
    storage_veh: int | None
    queue_veh: float | None
    wait_s: float | None
    demand_veh_h: float
    last_rate_veh_h: float | None
    in_flight: tuple[tuple[float, float | None], ...]
    delay_s: float


@dataclass(frozen=True)
class RoadEstimate:
    """The mainline in equal cells, upstream first and over all lanes, by the controller's cell model.

    Attributes:
        t: the time that it is for, in seconds on the site's clock.
        x_m: the middle of each cell. The cells go on a little past the last station or merge.
        density_veh_km, speed_km_h: arrays with a value for each cell.
        queues_veh: the queue on each ramp, metered or not, by its id.
        jams: (position in m, discharge in veh/h) of the head of each mainline queue.

    >>> import rampctl
    >>> class Show(rampctl.Law):
    ...     def decide(self, inputs):
    ...         if inputs.now == 300:
    ...             print(inputs.road.t, inputs.predicted_road.t, inputs.predicted_road.jams)
    ...         return {ramp.id: None for ramp in inputs.ramps}
    >>> _ = rampctl.simulate(rampctl.open_site("four-ramps", {"plant.duration": "5 min"}), law=Show())
    300.0 420.0 ()
    """

    t: float
    x_m: Floats
    density_veh_km: Floats
    speed_km_h: Floats
    queues_veh: dict[str, float]
    jams: tuple[tuple[float, float], ...]


class LawInputs:
    """What the controller knows in this period. The object is reused, so keep its values and not itself.

    Attributes:
        now: seconds on the site's clock.
        site: the site file without `[plant]`. Its values are in SI units.
        delay_s: after which the commands now being decided will land; the longest, if the ramps differ.
        ramps: a `RampInputs` for each metered ramp, upstream first.
        readings: a `StationReading` for each station that works, by its id.
        road: the `RoadEstimate` for now; None while no sensor works.
        predicted_road: the same for `delay_s` from now, given the commands in flight.

    With `control.predict`, `readings` and each ramp's `queue_veh` are those of the predicted road.

    >>> import rampctl
    >>> class Show(rampctl.Law):
    ...     def decide(self, inputs):
    ...         if inputs.now == 20:
    ...             print(inputs.delay_s, list(inputs.readings))
    ...         return {"ramp": None}
    >>> _ = rampctl.simulate(rampctl.open_site("three-loops", {"plant.duration": "20 s"}), law=Show())
    40.0 ['upstream', 'middle', 'outlet']
    """

    def __init__(
        self,
        site: ControllerSite,
        view: RoadView,
        meters: list[MeteredRamp],
        start_predictor: Callable[[], Predictor],
    ) -> None:
        self.site = site
        self.now = 0.0
        # The rest is for the built-in laws, which work in SI units.
        self.view = view
        self.meters = meters
        ids = [ramp.id for ramp in site.ramps]
        self.ramp_index = {meter: ids.index(meter.ramp.id) for meter in meters}
        """Each meter's place among all the site's ramps."""
        self.start_predictor = start_predictor
        """Returns the site's one predictor. A law that needs it calls this when it is built."""
        self._predicts = bool(site.control.predict)

    @property
    def road(self) -> RoadEstimate | None:
        return self._road_after(0.0)

    @property
    def predicted_road(self) -> RoadEstimate | None:
        return self._road_after(self.delay_s)

    def shown(self, seen: Observation, delay: float) -> Observation:
        """The reading itself or, with `control.predict`, what its station will read after `delay`."""
        return self.start_predictor().reading(seen, delay) if self._predicts else seen

    def readings_shown(self) -> dict[str, Observation]:
        delay = self.delay_s
        return {name: self.shown(seen, delay) for name, seen in self.view.observations(self.now).items()}

    def queue_shown(self, meter: MeteredRamp) -> float:
        """The ramp's queue or, with `control.predict`, what it will be when the command lands."""
        if self._predicts and (state := self.start_predictor().ahead(meter.delay)):
            return state.ramp_queues[self.ramp_index[meter]]
        return meter.queue.length if meter.queue.known else 0.0

    def _road_after(self, horizon: float) -> RoadEstimate | None:
        predictor = self.start_predictor()
        state, cells = predictor.ahead(horizon), predictor.cells
        if state is None:
            return None
        return RoadEstimate(
            t=state.t,
            x_m=cells.centres.copy(),
            density_veh_km=state.vehicles / cells.length / VEH_KM,
            speed_km_h=predictor.speeds(state) / KM_H,
            queues_veh={
                ramp.id: float(queue) for ramp, queue in zip(self.site.ramps, state.ramp_queues, strict=True)
            },
            jams=tuple((head.face * cells.length, head.discharge / VEH_H) for head in state.heads),
        )

    @property
    def delay_s(self) -> float:
        return max(meter.delay for meter in self.meters)

    @property
    def ramps(self) -> list[RampInputs]:
        return [self._ramp_inputs(meter) for meter in self.meters]

    @property
    def readings(self) -> dict[str, StationReading]:
        return {
            name: StationReading(
                seen.t,
                seen.position,
                _in_units(seen.flow, VEH_H),
                _in_units(seen.density, VEH_KM),
                seen.flow / seen.density / KM_H if seen.flow is not None and seen.density else None,
                seen.occupancy,
            )
            for name, seen in self.readings_shown().items()
        }

    def _ramp_inputs(self, meter: MeteredRamp) -> RampInputs:
        ramp, queue = meter.ramp, meter.queue
        return RampInputs(
            id=ramp.id,
            position_m=ramp.position,
            min_rate_veh_h=ramp.min_rate / VEH_H,
            max_rate_veh_h=ramp.max_rate / VEH_H,
            storage_veh=ramp.storage,
            queue_veh=self.queue_shown(meter) if queue.known else None,
            wait_s=queue.wait() if queue.known else None,
            demand_veh_h=queue.demand / VEH_H,
            last_rate_veh_h=_in_units(meter.last.rate, VEH_H),
            in_flight=tuple((t, _in_units(rate, VEH_H)) for t, rate in meter.history.to_land(self.now)),
            delay_s=meter.delay,
        )


def _in_units(value: float | None, unit: float) -> float | None:
    return None if value is None else round(value / unit, 9)
