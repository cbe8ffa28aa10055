"""What the laws may know about the road, however it is sensed."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

from bridge.arrays import Floats
from bridge.protocol.messages import Profile, Reading
from bridge.protocol.status import Alarm, Offsets, StationStatus, Status
from bridge.site import ControllerSite
from bridge.site.layout import Detector
from controller.laws.backstepping.linearisation import Linearisation
from controller.meter.history import History

# A sensor is silent once this many of its intervals have passed without a usable message.
SILENT_AFTER = 3.5


def first_readings_within(site: ControllerSite) -> float:
    """How long a controller that takes over carries on without readings of its own."""
    return SILENT_AFTER * max([site.control.period, *(detector.interval for detector in site.detectors)])


class WaveState(NamedTuple):
    """The segment at `t` in equal cells, as errors from the steady state that the law should reach (SI)."""

    t: float
    errors: Floats
    """Each cell's density, and then each cell's flow."""
    steady_rate: float
    """The ramp rate that holds that steady state."""


class Observation(NamedTuple):
    """Means at one place over the interval that ends at `t`, over all lanes (SI)."""

    t: float
    interval: float
    position: float
    flow: float | None
    density: float | None
    occupancy: float | None
    """Percent."""
    speed: float | None = None
    """As the station measured it; None if it measures none."""


class DisplayProfile(NamedTuple):
    """The road for people to look at."""

    density_veh_km: list[float]
    speed_km_h: list[float]
    offsets: Offsets | None = None


class RoadView(Protocol):
    """The mainline, from loop stations or from a whole profile."""

    def add(self, message: Profile | Reading, now: float) -> None: ...

    def set_out_of_use(self, loops: Collection[tuple[str, int | None]]) -> None:
        """All that operators have taken out: a station's id, and a lane from 1 or None for the whole."""

    def update(self, now: float, delay: float) -> None:
        """Called once a period, after its messages have been added."""

    def can_estimate(self, now: float) -> bool:
        """Whether enough sensors work for `road`."""

    def road(self, now: float, delay: float) -> WaveState | None:
        """None when too little is known."""

    def mean_density(self, now: float) -> float | None:
        """Over the segment, from the latest readings alone: it holds in every regime."""

    def first_working(self, detectors: Sequence[Detector], position: float, now: float) -> Observation | None:
        """The latest reading with an occupancy from the first of `detectors` that has one.

        A profile has no stations, and gives its cell just past `position`.
        """

    def observations(self, now: float) -> dict[str, Observation]:
        """The latest reading of each station that works, by id and upstream first; or a profile's cells."""

    def track_waves(self, model: Linearisation, applied: History) -> None:
        """A law that will ask for `road` calls this first."""

    def heard(self) -> bool:
        """Whether any sensor has spoken yet."""

    def display_profile(self, now: float) -> DisplayProfile: ...

    def stations(self, now: float) -> list[StationStatus]: ...

    def alarms(self, now: float, started: float) -> list[Alarm]: ...

    def adopt(self, status: Status) -> None:
        """Starts from another controller's view."""
