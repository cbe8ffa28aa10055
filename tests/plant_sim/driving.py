"""Builds a plant on the textbook road and plays the controller's part."""

from collections import namedtuple

import numpy as np

from bridge.protocol.messages import Command
from bridge.site import load_site, site_from_table
from plant_sim.core import Plant
from rampctl.sites import open_site, site_path

AT_REST = ("plant.initial.shape=rest", "road.outlet=merge")
Lane = namedtuple("Lane", "vehicles occupied pace")


def plant_for(*settings, site="textbook"):
    plant = Plant(open_site(site, settings).for_plant())
    plant.start()
    return plant


def command(t, rate, **fields):
    usual = {"sender": "test", "seq": round(t), "expires_t": t + 1e5}
    return Command(t=float(t), rate_veh_h=None if rate is None else float(rate), **usual | fields)


def run_until(plant, t, rate=..., kind=None):
    """The messages up to `t`, of one kind if given. `rate` (veh/h, or a function of t) answers ticks."""
    messages = []
    while plant.t < t:
        if rate is not ...:
            plant.receive(command(plant.t, rate(plant.t) if callable(rate) else rate))
        messages += plant.advance()
    return [message for message in messages if kind in (None, message.kind)]


def events(*entries):
    return "plant.events=[" + ", ".join(f"{{{entry}}}" for entry in entries) + "]"


def profile_setting(folder, positions, densities, speeds):
    """Writes a plain table from SI values, and returns the setting that starts the plant from it."""
    rows = zip(positions, densities, speeds, strict=True)
    path = folder / "start.csv"
    path.write_text(
        "time_s,position_m,density_veh_km,speed_km_h\n"
        + "".join(f"0,{x:.12f},{1000 * density:.12f},{3.6 * speed:.12f}\n" for x, density, speed in rows)
    )
    return f"plant.initial={{file='{path}'}}"


def vehicles_on(plant):
    return plant.sample().density.mean() * plant.site.road.length


def lanes_of(model, detector):
    """Reads one station of a road model: each lane's `vehicles`, `occupied` and `pace`."""
    return [Lane(*lane) for lane in model.read_loops(np.array([detector]))[0].tolist()]


def example(name, *settings):
    """A packaged site as its plant sees it."""
    return load_site(site_path(name), settings).for_plant()


# At 90 km/h a 10 s cell is 250 m. The jam density is 4500 / 90 + 4500 / 18 = 300 veh/km. 3000 veh/h arrive,
# 2400 stay at the exit, and the ramps make that 3000 and 3300. The meters run far above their demand.
CORRIDOR = {
    "id": "test",
    "road": {
        "length": "5 km",
        "lanes": 2,
        "free_speed": "90 km/h",
        "capacity": "4500 veh/h",
        "wave_speed": "18 km/h",
        "vehicle_length": "6 m",
    },
    "ramps": [
        {"id": "Ash", "position": "2 km", "storage": 40, "nominal_rate": "1700 veh/h"},
        {"id": "elm", "position": "3 km", "storage": 40, "nominal_rate": "1700 veh/h"},
    ],
    "exits": [{"id": "Oak", "position": "1500 m"}],
    "detectors": [
        {"id": name, "position": f"{position} m"}
        for name, position in {"in": 0, "a": 1750, "b": 2600, "c": 3900, "out": 5000}.items()
    ],
    "plant": {
        "demand": "3000 veh/h",
        "ramps": {"ash": {"demand": "600 veh/h"}, "elm": {"demand": "300 veh/h"}},
        "exits": {"oak": {"share": 0.2}},
    },
}


def corridor_site(*settings):
    return site_from_table(CORRIDOR, settings)


def corridor(*settings):
    plant = Plant(corridor_site(*settings).for_plant())
    plant.start()
    return plant


def stations_at(plant, t):
    """Runs on to `t`, and returns each station's latest reading."""
    return {reading.detector: reading for reading in run_until(plant, t, kind="reading")}


def flows_at(plant, t):
    """As `stations_at`, in veh/h."""
    return {name: 3600 * each.count_veh / each.interval_s for name, each in stations_at(plant, t).items()}
