"""Every site that the dashboard has heard of."""

from collections import OrderedDict

from bridge.mqtt.link import Delivery
from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, MeterReport, Reading
from bridge.protocol.status import Status
from rampctl.live.dashboard.site_view import SiteView

KINDS = (Status.kind, Reading.kind, Command.kind, MeterReport.kind)
MAX_SITES = 2000


class Board:
    def __init__(self, window: float) -> None:
        self._window = window
        # The site heard from longest ago comes first.
        self.sites: OrderedDict[str, SiteView] = OrderedDict()
        self.drops = Drops("dashboard")

    def take(self, delivery: Delivery) -> None:
        if not delivery.payload and delivery.kind == Status.kind:
            # This is how MQTT deletes a retained message: the site has been retired.
            self.sites.pop(delivery.site_id, None)
            return
        try:
            message = decode(delivery.kind, delivery.payload)
        except BadMessageError as error:
            self.drops.add(error.reason, f"{delivery.site_id}: {error}")
            return
        if delivery.site_id not in self.sites:
            if not self._make_room(delivery.arrived):
                self.drops.add("too-many-sites", f"{delivery.site_id}: over {MAX_SITES} live sites")
                return
            self.sites[delivery.site_id] = SiteView(delivery.site_id, self._window)
        self.sites.move_to_end(delivery.site_id)
        self.sites[delivery.site_id].add(message, delivery.arrived, delivery.retained)

    def _make_room(self, now: float) -> bool:
        """A newcomer may take a stale site's place, never a live one's."""
        if len(self.sites) >= MAX_SITES and next(iter(self.sites.values())).is_stale(now):
            self.sites.popitem(last=False)
        return len(self.sites) < MAX_SITES
