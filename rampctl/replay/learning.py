"""Learns a road's bottlenecks from recorded readings, as a controller that had watched them would."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from bridge.data.recording import Recording
from bridge.errors import InputError
from bridge.protocol.learnt import Learnt
from bridge.protocol.messages import Command
from bridge.site import Site
from bridge.units import UNIX_TIME_FROM
from controller.core import Controller
from controller.laws.registry import UNMETERED
from rampctl.data.day_choice import DAY_BEGINS, DayChoice
from rampctl.data.time_window import Window
from rampctl.replay.feed import Feed, Span
from rampctl.replay.recorded_sites import listed, reading_notes
from rampctl.sites import changed

_DAY = timedelta(days=1)


def learn(
    sources: Sequence[tuple[Recording, str]],
    site: Site,
    choice: DayChoice,
    window: Window,
    on_period: Callable[[], None] = lambda: None,
) -> tuple[Learnt | None, list[str]]:
    """Adds each recording's site in turn to `control.learnt`. Returns what is then known, and notes."""
    site = changed(site, [f"control.law={UNMETERED}", "control.predict=true"])
    days = [
        _Days(each, Feed(each, site_id, site, Window(), "").clocks(), window) for each, site_id in sources
    ]
    present = {day for each in days for day in each.present}
    chosen = choice.among(present)
    notes, fed = [], False
    if left_out := [f"{day:%a %Y-%m-%d}" for day in sorted(present - chosen)]:
        notes.append(
            f"days left out: {listed(left_out)}" + "; --days all takes them too" * (not choice.is_given)
        )
    for (recording, site_id), own in zip(sources, days, strict=True):
        # The small hours before the data's first morning go with that morning.
        spans = [span for day, span in own.spans.items() if (day if day in present else day + _DAY) in chosen]
        if own.present and not spans:
            continue
        feed = Feed(recording, site_id, site, Window() if spans else window, "learning", spans)
        controller, fed = Controller(site.for_controller()), True
        for message in feed:
            if not isinstance(message, Command) and controller.handle(message):
                on_period()
        site = site.with_learnt(controller.learnt)
        notes += feed.notes + reading_notes(recording)
    if not fed:
        raise InputError(
            "the days chosen hold nothing between --start and --end; each day runs from 03:00 to 03:00, "
            "in the zone of an import or else UTC"
        )
    return site.control.learnt, list(dict.fromkeys(notes))


class _Days:
    """A recording's days of traffic. It has none unless its clock is Unix time."""

    def __init__(self, recording: Recording, clocks: Iterable[float], window: Window) -> None:
        self.spans: dict[date, Span] = {}
        """What the window holds of each day, if anything."""
        self.present: set[date] = set()
        """Data that begins at midnight does not thereby hold the day before."""
        name = recording.layout.time_zone if recording.layout else None
        zone, begins = ZoneInfo(name) if name else UTC, timedelta(seconds=DAY_BEGINS)
        times = np.unique(np.fromiter(itertools.takewhile(lambda t: t > UNIX_TIME_FROM, clocks), float))
        while len(times):
            # A reading is of the interval before its time, so that of 03:00 is the day's last.
            day = (datetime.fromtimestamp(times[0] - 1e-3, zone) - begins).date()
            close = datetime.combine(day + _DAY, datetime.min.time(), zone) + begins
            own, times = np.split(times, [max(int(np.searchsorted(times, close.timestamp(), "right")), 1)])
            if datetime.fromtimestamp(own[0], zone).date() == day or not (len(times) or self.present):
                self.present.add(day)
            start, end = window.on_day(day, own[0], name)
            if len(kept := own[(start <= own) & (own <= end)]):
                self.spans[day] = kept[0], kept[-1]
