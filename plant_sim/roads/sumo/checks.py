"""Refuses a site that SUMO would not run as written, naming the key."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.plant import PlantSettings
from bridge.site.plant_tables import Days, Initial
from bridge.site.sumo import Sumo
from bridge.units import DURATION, FLOW
from plant_sim.roads.sumo.signal import Signal


def check_settings(site: PlantSite) -> None:
    """Before SUMO starts."""
    plant = site.plant
    if site.road.outlet != "merge":
        raise InputError('road.outlet: a ramp in SUMO is a real merge; set road.outlet = "merge"')
    if plant.capacity_drop:
        raise InputError("plant.capacity_drop: in SUMO the drivers decide it; remove the key")
    for name, count in Counter(detector.id.lower() for detector in site.detectors).items():
        if count > 1:
            raise InputError(f"detectors: {count} are named {name!r} but for case; SUMO needs them distinct")
    if plant.sumo.config is not None:
        _check_own_network(plant, plant.sumo.config)
        return
    for detector in site.detectors:
        if site.lanes_at(detector) != (lanes := site.road.diagram_at(detector.position).lanes):
            raise InputError(f"detectors.{detector.id}.lanes: SUMO's road has {lanes} there; remove the key")
    for index, bottleneck in enumerate(plant.bottlenecks):
        for key in ("capacity", "breakdown"):
            if getattr(bottleneck, key) is not None:
                raise InputError(
                    f"plant.bottlenecks.{index}.{key}: in SUMO the drivers decide when traffic breaks down; "
                    "remove the key and keep discharge"
                )


def _check_own_network(plant: PlantSettings, config: Path) -> None:
    if not config.is_file():
        raise InputError(f"plant.sumo.config: {config}: no such file")
    for key in _keys_of_traffic(plant):
        raise InputError(f"plant.{key}: the road and its traffic come from {config.name}; remove it")


def _keys_of_traffic(plant: PlantSettings) -> Iterator[str]:
    keys = ("demand", "ramp_demand", "capacity", "exit_share", "downstream", "exits", "bottlenecks")
    yield from (key for key in keys if getattr(plant, key))
    yield from (f"ramps.{name}.demand" for name, ramp in plant.ramps.items() if ramp.demand is not None)
    usual = {"initial": Initial(), "days": Days(), "demand_factor": 1, "arrivals": "even"}
    yield from (key for key, value in usual.items() if getattr(plant, key) != value)
    for key in ("arrivals", "drivers", "acceleration_lane"):
        if getattr(plant.sumo, key) != getattr(Sumo(), key):
            yield f"sumo.{key}"
    for index, event in enumerate(plant.events):
        if event.kind in ("demand", "ramp-demand", "incident", "weather"):
            yield f"events.{index}"


def check_steps(site: PlantSite, step: float, signals: Sequence[Signal | None]) -> None:
    """Once SUMO has said how long its step is. `signals` follows `site.ramps`."""
    intervals = {f"detectors.{detector.id}.interval": detector.interval for detector in site.detectors}
    for key, interval in {"control.period": site.period, **intervals}.items():
        steps = interval / step
        if round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
            raise InputError(
                f"{key}: SUMO moves in steps of {DURATION.show(step)}; use a whole number of them"
            )
    for ramp, signal in zip(site.ramps, signals, strict=True):
        if signal and ramp.max_rate > signal.most_rate * (1 + 1e-9):
            raise InputError(
                f"{f'ramps.{ramp.id}' if site.is_corridor else 'ramp'}.max_rate: at one car a green this "
                f"signal passes at most {FLOW.show(signal.most_rate)}; lower it or give the ramp more lanes"
            )
