"""One pass over a recording: its readings, its profiles, and what it says of its stations."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation, Recording
from bridge.errors import InputError
from bridge.protocol.messages import Profile, RampReading, Reading
from bridge.protocol.status import Status
from bridge.site import Site
from rampctl.data.time_window import show_time
from rampctl.measurements import stations as loops
from rampctl.measurements.selection import Selection, check_stations
from rampctl.replay.recorded_sites import (
    as_name,
)


class Contents:
    """One pass over the part of a recording that was asked for."""

    def __init__(
        self,
        recording: Recording,
        site_id: str,
        selection: Selection,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self.layout = layout = recording.layout
        self.zone = layout.time_zone if layout else None
        self.series: dict[str, loops.Series] = defaultdict(loops.Series)
        self.ramp_series: dict[str, loops.Series] = defaultdict(loops.Series)
        """What arrived at each of a corridor's ramps."""
        self.profiles: dict[float, Floats] = {}
        self.status: Status | None = None
        wanted = selection.stations
        if wanted and layout and layout.stations:
            check_stations(wanted, [station.id for station in layout.stations])
        bounds = selection.window.bounds(layout.first_t, self.zone) if layout else None
        first, last = math.inf, -math.inf
        failing = {each.id: each for each in (layout.stations if layout else ()) if each.outages}
        kinds = (Reading.kind, RampReading.kind, Profile.kind, Status.kind)
        for message in recording.messages(site_id, kinds=kinds, detectors=wanted if layout else None):
            on_progress()
            if isinstance(message, Status):
                self.status = message
                continue
            if isinstance(message, RampReading):
                self.ramp_series[message.ramp].add_arrivals(message)
                continue
            bounds = bounds or selection.window.bounds(message.t)
            first, last = min(first, message.t), max(last, message.t)
            if not bounds[0] <= message.t <= bounds[1]:
                continue
            if isinstance(message, Reading):
                series = self.series[message.detector]
                if not (message.detector in failing and failing[message.detector].is_out(message.t)):
                    series.add(message)
            elif isinstance(message, Profile):
                self.profiles[message.t] = np.array([message.density_veh_km, message.speed_km_h])
        if first > last:
            raise InputError(f"{recording.path}: holds no readings or profiles to calibrate from")
        if not (self.series or self.profiles):
            raise outside_the_data(first, last, self.zone)


def outside_the_data(first: float, last: float, zone: str | None) -> InputError:
    return InputError(f"nothing lies between --start and --end; the data runs {show_span(first, last, zone)}")


def show_span(first: float, last: float, zone: str | None) -> str:
    return f"from {show_time(first, zone)} to {show_time(last, zone)}"


def described_stations(contents: Contents, site: Site | None) -> dict[str, RecordedStation]:
    """Every station heard, with what the import, the controller or the site file says of it."""
    imported = {each.id: each for each in contents.layout.stations} if contents.layout else {}
    places = {each.id: each.position_m for each in contents.status.stations} if contents.status else {}
    detectors = {each.id: each for each in site.detectors} if site else {}
    kinds = {each.id: "off-ramp" for each in site.exits} if site else {}
    for ramp in site.ramps if site and site.is_corridor else ():
        kinds |= {ramp.id: "on-ramp", f"{ramp.id}-queue": "ramp-queue", f"{ramp.id}-passage": "ramp-passage"}
    known = {}
    for name, series in contents.series.items():
        _, interval, _, _, speed = series.columns()
        station = imported.get(name) or RecordedStation(
            id=name,
            position_m=places.get(name),
            measures_speed=bool(np.isfinite(speed).any()),
            interval_s=float(np.median(interval)) if interval.size else 30.0,
        )
        if detector := detectors.get(as_name(name)):
            lanes = detector.lanes or station.lanes
            station = station.model_copy(
                update={
                    "position_m": detector.position,
                    "origin_m": None,
                    "road": "",
                    "lanes": lanes,
                    "kind": "mainline",
                }
            )
        elif kind := kinds.get(as_name(name)):
            station = station.model_copy(update={"kind": kind})
        known[name] = station
    return known
