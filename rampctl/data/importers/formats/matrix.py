"""Space-time matrices: a row for each cell, upstream first, a column for each step, a file a quantity."""

import re
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import DataLayout
from bridge.data.tables.spelling import MISSING, is_number
from bridge.errors import InputError
from bridge.units import DENSITY, FLOW, SPEED
from rampctl.data.importers.batch import MOST
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.profiles import Profiles, check_cells

MAX_VALUES = 5_000_000
_DIMENSIONS = {"density": DENSITY, "speed": SPEED, "flow": FLOW}
_IN_NAME = {"density": "dens|rho", "speed": "speed|veloc", "flow": "flow|flux"}


class _Scales(NamedTuple):
    """What a matrix does not say of itself."""

    cell: float = 0.0
    step: float = 0.0
    units: tuple[str, ...] = ()
    lanes: int | None = None


# Avila and Mezic's binning of the NGSIM I-80 trajectories, known by its file names and its 81 rows.
_I80 = _Scales(6.0647, 5.0, ("density:veh/ft", "speed:ft/s", "flow:veh/s"), lanes=6)


def recognises(file: InputFile) -> bool:
    cells = [cell for row in file.table.sample[:20] for cell in row[:50] if cell.lower() not in MISSING]
    return (
        file.table.header is None and file.table.width > 1 and sum(map(is_number, cells)) > 0.9 * len(cells)
    )


def read(job: Job, files: list[InputFile]) -> Profiles:
    grids = [_read_grid(file) for file in files]
    if len({grid.shape for grid in grids}) > 1:
        sizes = ", ".join(
            f"{file.path} is {len(grid)} x {grid.shape[1]}" for file, grid in zip(files, grids, strict=True)
        )
        raise InputError(f"the matrices differ in size: {sizes}")
    scales = _scales(job, files, len(grids[0]))
    cells, steps = _window(job.options.window, grids[0].shape)
    check_cells(len(cells), "choose fewer rows with --window")
    fields = {}
    for file, grid, (quantity, scale) in zip(files, grids, _quantities(files, scales.units), strict=True):
        fields[quantity] = _screen(job, file, grid[np.ix_(cells, steps)].clip(-1e9, 1e9) * scale, quantity)
        job.summary.rows_used += len(cells)
        if len(cells) < len(grid):
            job.summary.leave_out("outside --window", len(grid) - len(cells), str(file.path))
    if len(fields) == len(_DIMENSIONS):
        job.summary.note("density and speed are both given, so the flow matrix adds nothing")
    density, speed = _density_and_speed(files, fields)
    if job.options.reverse:
        density, speed = density[::-1], speed[::-1]
    usable = np.flatnonzero(~np.isnan(density).all(axis=0) & ~np.isnan(speed).all(axis=0))
    if len(usable) == 0:
        raise InputError(f"{files[0].path}: no column has both a density and a speed")
    if len(usable) < len(steps):
        job.summary.note(
            f"{len(steps) - len(usable):,} columns have no density or no speed, and were left out"
        )
    # A column is a mean over its step, and is known when the step ends.
    times = (np.array(steps) + 1) * scales.step
    layout = DataLayout(
        start_m=(len(grids[0]) - cells.stop if job.options.reverse else cells.start) * scales.cell,
        length_m=len(cells) * scales.cell,
        lanes=scales.lanes,
        first_t=times[usable[0]],
        last_t=times[usable[-1]],
    )
    return Profiles(job, layout, scales.step, ((times[at], density[:, at], speed[:, at]) for at in usable))


def _read_grid(file: InputFile) -> Floats:
    parts = []
    for rows in file.table.batches():
        file.account.rows += len(rows)
        if file.account.rows * file.table.width > MAX_VALUES:
            raise InputError(f"{file.path}: a matrix of over {MAX_VALUES:,} values; split it")
        if rows.misshapen.any():
            raise InputError(
                f"{rows.place(int(rows.misshapen.argmax()))}: not the {file.table.width} values of other rows"
            )
        columns = [rows.numbers(column) for column in range(file.table.width)]
        for index, column in enumerate(columns):
            if column.bad.any():
                row = int(column.bad.argmax())
                raise InputError(f"{rows.place(row)}: {rows.cell(row, index)!r:.60} is not a number")
        parts.append(np.column_stack([column.values for column in columns]))
    file.account.other_lines = file.table.other_lines
    grid = np.concatenate(parts)
    # A separator at the end of each line is no step.
    return grid[:, :-1] if np.isnan(grid[:, -1]).all() else grid


