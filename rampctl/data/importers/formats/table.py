"""Any table, by the names in its header or by the user's mapping."""

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Labels
from bridge.data.tables.columns import (
    MEASURES,
    MILEPOSTS,
    ROLES,
    Column,
    find_columns,
    plain_name,
    require_unit,
)
from bridge.data.tables.rows import Integers, Mask
from bridge.errors import InputError
from rampctl.data.importers.formats.positions import note_direction
from rampctl.data.importers.job import Batch, InputFile, Job, Place
from rampctl.data.importers.readings import MAX_LANES
from rampctl.data.importers.samples import MOST, Amount, Channel, Samples, Shape
from rampctl.data.importers.times import TimeColumn, Times

_TOTALS = {"", "all", "total", "sum"}


def recognises(file: InputFile) -> bool:
    return file.table.header is not None


def read(samples: Samples, file: InputFile) -> None:
    reader = _Reader(samples, file)
    for batch in samples.job.batches(file):
        reader.add(batch)
    if file.table.encoding == "cp1252" and (
        odd := [name for name, _ in samples.channels if not name.isascii()]
    ):
        samples.job.summary.note(
            f"{file.path} was read as Windows-1252; if {odd[0]!r} looks wrong, save it as UTF-8"
        )
    for measure in MEASURES:
        high = samples.job.summary.blanked.get(f"impossibly high {measure}")
        if high and 2 * high.count > file.account.rows:
            raise InputError(
                f"{high.first}: like most in the file, too high for a {measure}; is the unit right?"
            )


