"""What a controller would have commanded, had it been shown a recorded road."""

from collections.abc import Callable

from bridge.data.recording import Recording
from bridge.protocol.messages import Command
from bridge.site import Site
from controller.core import Controller
from controller.laws.registry import prepare_law
from rampctl.data.time_window import Window
from rampctl.replay.feed import Feed
from rampctl.replay.recorded_sites import reading_notes
from rampctl.replay.trace import Trace
from rampctl.run import Run


def replay(
    recording: Recording,
    site_id: str,
    site: Site,
    window: Window,
    on_period: Callable[[], None] = lambda: None,
) -> Run:
    """The recording's site `site_id` through a controller for `site`, as fast as it goes."""
    view = site.for_controller()
    controller, trace = Controller(view, prepare_law(view, stored=True), "replay"), Trace()
    feed = Feed(recording, site_id, site, window, "replay")
    for message in feed:
        if isinstance(message, Command):
            trace.add_recorded(message)
        elif controller.handle(message):
            trace.add(controller.status())
            on_period()
    facts = {"recording": recording.path.name, "dropped": dict(controller.drops.counts)}
    if recording.layout and recording.layout.time_zone:
        facts["time_zone"] = recording.layout.time_zone
    return trace.run(site, facts, feed.notes + reading_notes(recording))
