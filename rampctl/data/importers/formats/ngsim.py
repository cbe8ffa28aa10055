"""FHWA's NGSIM vehicle trajectories: the 18- and 24-column text files and the data portal's CSV."""

from dataclasses import dataclass, field

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import DataLayout
from bridge.data.tables.columns import find_named
from bridge.errors import InputError
from bridge.units import FOOT, UNIX_TIME_FROM
from rampctl.data.importers.batch import MOST, Batch
from rampctl.data.importers.edie import EdieGrid
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.profiles import Profiles, check_cells
from rampctl.data.importers.times import MAX_TIME, refuse_rounded_times

CELL, STEP = 30.0, 5.0
MAX_PERIODS = 32
MAX_BINS = 10_000_000
_FRAME_MS = 100
_IDS = 2**32
_LONGEST_PIECE = 2.0
"""Seconds. Over a longer hole in a trajectory, nobody knows where the vehicle was."""
_NAMES = ("vehicleid", "frameid", "globaltime", "localy")
_PLACES = {"vehicleid": 0, "frameid": 1, "globaltime": 3, "localy": 5, "laneid": 13}
_DIRECTION_OF_24 = 18
# A point is one row of numbers. Its key is its period and its vehicle's id, since ids repeat between periods.
_KEY, _T, _ORIGIN, _X = range(4)


@dataclass
class _Survey:
    """What the first pass learns."""

    periods: dict[float, list[float]] = field(default_factory=dict)
    """The first and last time of each period, by the global time of its frame 0."""
    locations: set[str] = field(default_factory=set)
    lanes: Floats = field(default_factory=lambda: np.zeros(100))
    low: float = np.inf
    high: float = -np.inf


def recognises(file: InputFile) -> bool:
    table = file.table
    if table.header is not None:
        return all(find_named(table, name) is not None for name in _NAMES)
    if max(index for index, cell in enumerate(table.sample[0], 1) if cell) not in (18, 24):
        return False
    whole = np.array([file.sample_numbers(column) % 1 == 0 for column in (0, 1, 2, 13)]).all(axis=0)
    return bool(np.mean(whole & (file.sample_numbers(3) > UNIX_TIME_FROM)) > 0.5)


