"""Draws an hour of traffic, faults and orders on a small road. A seed fixes all of it."""

import functools
import random
from typing import Any, NamedTuple

from bridge.protocol.messages import Override
from bridge.site import PlantSite, Site, site_from_table
from bridge.site.plant import PlantSettings
from controller.daemon.recovery import Plan
from controller.laws.registry import prepare_law, with_law_settings

PERIOD = 60
DELAY = 60
LAST_MINUTE = 60
MENDED_BY = 38
"""The minute by which every fault has ended and every order has run out."""
NIGHT_UNTIL = 32
"""On half of the days the freeway is nearly empty until this minute. Every day ends in a peak."""
NODES = ("first", "second")

_METER = {"lanes": 2, "storage": 60, "max_wait": "4 min", "max_rate": "1700 veh/h"}
_ROADS: dict[str, dict[str, Any]] = {
    "site": {
        "road": {
            "length": "1 km",
            "lanes": 3,
            "free_speed": "100 km/h",
            "jam_density": "300 veh/km",
            "relaxation_time": "30 s",
            "vehicle_length": "5 m",
        },
        "target": {"density": "230 veh/km", "vehicles": 190},
        "ramp": _METER,
        "stations": (0, 1000, 1200),
        "laws": ("auto", "auto", "pi-alinea", "predictive"),
    },
    "corridor": {
        "road": {"length": "3 km", "lanes": 3, "capacity": "6900 veh/h", "vehicle_length": "6.5 m"},
        "ramps": [{"id": "a", "position": "830 m", **_METER}, {"id": "b", "position": "1950 m", **_METER}],
        "exits": [{"id": "x", "position": "1670 m"}],
        "stations": (400, 1250, 2200, 2800),
        "laws": ("predictive", "hero", "alinea", "density-adaptive"),
    },
}
_LOOP_FAULTS = ("dead", "stuck", "chattering", "frozen", "silent")


class Outage(NamedTuple):
    """From minute `at` up to minute `until`, something is wrong with the controllers or their broker."""

    kind: str
    """`crash`, `full-disk`, `broker` (which forgets all), or `clock` (statuses seem an hour ahead)."""
    node: str
    at: int
    until: int


class FaultSchedule(NamedTuple):
    """One run."""

    seed: int
    road: str
    law: str
    is_night: bool
    events: tuple[dict[str, Any], ...]
    """As in `[[plant.events]]`."""
    outages: tuple[Outage, ...]
    orders: tuple[Override, ...]
    """Each is given at its `t`, or as soon after as a controller can confirm it."""


def draw(seed: int) -> FaultSchedule:
    """Even seeds are a single site, and odd ones a corridor."""
    chance = random.Random(seed)
    road = "corridor" if seed % 2 else "site"
    law = chance.choice(_ROADS[road]["laws"])
    site = plan_for(road, law).site
    events = tuple(_event(chance, site) for _ in range(chance.randint(1, 3)))
    is_night = chance.random() < 0.5
    if chance.random() < 0.5:
        return FaultSchedule(seed, road, law, is_night, events, (), ())
    orders = _orders(chance, site)
    near = round(chance.choice(orders).t / 60)
    outages = tuple(_outage(chance, near) for _ in range(chance.randint(2, 6)))
    return FaultSchedule(seed, road, law, is_night, events, outages, orders)


def _outage(chance: random.Random, near: int) -> Outage:
    """An order is lost only when several things go wrong together, so they are all drawn near one."""
    kind = chance.choice(("crash", "crash", "crash", "broker", "broker", "full-disk", "clock"))
    at = min(max(near + chance.randint(*((1, 4) if kind == "broker" else (-3, 4))), 1), MENDED_BY - 2)
    return Outage(kind, chance.choice(NODES), at, min(at + chance.randint(1, 6), MENDED_BY - 1))


