"""What `init` and `calibrate` write alike in a corridor's file: units, usual values and their ranges."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bridge.errors import InputError
from bridge.site import Site, site_from_table
from bridge.site.loading import MAX_BYTES, apply_setting
from bridge.units import KM_H, LENGTH, MILE, MPH, VEH_H
from controller.core import Controller
from controller.laws.registry import with_law_settings
from rampctl.data.site_writer import site_text

Table = dict[str, Any]

USUAL_DROP, MOST_DROP = 0.08, 0.15
"""Field studies find 3 to 18%, and most of them 5 to 10%."""
USUAL_SHAPE = 15.0
USUAL_STORAGE = 50
METERED_LANE_FLOW = 900 * VEH_H
"""The most that a lane releases at one vehicle a green, with two seconds of red between."""
USUAL_NOISE = {"flow": "150 veh/h", "speed": "3 km/h"}
_LAWS_BY_NEED_OF_DETECTORS = ("predictive", "alinea", "fixed")


@dataclass(frozen=True)
class Ruler:
    """Writes places, which are metres from the road's upstream end, as the road's own people do."""

    us_units: bool = False
    first_milepost: float | None = None
    falls: bool = False

    def milepost(self, position: float) -> float:
        return (self.first_milepost or 0.0) + (-position if self.falls else position)

    def position(self, milepost: float) -> float:
        return (milepost - self.milepost(0.0)) * (-1 if self.falls else 1)

    def place(self, position: float) -> str:
        metres = self.milepost(position)
        if self.us_units:
            return f"{round(metres / MILE, 4) + 0.0:.10g} mi"
        return f"{round(metres) + 0.0:.0f} m"

    def as_written(self, position: float) -> float:
        """The position that a site file's reader gets from `place`, which rounds."""
        start, there = (LENGTH.parse(self.place(each)) for each in (0.0, position))
        return abs(there - start)

    def rough_place(self, position: float) -> str:
        """For a reader."""
        unit, name = (MILE, "mi") if self.us_units else (1000.0, "km")
        return f"{self.milepost(position) / unit:.2f} {name}"

    def extent(self, length: float) -> Table:
        """The keys of `[road]` that give its ends."""
        if self.first_milepost is None:
            return {"length": self.place(length)}
        return {"mileposts": [self.place(0.0), self.place(length)]}

    def speed(self, value: float) -> str:
        return f"{value / MPH:.3g} mph" if self.us_units else f"{value / KM_H:.4g} km/h"


def flow_text(value: float) -> str:
    return f"{max(value, 0.0) / VEH_H:.0f} veh/h"


def time_text(seconds: float) -> str:
    return f"{seconds / 60:.6g} min"


def breakdown_scale(flow: float, shape: float) -> float:
    """The `breakdown.scale` at which `flow` has an even chance of lasting a quarter of an hour."""
    return float(flow * (3 / math.log(2)) ** (1 / shape))


def assumption(
    name: str,
    value: str,
    keys: Iterable[str],
    why: str,
    low: tuple[str, Sequence[str]] | None = None,
    high: tuple[str, Sequence[str]] | None = None,
) -> Table:
    """An entry of `[[assumed]]`. `low` and `high` are each a label and its settings."""
    ends = {key: {"value": end[0], "set": list(end[1])} for key, end in (("low", low), ("high", high)) if end}
    return {"name": name, "value": value, "keys": list(keys), "why": why, **ends}


def demand_assumption(value: str, why: str, doubt: float) -> Table:
    low, high = ((f"{100 * each:+.2g}%", [f"plant.days.factor={1 + each:.3f}"]) for each in (-doubt, doubt))
    return assumption("demand", value, ["plant.demand", "plant.ramps"], why, low, high)


def storage_assumption(ramps: Sequence[Table], guessed: Iterable[str], why: str) -> list[Table]:
    """For those of the file's `ramps` whose ids are in `guessed`; empty if there are none."""
    # By index, since an id may hold a point, and may be another ramp's index.
    ids, guessed = [ramp["id"] for ramp in ramps], set(guessed)
    keys = [
        f"ramps.{index if '.' in name and str(index) not in ids else name}.storage"
        for index, name in enumerate(ids)
        if name in guessed
    ]
    low, high = (
        (f"{size} vehicles", [f"{key}={size}" for key in keys])
        for size in (USUAL_STORAGE // 2, USUAL_STORAGE * 2)
    )
    return [assumption("ramp storage", f"{USUAL_STORAGE} vehicles", keys, why, low, high)] if keys else []


def finished_file(
    table: Table,
    heading: Sequence[str],
    comments: Mapping[str, str],
    settings: Iterable[str] = (),
    folder: Path = Path(),
) -> tuple[Site, str, list[str]]:
    """The site with `settings` applied, its file, and a note if its law had to be a simpler one."""
    table = copy.deepcopy(table)
    for setting in settings:
        apply_setting(table, setting)
    control = table.setdefault("control", {})
    laws = [control["law"]] if "law" in control else _LAWS_BY_NEED_OF_DETECTORS
    notes: list[str] = []
    for law in laws:
        table["control"] = {"law": law, **control}
        site = site_from_table(table, source="the new site", folder=folder)
        try:
            site = with_law_settings(site, "the new site")
            Controller(site.for_controller())
            break
        except InputError as error:
            if law == laws[-1]:
                raise
            notes = notes or [f"{law} is refused: {str(error).partition(': ')[2]}"]
    notes = [f"the law is {law}, because {note}" for note in notes]
    text = site_text(table, [*heading, *(f"Note: {note}." for note in notes)], comments)
    if len(text.encode()) > MAX_BYTES:
        raise InputError(
            f"the site would take {len(text.encode()) >> 10} KiB, and a site file holds {MAX_BYTES >> 10}; "
            "choose a stretch with --upstream and --downstream"
        )
    return site, text, notes
