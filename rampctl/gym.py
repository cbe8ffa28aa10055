"""A Gymnasium environment over the plant, delay line and limits that every law runs under."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import Site
from bridge.units import VEH_H
from controller.laws.inputs import LawInputs, StationReading
from controller.laws.interface import ControlLaw
from controller.laws.registry import UNMETERED, PreparedLaw
from controller.meter.decision import Decision
from plant_sim.sample import Sample
from rampctl.analysis.purpose import counts_ramp_queue
from rampctl.analysis.settling import deviation
from rampctl.extras import needs_extra
from rampctl.run import Run
from rampctl.simulation import ClosedLoop, check_runnable, under_law
from rampctl.sites import Settings, changed, open_site, setting_texts

with needs_extra("gym", "rampctl.gym"):
    import gymnasium
    from gymnasium import spaces

Observation = dict[str, Floats]

ENV_ID = "rampctl/Metering-v0"
REWARDS = ("time", "deviation")
# A day that is drawn at random is never one that `compare` reports or tunes on by default.
_DRAWN_SEEDS = (1_000_000, 2**31)
# The greatest value of each reading, in its own unit. Anything beyond is cut to it.
_OF_STATIONS = {"flow_veh_h": 90_000.0, "density_veh_km": 5000.0, "speed_km_h": 360.0, "occupancy_pct": 100.0}
_OF_RAMPS = {"queue_veh": 1e5, "wait_s": 86_400.0, "demand_veh_h": 90_000.0, "delay_s": 86_400.0}


class _Agent(ControlLaw):
    """Stands in the law's place, and gives the rates of the latest action."""

    def __init__(self, mode: str) -> None:
        self.mode = mode
        self.rates: Sequence[float | None] = ()

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        return [Decision(rate, "dark" if rate is None else self.mode, "the agent's") for rate in self.rates]


