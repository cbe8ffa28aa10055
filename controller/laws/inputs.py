"""What a law is given each period."""

from dataclasses import dataclass

from bridge.site import ControllerSite
from bridge.units import KM_H, VEH_H, VEH_KM
from controller.estimation.ramp_queue import QueueEstimator
from controller.meter.metered_ramp import MeteredRamp
from controller.sensing.road_view import RoadView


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
        self, site: ControllerSite, view: RoadView, meters: list[MeteredRamp], queues: list[QueueEstimator]
    ) -> None:
        self.site = site
        self.now = 0.0
        # The rest is for the built-in laws, which work in SI units.
        self.view = view
        self.meters = meters
        self.queues = queues
        """Of every ramp, metered or not."""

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
            for name, seen in self.view.observations(self.now).items()
        }

    def _ramp_inputs(self, meter: MeteredRamp) -> RampInputs:
        ramp, queue = meter.ramp, meter.queue
        return RampInputs(
            id=ramp.id,
            position_m=ramp.position,
            min_rate_veh_h=ramp.min_rate / VEH_H,
            max_rate_veh_h=ramp.max_rate / VEH_H,
            storage_veh=ramp.storage,
            queue_veh=queue.length if queue.known else None,
            wait_s=queue.wait() if queue.known else None,
            demand_veh_h=queue.demand / VEH_H,
            last_rate_veh_h=_in_units(meter.last.rate, VEH_H),
            in_flight=tuple((t, _in_units(rate, VEH_H)) for t, rate in meter.history.to_land(self.now)),
            delay_s=meter.delay,
        )


def _in_units(value: float | None, unit: float) -> float | None:
    return None if value is None else round(value / unit, 9)
