"""Traffic that was seen at the loop stations of one segment."""

import math
from collections.abc import Sequence

import numpy as np

from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site import Site
from rampctl.data.calibration.fitting import Basis
from rampctl.data.calibration.measured import Measured
from rampctl.data.calibration.traffic import Traffic
from rampctl.measurements import stations as loops
from rampctl.measurements.contents import Contents, described_stations, show_span
from rampctl.measurements.grids import ratio, resample
from rampctl.measurements.selection import Selection, check_stations, is_within
from rampctl.replay.recorded_sites import (
    as_name,
    listed,
)

_ASSUMED_LENGTH = 500.0
# Further apart than this, ramps and lane changes come between, and the model's one segment is a fiction.
_LONGEST_STRETCH = 3000.0
_STATIONS_IN_A_STRETCH = 3


def from_stations(
    contents: Contents, selection: Selection, site: Site | None, pinned: dict[str, float]
) -> Measured:
    series, notes = contents.series, list[str]()
    chosen = _choose(contents, selection, site, notes)
    given_lanes = int(pinned.get("lanes", site.road.lanes if site else 0)) or None
    lanes_known = given_lanes or all(each.lanes or series[each.id].lanes for each in chosen)
    origin = 0.0 if site else min(each.position_m or 0.0 for each in chosen)
    stations = [
        each.model_copy(
            update={
                "position_m": (each.position_m or 0.0) - origin,
                "lanes": min(
                    each.lanes
                    or series[each.id].lanes
                    or given_lanes
                    or loops.lanes_needed(series[each.id].table()),
                    16,
                ),
            }
        )
        for each in chosen
    ]
    usable = [each for each in stations if not loops.lasting_fault(each) and series[each.id].crowding()]
    sound = list({each.position_m: each for each in usable}.values())
    if len(sound) < len(usable):
        if selection.stations:
            raise InputError("--stations: two stand at the same place; name one of them")
        notes.append("of the stations that stand at the same place, only one was fitted")
    faults = "; ".join(
        f"{each.id}: {loops.lasting_fault(each) or 'too few vehicles with an occupancy or a speed'}"
        for each in stations
        if each not in usable
    )
    if not sound:
        raise InputError(f"no station can be used ({faults}); choose others with --stations")
    if faults:
        notes.append(f"left out of the fit: {faults}")
    basis: dict[str, Basis] = {"lanes": "measured" if lanes_known else "assumed", "length": "measured"}
    vehicle_length = pinned.get("vehicle_length") or loops.vehicle_length(
        (each, series[each.id].table()) for each in sound
    )
    if vehicle_length is None and any(np.isfinite(series[each.id].columns()[3]).any() for each in sound):
        vehicle_length = (site.road.vehicle_length if site else None) or loops.ASSUMED_VEHICLE_LENGTH
        basis["vehicle_length"] = "assumed"
    length = site.road.length if site else stations[-1].position_m
    if not length:
        length, basis["length"] = pinned.get("length", _ASSUMED_LENGTH), "assumed"
        stations = [each.model_copy(update={"position_m": length}) for each in stations]
    times = np.concatenate([series[each.id].columns()[0] for each in sound])
    return Measured(
        traffic=_traffic(sound, series, vehicle_length),
        span=show_span(times.min(), times.max(), contents.zone),
        length=length,
        lanes=round(float(np.median([each.lanes or 1 for each in sound]))),
        stations=stations,
        vehicle_length=vehicle_length,
        basis=basis,
        notes=notes,
    )


def _choose(
    contents: Contents, selection: Selection, site: Site | None, notes: list[str]
) -> list[RecordedStation]:
    """Upstream first."""
    known, named = described_stations(contents, site), selection.stations or {}
    check_stations(named, list(known))
    check_stations(selection.skip, list(known), "--skip")
    if named:
        stations = [
            known[name] if place is None else known[name].model_copy(update={"position_m": place, "road": ""})
            for name, place in named.items()
        ]
        if len(stations) > 1 and (lost := [each.id for each in stations if each.position_m is None]):
            raise InputError(
                f"--stations: the data does not say where {listed(lost)} stand; import it with its metadata, "
                f'or give positions along the road: --stations "{stations[0].id}=0 m,{stations[1].id}=400 m"'
            )
        if len({each.road for each in stations}) > 1:
            roads = listed(f"{each.id} on {each.road or 'the road given'}" for each in stations)
            raise InputError(f"--stations: they are not on one road: {roads}")
    elif site:
        wanted = {each.id for each in site.detectors if site.on_segment(each)}
        stations = [each for each in known.values() if as_name(each.id) in wanted]
        if not stations:
            raise InputError(f"none of the detectors of {site.id} is in the data, which has {listed(known)}")
    else:
        stations = [each for each in known.values() if each.kind == "mainline"]
    stations = [each for each in stations if is_within(each, selection)]
    if not stations:
        raise InputError(f"no mainline station was chosen; name some with --stations from {listed(known)}")
    if not (named or site or math.isfinite(selection.upstream + selection.downstream)):
        every, stations = stations, _busiest_stretch(stations, contents.series)
        if len(stations) < len(every):
            notes.append(
                f"of {len(every)} stations it took the most congested stretch, "
                f"{listed(each.id for each in stations)}; --stations chooses others"
                + (', with positions as in "a=0 m,b=400 m"' if stations[0].position_m is None else "")
            )
    return sorted(stations, key=lambda each: each.position_m or 0.0)


def _busiest_stretch(
    stations: Sequence[RecordedStation], series: dict[str, loops.Series]
) -> list[RecordedStation]:
    """All the stations if they make one short stretch; else the most congested few that do."""
    placed = sorted(
        (station for station in stations if station.position_m is not None),
        key=lambda station: (station.road, station.position_m),
    )
    if len(placed) == len(stations) and _is_one_stretch(placed):
        return placed
    score = {each.id: 0.0 if loops.lasting_fault(each) else series[each.id].crowding() for each in stations}
    for size in range(_STATIONS_IN_A_STRETCH, 1, -1):
        runs = [placed[start : start + size] for start in range(len(placed) - size + 1)]
        runs = [run for run in runs if _is_one_stretch(run) and all(score[each.id] for each in run)]
        if runs:
            return max(runs, key=lambda run: sum(score[each.id] for each in run))
    return [max(stations, key=lambda station: score[station.id])]


def _is_one_stretch(stations: Sequence[RecordedStation]) -> bool:
    places = [station.position_m or 0.0 for station in stations]
    return len({station.road for station in stations}) == 1 and max(places) - min(places) <= _LONGEST_STRETCH


def _traffic(
    stations: Sequence[RecordedStation], series: dict[str, loops.Series], length: float | None
) -> Traffic:
    """Density comes from occupancy when the vehicles' `length` is known, as it does in the controller."""
    tables = [rows[rows[:, 2] > 0] for rows in (series[station.id].table() for station in stations)]
    step = max(float(np.median(rows[:, 1])) for rows in tables)
    first, last = min(rows[0, 0] - rows[0, 1] for rows in tables), max(rows[-1, 0] for rows in tables)
    grids = []
    for station, rows in zip(stations, tables, strict=True):
        t, interval, count = rows.T[:3]
        values = (*loops.densities(rows, station.lanes or 1, length), count / interval)
        grids.append([resample(t, interval, each, first, last, step) for each in values])
    pace, density, flow = np.moveaxis(np.array(grids), 0, -1)
    x = np.array([station.position_m or 0.0 for station in stations])
    return Traffic(step, x, density, ratio(flow, pace), flow)
