"""Measured days of one road, as flows and densities in periods of five minutes."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from bridge.arrays import Floats, Mask
from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site import Site
from rampctl.data.day_choice import DAY_BEGINS
from rampctl.data.time_window import Window
from rampctl.measurements.grids import ratio, resample
from rampctl.measurements.mainline import choose_mainline
from rampctl.measurements.selection import Selection
from rampctl.measurements.stations import ASSUMED_VEHICLE_LENGTH, densities, lanes_needed, vehicle_length
from rampctl.measurements.surveys import Survey

PERIOD = 300.0
RAMP_KINDS = ("ramp-queue", "on-ramp", "ramp-passage")
"""Best first for a ramp's demand: a meter holds back what the later ones count."""
_DAY = 86400.0
_LEAST_PERIODS = 6
_LONGEST_PERIOD = 900.0


@dataclass(frozen=True)
class Days:
    """Arrays are [day, period, station], over all lanes, in SI, with NaN where nothing is known."""

    names: list[str]
    period: float
    clock: float | None
    """The time of day at which each day's first period begins, if the data has dates."""
    stations: list[RecordedStation]
    """Of the mainline, upstream first, each with its position and lanes."""
    flow: Floats
    density: Floats
    ramp_counts: list[tuple[RecordedStation, Floats]]
    """The flows, [day, period], that stations on ramps and exits counted."""
    vehicle_length: float
    is_length_measured: bool
    site: Site | None
    """The corridor on which they were measured, if it is known. Positions are then its own."""

    @property
    def x(self) -> Floats:
        return np.array([each.position_m for each in self.stations], dtype=float)

    @property
    def lanes(self) -> Floats:
        return np.array([each.lanes for each in self.stations], dtype=float)

    @property
    def speed(self) -> Floats:
        return ratio(self.flow, self.density)

    @property
    def times(self) -> Floats:
        """The middle of each period."""
        return (np.arange(self.flow.shape[1]) + 0.5) * self.period

    @property
    def duration(self) -> float:
        return float(self.flow.shape[1] * self.period)

    def time_of_day(self, t: float) -> str:
        """Without dates, hours and minutes from the first period."""
        hours, minutes = divmod(round(((self.clock or 0.0) + t) / 60), 60)
        return f"{hours if self.clock is None else hours % 24:02d}:{minutes:02d}"

    def of_stations(self, kept: Mask) -> Self:
        stations = [each for each, keep in zip(self.stations, kept, strict=True) if keep]
        return replace(self, stations=stations, flow=self.flow[..., kept], density=self.density[..., kept])

    def of_days(self, kept: Mask) -> Self:
        return replace(
            self,
            names=[name for name, keep in zip(self.names, kept, strict=True) if keep],
            flow=self.flow[kept],
            density=self.density[kept],
            ramp_counts=[(station, flow[kept]) for station, flow in self.ramp_counts],
        )


class _Day(NamedTuple):
    name: str
    date: date | None
    origin: float
    """Midnight, or the beginning of a run."""
    start: float
    end: float
    """This and `start` are seconds from `origin`."""
    readings: dict[str, Floats]


def measured_days(surveys: Sequence[Survey], selection: Selection, given_length: float | None) -> Days:
    """The part of the day that most days cover. `given_length` is the user's vehicle length, if any."""
    site = next((each.site for each in surveys if each.site), None)
    site = site if site and site.is_corridor else None
    known = {name: each for survey in reversed(surveys) for name, each in survey.stations.items()}
    for name, station in known.items():
        # A fault of one file among several is found again in its own days.
        if not all(each.stations[name].faults for each in surveys if name in each.stations):
            known[name] = station.model_copy(update={"faults": ()})
    stations = choose_mainline(known, selection, site)
    days = [day for survey in _joined(surveys) for day in _split(survey, selection.window)]
    chosen = selection.days.among({day.date for day in days if day.date}) if days else set()
    days = [day for day in days if day.date is None or day.date in chosen]
    tables = [rows for day in days for each in stations if (rows := day.readings.get(each.id)) is not None]
    interval = float(np.median([np.median(rows[:, 1]) for rows in tables])) if tables else PERIOD
    period = 60.0 * round(max(PERIOD, interval) / 60)
    if period > _LONGEST_PERIOD:
        raise InputError(f"the readings are {interval:g} s apart; a corridor needs one every 15 minutes")
    days, start, count = _common_hours(days, period)
    stations = [_with_lanes(each, days, site) for each in stations]
    measured = vehicle_length((each, _rows(each, days)) for each in stations)
    usual = (site.road.vehicle_length if site else None) or ASSUMED_VEHICLE_LENGTH
    length = given_length or measured or usual

    def binned(station: RecordedStation) -> Floats:
        return np.array([_bin(day, station, length, start, count, period) for day in days])

    flow, density = np.moveaxis(np.array([binned(each) for each in stations]), (0, 2), (-1, 0))
    roads = {each.road for each in stations}
    beside = [
        each
        for each in known.values()
        if each.kind in (*RAMP_KINDS, "off-ramp") and each not in stations and each.id not in selection.skip
    ]
    counts = [(each, binned(each)[:, 0]) for each in beside if site or each.road in roads]
    clock = start if surveys[0].has_dates else None
    names = [day.name for day in days]
    return Days(
        names, period, clock, stations, flow, density, counts, length, bool(given_length or measured), site
    )


