"""HERO: ALINEA at each ramp; a ramp whose queue grows makes those upstream hold queues as full as its own.

Papamichail, Papageorgiou, Vong and Gaffney, Transportation Research Record 2178 (2010). The queue control of
that paper is the ramp limits here, which every law has.
"""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from bridge.protocol.status import Status
from bridge.site import ControllerSite
from bridge.site.fields import Number, Whole
from controller.laws.alinea import AlineaSettings, Regulator, alinea_notes, alinea_tunables
from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw, LawSettings, Tunable
from controller.meter.decision import Decision

# As shares of the set point: a master's merge must be this full to begin, and is this empty when it ends.
_MASTER_OCCUPANCY, _DISSOLVE_OCCUPANCY = 0.9, 0.8
# A meter goes dark this far below the occupancy at which it lights, once its ramp is empty.
_HYSTERESIS = 0.9
_EMPTY = 2.0


class HeroSettings(LawSettings):
    """Its set point and gains are those of `[control.alinea]`."""

    table = "hero"
    activation: Annotated[Number, Field(gt=0, le=1)] = 0.3
    """The share of its room at which a queue recruits the ramp upstream. They part at half of this."""
    queue_gain: Annotated[Number, Field(gt=0, le=2)] = 0.5
    """The share of the vehicles missing from a slave's queue that it holds back each period."""
    most_slaves: Annotated[Whole, Field(ge=0, le=100)] = 6
    start_load: Annotated[Number, Field(ge=0, le=2)] = 0.8
    """The share of the set point at which a meter lights."""


class Hero(ControlLaw):
    """Coordinates PI-ALINEA regulators through their queues."""

    settings = (AlineaSettings, HeroSettings)
    baselines = ("off", "alinea")
    modes = ("alinea", "master", "slave")
    fills_storage = True

    def __init__(self, inputs: LawInputs) -> None:
        self._settings = HeroSettings.of(inputs.site)
        self._period = max(inputs.site.control.period, 20.0)
        self._regulators = [Regulator(inputs.site, meter, proportional=True) for meter in inputs.meters]
        self._slaves: dict[int, int] = {}
        """How many ramps each master has recruited."""
        self._lit = [False] * len(inputs.meters)

    @classmethod
    def tunables(cls, site: ControllerSite) -> list[Tunable]:
        own = HeroSettings.of(site)
        return [
            *alinea_tunables(site, proportional=True),
            Tunable("control.hero.activation", 0.01, max(own.activation, 0.01), 1.0),
            Tunable("control.hero.queue_gain", 0.05, max(own.queue_gain, 0.05), 2.0, step=2.0),
            Tunable("control.hero.start_load", 0.4, min(max(own.start_load, 0.4), 1.5), 1.5, step=1.15),
        ]

    @classmethod
    def notes(cls, site: ControllerSite) -> list[str]:
        return alinea_notes(site)

    def adopt(self, status: Status) -> None:
        for regulator in self._regulators:
            regulator.adopt(status)
        modes = [each.mode for each in status.meters]
        if len(modes) == len(self._lit):
            self._lit = [mode in self.modes for mode in modes]
            self._slaves = {index: 1 for index, mode in enumerate(modes) if mode == "master" and index}

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        meters = inputs.meters
        decisions = [regulator.decide(inputs) for regulator in self._regulators]
        queues = [inputs.queue_shown(meter) for meter in meters]
        rooms = [max(meter.limits.room(meter.queue.demand), 1.0) for meter in meters]
        master = len(meters) - 1
        while master >= 0:
            load = self._regulators[master].load
            first = master - self._recruit(master, load, queues, rooms)
            fullness = sum(queues[first : master + 1]) / sum(rooms[first : master + 1])
            for slave in range(first, master):
                missing = fullness * rooms[slave] - queues[slave]
                rate = meters[slave].queue.demand - self._settings.queue_gain * missing / self._period
                own = decisions[slave].rate
                if own is not None and not decisions[slave].blind:
                    rate = min(rate, own)
                decisions[slave] = Decision(rate, "slave", f"sharing the queue of {meters[master].ramp.id}")
                self._lit[slave] = True
                self._slaves.pop(slave, None)
            decisions[master] = self._own_decision(
                master, decisions[master], load, queues[master], first < master
            )
            master = first - 1
        return decisions

    def _recruit(self, master: int, load: float | None, queues: list[float], rooms: list[float]) -> int:
        """One more slave each period, for as long as the cluster is too full."""
        activation, slaves = self._settings.activation, self._slaves.get(master, 0)
        own = queues[master] / rooms[master]
        if load is None or own < activation / 2 or load < _DISSOLVE_OCCUPANCY:
            slaves = 0
        elif slaves or load > _MASTER_OCCUPANCY:
            cluster = slice(master - slaves, master + 1)
            slaves += sum(queues[cluster]) > activation * sum(rooms[cluster])
        self._slaves[master] = slaves = min(slaves, master, self._settings.most_slaves)
        return slaves

    def _own_decision(
        self, index: int, decision: Decision, load: float | None, queue: float, leads: bool
    ) -> Decision:
        start = self._settings.start_load
        if load is not None:
            self._lit[index] = load > start or (
                self._lit[index] and (load > _HYSTERESIS * start or queue > _EMPTY)
            )
        if not self._lit[index]:
            return Decision(None, "dark", "traffic is light", decision.blind)
        return decision._replace(mode="master") if leads else decision
