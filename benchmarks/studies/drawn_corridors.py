"""Corridors drawn at random, and what imperfect loops would report of their unmetered days."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bridge.data.recording import RecordedStation
from bridge.site import Site, site_from_table
from bridge.units import KM_H, VEH_H
from rampctl.data.calibration.corridor.replay import replay
from rampctl.measurements.surveys import Survey

_INTERVAL = 30.0
_PEAK = ((0, 0.5), (50, 0.93), (80, 1.0), (110, 0.96), (150, 0.68), (190, 0.45))


def draw_corridor(number: int, model: str = "ctm", *, drops: bool = True, has_exits: bool = True) -> Site:
    """Three to six interchanges, and a bottleneck past a late merge. Every third has an incident."""
    dice = np.random.default_rng([number, 11])
    lanes, a_lane = int(dice.integers(2, 6)), dice.uniform(2100, 2400)
    merges = np.cumsum(dice.uniform(1500, 2600, dice.integers(3, 7))) + 2000
    length, critical = merges[-1] + 2000, int(dice.integers(len(merges) - 2, len(merges)))
    shares = dice.uniform(0.08, 0.16, len(merges)) * has_exits
    joining = dice.uniform(0.1, 0.19, len(merges))
    joining[critical], joining[critical + 1 :] = 0.24, 0.09
    flows = [1.0]
    for share, more in zip(shares, joining, strict=True):
        flows.append(flows[-1] * (1 - share) + more)
    peak = 0.89 * a_lane * lanes / max(flows)
    highest = peak * flows[critical + 1]
    discharge = highest * dice.uniform(0.86, 0.91)

    def demand(flow: float) -> list[list[str]]:
        return [[f"{minute} min", f"{flow * share:.0f} veh/h"] for minute, share in _PEAK]

    bottleneck: dict[str, Any] = {
        "position": f"{merges[critical] + dice.uniform(300, 800):.0f} m",
        "discharge": f"{discharge:.0f} veh/h",
    }
    if drops:
        bottleneck["breakdown"] = {
            "scale": f"{1.06 * highest:.0f} veh/h",
            "shape": int(dice.integers(12, 25)),
        }
    incident = {
        "kind": "incident",
        "at": "160 min",
        "until": "185 min",
        "position": f"{merges[1] + 600:.0f} m",
    }
    stations = np.cumsum(dice.uniform(400, 900, 50))
    exits = {f"x{n}": x - dice.uniform(300, 800) for n, x in enumerate(merges)} if has_exits else {}
    road = {"length": f"{length:.0f} m", "lanes": lanes, "capacity": f"{a_lane * lanes:.0f} veh/h"}
    road |= {
        "free_speed": f"{dice.uniform(90, 120):.0f} km/h",
        "wave_speed": f"{dice.uniform(15, 25):.0f} km/h",
    }
    return site_from_table(
        {
            "id": f"drawn{number}",
            "road": road | {"vehicle_length": "6.5 m"},
            "ramps": [
                {"id": f"r{n}", "position": f"{x:.0f} m", "lanes": 2, "storage": 50, "max_wait": "4 min"}
                for n, x in enumerate(merges)
            ],
            "exits": [{"id": name, "position": f"{x:.0f} m"} for name, x in exits.items()],
            "detectors": [
                {"id": f"s{n}", "position": f"{x - 300:.0f} m"}
                for n, x in enumerate(stations)
                if x < length + 300
            ],
            "control": {"law": "off"},
            "plant": {
                "model": model,
                "duration": "4 h",
                "arrivals": "random",
                "days": {"spread": 0.03, "ramp_spread": 0.06, "shift": "5 min"},
                "demand": demand(peak),
                "ramps": {f"r{n}": {"demand": demand(peak * more)} for n, more in enumerate(joining)},
                "exits": {name: {"share": float(shares[n])} for n, name in enumerate(exits)},
                "bottlenecks": [bottleneck],
                "events": [incident | {"capacity": f"{0.4 * peak:.0f} veh/h"}] if number % 3 == 2 else [],
            },
        }
    )


def surveyed(
    site: Site, seeds: Iterable[int], *, bias: float = 0.0, dead: Iterable[str] = ()
) -> list[Survey]:
    """One for each day, with noise. Each station miscounts by up to `bias`; the `dead` ones read zero."""
    dice, dead = np.random.default_rng(len(site.detectors)), set(dead)
    factors = 1 + bias * dice.uniform(-1, 1, len(site.detectors))
    factors[[each.id in dead for each in site.detectors]] = 0.0
    stations = {
        each.id: RecordedStation(id=each.id, position_m=each.position, lanes=site.lanes_at(each))
        for each in site.detectors
    }
    surveys = []
    for seed in seeds:
        plant = site.plant.model_copy(update={"seed": seed})
        day = replay(site.model_copy(update={"plant": plant}).for_plant(), _INTERVAL)
        count = (
            np.maximum(day.flow + 150 * VEH_H * dice.standard_normal(day.flow.shape), 0) * factors * _INTERVAL
        )
        speed = np.maximum(
            day.flow / np.maximum(day.density, 1e-9) / KM_H + 3 * dice.standard_normal(count.shape), 1
        )
        ends = (np.arange(len(count)) + 1.0) * _INTERVAL
        readings = {
            name: np.column_stack([ends, ends * 0 + _INTERVAL, count[:, n], ends * np.nan, speed[:, n]])
            for n, name in enumerate(stations)
        }
        surveys.append(Survey(f"day {seed}", stations, readings))
    return surveys
