"""The closed loop in one process: the two cores, with nothing between them."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import cast

from bridge.errors import InputError
from bridge.protocol.messages import Tick
from bridge.protocol.status import Status
from bridge.site import Site
from controller.core import Controller
from controller.laws.inputs import LawInputs
from controller.laws.loading import build_law
from controller.laws.own import Law
from controller.laws.registry import UNMETERED, PreparedLaw, prepare_law
from plant_sim.core import Plant
from plant_sim.sample import Sample
from rampctl.events import EventLog
from rampctl.run import Run, run_from_samples
from rampctl.sites import changed

LawChoice = str | Law | type[Law]


def simulate(
    site: Site, on_step: Callable[[Sample, Status], None] | None = None, *, law: LawChoice | None = None
) -> Run:
    """Runs the site's road and controller together for `plant.duration`, as fast as they go.

    Args:
        site: from `open_site`. The same site and `plant.seed` give the same numbers.
        on_step: called once a control period with the road's true state (SI) and the controller's status.
        law: in place of `control.law`: a law's name, a class derived from `Law`, or an instance of one.
            A class is built with the keys of `[control.parameters]`.

    >>> import rampctl
    >>> run = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "5 min"}), law="finite-time")
    >>> run.settling_time_s < 215
    True
    """
    with closing(ClosedLoop(site, law)) as loop:
        return loop.finish(on_step and (lambda sample: on_step(sample, loop.controller.status())))


def under_law(site: Site, law: LawChoice) -> Site:
    """The site with this law in `control.law`; a class by the name that would load it."""
    if isinstance(law, str):
        return changed(site, [f"control.law={law}"])
    kind = law if isinstance(law, type) else type(law)
    if not issubclass(kind, Law):
        raise InputError(f"{law!r:.80} is not a law; give a law's name, or derive a class from rampctl.Law")
    control = site.control.model_copy(update={"law": f"{kind.__module__}:{kind.__qualname__}"})
    return site.model_copy(update={"control": control})


def check_runnable(site: Site) -> None:
    """Raises InputError for a site that cannot be run in one process, whatever its law."""
    if not isinstance(site, Site):
        raise InputError(f"{site!r:.80} is not a site; open it first with rampctl.open_site")
    if math.isinf(site.plant.duration):
        raise InputError(f'{site.id}: plant.duration: a simulation must end; set one, such as "20 min"')
    if site.plant.external_meters(site):
        raise InputError(f"{site.id}: plant.meter: an external meter needs a broker; use `rampctl plant`")
    if missing := site.plant.missing_traffic(site):
        raise InputError(f"{site.id}: {missing}")


def controller_for(site: Site, law: LawChoice | None = None) -> Controller:
    """One that raises the faults of a user's law. `site` must already be `under_law`."""
    view = site.for_controller()
    if isinstance(law, type):
        law = build_law(law, site.control.parameters)
    return Controller(view, prepare_law(view, law if isinstance(law, Law) else None, strict=True))


class ClosedLoop:
    """A plant and its controller, a period at a time: `observe`, then `decide`. Close it when done.

    With `figures_only` the run has the same trace and no events, and an unmetered day takes half the time.
    """

    def __init__(
        self, site: Site, law: LawChoice | PreparedLaw | None = None, figures_only: bool = False
    ) -> None:
        check_runnable(site)
        if isinstance(law, PreparedLaw):
            self.site, self.controller = site, Controller(site.for_controller(), law)
        else:
            self.site = site if law is None else under_law(site, law)
            self.controller = controller_for(self.site, law)
        # No reading can change a dark meter's commands. Its reports can: they set how long a command lasts.
        is_dark = self.controller.law.name == UNMETERED and not self.site.control.predict
        self.plant = Plant(self.site.for_plant(), reads_loops=not (figures_only and is_dark))
        self.samples: list[Sample] = []
        self._log = None if figures_only else EventLog()

    def observe(self) -> LawInputs:
        """Brings the road to the next period, and returns what the law is about to be given."""
        *measurements, tick = self.plant.advance() if self.samples else self.plant.start()
        for message in measurements:
            self.controller.handle(message)
        inputs = self.controller.observe(cast(Tick, tick))
        assert inputs is not None, "the plant's clock only goes forward"
        return inputs

    def decide(self) -> Sample:
        """Sends this period's commands on their way."""
        controller, plant = self.controller, self.plant
        for command in controller.decide():
            plant.receive(command)
        if self._log:
            for ramp, decision in controller.decisions().items():
                self._log.add_mode(plant.t, ramp, decision.mode, decision.reason)
            self._log.add_alarms(plant.t, controller.alarms())
        self.samples.append(plant.sample())
        return self.samples[-1]

    def finish(self, on_sample: Callable[[Sample], None] | None = None) -> Run:
        """Runs on to the end of `plant.duration`."""
        while not (self.samples and self.plant.finished):
            self.observe()
            sample = self.decide()
            if on_sample:
                on_sample(sample)
        return self.result()

    def result(self) -> Run:
        """The run so far."""
        run = run_from_samples(self.site, self.samples, list(self._log.events) if self._log else [])
        run.facts["law"] = self.controller.law.name
        return run

    def close(self) -> None:
        self.plant.close()
