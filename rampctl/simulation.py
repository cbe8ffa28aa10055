"""The closed loop in one process: the two cores, with nothing between them."""

import math
from collections.abc import Callable
from contextlib import closing

from bridge.errors import InputError
from bridge.protocol.status import Status
from bridge.site import Site
from controller.core import Controller
from controller.laws.registry import prepare_law
from plant_sim.core import Plant
from plant_sim.sample import Sample
from rampctl.run import EventLog, Run, run_from_samples


def simulate(site: Site, on_step: Callable[[Sample, Status], None] | None = None) -> Run:
    """Runs the site for `plant.duration`, calling `on_step` once a period."""
    if math.isinf(site.plant.duration):
        raise InputError(f'{site.id}: plant.duration: a simulation must end; set one, such as "20 min"')
    if site.plant.meter == "external":
        raise InputError(f"{site.id}: plant.meter: an external meter needs a broker; use `rampctl plant`")
    controller = Controller(site.for_controller(), prepare_law(site.for_controller(), strict=True))
    samples: list[Sample] = []
    log = EventLog()
    with closing(Plant(site.for_plant())) as plant:
        messages = plant.start()
        while True:
            for message in messages:
                for answer in controller.handle(message):
                    plant.receive(answer)
            samples.append(plant.sample())
            status = controller.status()
            log.add(status)
            if on_step:
                on_step(samples[-1], status)
            if plant.finished:
                return run_from_samples(site, samples, log.events)
            messages = plant.advance()
