"""What every law is to the control step: its settings, precomputation, tunable keys and decisions."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from bridge.protocol.status import Status
from bridge.site import ControllerSite
from bridge.site.fields import Section
from controller.laws.inputs import LawInputs
from controller.meter.decision import Decision

if TYPE_CHECKING:
    from concurrent.futures import Future


class LawSettings(Section):
    """A law's own table under `[control]`."""

    table: ClassVar[str]

    @classmethod
    def of(cls, site: ControllerSite) -> Self:
        """The site's, with defaults for what it leaves out."""
        return cls.model_validate((site.control.model_extra or {}).get(cls.table, {}))


class Tunable(NamedTuple):
    """A key that `compare` may search, from `start`, between `low` and `high`. Values are in `unit`."""

    key: str
    low: float
    start: float
    high: float
    unit: str = ""
    step: float = 3.0
    """The ratio by which a first change is worth trying: 1.05 for a set point, 3 for a gain."""


class ControlLaw:
    """A law as the control step runs it. One is built for each life of the site's clock."""

    settings: ClassVar[Sequence[type[LawSettings]]] = ()
    aim: ClassVar[str] = "time"
    """`time` to save travel time, `waves` to damp waves, or `none` for a constant rate."""
    baselines: ClassVar[Sequence[str]] = ("off", "alinea", "pi-alinea")
    """The laws with which `compare` sets it side by side unless told otherwise."""
    modes: ClassVar[Sequence[str]] = ("metering",)
    """What its decisions may call their mode, beside `dark` and `fallback`."""
    uses_cell_model: ClassVar[bool] = False
    """It reads `inputs.road` or `inputs.predicted_road`, and gains from what was learnt of the road."""
    fills_storage: ClassVar[bool] = False
    """The ramp limits should act at the last moment, and not spread their release. On a corridor they do."""
    runs_apart: ClassVar[bool] = False
    """It works on a thread of its own, between `begin` and `decide`."""

    def __init__(self, inputs: LawInputs) -> None:
        """Raises InputError for a site that the law cannot control."""

    @classmethod
    def prepare(cls, site: ControllerSite, stored: bool) -> Callable[[LawInputs], "ControlLaw"]:
        """Precomputes what the law needs, and returns its builder. With `stored`, files may keep the work."""
        return cls

    @classmethod
    def tunables(cls, site: ControllerSite) -> list[Tunable]:
        return []

    @classmethod
    def notes(cls, site: ControllerSite) -> list[str]:
        """What `rampctl check` should warn of."""
        return []

    def begin(self, inputs: LawInputs) -> "Future[Any] | None":
        """Sets a law that `runs_apart` to work. Returns what is worth waiting for."""

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        """One decision for each of `inputs.meters`."""
        raise NotImplementedError

    def adopt(self, status: Status) -> None:
        """Takes over from another controller. Most laws keep nothing that their inputs do not hold."""
