"""Reads any table of samples: by a publisher's dialect, by its header, or by the user's mapping."""

import numpy as np

from bridge.arrays import Floats
from bridge.data.tables import Labels
from bridge.data.tables.columns import (
    MEASURES,
    MILEPOSTS,
    Column,
    plain_name,
)
from bridge.data.tables.rows import Integers
from bridge.errors import InputError
from rampctl.data.importers.batch import MOST, Batch
from rampctl.data.importers.formats.dialect import Dialect, by_lane, columns_of
from rampctl.data.importers.formats.positions import note_direction, remember_places
from rampctl.data.importers.job import InputFile
from rampctl.data.importers.samples import Amount, Channel, Samples, Shape
from rampctl.data.importers.station_names import (
    ONLY_STATION,
    Coverage,
    check_code_page,
    name_by_files,
    name_in_path,
)
from rampctl.data.importers.summary import Summary
from rampctl.data.importers.times import TimeColumn, Times

_TOTALS = {"all", "total", "totals", "grand total", "sum"}
_NO = {"", "0", "no", "n", "false", "f"}


def read(samples: Samples, files: list[tuple[InputFile, Dialect]]) -> None:
    """All together, since the files of one station may each hold one quantity, and need not name it."""
    job = samples.job
    readers = [_Reader(samples, file, dialect) for file, dialect in files]
    if len(readers) == sum(file.account.holds_data for file in job.files) and not any(
        reader.roles & {"count", "flow", "occupancy"} or reader.is_density for reader in readers
    ):
        raise readers[0].lacks("count")
    unnamed = [
        reader
        for reader in readers
        if not reader.dialect.station and not reader.roles & {"station", "position"}
    ]
    if (
        len(unnamed) > 1
        and len({(name_in_path(each.file.path), each.file.path.parent) for each in unnamed}) > 1
    ):
        for reader, name in zip(
            unnamed, name_by_files([each.coverage() for each in unnamed], job.summary), strict=True
        ):
            reader.station = name
    elif unnamed:
        job.summary.note("the table names no station or position, so it was taken as one station's")
    for reader in readers:
        reader.read()