def _joined(surveys: Sequence[Survey]) -> list[Survey]:
    """Surveys with dates share a clock, and so do those that have no station in common."""
    if len({each.has_dates for each in surveys}) > 1:
        raise InputError("some of the files have dates and some do not, so their days cannot be compared")
    names = [name for each in surveys for name in each.readings]
    if not surveys[0].has_dates and len(set(names)) < len(names):
        return list(surveys)
    parts = defaultdict(list)
    for survey in surveys:
        for name, rows in survey.readings.items():
            parts[name].append(rows)
    whole = {name: np.concatenate(rows) for name, rows in parts.items()}
    readings = {name: rows[np.unique(rows[:, 0], return_index=True)[1]] for name, rows in whole.items()}
    return [replace(surveys[0], readings=readings)]


def _split(survey: Survey, window: Window) -> Iterator[_Day]:
    if not survey.readings:
        return
    starts, ends = np.unique(
        np.concatenate([np.column_stack([r[:, 0] - r[:, 1], r[:, 0]]) for r in survey.readings.values()]),
        axis=0,
    ).T
    zone, index = ZoneInfo(survey.zone) if survey.zone else UTC, 0
    while index < len(starts):
        first = float(starts[index])
        if survey.has_dates:
            # Noon is on the day's own clock even when the clocks changed in the night.
            noon = datetime.fromtimestamp(first - DAY_BEGINS, zone).replace(
                hour=12, minute=0, second=0, microsecond=0
            )
            origin, name = noon.timestamp() - _DAY / 2, f"{noon:%a %Y-%m-%d}"
            close = (noon + timedelta(days=1)).timestamp() - _DAY / 2 + DAY_BEGINS
        else:
            origin = _DAY * math.floor(max(first, 0.0) / _DAY)
            close, name = origin + _DAY, survey.name + (f", day {origin / _DAY + 1:.0f}" if origin else "")
        index = max(int(np.searchsorted(starts, close)), index + 1)
        start, end = (
            window.on_day(noon.date(), first, survey.zone) if survey.has_dates else window.bounds(first)
        )
        start, end = max(start, first), min(end, float(ends[index - 1]))
        parts = {
            key: rows[slice(*np.searchsorted(rows[:, 0], (start, end), "right"))]
            for key, rows in survey.readings.items()
        }
        if end > start:
            parts = {key: rows for key, rows in parts.items() if len(rows)}
            yield _Day(
                name, noon.date() if survey.has_dates else None, origin, start - origin, end - origin, parts
            )


def _common_hours(days: list[_Day], period: float) -> tuple[list[_Day], float, int]:
    longest = max((day.end - day.start for day in days), default=0.0)
    days = [day for day in days if day.end - day.start >= longest / 2]
    # Where days begin or end apart, the middle one decides; screening drops those that then lack too much.
    starts, ends = sorted(day.start for day in days) or [0.0], sorted(day.end for day in days) or [0.0]
    start = period * round(starts[len(starts) // 2] / period)
    count = round((ends[(len(ends) - 1) // 2] - start) / period)
    if count < _LEAST_PERIODS:
        raise InputError(
            f"the days chosen have {max(count, 0) * period / 60:g} minutes in common, and a corridor needs "
            f"{_LEAST_PERIODS * period / 60:g}; give a whole peak, with the same hours on each day"
        )
    return days, start, count


def _rows(station: RecordedStation, days: Sequence[_Day]) -> Floats:
    return np.concatenate([day.readings.get(station.id, np.zeros((0, 5))) for day in days])


def _with_lanes(station: RecordedStation, days: Sequence[_Day], site: Site | None) -> RecordedStation:
    lanes = station.lanes or (site.road.diagram_at(station.position_m or 0.0).lanes if site else None)
    return station.model_copy(update={"lanes": min(lanes or lanes_needed(_rows(station, days)), 16)})


def _bin(
    day: _Day, station: RecordedStation, length: float, start: float, count: int, period: float
) -> Floats:
    """Flow and density. Density is flow over speed where speed was measured, and else from occupancy."""
    if (rows := day.readings.get(station.id)) is None:
        return np.full((2, count), np.nan)
    t, interval, vehicles = rows.T[:3]
    values = vehicles / interval, densities(rows, station.lanes or 1, length)[0]
    first = day.origin + start
    return np.array([resample(t, interval, each, first, first + count * period, period) for each in values])