def _event(chance: random.Random, site: Site) -> dict[str, Any]:
    ramp = {"ramp": chance.choice(site.meters).id} if site.is_corridor else {}
    loop_fault, detector = f"detector-{chance.choice(_LOOP_FAULTS)}", chance.choice(site.detectors).id
    choices: list[tuple[int, dict[str, Any]]] = [
        (3, {"kind": loop_fault, "detector": detector}),
        (3, {"kind": loop_fault, "detector": detector, "lane": chance.randint(1, 3)}),
        (5, {"kind": loop_fault, "loop": chance.choice(("entrance", "middle", "passage")), **ramp}),
        (1, {"kind": loop_fault, "ramp": chance.choice(site.meters).id}),
        (1, {"kind": "sensor-loss", "share": chance.choice((0.3, 1.0))}),
        (1, {"kind": "outage", **ramp}),
        (1, {"kind": "loss", "share": 0.5, **ramp}),
        (1, {"kind": "delay", "delay": f"{chance.choice((0, 150, 300, 900))} s", **ramp}),
        (1, {"kind": "jitter", "jitter": "60 s", **ramp}),
        (1, {"kind": "meter-ignores", "rate": f"{chance.choice((240, 1700))} veh/h", **ramp}),
        (1, {"kind": "meter-silent", **ramp}),
    ]
    ((_, event),) = chance.choices(choices, [weight for weight, _ in choices])
    lasts = chance.randint(3, 34)
    at = chance.randint(2, MENDED_BY - lasts)
    return {**event, "at": f"{60 * at - chance.randrange(PERIOD)} s", "until": f"{at + lasts} min"}


def _orders(chance: random.Random, site: Site) -> tuple[Override, ...]:
    orders = []
    for minute in sorted(chance.sample(range(1, MENDED_BY - 8), chance.randint(1, 3))):
        ramp = chance.choice(["", *map(site.tag, site.meters)])
        action = chance.choice(("lock", "off", "release"))
        fields: dict[str, Any] = {"t": 60.0 * minute, "ramp": ramp, "action": action}
        if action == "lock":
            rate, ends = chance.choice((0.0, 555.0, 1111.0, 5000.0)), chance.randint(minute + 3, MENDED_BY)
            fields |= {"rate_veh_h": rate, "expires_t": 60.0 * ends}
        orders.append(Override(**fields))
    release = Override(t=orders[-1].t + 60 * chance.randint(1, 4), action="release")
    return (*orders, release) if any(each.action == "off" for each in orders) else tuple(orders)


@functools.cache
def plan_for(road: str, law: str) -> Plan:
    table: dict[str, Any] = dict(_ROADS[road], id=road)
    del table["laws"]
    table["detectors"] = [
        {"id": f"s{number}", "position": f"{position} m", "interval": f"{PERIOD} s"}
        for number, position in enumerate(table.pop("stations"), 1)
    ]
    table["control"] = {"law": law, "period": f"{PERIOD} s", "delay": f"{DELAY} s"}
    if road == "site":
        table["control"]["alinea"] = {"target_occupancy": 11, "gain": "40 veh/h"}
    site = with_law_settings(site_from_table(table))
    return Plan(site, prepare_law(site.for_controller()))


def plant_for(schedule: FaultSchedule) -> PlantSite:
    """In the peak, 6,400 veh/h come to a bottleneck that breaks down at 6,200."""
    site = plan_for(schedule.road, schedule.law).site
    rises = NIGHT_UNTIL if schedule.is_night else 0
    night = "600 veh/h" if schedule.is_night else "4000 veh/h"
    table: dict[str, Any] = {
        "model": "ctm",
        "seed": schedule.seed,
        "duration": f"{LAST_MINUTE} min",
        "delay": f"{DELAY} s",
        "arrivals": "random",
        "noise": {"flow": "60 veh/h", "speed": "2 km/h"},
        "demand": [[f"{rises} min", night], [f"{rises + 8} min", "5650 veh/h"]],
        "events": schedule.events,
    }
    if site.is_corridor:
        table["ramps"] = {ramp.id: {"demand": "700 veh/h"} for ramp in site.ramps}
        table["exits"] = {"x": {"share": 0.1}}
        table["bottlenecks"] = [{"position": "2500 m", "capacity": "6200 veh/h", "discharge": "5600 veh/h"}]
    else:
        table |= {"ramp_demand": "750 veh/h", "capacity": "6200 veh/h", "capacity_drop": 0.1}
        table |= {"downstream": "450 m", "initial": {"density": "6 veh/km"}}
    plant = PlantSettings.model_validate(table)
    plant.check_against(site)
    return site.model_copy(update={"plant": plant}).for_plant()
