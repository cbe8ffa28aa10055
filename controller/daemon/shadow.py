"""Shadow mode: a site's controller decides, records and shows, and nothing that it says can move a meter."""

from bridge.protocol.messages import MeterReport, Override, Profile, RampReading, Reading, Tick
from bridge.protocol.status import Shadow, Status
from controller.daemon.driver import SiteDriver

HEARD_KINDS = tuple(each.kind for each in (Tick, Profile, Reading, RampReading, MeterReport, Override))
"""The road and the operators. What the controllers that drive say among themselves is no concern of ours."""
STATE_SUBFOLDER = "shadow"
"""A controller that drives must never start from a shadow's saved status."""


class ShadowDriver(SiteDriver):
    """It claims no lease, so it never leads, and only a leader sends commands."""

    def deciding(self) -> bool:
        return True

    def keep_lease(self, hold: float) -> None:
        pass

    def trouble(self) -> str | None:
        return self.unheard or ("the control step fails" if self.recovery.faults else None)

    def _begin_period(self, tick: Tick, time_to_answer: float) -> None:
        super()._begin_period(tick.model_copy(update={"open_loop": True}), time_to_answer)

    def _publish(self, status: Status) -> None:
        self._link.publish(self.site_id, Shadow.model_construct(**dict(status)))
