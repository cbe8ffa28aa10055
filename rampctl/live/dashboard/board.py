"""Every site that the dashboard has heard of."""

from collections import OrderedDict
from typing import Any

from bridge.mqtt.link import Delivery
from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command, Message, MeterReport, Reading
from bridge.protocol.status import Shadow, Status
from bridge.protocol.topics import shown_id, wire_id
from rampctl.live.dashboard.site_view import SiteView

KINDS = (Status.kind, Shadow.kind, Reading.kind, Command.kind, MeterReport.kind)
MAX_SITES = 2000
_OF_THE_ROAD = ("stations", "speed_km_h", "density_veh_km", "ramps")


class Board:
    """Each of a corridor's meters has a view of its own, as it has topics of its own. So has a shadow."""

    def __init__(self, window: float) -> None:
        self._window = window
        # The site heard from longest ago comes first.
        self.sites: OrderedDict[str, SiteView] = OrderedDict()
        self.drops = Drops("dashboard")

    def take(self, delivery: Delivery) -> None:
        name = shown_id(delivery.site_id, delivery.kind)
        if not delivery.payload and delivery.kind in (Status.kind, Shadow.kind):
            # This is how MQTT deletes a retained message: the site has been retired.
            for site in [each for each in self.sites.values() if name in (each.id, each.corridor)]:
                del self.sites[site.id]
            return
        try:
            message = decode(delivery.kind, delivery.payload)
        except BadMessageError as error:
            self.drops.add(error.reason, f"{delivery.site_id}: {error}")
            return
        self._add(name, message, delivery)
        if isinstance(message, Status):
            for each in message.of_each_ramp():
                if view := self._add(
                    shown_id(wire_id(delivery.site_id, each.ramp), delivery.kind), each, delivery
                ):
                    view.corridor, view.ramp = name, each.ramp
        elif not isinstance(message, Command) and (shadow := self.sites.get(shown_id(name, Shadow.kind))):
            shadow.add(message, delivery.arrived, delivery.retained)

    def briefs(self, now: float) -> list[dict[str, Any]]:
        """The list of sites. It leaves out a corridor's ramps, and a road that only a shadow follows."""
        return [
            site.brief(now)
            for site in self.sites.values()
            if site.corridor not in self.sites
            and (site.has_controller or shown_id(site.id, Shadow.kind) not in self.sites)
        ]

    def detail(self, name: str, now: float) -> dict[str, Any] | None:
        """A ramp's comes with its corridor's road."""
        if (site := self.sites.get(name)) is None:
            return None
        own = site.detail(now)
        if (corridor := self.sites.get(site.corridor or "")) and (road := corridor.detail(now))["status"]:
            own["status"] = own["status"] | {key: road["status"][key] for key in _OF_THE_ROAD}
            own["series"]["speed_km_h"] = road["series"]["speed_km_h"]
            own |= {"readings": road["readings"], "corridor": corridor.id, "ramp": site.ramp}
        return own

    def _add(self, name: str, message: Message, delivery: Delivery) -> SiteView | None:
        if name not in self.sites:
            if not self._make_room(delivery.arrived):
                self.drops.add("too-many-sites", f"{name}: over {MAX_SITES} live sites")
                return None
            self.sites[name] = SiteView(name, self._window)
        self.sites.move_to_end(name)
        self.sites[name].add(message, delivery.arrived, delivery.retained)
        return self.sites[name]

    def _make_room(self, now: float) -> bool:
        """A newcomer may take a stale site's place, never a live one's."""
        if len(self.sites) >= MAX_SITES and next(iter(self.sites.values())).is_stale(now):
            self.sites.popitem(last=False)
        return len(self.sites) < MAX_SITES
