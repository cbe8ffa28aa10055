"""Memory over a simulated week: both cores in one process, as the services run them, keeping no trace.

The site is `rush-hour` under `auto`, with its morning peak repeated every six hours. Resident memory is read
after the first day and after the seventh.
"""

import json

import psutil

from benchmarks.table import Row, show
from controller.core import Controller
from plant_sim.core import Plant
from rampctl.sites import open_site

DAY = 86400
REPEAT = 6 * 3600


def measure() -> list[Row]:
    once = open_site("rush-hour").plant
    settings = ["plant.duration=7 d"]
    for key, points in (("demand", once.demand), ("ramp_demand", once.ramp_demand)):
        assert isinstance(points, tuple)
        week = [
            [f"{start + t} s", f"{flow} veh/s"] for start in range(0, 7 * DAY, REPEAT) for t, flow in points
        ]
        settings.append(f"plant.{key}={json.dumps(week)}")
    site = open_site("rush-hour", settings)
    plant, controller = Plant(site.for_plant()), Controller(site.for_controller())
    messages, resident = plant.start(), []
    while not plant.finished:
        for message in messages:
            for command in controller.handle(message):
                plant.receive(command)
        controller.status()
        messages = plant.advance()
        if plant.t % DAY == 0:
            resident.append(psutil.Process().memory_info().rss / 1e6)
    growth = resident[-1] - resident[0]
    return [("Memory over a simulated week", "flat", f"{growth:+.1f} MB from day 1 to day 7", growth < 2)]


if __name__ == "__main__":
    show(measure())