def read(job: Job, files: list[InputFile]) -> Profiles:
    points, survey = job.sorter(), _Survey()
    for file in files:
        columns = _columns(file)
        refuse_rounded_times(file, columns["globaltime"])
        for batch in job.batches(file):
            points.add(_points(batch, columns, survey))
    if not points.rows:
        raise job.nothing_usable()
    length = survey.high - survey.low
    if length < 1:
        raise InputError(f"{files[0].path}: the vehicles cover less than a metre of road")
    cells = max(round(length / (job.options.cell or CELL)), 1)
    check_cells(cells, "give a longer --cell")
    step = job.options.interval or STEP
    if cells * sum(last - first for first, last in survey.periods.values()) / step > MAX_BINS:
        raise InputError(f"that would be over {MAX_BINS:,} bins; give a longer --cell or --interval")
    sign = -1.0 if job.options.reverse else 1.0
    grid = EdieGrid(min(sign * survey.low, sign * survey.high), length, cells, step)
    shifts = _shifts(job, survey, step)
    keys: list[float] = []
    done = 0
    for rows in points.batches():
        keys += np.unique(rows[:, _KEY]).tolist()
        rows[:, _T] += shifts[(rows[:, _KEY] // _IDS).astype(int)]
        rows[:, _X] *= sign
        _add_trajectories(job, grid, rows)
        done += len(rows)
        job.progress("binning", done / points.rows)
    if not (times := grid.times()):
        raise job.nothing_usable()
    job.summary.vehicles = len(keys)
    if (ids := len({key % _IDS for key in keys})) < len(keys):
        job.summary.note(f"{ids:,} ids stand for {len(keys):,} vehicles, since ids repeat between periods")
    layout = DataLayout(
        start_m=0.0 if job.options.reverse else survey.low,
        length_m=length,
        # Ramps and turning bays have lane numbers too, but little of the traffic.
        lanes=int((survey.lanes > 0.05 * survey.lanes.sum()).sum()) or None,
        first_t=times[0],
        last_t=times[-1],
    )
    snapshots = ((t, density.clip(0, MOST["density"]), speed) for t, density, speed in grid.snapshots())
    return Profiles(job, layout, step, snapshots, counts_vehicles=False)


def _columns(file: InputFile) -> dict[str, int]:
    if file.table.header is None:
        return _PLACES | ({"direction": _DIRECTION_OF_24} if file.table.width >= 24 else {})
    found = {name: find_named(file.table, name) for name in (*_PLACES, "direction", "location")}
    return {name: index for name, index in found.items() if index is not None}


def _points(batch: Batch, columns: dict[str, int], survey: _Survey) -> Floats:
    path = batch.rows.path
    if "location" in columns:
        names, codes = batch.rows.texts(columns["location"])
        survey.locations |= {names[code].lower() for code in np.unique(codes[batch.keep]).tolist()} - {""}
        if len(survey.locations) > 1:
            sites = sorted(survey.locations)
            raise InputError(
                f"{path}: mixes the sites {', '.join(map(repr, sites)):.200}; "
                f"choose one: --where Location={sites[0]!r:.60}"
            )
    vehicle, frame, clock, feet = (
        batch.required(columns[name], what)
        for name, what in zip(_NAMES, ("vehicle id", "frame", "time", "position"), strict=True)
    )
    batch.leave_out((vehicle < 0) | (vehicle >= _IDS), "vehicle id is out of range", columns["vehicleid"])
    batch.leave_out(
        (np.abs(clock) > MAX_TIME * 1000) | (np.abs(frame) > 1e9),
        "time is out of range",
        columns["globaltime"],
    )
    batch.leave_out(np.abs(feet) > 1e6, "position is out of range", columns["localy"])
    if "direction" in columns:
        # 1 and 3 are east and west; the arterials run north and south.
        batch.leave_out(np.isin(batch.rows.numbers(columns["direction"]).values, (1, 3)), "on a cross street")
    keep = batch.keep
    if "laneid" in columns:
        lanes = batch.rows.numbers(columns["laneid"]).values[keep]
        survey.lanes += np.bincount(lanes[(lanes >= 0) & (lanes < 100)].astype(int), minlength=100)
    t, x = clock[keep] / 1000, feet[keep] * FOOT
    survey.low, survey.high = x.min(initial=survey.low), x.max(initial=survey.high)
    starts, which = np.unique(np.round(clock[keep] / _FRAME_MS - frame[keep]), return_inverse=True)
    period = np.zeros(len(t))
    for index, start in enumerate(starts.tolist()):
        span = survey.periods.setdefault(start, [np.inf, -np.inf])
        if len(survey.periods) > MAX_PERIODS:
            raise InputError(
                f"{path}: the time stamps in Global_Time are ruined: they do not advance with Frame_ID. "
                "Import the original file"
            )
        span[:] = t[which == index].min(initial=span[0]), t[which == index].max(initial=span[1])
        period[which == index] = list(survey.periods).index(start)
    return np.column_stack([period * _IDS + vehicle[keep], t, batch.origin[keep], x])


def _shifts(job: Job, survey: _Survey, step: float) -> Floats:
    """By period. Periods that follow one another overlap a little; more means that their clocks restarted."""
    spans = list(survey.periods.values())
    shifts, end = np.zeros(len(spans)), -np.inf
    for index in np.argsort(list(survey.periods)).tolist():
        first, last = spans[index]
        if end - first > (last - first) / 2:
            shifts[index] = (np.ceil(end / step) + 1 - np.floor(first / step)) * step
            job.summary.note("the clocks of the periods overlap, so each period was moved to follow the last")
        end = max(end, last + shifts[index])
    return shifts


def _add_trajectories(job: Job, grid: EdieGrid, points: Floats) -> None:
    """`points` holds whole vehicles."""
    points = points[np.lexsort(points[:, [_ORIGIN, _T, _KEY]].T)]
    repeat = np.concatenate([[False], (points[1:, :_ORIGIN] == points[:-1, :_ORIGIN]).all(axis=1)])
    job.leave_out(points[repeat, _ORIGIN], "repeats a vehicle and time")
    points = points[~repeat]
    _, first, rows = np.unique(points[:, _KEY], return_index=True, return_counts=True)
    opposed = np.repeat(points[first + rows - 1, _X] - points[first, _X] < -1, rows)
    job.leave_out(points[opposed, _ORIGIN], "drives the other way (--reverse takes that direction)")
    points = points[~opposed]
    if len(points) == 0:
        return
    change = np.diff(points, axis=0)
    joined = (change[:, _KEY] == 0) & (change[:, _T] <= _LONGEST_PIECE + 1e-3)
    joined &= np.abs(change[:, _X]) <= MOST["speed"] * change[:, _T]
    used = np.append(joined, False) | np.insert(joined, 0, False)
    job.leave_out(points[~used, _ORIGIN], "a lone point, far in time or place from the rest of its vehicle")
    job.summary.rows_used += int(used.sum())
    start, end = points[:-1][joined], points[1:][joined]
    if len(start):
        grid.add(start[:, _T], end[:, _T], start[:, _X], end[:, _X])
