"""Runs scenarios, against our controller in this process or against any controller on a broker."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, replace

from bridge.errors import InputError
from bridge.mqtt.address import Broker
from bridge.protocol.status import Status
from bridge.site import Site
from controller.laws.registry import prepare_law
from plant_sim.sample import Sample
from plant_sim.service import Pace, serve
from rampctl.live.plant_run import PlantRun
from rampctl.run import Run
from rampctl.scenarios.expectations.interface import Expectation, Verdict
from rampctl.scenarios.file import Scenario
from rampctl.simulation import simulate

PATIENCE = 10.0
"""Seconds that a lockstep tick, or the first of any pace, waits for its command."""
# Once a controller has kept the bench waiting in vain, the scenarios after it do not wait as long again.
_PATIENCE_AFTER_SILENCE = 1.0
_TICKS_WITHOUT_ANYONE = 10

OnStep = Callable[[Sample], None]


@dataclass(frozen=True)
class Outcome:
    """A scenario's run, and the verdict on each expectation."""

    scenario: Scenario
    run: Run
    verdicts: tuple[Verdict, ...]
    seconds: float
    """Of wall-clock time."""

    @property
    def passed(self) -> bool:
        return all(verdict.passed for verdict in self.verdicts)


class _NoControllerError(Exception):
    """Ends a run that nobody has answered."""


class Bench:
    """Without a broker, our controller is under test. With one, it is whichever answers there.

    On a broker the plant runs in lockstep, or by the clock at `speed`; with both, no faster than that.
    """

    def __init__(
        self,
        broker: Broker | None = None,
        speed: float | None = None,
        lockstep: bool = False,
        wait: float = PATIENCE,
    ) -> None:
        self._broker = broker
        self._pace = Pace(speed, lockstep or speed is None, patience=wait)
        self._fell_silent: set[str] = set()

    def check(self, scenario: Scenario) -> None:
        """Raises InputError for a scenario that this bench cannot run."""
        site = scenario.site
        if site.plant.external_meters(site) and self._broker is None:
            raise InputError(f"{scenario.name}: a meter that is an external device needs --broker URL")
        if missing := site.plant.missing_traffic(site):
            raise InputError(f"{scenario.name}: {missing}")
        if self._broker is None:
            # A user's law that cannot be loaded should not wait its turn to say so.
            prepare_law(site.for_controller())

    def test(self, scenario: Scenario, on_step: OnStep = lambda _: None) -> Outcome:
        self.check(scenario)
        began = time.monotonic()
        if self._broker is None:
            run = _in_process(scenario.site, on_step)
        else:
            run = self._on_broker(scenario.site, self._broker, on_step)
        verdicts = tuple(_verdict(expectation, run) for expectation in scenario.expectations)
        run.facts |= {"scenario": scenario.name, "verdicts": list(map(asdict, verdicts))}
        return Outcome(scenario, run, verdicts, time.monotonic() - began)

    def _on_broker(self, site: Site, broker: Broker, on_step: OnStep) -> Run:
        pace = self._pace
        if site.id in self._fell_silent:
            pace = replace(pace, patience=min(pace.patience or 0.0, _PATIENCE_AFTER_SILENCE))

        def watch(sample: Sample, _: Status | None) -> None:
            on_step(sample)
            timing = bench.service.timing
            if timing.ticks == _TICKS_WITHOUT_ANYONE and timing.loop_latency.in_ms() is None:
                raise _NoControllerError

        with closing(PlantRun(site, pace, watch)) as bench:
            try:
                with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                    runner.run(serve([bench.service], broker))
            except* _NoControllerError:
                pass
            run = bench.result()
        if bench.service.timing.missed_deadlines:
            self._fell_silent.add(site.id)
        else:
            self._fell_silent.discard(site.id)
        return run


def _in_process(site: Site, on_step: OnStep) -> Run:
    """Processor time stands for the response time here, so that a busy machine does not fail a test."""
    slowest, resumed = 0.0, None

    def watch(sample: Sample, _: Status) -> None:
        nonlocal slowest, resumed
        if resumed is not None:
            slowest = max(slowest, time.thread_time() - resumed)
        on_step(sample)
        resumed = time.thread_time()

    run = simulate(site, watch)
    run.facts["slowest_period_ms"] = 1000 * slowest
    return run


def _went_unanswered(run: Run) -> bool:
    return "timing" in run.facts and run.facts["timing"]["loop_latency_ms"] is None


def _verdict(expectation: Expectation, run: Run) -> Verdict:
    if _went_unanswered(run):
        passed, found = False, f"no controller answered for the site {run.site.id!r}"
    else:
        passed, found = expectation.judge(run)
    return Verdict(expectation.kind, expectation.wording(run.site), passed, found)
