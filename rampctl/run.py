"""A run's results in memory, whether it was simulated here, played over a broker or replayed."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.status import Status
from bridge.site import Site
from bridge.units import KM_H, VEH_H, VEH_KM
from plant_sim.sample import Sample
from rampctl.analysis.target_state import target_columns

SETTLED_SHARE = 0.05
# Below this a road is at rest, and what is left of the deviation is rounding error.
AT_REST = 1e-9


@dataclass(frozen=True)
class Event:
    """A change of the controller's mode, or an alarm raised or cleared."""

    t: float
    kind: str
    """`mode`, `alarm` or `cleared`."""
    name: str
    detail: str


@dataclass
class Run:
    """One row a period. Names carry the units; NaN is a dark meter or a value nobody knows."""

    site: Site
    trace: dict[str, Floats]
    """The columns of `trace.csv`, starting with `t_s`, `deviation`, `commanded_veh_h` and `applied_veh_h`."""
    x_m: Floats
    density_veh_km: Floats
    speed_km_h: Floats
    events: list[Event] = field(default_factory=list)
    open_loop: bool = False
    """The road was a recording: the fields are the controller's estimate and no benefit can be claimed."""
    facts: dict[str, Any] = field(default_factory=dict)
    """More entries for the summary."""

    @property
    def settling_time_s(self) -> float | None:
        return None if self.open_loop else settling_time(self.trace["t_s"], self.trace["deviation"])

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        times = self.trace["t_s"]
        known = self.trace["deviation"][np.isfinite(self.trace["deviation"])]
        return {
            "version": 1,
            "site": self.site.id,
            "law": self.site.control.law,
            "open_loop": self.open_loop,
            "duration_s": float(times[-1] - times[0]),
            "settling_time_s": self.settling_time_s,
            "initial_deviation": float(known[0]) if known.size else None,
            "final_deviation": float(known[-1]) if known.size else None,
            "rms_deviation": float(np.sqrt(np.mean(known**2))) if known.size else None,
            "modes": list(dict.fromkeys(event.name for event in self.events if event.kind == "mode")),
            "alarms": list(dict.fromkeys(event.name for event in self.events if event.kind == "alarm")),
            **self.facts,
        }


def deviation(site: Site, density: Floats, speed: Floats) -> Floats:
    """Root mean square over the last axis of the relative errors in density and speed (SI)."""
    squares = (density / site.target.density - 1) ** 2 + (speed / site.target_speed - 1) ** 2
    return np.asarray(np.sqrt(np.mean(squares, axis=-1)))


def settling_time(times: Floats, deviations: Floats) -> float | None:
    """When the deviation last exceeds 5% of its initial value; None if it still does at the end."""
    above = np.flatnonzero(deviations > max(SETTLED_SHARE * deviations[0], AT_REST))
    if above.size == 0:
        return 0.0
    return None if above[-1] == len(times) - 1 else float(times[above[-1]] - times[0])


class EventLog:
    """Reduces a stream of statuses to its changes."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._mode: str | None = None
        self._alarms: dict[tuple[str, str], str] = {}

    def add(self, status: Status) -> None:
        if status.mode != self._mode:
            self._mode = status.mode
            self.events.append(Event(status.t, "mode", status.mode, status.reason))
        alarms = {(alarm.name, alarm.subject): alarm.detail for alarm in status.alarms}
        for (name, subject), detail in alarms.items():
            if (name, subject) not in self._alarms:
                self.events.append(
                    Event(status.t, "alarm", name, f"{subject}: {detail}" if subject else detail)
                )
        self.events += [Event(status.t, "cleared", *key) for key in self._alarms if key not in alarms]
        self._alarms = alarms


def rate_column(rates: list[float | None]) -> Floats:
    """SI rates as veh/h, with NaN for a dark meter."""
    return np.array([math.nan if rate is None else rate / VEH_H for rate in rates])


def run_from_samples(site: Site, samples: list[Sample], events: list[Event] | None = None) -> Run:
    """The run that a plant went through. Its trace depends on the plant alone, so drivers can be compared."""
    density = np.array([sample.density for sample in samples])
    speed = np.array([sample.speed for sample in samples])
    cell = site.road.length / density.shape[1]
    trace = {
        "t_s": np.array([sample.t for sample in samples]),
        "deviation": deviation(site, density, speed),
        "commanded_veh_h": rate_column([sample.commanded for sample in samples]),
        "applied_veh_h": rate_column([sample.applied for sample in samples]),
        "vehicles": density.sum(axis=1) * cell,
        "ramp_queue_veh": np.array([sample.ramp_queue for sample in samples]),
        "inlet_queue_veh": np.array([sample.inlet_queue for sample in samples]),
        "wait_s": np.array([sample.wait for sample in samples]),
    }
    trace |= target_columns(site, trace, density, speed)
    out_of_range: dict[str, float] = {}
    for sample in samples:
        if sample.out_of_range:
            out_of_range[sample.out_of_range] = (
                out_of_range.get(sample.out_of_range, 0.0) + site.control.period
            )
    return Run(
        site=site,
        trace=trace,
        x_m=(np.arange(density.shape[1]) + 0.5) * cell,
        density_veh_km=density / VEH_KM,
        speed_km_h=speed / KM_H,
        events=events or [],
        facts={
            "time_spent_veh_h": samples[-1].time_spent / 3600,
            "longest_wait_s": float(trace["wait_s"].max()),
            "out_of_range_s": out_of_range,
        },
    )