def _scales(job: Job, files: list[InputFile], rows: int) -> _Scales:
    known = _Scales()
    if rows == 81 and all(re.match(r"NGSIM_US80_", file.path.name, re.IGNORECASE) for file in files):
        known = _I80
        job.summary.note(
            "taken as the published NGSIM I-80 matrices, whose scales are 6.0647 m, 5 s, veh/ft and ft/s. "
            "Their edges are under-counted; for 5:15-5:30 pm use --window 2:80,196:348"
        )
    options = job.options
    scales = _Scales(
        options.cell or known.cell,
        options.interval or known.step,
        options.matrices or known.units,
        known.lanes,
    )
    if not (scales.cell and scales.step and scales.units):
        raise InputError(
            f"{files[0].path}: numbers without a header. If it is a space-time matrix, give its scales: "
            '--cell "20 m" --interval "5 s" --matrix density:veh/km --matrix speed:km/h. If it is a table, '
            "say what its columns hold: --column time=1 --column station=2 --column count=3"
        )
    return scales


def _quantities(files: list[InputFile], described: tuple[str, ...]) -> list[tuple[str, float]]:
    """Each file's quantity and scale: by its name if all the names tell, or else in the order given."""
    scales = {}
    for text in described:
        quantity, _, unit = text.lower().partition(":")
        if quantity not in _DIMENSIONS or unit not in _DIMENSIONS[quantity].units:
            choices = "; ".join(f"{name}: {', '.join(each.units)}" for name, each in _DIMENSIONS.items())
            raise InputError(f"--matrix {text!r}: write QUANTITY:UNIT ({choices})")
        scales[quantity] = _DIMENSIONS[quantity].units[unit]
    named = [
        [name for name, words in _IN_NAME.items() if re.search(words, file.path.name.lower())]
        for file in files
    ]
    quantities = [names[0] for names in named if len(names) == 1]
    if len(set(quantities)) < len(files):
        quantities = list(scales)
    if len(quantities) != len(files) or not set(quantities) <= set(scales):
        raise InputError(
            f"give --matrix QUANTITY:UNIT once for each of the {len(files)} files, in their order"
        )
    return [(quantity, scales[quantity]) for quantity in quantities]


def _window(text: str | None, shape: tuple[int, ...]) -> tuple[range, range]:
    match = re.fullmatch(
        r"(\d{0,9}):(\d{0,9}),(\d{0,9}):(\d{0,9})", (text or ":,:").replace(" ", ""), re.ASCII
    )
    if match:
        cells = range(int(match[1] or 0), int(match[2] or shape[0]))
        steps = range(int(match[3] or 0), int(match[4] or shape[1]))
        if cells and steps and cells.stop <= shape[0] and steps.stop <= shape[1]:
            return cells, steps
    raise InputError(f"--window {text!r}: write ROWS,COLUMNS within 0:{shape[0]},0:{shape[1]}")


def _screen(job: Job, file: InputFile, values: Floats, quantity: str) -> Floats:
    high = values > MOST[quantity]
    if 2 * high.sum() > high.size:
        raise InputError(f"{file.path}: most values are too high for a {quantity}; check --matrix")
    for wrong, how in ((values < 0, "negative"), (high, "impossibly high")):
        if wrong.any():
            job.summary.blank(f"{how} {quantity}", int(wrong.sum()), str(file.path))
            values[wrong] = np.nan
    return values


def _density_and_speed(files: list[InputFile], fields: dict[str, Floats]) -> tuple[Floats, Floats]:
    if len(fields) < 2:
        raise InputError(f"{files[0].path}: one matrix is not enough; name two of density, speed and flow")
    for missing, other in (("density", "speed"), ("speed", "density")):
        if missing not in fields:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                ratio = fields["flow"] / fields[other]
            fields[missing] = np.where(ratio <= MOST[missing], ratio, np.nan)
    return fields["density"], fields["speed"]
