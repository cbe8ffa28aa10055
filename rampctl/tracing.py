"""Turns a plant's samples into the columns, fields and figures of a run."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.site import Site
from bridge.units import KM_H, VEH_H, VEH_KM
from plant_sim.sample import Sample
from rampctl.analysis.settling import deviation
from rampctl.analysis.target_state import target_columns


class Fields(NamedTuple):
    """A stretch of road in equal cells: their centres, and its state indexed `[period, cell]`."""

    x_m: Floats
    density_veh_km: Floats
    speed_km_h: Floats


def column_of(name: str, tag: str) -> str:
    """The name of one ramp's column. `tag` is `site.tag(ramp)`."""
    return f"{name}.{tag}" if tag else name


def trace_of(site: Site, samples: Sequence[Sample]) -> dict[str, Floats]:
    """A corridor has no one rate, so its rates are only in its ramps' own columns."""
    density, speed = _stacked(samples, "density"), _stacked(samples, "speed")
    queues, waits = _stacked(samples, "ramp_queues"), _stacked(samples, "waits")
    rates = {
        "commanded_veh_h": _stacked(samples, "commands") / VEH_H,
        "applied_veh_h": _stacked(samples, "rates") / VEH_H,
    }
    trace = {
        "t_s": _stacked(samples, "t"),
        "deviation": deviation(site, density, speed),
        **{name: columns[:, 0] for name, columns in rates.items() if not site.is_corridor},
        "vehicles": density.sum(axis=1) * (site.road.length / density.shape[1]),
        "ramp_queue_veh": queues.sum(axis=1),
        "inlet_queue_veh": _stacked(samples, "inlet_queue"),
        "wait_s": waits.max(axis=1),
    }
    if not site.is_corridor:
        return trace | target_columns(site, trace, density, speed)
    for index, ramp in enumerate(site.ramps):
        own = {**(rates if ramp.metered else {}), "ramp_queue_veh": queues, "wait_s": waits}
        trace |= {column_of(name, ramp.id): columns[:, index] for name, columns in own.items()}
    return trace


def fields_of(site: Site, samples: Sequence[Sample]) -> tuple[Fields, Fields | None]:
    """The road, and what lies beyond a single site's merge."""
    density, speed = _stacked(samples, "density"), _stacked(samples, "speed")
    road, beyond = _fields(0.0, site.road.length, density, speed), None
    if samples[0].beyond is not None:
        density, speed = _stacked(samples, "beyond").transpose(1, 0, 2)
        beyond = _fields(site.road.length, site.plant.downstream, density, speed)
    return road, beyond


def facts_of(site: Site, samples: Sequence[Sample], trace: dict[str, Floats]) -> dict[str, Any]:
    """The entries of the summary that only a plant can give."""
    last, period = samples[-1], site.control.period
    causes = Counter(sample.out_of_range for sample in samples if sample.out_of_range)

    def of_ramps(tag: str, overflow: float) -> dict[str, float]:
        queue = trace[column_of("ramp_queue_veh", tag)]
        return {
            "longest_wait_s": float(trace[column_of("wait_s", tag)].max()),
            "ramp_wait_veh_h": float(np.trapezoid(queue, trace["t_s"])) / 3600,
            "queue_overflow_veh_h": overflow / 3600,
        }

    facts: dict[str, Any] = {
        "time_spent_veh_h": last.time_spent / 3600,
        "time_lost_veh_h": last.time_lost / 3600,
        "throughput_veh": float(last.served),
        "breakdown_min": last.breakdown_time / 60,
        **of_ramps("", last.overflow),
        "out_of_range_s": {cause: count * period for cause, count in causes.items()},
    }
    if site.is_corridor:
        pairs = zip(site.ramps, last.overflows, strict=True)
        facts["ramps"] = {ramp.id: of_ramps(ramp.id, overflow) for ramp, overflow in pairs}
    return facts


def _stacked(samples: Sequence[Sample], name: str) -> Floats:
    """None becomes NaN."""
    return np.array([getattr(sample, name) for sample in samples], dtype=float)


def _fields(start: float, length: float, density: Floats, speed: Floats) -> Fields:
    cells = density.shape[1]
    return Fields(start + (np.arange(cells) + 0.5) * (length / cells), density / VEH_KM, speed / KM_H)
