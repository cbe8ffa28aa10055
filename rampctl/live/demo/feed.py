"""What the plant's process tells the demo, as pickles down their private pipe: progress, and then the run."""

import contextlib
import os
import pickle
from collections.abc import Iterator
from itertools import compress
from typing import IO, NamedTuple

from bridge.mqtt.address import Broker
from bridge.protocol.status import Status
from bridge.site import Site
from plant_sim.devices.cabinets.roadside import Roadside
from plant_sim.sample import Sample
from rampctl.analysis.settling import deviation
from rampctl.live.plant_run import Pace, run_on_broker
from rampctl.run import Run


class Moment(NamedTuple):
    """One period of the run, in SI. The rates are those of the meters, upstream first."""

    t: float
    deviation: float
    commanded: list[float | None]
    applied: list[float | None]
    lowest_speed: float
    ramp_queue: float


def feed_demo(site: Site, broker: Broker, pace: Pace, roadside: Roadside | None) -> None:
    metered = [ramp.metered for ramp in site.ramps]
    # Whatever a library prints must not land among the pickles.
    with os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)

        def tell(sample: Sample, _: Status | None) -> None:
            now = float(deviation(site, sample.density, sample.speed))
            commanded, applied = (list(compress(rates, metered)) for rates in (sample.commands, sample.rates))
            pickle.dump(
                Moment(sample.t, now, commanded, applied, sample.speed.min(), sample.ramp_queue), pipe
            )
            pipe.flush()

        pickle.dump(run_on_broker(site, broker, pace, tell, roadside), pipe)


def read_feed(pipe: IO[bytes]) -> Iterator[Moment | Run]:
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