class _Reader:
    def __init__(self, samples: Samples, file: InputFile) -> None:
        self.samples, self.file, self.job = samples, file, samples.job
        self.columns = _with_units(self.job, file, find_columns(file.table, self.job.options.columns))
        self.roles = {role.partition(".")[0] for role in self.columns}
        self.lanes = sorted({int(role.partition(".")[2]) for role in self.columns if "." in role})
        """The numbers of the lanes that have columns of their own."""
        self.amount = self._choose_amount()
        self._check_enough()
        time, date = self.columns.get("time") or self.columns.get("date"), self.columns.get("date")
        self.clock = time and TimeColumn(
            self.job,
            file,
            time.index,
            date_column=None if date is None or date is time else date.index,
            scale=time.scale if time.unit else None,
            interval=self.job.options.interval,
        )
        samples.begin_file(
            Shape(
                lanes=len(self.lanes) or 1,
                amount=self.amount,
                stamped_at_start=self._is_stamped_at_start(time),
                cells=self.amount == "density" and not self.roles & {"station", "lane"} and not self.lanes,
            )
        )
        if (position := self.columns.get("position")) and plain_name(position.name) in MILEPOSTS:
            note_direction(self.job, file, falling=False)
        used = {column.index for column in self.columns.values()}
        if unused := [
            name for index, name in enumerate(file.table.header or []) if name and index not in used
        ]:
            self.job.summary.note(f"columns that were not used: {', '.join(unused):.300}")

    def add(self, batch: Batch) -> None:
        zeros = np.zeros(len(batch.rows))
        times = self.clock.read(batch) if self.clock else Times(zeros, zeros)
        values = np.stack([self._values(batch, f".{lane}") for lane in self.lanes or [0]], axis=2)
        # Beside columns for the lanes, those for the whole station serve only where the lanes are empty.
        whole = np.asarray(np.isnan(values).all(axis=(1, 2)))
        values[whole, :, 0] = self._values(batch, "")[whole]
        interval: Floats | float = self.job.options.interval or np.nan
        if (column := self.columns.get("interval")) and not self.job.options.interval:
            interval = batch.required(column.index, "interval") * column.scale
            batch.leave_out((interval <= 0) | (interval > 86400), "interval is out of range", column.index)
        self.samples.add(batch, times, self._channels(batch, whole), values, interval)

    def _is_stamped_at_start(self, time: Column | None) -> bool:
        if self.clock and self.clock.spans:
            return True
        if self.job.options.stamps:
            return self.job.options.stamps == "start"
        return time is not None and plain_name(time.name).startswith(("start", "begin"))

    def _choose_amount(self) -> Amount:
        pairs = {"density", "speed"} <= self.roles or {"density", "flow"} <= self.roles
        if pairs and ("station" not in self.roles or not self.roles & {"count", "flow"}):
            return "density"
        return "flow" if "flow" in self.roles and "count" not in self.roles else "count"

    def _check_enough(self) -> None:
        lacking = None
        if not self.roles & {"count", "flow", "occupancy"} and self.amount != "density":
            lacking = "count", "count, flow or occupancy, nor of both density and speed"
        elif not self.roles & {"time", "date"} and self.amount != "density":
            lacking = "time", "time"
        if lacking:
            header = ", ".join(self.file.table.header or ["none"])
            raise InputError(
                f"{self.file.path}: has no column of {lacking[1]} (header: {header:.300}); name it with "
                f"--column {lacking[0]}=COLUMN, or use the header time_s,position_m,density_veh_km,speed_km_h"
            )
        if len(self.lanes) > MAX_LANES:
            raise InputError(
                f"{self.file.path}: columns of {len(self.lanes)} lanes; the limit is {MAX_LANES}"
            )

    def _values(self, batch: Batch, suffix: str) -> Floats:
        """Amount, occupancy and speed."""
        found = {measure: np.full(len(batch.rows), np.nan) for measure in MEASURES}
        for measure in MEASURES:
            if column := self.columns.get(measure + suffix):
                found[measure] = batch.measure(column.index, measure, column.scale, MOST[measure])
        if "speed" not in self.roles:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                speed = found["flow"] / found["density"]
            found["speed"] = np.where(speed <= MOST["speed"], speed, np.nan)
        return np.column_stack([found[self.amount], found["occupancy"], found["speed"]])

    def _channels(self, batch: Batch, whole: Mask) -> Integers:
        position = self._positions(batch)
        stations = self._stations(batch, position)
        self._remember(batch, stations, position)
        lanes: list[str | None] = ["", None]
        codes = whole.astype(np.int64)
        if (column := self.columns.get("lane")) and not self.lanes:
            names, codes = batch.rows.ids(column.index)
            lanes = [None if name.lower() in _TOTALS else name for name in names]
        pairs, codes = np.unique(stations.codes * len(lanes) + codes, return_inverse=True)
        channels: list[Channel] = [
            (stations.names[pair // len(lanes)], lanes[pair % len(lanes)]) for pair in pairs.tolist()
        ]
        return self.samples.number_channels(batch, channels, codes)

    def _positions(self, batch: Batch) -> Floats:
        if (column := self.columns.get("position")) is None:
            return np.full(len(batch.rows), np.nan)
        read = batch.numbers if "station" in self.columns else batch.required
        values = read(column.index, "position")
        batch.leave_out(np.abs(values) > 1e8, "position is out of range", column.index)
        # Adding zero turns -0 into 0, so that both name one station.
        metres: Floats = (values.clip(-1e8, 1e8) * column.scale).round(3) + 0.0
        return metres

    def _stations(self, batch: Batch, position: Floats) -> Labels:
        if column := self.columns.get("station"):
            return batch.rows.ids(column.index)
        if "position" not in self.columns:
            self.job.summary.note("the table names no station or position, so it was taken as one station's")
            return Labels(["station"], np.zeros(len(position), dtype=np.int64))
        distinct, codes = np.unique(position, return_inverse=True)
        return Labels([f"x{metres:.12g}" for metres in distinct.tolist()], codes)

    def _remember(self, batch: Batch, stations: Labels, position: Floats) -> None:
        """A station's place and number of lanes are those of its first row."""
        kept = np.flatnonzero(batch.keep)
        first = kept[np.unique(stations.codes[kept], return_index=True)[1]]
        road, lanes = self.columns.get("road"), self.columns.get("lanes")
        roads = batch.rows.ids(road.index).map(str, object) if road else np.full(len(position), "")
        widths = batch.rows.numbers(lanes.index).values if lanes else np.zeros(len(position))
        for row in first.tolist():
            name = stations.names[stations.codes[row]]
            if not np.isnan(position[row]):
                place = Place(
                    float(position[row]), str(roads[row]), on_milepost=self.columns["position"].unit == "mi"
                )
                self.job.places.setdefault(name, place)
            if 1 <= widths[row] <= MAX_LANES:
                self.samples.lane_counts.setdefault(name, int(widths[row]))


def _with_units(job: Job, file: InputFile, columns: dict[str, Column]) -> dict[str, Column]:
    """Refuses a column without a unit, unless it is not needed or can only be an occupancy in percent."""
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
        require_unit(file.table, role, column)
        known[role] = column
    return known


def _shows_percent(file: InputFile, column: int) -> bool:
    cells = [row[column] for row in file.table.sample if column < len(row)]
    values = file.sample_numbers(column)
    return any("%" in cell for cell in cells) or bool(np.mean((values > 1) & (values <= 100)) > 0.1)
