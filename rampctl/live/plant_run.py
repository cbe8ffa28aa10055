"""The plant on a broker, against whatever controller and meter are there."""

import asyncio
from array import array
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from bridge.mqtt.address import Broker
from bridge.protocol.status import Status
from bridge.site import Site
from plant_sim.devices.cabinets.roadside import Roadside
from plant_sim.sample import Sample
from plant_sim.service import Pace, PlantService, serve
from rampctl.analysis.settling import deviation, settling_time
from rampctl.events import EventLog
from rampctl.run import Run, run_from_samples

__all__ = ["Pace", "PlantRun", "run_on_broker"]

OnStep = Callable[[Sample, Status | None], None]


class PlantRun:
    """A plant's service, and what it has gone through so far.

    Without `keep`, only each period's deviation is stored, so that it can run for months.
    """

    def __init__(
        self,
        site: Site,
        pace: Pace,
        on_step: OnStep | None = None,
        keep: bool = True,
        roadside: Roadside | None = None,
    ) -> None:
        self.site = site
        self._on_step = on_step
        self._keep = keep
        self._samples: list[Sample] = []
        self._deviations = array("d")
        self._log = EventLog()
        self._status: Status | None = None
        self.service = PlantService(site.for_plant(), pace, self._add_sample, self._add_status, roadside)

    def close(self) -> None:
        self.service.plant.close()

    def result(self) -> Run:
        """Needs `keep`. Its `facts` hold `timing`: loop latency, tick lag and missed deadlines."""
        run = run_from_samples(self.site, self._samples, self._log.events)
        run.facts |= self._facts()
        return run

    def summary(self) -> dict[str, Any]:
        """The main entries of the result's summary, with or without `keep`."""
        if self._keep:
            return self.result().summary()
        deviations = np.array(self._deviations)
        times = np.arange(len(deviations), dtype=np.float64) * self.site.control.period
        return {
            "version": 1,
            "site": self.site.id,
            "duration_s": float(times[-1]),
            "settling_time_s": settling_time(times, deviations),
            "initial_deviation": float(deviations[0]),
            "final_deviation": float(deviations[-1]),
            **self._facts(),
        }

    def _facts(self) -> dict[str, Any]:
        """The law is the one that the controller says it ran, whatever the plant's site file names."""
        return {
            "law": self._status.law if self._status else "unknown",
            "timing": self.service.timing.summary(),
            "plant_dropped": dict(self.service.plant.drops.counts),
        }

    def _add_sample(self, sample: Sample) -> None:
        if self._keep:
            self._samples.append(sample)
        else:
            self._deviations.append(float(deviation(self.site, sample.density, sample.speed)))
        if self._on_step:
            self._on_step(sample, self._status)

    def _add_status(self, status: Status) -> None:
        self._status = status
        if self._keep:
            self._log.add(status)


def run_on_broker(
    site: Site, broker: Broker, pace: Pace, on_step: OnStep | None = None, roadside: Roadside | None = None
) -> Run:
    """Runs the site's plant for `plant.duration`.

    `on_step` is called once a period with the controller's latest status, if it publishes any.
    """
    with closing(PlantRun(site, pace, on_step, roadside=roadside)) as bench:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(serve([bench.service], broker))
        return bench.result()
