"""The latest status of each site on a broker, and whether it can be believed."""

import time
from dataclasses import dataclass, field
from typing import Literal

from bridge.mqtt.link import Delivery
from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.drops import Drops
from bridge.protocol.status import Status
from bridge.protocol.topics import shown_id, wire_id
from bridge.service.clock import UNIX_RUN
from rampctl.live.freshness import Freshness

MAX_SITES = 20_000


@dataclass
class Sighting:
    """A site's latest status."""

    status: Status
    arrived: float
    retained: bool
    freshness: Freshness

    @property
    def on_our_clock(self) -> bool:
        """It is stamped with Unix time, and recent by this machine's clock."""
        return self.status.run == UNIX_RUN and abs(time.time() - self.status.t) < self.freshness.stale_after

    @property
    def state(self) -> Literal["live", "stale", "unconfirmed"]:
        """A bench's kept status has no date, so it is `unconfirmed` until the next is due."""
        now = time.monotonic()
        if not self.freshness.is_stale(now):
            return "live"
        undated = self.retained and self.status.run != UNIX_RUN
        return "unconfirmed" if undated and now - self.arrived <= self.freshness.stale_after else "stale"


@dataclass
class SiteBoard:
    """By the id on the wire. A corridor's status brings each of its ramps with it."""

    sites: dict[str, Sighting] = field(default_factory=dict)
    _drops: Drops = field(default_factory=lambda: Drops("status"))

    def add(self, delivery: Delivery) -> Sighting | None:
        if delivery.site_id not in self.sites and len(self.sites) >= MAX_SITES:
            self._drops.add("overflow", f"{delivery.site_id}: more than {MAX_SITES:,} sites")
            return None
        try:
            status = decode(delivery.kind, delivery.payload)
        except BadMessageError as error:
            self._drops.add(error.reason, f"{delivery.site_id}: {error}")
            return None
        assert isinstance(status, Status)
        for each in (status, *status.of_each_ramp()):
            name = shown_id(wire_id(delivery.site_id, each.ramp), delivery.kind)
            freshness = self.sites[name].freshness if name in self.sites else Freshness()
            freshness.add(each, delivery.arrived, delivery.retained)
            self.sites[name] = Sighting(each, delivery.arrived, delivery.retained, freshness)
        return self.sites[shown_id(delivery.site_id, delivery.kind)]


def printable(text: str) -> str:
    """Text from the wire, with nothing left in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def site_time(status: Status, t: float) -> str:
    if status.run == UNIX_RUN and t >= 0:
        return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(t))
    return f"t = {t:,.10g} s"
