"""A recording as a controller's input for an open-loop replay: the road's messages, with fresh ticks."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence

from bridge.data.recording import Entry, Recording
from bridge.errors import InputError
from bridge.protocol.messages import Command, Message, MeterReport, Profile, RampReading, Reading, Tick
from bridge.site import Site
from rampctl.data.time_window import Window, show_time
from rampctl.replay.ramp_counts import RampCounts
from rampctl.replay.recorded_sites import as_name, listed

ROAD_KINDS = (Profile.kind, Reading.kind, RampReading.kind, MeterReport.kind)
# Into a gap, the ticks go on long enough for every alarm about silence to be raised.
_LINGER = 900.0
_LIVE_WITHIN = 180.0
_ROUNDING = 1e-6

Span = tuple[float, float]
"""A first and a last time."""


class Feed:
    """Iterate over it once. Recorded commands are passed on for comparison; overrides are left out.

    With no site, it keeps the recorded ticks' times, or ticks every second if there are none.
    Given `spans` of time, which are in order, it feeds only those. Time then begins again after all that is
    skipped, so that no jump looks like an event on the road.
    """

    def __init__(
        self,
        recording: Recording,
        site_id: str,
        site: Site | None,
        window: Window,
        run: str,
        spans: Sequence[Span] = (),
    ) -> None:
        self.notes: list[str] = []
        self._recording, self._site_id, self._site, self._window = recording, site_id, site, window
        self._name, self._life = run, ""
        self._spans, self._skipping = spans, False
        self._has_ticks = recording.source != "import" and any(recording.messages(site_id, kinds=[Tick.kind]))
        self._period = site.control.period if site else None if self._has_ticks else 1.0
        self._detectors = {each.id for each in site.detectors} if site else None
        self._linger = _LINGER + (site.control.max_age if site else 0.0)
        self._origin: float | None = None
        self._count = 0
        self._clock = -math.inf
        self._lives = 0
        self._heard: set[str] = set()
        self._gaps: list[float] = []
        self._uncounted = {site.tag(ramp): ramp.id for ramp in site.ramps} if site else {}
        if site and recording.layout:
            self._match(site, [as_name(each.id) for each in recording.layout.stations] or [Profile.kind])

    def __iter__(self) -> Iterator[Message]:
        layout = self._recording.layout
        zone = layout.time_zone if layout else None
        bounds = self._window.bounds(layout.first_t, zone) if layout else None
        first, last = math.inf, -math.inf
        for clock, life, messages in self._moments():
            bounds = bounds or self._window.bounds(clock)
            first, last = min(first, clock), max(last, clock)
            if clock > bounds[1] and layout and self._origin is not None:
                break
            if self._spans and not self._in_spans(clock):
                self._skipping = True
            elif bounds[0] <= clock <= bounds[1]:
                yield from self._advance(clock, life, messages)
        if self._site and not layout:
            self._match(self._site, sorted(self._heard))
        if self._origin is None:
            span = f"it runs from {show_time(first, zone)} to {show_time(last, zone)}"
            reason = (
                f"nothing between --start and --end; {span}" if first <= last else "nothing from the road"
            )
            raise InputError(f"{self._recording.path}: holds {reason}")
        if not self._has_ticks:
            yield self._tick(self._due)
        if self._gaps:
            self.notes.append(
                f"skipped {sum(self._gaps) / 3600:.3g} h with no data, in {len(self._gaps)} gap(s)"
            )
        if self._uncounted and self._site and (self._site.is_corridor or self._site.detectors):
            ramps = (
                f"these ramps: {listed(self._uncounted.values())}" if self._site.is_corridor else "the ramp"
            )
            mend = ". A ramp's station is named ID, ID-queue or ID-passage" if layout else ""
            self.notes.append(f"the data has no counts for {ramps}{mend}")

    def clocks(self) -> Iterator[float]:
        """The times of all that could be fed."""
        return (clock for clock, _, _ in self._moments())

    def _in_spans(self, clock: float) -> bool:
        index = bisect_left(self._spans, clock, key=lambda span: span[1])
        return index < len(self._spans) and self._spans[index][0] <= clock

    def _entries(self) -> Iterator[Entry]:
        kinds = (*ROAD_KINDS, Tick.kind, Command.kind)
        wanted, ramps = None, None
        if (layout := self._recording.layout) and self._site and self._detectors:
            ramps = RampCounts(self._site, layout.stations)
            wanted = {each.id for each in layout.stations if as_name(each.id) in self._detectors}
            wanted |= ramps.stations
        items = self._recording.entries(self._site_id, kinds=kinds, detectors=wanted)
        entries = (item for item in items if isinstance(item, Entry))
        return ramps.added_to(entries) if ramps else entries

    def _moments(self) -> Iterator[tuple[float, str, list[Message]]]:
        """The recorded clock, the name of its life, and what arrived by then."""
        waiting: list[Message] = []
        live, latest = None, None
        for entry in self._entries():
            message = entry.message
            if isinstance(message, Reading) and (name := as_name(message.detector)) != message.detector:
                message = message.model_copy(update={"detector": name})
            if isinstance(message, Command):
                waiting.append(message)
            elif isinstance(message, Tick):
                latest = message
                yield message.t, message.run, waiting
                waiting = []
            elif self._is_wanted(message):
                waiting.append(message)
                if not self._has_ticks:
                    # A tap of a real road knows when each message came, whatever its sender's clock said.
                    live = abs(entry.logged - message.t) < _LIVE_WITHIN if live is None else live
                    yield entry.logged if live else message.t, "", waiting
                    waiting = []
        if latest is not None:
            yield latest.t, latest.run, waiting

    def _is_wanted(self, message: Message) -> bool:
        if isinstance(message, Reading):
            self._heard.add(message.detector)
            return self._detectors is None or message.detector in self._detectors
        if isinstance(message, Profile):
            self._heard.add(Profile.kind)
            return not self._detectors
        if isinstance(message, RampReading):
            self._uncounted.pop(message.ramp, None)
        return True

    @property
    def _due(self) -> float:
        """When the next tick of our own is."""
        return math.inf if self._period is None else (self._origin or 0.0) + self._count * self._period

    def _advance(self, clock: float, life: str, messages: list[Message]) -> Iterator[Message]:
        jumps = self._skipping or (bool(self._spans) and clock > self._clock + self._linger)
        if jumps and self._origin is not None and not self._has_ticks:
            yield self._tick(self._due)
        if self._origin is None or jumps or life != self._life or clock < self._clock - self._linger:
            self._lives += 1
            self._life, self._skipping = life, False
            self._origin, self._count, self._clock = clock, 0, clock
        while self._due < clock - _ROUNDING:
            if self._due > self._clock + self._linger:
                self._gaps.append(clock - self._due)
                self._origin, self._count = clock, 0
            else:
                yield self._tick(self._due)
        yield from messages
        is_due = self._due <= clock + _ROUNDING or (
            self._period is None and (clock > self._clock or not self._count)
        )
        self._clock = max(self._clock, clock)
        if self._has_ticks and is_due:
            yield self._tick(clock)

    def _tick(self, t: float) -> Tick:
        self._count += 1
        return Tick(t=t, run=f"{self._name}-{self._lives}", open_loop=True)

    def _match(self, site: Site, present: list[str]) -> None:
        """`present` holds the stations' ids, and `profile` if there are whole profiles."""
        path, stations = self._recording.path, [name for name in present if name != Profile.kind]
        holds = (
            f"the stations {listed(stations)}" if stations else "whole profiles" if present else "no traffic"
        )
        wanted = [detector.id for detector in site.detectors]
        mend = f"`rampctl calibrate {path} --out site.toml` writes a site that fits"
        if not wanted and Profile.kind not in present:
            raise InputError(
                f"{site.id} has no detectors and needs whole profiles, but {path} has {holds}; {mend}"
            )
        missing = [name for name in wanted if name not in present]
        if wanted and missing == wanted:
            raise InputError(
                f"none of the detectors of {site.id} ({listed(wanted)}) is in {path}, "
                f"which has {holds}; {mend}"
            )
        if missing:
            self.notes.append(f"the recording has nothing from {listed(missing)}")
        length = self._recording.layout and self._recording.layout.length_m
        if not wanted and length and abs(length / site.road.length - 1) > 0.02:
            self.notes.append(f"profiles of {length:.4g} m were laid over a road of {site.road.length:.4g} m")
