"""What sets one publisher's table apart from any other, and which of a file's columns hold what."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bridge.data.tables.columns import (
    MEASURES,
    ROLES,
    Column,
    find_columns,
    find_named,
    mapped_columns,
    plain_name,
    published_columns,
    require_unit,
)
from bridge.errors import InputError
from rampctl.data.importers.job import InputFile, Job
from rampctl.data.importers.options import DateOrder
from rampctl.data.importers.places import Place
from rampctl.data.importers.samples import MAX_LANES


@dataclass(frozen=True)
class Dialect:
    """A publisher's table: how to know it, what its columns hold, and what it takes for granted."""

    name: str
    marks: tuple[str, ...] = ()
    """Headers that together give it away; `a|b` is either."""
    columns: tuple[str, ...] = ()
    """As for `--column`, by name. Any may be absent."""
    guesses_columns: bool = False
    """Other columns are known by their names, as in any table."""
    header: tuple[str, ...] = ()
    """The names of the columns, if it is published without them."""
    fits: Callable[[InputFile], bool] = lambda file: False
    """Whether a file without a header is one."""
    zone: str | None = None
    date_order: DateOrder | None = None
    interval: float | None = None
    usual_interval: float = np.nan
    """If the interval varies, that of a file with one time only."""
    stamps: Literal["start", "end", "last minute"] | None = None
    zeros_pad_lanes: bool = False
    numbered: bool = False
    """Its stations are numbers, so anything else is a garbled row."""
    loops: bool = False
    """Each row is of one lane's detector."""
    station: str | None = None
    """Of the whole file."""
    date: str | None = None
    """Of the whole file, whose rows have only times of day."""
    described: dict[str, str] = field(default_factory=dict)
    """The `road`, `direction` or `kind` of the whole file, where no column gives it."""
    where: tuple[str, ...] = ()
    scales: dict[str, float] = field(default_factory=dict)
    place: Callable[[Job, str], Place | None] | None = None
    """What a station's name tells."""
    adapt: Callable[["Dialect", Job, InputFile], "Dialect"] | None = None
    """For what varies from file to file."""

    def recognises(self, file: InputFile) -> bool:
        if file.table.header is None:
            return self.fits(file)
        return all(
            find_named(file.table, *map(plain_name, mark.split("|"))) is not None for mark in self.marks
        )


ANY_TABLE = Dialect("table", guesses_columns=True)


def columns_of(job: Job, file: InputFile, dialect: Dialect) -> dict[str, Column]:
    """Refuses a column without a unit, unless it is not needed or can only be an occupancy in percent."""
    table = file.table
    published = published_columns(table.header or dialect.header[: table.width], dialect.columns)
    for role in dialect.scales.keys() & published.keys():
        published[role] = replace(published[role], scale=dialect.scales[role])
    columns = mapped_columns(table, job.options.columns, published)
    if dialect.guesses_columns:
        columns = find_columns(table, columns)
    if not job.options.where and dialect.header:
        table.numeric = {column.index for role, column in columns.items() if role.startswith(MEASURES)}
    usable = {role for role, column in columns.items() if column.unit is not None}
    has_enough = "count" in usable or {"density", "speed"} <= usable
    known = {}
    for role, column in columns.items():
        if column.unit is None and role in ("flow", "density") and has_enough:
            continue
        # A bare 15 could be seconds or minutes, and the time stamps tell which.
        if column.unit is None and role == "interval":
            continue
        if column.unit is None and role.startswith("occupancy") and _shows_percent(file, column.index):
            job.summary.note(f"{column.name!r} was taken as percent, since it has values above 1")
            column = Column(column.index, column.name, "%", ROLES["occupancy"].units["%"])
        require_unit(table, role, column)
        known[role] = column
    return known


def _shows_percent(file: InputFile, column: int) -> bool:
    cells = [row[column] for row in file.table.sample if column < len(row)]
    values = file.sample_numbers(column)
    return any("%" in cell for cell in cells) or bool(np.mean((values > 1) & (values <= 100)) > 0.1)


def by_lane(file: InputFile, columns: dict[str, Column]) -> dict[int, dict[str, Column]]:
    """The columns of measures by lane, from 1; under 0, those of the whole row."""
    numbers = sorted({int(role.partition(".")[2]) for role in columns if "." in role})
    if len(numbers) > MAX_LANES:
        raise InputError(f"{file.path}: columns of {len(numbers)} lanes; the limit is {MAX_LANES}")
    as_written = all(1 <= number <= MAX_LANES for number in numbers)
    lanes: dict[int, dict[str, Column]] = {0: {}}
    for role, column in columns.items():
        measure, _, lane = role.partition(".")
        if measure in MEASURES:
            number = 0 if not lane else int(lane) if as_written else numbers.index(int(lane)) + 1
            lanes.setdefault(number, {})[measure] = column
    return lanes
