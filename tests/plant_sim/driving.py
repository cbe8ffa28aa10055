"""Builds a plant on the textbook road and plays the controller's part."""

from collections import namedtuple

import numpy as np

from bridge.protocol.messages import Command
from plant_sim.core import Plant
from rampctl.sites import open_site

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