class MeteringEnv(gymnasium.Env[Observation, Any]):
    """One step is one control period, and one episode is one day. docs/python.md lists the observation.

    An action is a rate in veh/h for each meter, upstream first; None in place of a rate is a dark meter.

    Args:
        site: a `Site`, a path, or an example's name. Its `control.law` is not used.
        settings: as for `open_site`.
        reward: `time` is minus the veh·h lost in the step, and `deviation` minus the road's deviation from
            its target. Default: `time` where the ramps' queues are counted.
        queue_limits: raise a rate to keep its ramp's storage and wait limits, as for any law but `fixed`.

    >>> from rampctl.gym import MeteringEnv
    >>> env = MeteringEnv("rush-hour")
    >>> observation, info = env.reset(seed=1)
    >>> observation, reward, terminated, truncated, info = env.step([600.0])
    >>> observation["in_flight_veh_h"][0, -2:].tolist()
    [900.0, 600.0]
    """

    def __init__(
        self,
        site: Site | str | Path,
        settings: Settings = (),
        *,
        reward: str | None = None,
        queue_limits: bool = True,
    ) -> None:
        texts = setting_texts(settings)
        site = changed(site, texts) if isinstance(site, Site) else open_site(site, texts)
        check_runnable(site)
        self.site = site = under_law(site, UNMETERED)
        self._reward = reward or ("time" if counts_ramp_queue(site) else "deviation")
        if self._reward not in REWARDS:
            raise InputError(f"reward: {reward!r:.60} is not allowed; choose one of {', '.join(REWARDS)}")
        self._agent = _Agent("metering" if queue_limits else "fixed")
        self._loop: ClosedLoop | None = None
        self._inputs: LawInputs | None = None
        self._time_lost = 0.0
        self._meters = meters = site.meters
        delays = [max(site.control.at(ramp).delay, site.plant.for_ramp(ramp).delay) for ramp in meters]
        slots = max(math.ceil(max(delays) / site.control.period - 1e-9), 1)
        self._sent: deque[list[float]] = deque(maxlen=slots)
        self.stations = [each.id for each in sorted(site.detectors, key=lambda each: each.position)]
        """The ids behind the observation's readings. Without any, they are `plant.cells` equal cells."""

        least = np.array([round(ramp.min_rate / VEH_H, 9) for ramp in meters])
        most = np.array([round(ramp.max_rate / VEH_H, 9) for ramp in meters])
        places = len(self.stations) or site.plant.cells
        self.action_space = spaces.Box(least, most, dtype=np.float64)
        self._boxes = {
            "time_s": _up_to(site.plant.duration + site.control.period, 1),
            **{name: _up_to(limit, places) for name, limit in {**_OF_STATIONS, "working": 1.0}.items()},
            **{name: _up_to(limit, len(meters)) for name, limit in _OF_RAMPS.items()},
            "in_flight_veh_h": _up_to(most.max(), len(meters), slots),
        }
        self.observation_space = cast("spaces.Space[Observation]", spaces.Dict(dict(self._boxes)))

    @property
    def inputs(self) -> LawInputs:
        """What a `Law` would be given now, for an observation of your own."""
        if self._inputs is None:
            raise gymnasium.error.ResetNeeded("no day is under way; call reset()")
        return self._inputs

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begins the day of `plant.seed = seed`. Without a seed, the next day is drawn at random."""
        super().reset(seed=seed)
        self.close()
        day = int(self.np_random.integers(*_DRAWN_SEEDS)) if seed is None else seed
        site = self.site.model_copy(update={"plant": self.site.plant.model_copy(update={"seed": day})})
        self._loop = ClosedLoop(site, PreparedLaw("agent", lambda _: self._agent))
        self._inputs, self._time_lost = self._loop.observe(), 0.0
        self._sent.extend(
            [[round(ramp.own_rate / VEH_H, 9) for ramp in self._meters]] * (self._sent.maxlen or 1)
        )
        return self._observation(), {"seed": day}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Sends the rates, and runs the road for one period. A day is truncated at `plant.duration`."""
        loop = self._loop
        if loop is None or self._inputs is None:
            raise gymnasium.error.ResetNeeded("no day is under way; call reset()")
        self._agent.rates = self._rates(action)
        loop.decide()
        sent = zip(self._meters, loop.controller.decisions().values(), strict=True)
        self._sent.append(
            [round((ramp.max_rate if rate is None else rate) / VEH_H, 9) for ramp, (rate, *_) in sent]
        )
        self._inputs = loop.observe()
        observation, sample = self._observation(), loop.plant.sample()
        if loop.plant.finished:
            # So that the run has its last period. These commands never land.
            loop.decide()
            self._inputs = None
        info = {"time_lost_veh_h": sample.time_lost / 3600, "longest_wait_s": sample.wait}
        return observation, self._reward_for(sample), False, loop.plant.finished, info

    def result(self) -> Run:
        """The day so far as a `Run`, to plot or to write a report of."""
        if self._loop is None or not self._loop.samples:
            raise gymnasium.error.ResetNeeded("nothing has been run; call reset() and step()")
        run = self._loop.result()
        # The agent is not the law that stood in for it in the settings.
        control = run.site.control.model_copy(update={"law": f"{__name__}:agent"})
        run.site = run.site.model_copy(update={"control": control})
        return run

    def close(self) -> None:
        if self._loop is not None:
            self._loop.close()
        self._loop = self._inputs = None

    def _rates(self, action: Any) -> list[float | None]:
        ids = [ramp.id for ramp in self._meters]
        if isinstance(action, Mapping):
            action = [action.get(name, math.nan) for name in ids]
        rates = np.asarray(action, dtype=object).ravel().tolist()
        if len(rates) != len(ids) or not all(
            rate is None or (isinstance(rate, Real) and math.isfinite(rate)) for rate in rates
        ):
            raise InputError(
                f"an action is a finite rate in veh/h for each of {', '.join(ids)}, not {action!r:.100}"
            )
        return [None if rate is None else float(rate) * VEH_H for rate in rates]

    def _reward_for(self, sample: Sample) -> float:
        if self._reward == "deviation":
            return -float(deviation(self.site, sample.density, sample.speed))
        before, self._time_lost = self._time_lost, sample.time_lost
        return float(before - sample.time_lost) / 3600

    def _observation(self) -> Observation:
        """A value that nobody knows is 0."""
        readings, ramps = self._readings(), self.inputs.ramps
        values: dict[str, Any] = {
            "time_s": [self.inputs.now],
            **{name: [getattr(each, name, None) or 0.0 for each in readings] for name in _OF_STATIONS},
            "working": [each is not None for each in readings],
            **{name: [getattr(ramp, name) or 0.0 for ramp in ramps] for name in _OF_RAMPS},
            "in_flight_veh_h": np.transpose(self._sent),
        }
        return {
            name: np.clip(np.array(values[name], float), 0.0, box.high) for name, box in self._boxes.items()
        }

    def _readings(self) -> list[StationReading | None]:
        readings = self.inputs.readings
        if self.stations:
            return [readings.get(name) for name in self.stations]
        cells, count = list(readings.values()), self.site.plant.cells
        return [cells[int((place + 0.5) * len(cells) / count)] if cells else None for place in range(count)]


def _up_to(most: float, *shape: int) -> spaces.Box:
    return spaces.Box(0.0, most, shape, dtype=np.float64)


gymnasium.register(ENV_ID, entry_point=f"{__name__}:MeteringEnv")
