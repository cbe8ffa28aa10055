"""What the plant's process tells the demo, as pickles down their private pipe: progress, and then the run."""

import contextlib
import os
import pickle
from collections.abc import Iterator
from typing import IO, NamedTuple

from bridge.mqtt.address import Broker
from bridge.protocol.status import Status
from bridge.site import Site
from plant_sim.sample import Sample
from rampctl.live.plant_run import Pace, run_on_broker
from rampctl.run import Run, deviation


class Moment(NamedTuple):
    t: float
    deviation: float
    commanded: float | None
    applied: float | None


def feed_demo(site: Site, broker: Broker, pace: Pace) -> None:

    # Whatever a library prints must not land among the pickles.
    with os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)

        def tell(sample: Sample, _: Status | None) -> None:
            now = float(deviation(site, sample.density, sample.speed))
            pickle.dump(Moment(sample.t, now, sample.commanded, sample.applied), pipe)
            pipe.flush()

        pickle.dump(run_on_broker(site, broker, pace, tell), pipe)


def read_feed(pipe: IO[bytes]) -> Iterator[Moment | Run]:
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