class _Reader:
    def __init__(self, samples: Samples, file: InputFile, dialect: Dialect) -> None:
        self.samples, self.file, self.job = samples, file, (job := samples.job)
        self.dialect = dialect = dialect.adapt(dialect, job, file) if dialect.adapt else dialect
        self.station = dialect.station or ONLY_STATION
        self.columns = columns_of(job, file, dialect)
        job.columns = self.columns | job.columns
        self.roles = {role.partition(".")[0] for role in self.columns}
        self.lanes = by_lane(file, self.columns)
        pairs = {"density", "speed"} <= self.roles or {"density", "flow"} <= self.roles
        self.is_density = pairs and ("station" not in self.roles or not self.roles & {"count", "flow"})
        if not self.roles & {"count", "flow", "occupancy", "speed"}:
            raise self.lacks("count")
        if not self.roles & {"time", "date"} and not self.is_density:
            raise self.lacks("time")
        self.amount: Amount = "flow" if "flow" in self.roles and "count" not in self.roles else "count"
        if self.is_density:
            cells = not self.roles & {"station", "lane"} and len(self.lanes) == 1
            self.amount = "density" if cells else "flow"
        self.interval = job.options.interval or dialect.interval
        time, date = self.columns.get("time") or self.columns.get("date"), self.columns.get("date")
        if time and time.unit and self.amount == "density":
            # A profile's plain times are kept as they are.
            date = None
        self.clock = time and TimeColumn(
            job,
            file,
            time.index,
            date_column=None if date is None or date is time else date.index,
            date=dialect.date,
            scale=time.scale if time.unit else None,
            zone=dialect.zone,
            order=dialect.date_order,
            interval=self.interval,
        )
        by_name = time is not None and plain_name(time.name).startswith(("start", "begin"))
        self.stamps = job.options.stamps or dialect.stamps or ("start" if by_name else "end")
        at_start = self.stamps == "start" or bool(self.clock and self.clock.spans)
        self.shape = Shape(self.amount, at_start, dialect.zeros_pad_lanes, dialect.usual_interval)
        self._known: dict[str, Channel] = {}
        self._note_columns()

    def lacks(self, role: str) -> InputError:
        what = "count, flow or occupancy, nor of both density and speed" if role == "count" else role
        header = ", ".join(self.file.table.header or ["none"])
        return InputError(
            f"{self.file.path}: has no column of {what} (header: {header:.300}); name it with "
            f"--column {role}=COLUMN, or use the header time_s,position_m,density_veh_km,speed_km_h"
        )

    def coverage(self) -> Coverage:
        first, last = np.inf, -np.inf
        for rows in self.file.table.batches():
            batch = Batch(rows, self.file.number, Summary())
            t = self._times(batch).t[batch.keep]
            first, last = t.min(initial=first), t.max(initial=last)
        measures = {role.replace("flow", "count") for role in self.columns if role.startswith(MEASURES)}
        return Coverage(self.file.path, measures, first, last)

    def read(self) -> None:
        blanked = self.job.summary.blanked
        before = {reason: tally.count for reason, tally in blanked.items()}
        for batch in self.job.batches(self.file, self.dialect.where):
            times = self._times(batch)
            # Laid out a column after another, which is how it is filled.
            lanes = {
                number: columns
                for number, columns in self.lanes.items()
                if not all(batch.rows.is_empty(column.index) for column in columns.values())
            }
            values = np.empty((max(lanes, default=0) + 1, 3, len(batch.rows)))
            for number, lane in enumerate(values):
                self._fill(lane, batch, lanes.get(number, {}))
            self._add_trucks(values[0], batch)
            imputed = self._imputed(batch)
            self.samples.add(
                batch, self.shape, times, self._channels(batch), values.transpose(2, 0, 1), imputed
            )
        for measure in MEASURES:
            high = blanked.get(reason := f"impossibly high {measure}")
            loops = sum(measure in columns for columns in self.lanes.values())
            if high and 2 * (high.count - before.get(reason, 0)) > self.file.account.rows * max(loops / 2, 1):
                raise InputError(
                    f"{high.first}: like most in the file, too high for a {measure}; is the unit right?"
                )

    def _note_columns(self) -> None:
        if (position := self.columns.get("position")) and plain_name(position.name) in MILEPOSTS:
            note_direction(self.job, self.file, falling=False)
        used = {column.index for column in self.columns.values()}
        unused = [
            name for index, name in enumerate(self.file.table.header or []) if name and index not in used
        ]
        if unused and self.dialect.guesses_columns:
            self.job.summary.note(f"columns that were not used: {', '.join(unused):.300}")

    def _times(self, batch: Batch) -> Times:
        times = self.clock.read(batch) if self.clock else Times(np.zeros(len(batch.rows)))
        if self.interval:
            times = times._replace(interval=self.interval)
            if self.stamps == "last minute":
                times = times._replace(t=np.ceil(times.t / self.interval) * self.interval)
        elif column := self.columns.get("interval"):
            times = times._replace(interval=batch.required(column.index, "interval") * column.scale)
        wrong = np.asarray((times.interval <= 0) | (times.interval > 86400))
        batch.leave_out(wrong, "interval is out of range")
        return times

    def _fill(self, values: Floats, batch: Batch, columns: dict[str, Column]) -> None:
        """The amount, occupancy and speed of one lane, or of the whole station."""
        found = batch.measures(columns)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if "speed" not in self.roles and {"flow", "density"} <= found.keys():
                speed = found["flow"] / found["density"]
                found["speed"] = np.where(speed <= MOST["speed"], speed, np.nan)
            if self.is_density and {"density", "speed"} <= found.keys():
                found["flow"] = np.where(found["density"] == 0, 0, found["density"] * found["speed"])
        for index, measure in enumerate((self.amount, "occupancy", "speed")):
            values[index] = found.get(measure, np.nan)

    def _add_trucks(self, values: Floats, batch: Batch) -> None:
        """Where cars and trucks are counted apart."""
        if "truck_count" not in self.columns:
            return
        roles = [role for role in ("truck_count", "truck_speed") if role in self.columns]
        trucks = batch.measures({role.removeprefix("truck_"): self.columns[role] for role in roles})
        counts = np.array([values[0], trucks["count"]])
        speeds = np.array([values[2], trucks.get("speed", values[2])])
        timed = np.where((counts > 0) & (speeds > 0), counts, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            values[2] = timed.sum(axis=0) / np.nansum(timed / speeds, axis=0)
        values[0] += np.nan_to_num(trucks["count"])

    def _imputed(self, batch: Batch) -> Floats | float:
        if column := self.columns.get("observed"):
            observed = batch.numbers(column.index, "share observed", 0.01 / column.scale) * column.scale
        elif column := self.columns.get("imputed"):
            observed = batch.rows.ids(column.index).map(lambda flag: flag.lower() in _NO, float)
        else:
            return 0.0
        too_little = observed < (self.job.options.min_observed or 0) - 1e-9
        batch.leave_out(too_little, "imputed beyond --min-observed", column.index)
        return np.nan_to_num(1 - observed).clip(0, 1)

    def _channels(self, batch: Batch) -> Integers:
        position = self._positions(batch)
        stations = self._stations(batch, position)
        if self.file.table.decoding.guessed:
            check_code_page(self.file.path, stations.names, self.job.summary)
        remember_places(self.job, batch, self.columns, stations, position, self.dialect.described)
        known = self._known
        known |= {name: self._meet(name) for name in stations.names if name not in known}
        if "lane" not in self.columns or len(self.lanes) > 1:
            return self.samples.channels_of(batch, stations, known.__getitem__)
        names, codes = batch.rows.ids(self.columns["lane"].index)
        lanes = ["" if name.lower() in _TOTALS else name for name in names]
        pairs, codes = np.unique(stations.codes * len(lanes) + codes, return_inverse=True)
        channels = [(stations.names[pair // len(lanes)], lanes[pair % len(lanes)]) for pair in pairs.tolist()]
        return self.samples.number_channels(batch, channels, codes)

    def _meet(self, name: str) -> Channel:
        """For a name that is new in this file."""
        if self.dialect.numbered and not name.isdecimal():
            return "", ""
        if self.dialect.place and (place := self.dialect.place(self.job, name)):
            self.job.places.add(name, place, self.file.path)
        if len(self.lanes) == 1 and (self.dialect.loops or name in self.job.loops):
            return self.samples.channel_of_loop(name)
        return name, ""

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
            stations = batch.rows.ids(column.index)
            if len(stations.names) > 1 and not _TOTALS.isdisjoint(map(str.lower, stations.names)):
                batch.leave_out(stations.map(lambda name: name.lower() in _TOTALS, bool), "a row of totals")
            return stations
        if "position" not in self.columns:
            return Labels([self.station], np.zeros(len(position), dtype=np.int64))
        distinct, codes = np.unique(position, return_inverse=True)
        return Labels([f"x{metres:.12g}" for metres in distinct.tolist()], codes)
