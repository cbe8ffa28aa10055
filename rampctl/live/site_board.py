"""The latest status of each site on a broker, and whether it can be believed."""

import time
from dataclasses import dataclass, field
from typing import Literal

from bridge.mqtt.link import Delivery
from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.drops import Drops
from bridge.protocol.status import Status
from bridge.service.clock import UNIX_RUN

MAX_SITES = 20_000


@dataclass
class Sighting:
    status: Status
    arrived: float
    retained: bool

    @property
    def on_our_clock(self) -> bool:
        """It is stamped with Unix time, and recent by this machine's clock."""
        return self.status.run == UNIX_RUN and abs(time.time() - self.status.t) < self._patience

    @property
    def state(self) -> Literal["live", "stale", "unconfirmed"]:
        """The broker keeps a dead controller's last status, so a kept one counts only if it is recent."""
        overdue = time.monotonic() - self.arrived > self._patience
        if self.retained and self.status.run == UNIX_RUN:
            return "live" if self.on_our_clock else "stale"
        return "stale" if overdue else "unconfirmed" if self.retained else "live"

    @property
    def _patience(self) -> float:
        return max(5.0, 3 * self.status.period_s)


@dataclass
class SiteBoard:
    sites: dict[str, Sighting] = field(default_factory=dict)
    _drops: Drops = field(default_factory=lambda: Drops("status"))

    def add(self, delivery: Delivery) -> Sighting | None:
        if delivery.site_id not in self.sites and len(self.sites) >= MAX_SITES:
            self._drops.add("overflow", f"{delivery.site_id}: more than {MAX_SITES:,} sites")
            return None
        try:
            status = decode(Status.kind, delivery.payload)
        except BadMessageError as error:
            self._drops.add(error.reason, f"{delivery.site_id}: {error}")
            return None
        assert isinstance(status, Status)
        self.sites[delivery.site_id] = Sighting(status, delivery.arrived, delivery.retained)
        return self.sites[delivery.site_id]


def printable(text: str) -> str:
    """Text from the wire, with nothing left in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def site_time(status: Status, t: float) -> str:
    if status.run == UNIX_RUN and t >= 0:
        return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(t))
    return f"t = {t:,.10g} s"
