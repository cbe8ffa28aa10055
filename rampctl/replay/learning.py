"""Learns a road's bottlenecks from recorded readings, as a controller that had watched them would."""

from collections.abc import Callable

from bridge.data.recording import Recording
from bridge.protocol.learnt import Learnt
from bridge.protocol.messages import Command
from bridge.site import Site
from controller.core import Controller
from controller.laws.registry import UNMETERED
from rampctl.data.time_window import Window
from rampctl.replay.feed import Feed
from rampctl.sites import changed


def learn(
    recording: Recording, site_id: str, site: Site, on_period: Callable[[], None] = lambda: None
) -> tuple[Learnt | None, list[str]]:
    """Adds to `site.control.learnt`. Returns what is then known, and notes on the recording."""
    site = changed(site, [f"control.law={UNMETERED}", "control.predict=true"])
    controller, feed = Controller(site.for_controller()), Feed(recording, site_id, site, Window(), "learning")
    for message in feed:
        if not isinstance(message, Command) and controller.handle(message):
            on_period()
    return controller.learnt, feed.notes
