"""The way from readings to rates, for one life of the site's clock: sense, estimate, decide, limit."""

import math
from collections.abc import Sequence

from bridge.protocol.drops import Drops
from bridge.protocol.learnt import Learnt
from bridge.protocol.messages import Message, MeterReport, Profile, RampReading, Reading
from bridge.protocol.status import Alarm, Status
from bridge.site import ControllerSite
from controller.alarms import alarm
from controller.estimation.ramp_queue import QueueEstimator
from controller.laws.inputs import LawInputs
from controller.laws.own import OwnLaw
from controller.laws.registry import UNMETERED, PreparedLaw
from controller.meter.decision import Decision
from controller.meter.history import History
from controller.meter.metered_ramp import MeteredRamp
from controller.meter.schedule import ScheduledMeter
from controller.prediction.predictor import Predictor
from controller.sensing.profiles import ProfileView
from controller.sensing.road_view import RoadView, first_readings_within
from controller.sensing.stations import StationView

# In these modes the rate is not the law's answer to the road.
_NOT_METERING = ("dark", "flushing", "fallback", "fixed", "locked", "off")
_BACKED_UP_FOR = 300.0


class ControlStep:
    """Everything that is void once time begins again."""

    def __init__(
        self, site: ControllerSite, law: PreparedLaw, drops: Drops, open_loop: bool, learnt: Learnt | None
    ) -> None:
        self._learnt = learnt
        self._predictor: Predictor | None = None
        self._site = site
        self._drops = drops
        self.open_loop = open_loop
        self.meters = [MeteredRamp(site, ramp, drops, open_loop) for ramp in site.meters]
        self._meters = {meter.tag: meter for meter in self.meters}
        # No metering must mean none, for it is what savings are measured against.
        schedule = None if law.name == UNMETERED else site.schedule
        self._scheduled = {meter.tag: ScheduledMeter(meter, schedule) for meter in self.meters}
        self.queues = {
            site.tag(ramp): self._meters[site.tag(ramp)].queue
            if ramp.metered
            else QueueEstimator(ramp, site.control, History.dark(ramp), drops)
            for ramp in site.ramps
        }
        self.view: RoadView = StationView(site, drops) if site.detectors else ProfileView(site, drops)
        self.inputs = LawInputs(site, self.view, self.meters, self._start_predictor)
        self._unmetered = {ramp.id: self.queues[ramp.id] for ramp in site.ramps if not ramp.metered}
        self._law_name = law.name
        self.law = law.build(self.inputs)
        if site.control.predict:
            self._start_predictor()
        for meter in self.meters:
            meter.limits.fills_storage = site.is_corridor or self.law.fills_storage
        longest_interval = max((each.interval for each in site.detectors), default=site.control.period)
        self._first_readings_take = longest_interval + site.control.max_age
        self._inherited: dict[str, Decision] = {}
        self._inherited_until = -math.inf
        self._started = math.inf
        self.decisions: Sequence[Decision] = ()
        """The law's own, before overrides and limits."""
        self._has_seen: set[str] = set()
        self._clear_at: dict[str, float] = {}
        """When each ramp's entrance was last free of its queue."""

    def _start_predictor(self) -> Predictor:
        """It is run only for a law that asks, since it costs far more than the wave-damping laws do."""
        if self._predictor is None:
            ramps = [
                (queue, self._meters[tag].applied if tag in self._meters else History.dark(ramp))
                for ramp, (tag, queue) in zip(self._site.ramps, self.queues.items(), strict=True)
            ]
            self._predictor = Predictor(self._site, self.view, ramps, self._learnt)
        return self._predictor

    @property
    def learnt(self) -> Learnt | None:
        return self._predictor.estimator.learnt if self._predictor else self._learnt

    def add(self, message: Message, now: float) -> None:
        # isinstance is slow on pydantic models, and this is the hot path.
        if type(message) is Reading or type(message) is Profile:
            self.view.add(message, now)
        elif type(message) is MeterReport and message.ramp in self._meters:
            self._meters[message.ramp].watch.add(message, now)
        elif type(message) is RampReading and message.ramp in self.queues:
            self.queues[message.ramp].add(message, now)
        elif isinstance(message, MeterReport | RampReading):
            self._drops.add("unexpected", f"{message.kind}: the site has no such ramp as {message.ramp!r}")
        else:
            self._drops.add("unexpected", f"{message.kind} is not for a controller")

    def observe(self, now: float) -> None:
        """Brings the estimates up to `now`, from the messages added since the last period."""
        if now < self._started:
            self._started = now
        self.inputs.now = now
        for meter in self.meters:
            meter.update(now)
            if not meter.queue.backed_up:
                self._clear_at[meter.tag] = now
        for queue in self._unmetered.values():
            queue.update(now)
        self.view.update(now, self.meters[0].delay)
        if self._predictor:
            self._predictor.update(now)

    def decide(self, now: float, overrides: Sequence[Decision | None]) -> None:
        """Leaves each meter's command in its `last`. `overrides` are the operators', one for each meter."""
        # The law runs under a lock too, so that it is up to date when the lock ends.
        self.decisions = self.law.decide(self.inputs)
        for meter, decision, override in zip(self.meters, self.decisions, overrides, strict=True):
            if not decision.blind:
                self._has_seen.add(meter.tag)
            elif meter.tag not in self._has_seen and now < self._inherited_until:
                decision = self._inherited.get(meter.tag, decision)
            self._scheduled[meter.tag].send(now, decision, self._is_blind(now, meter, decision), override)

    def _is_blind(self, now: float, meter: MeteredRamp, decision: Decision) -> bool:
        """A law that is only waiting for its first readings is not."""
        return decision.blind and (
            meter.tag in self._has_seen or now > self._started + self._first_readings_take
        )

    def adopt(self, status: Status) -> None:
        for theirs in status.meters:
            if meter := self._meters.get(theirs.ramp):
                meter.adopt(status.t, theirs)
                self._scheduled[meter.tag].adopt(status.t, theirs)
                if status.law == self._law_name and theirs.mode not in _NOT_METERING:
                    # Falling back just because no reading has come yet would jolt the meter.
                    self._inherited[meter.tag] = meter.last
        self._inherited_until = status.t + first_readings_within(self._site)
        self.view.adopt(status)
        self.law.adopt(status)

    def alarms(self, now: float) -> list[Alarm]:
        found = self.view.alarms(now, self._started)
        for meter, decision in zip(self.meters, self.decisions, strict=False):
            own = meter.alarms(now, self._started)
            covered_for = now - self._clear_at.get(meter.tag, self._started)
            if covered_for >= _BACKED_UP_FOR and not own:
                own = [alarm("ramp-backed-up", meter.tag)]
            found += own
            if self._is_blind(now, meter, decision):
                found.append(alarm("blind", meter.tag))
        for tag, queue in self._unmetered.items():
            found += [
                each.model_copy(update={"subject": f"{tag} {each.subject}".strip()})
                for each in queue.alarms(now, self._started)
                if each.name.startswith("detector-")
            ]
        if isinstance(self.law, OwnLaw) and self.law.failure:
            found.append(alarm("law-failed", cause=self.law.failure))
        return found
