"""The file that holds a fitted road's measured days: NumPy's `.npz`, with one JSON text among its arrays."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site.fields import LONGEST_ROAD
from bridge.site.schedules import MOST_FLOW, MOST_SHARE

FORMAT_VERSION = 1
SUFFIX = ".days.npz"
MOST_BYTES = 512 * 2**20
"""Of the arrays, once unpacked."""
_MEND = "make it again with `rampctl calibrate --corridor`"

Position = Annotated[float, Field(ge=0, le=LONGEST_ROAD)]
Index = Annotated[int, Field(ge=0)]


class MeasuredJam(BaseModel):
    """When a bottleneck was broken down, in seconds from the start of a day."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    day: Index
    station: Index
    """The one behind it."""
    start_s: Annotated[float, Field(ge=0)]
    end_s: float
    is_breakdown: bool
    """It began in free flow."""


class DaysLayout(BaseModel):
    """What the arrays' axes stand for. Positions are metres from the road's upstream end."""

    model_config = MeasuredJam.model_config
    format: Literal["rampctl-days"] = "rampctl-days"
    version: int = FORMAT_VERSION
    names: Annotated[list[str], Field(min_length=1)]
    period_s: Annotated[float, Field(ge=60, le=3600, multiple_of=60)]
    clock_s: float | None
    """The time of day at which the first period begins, if the data had dates."""
    ramps: list[str]
    exits: list[str]
    stations_m: Annotated[list[Position], Field(min_length=1)]
    side_flows_m: list[Position]
    """One for each station: where the side flow before it joins."""
    heads_m: list[Position]
    """One for each station: where a queue that ends there has its head."""
    discharges_veh_s: dict[Index, Annotated[float, Field(gt=0, le=MOST_FLOW)]]
    """Each bottleneck's usual discharge, by the index of the station behind it."""
    jams: list[MeasuredJam]


@dataclass(frozen=True, eq=False)
class MeasuredDays:
    """Arrays are [day, period, place], in SI."""

    layout: DaysLayout
    inflows: Floats
    """The inlet, then each ramp."""
    exit_shares: Floats
    side_flows: Floats
    """What makes the counts add up, and the model follow the data. No meter holds it."""
    limits: Floats
    """The most that passes each head's place whatever the meters do; infinite where nothing limits it."""
    discharges: Floats
    """What each bottleneck passes if it is broken down then; zero where there is none."""
    flow: Floats
    density: Floats
    """This and `flow` are each station's, as measured."""

    @property
    def duration(self) -> float:
        return float(self.inflows.shape[1] * self.layout.period_s)

    def to_bytes(self) -> bytes:
        out = io.BytesIO()
        text = np.frombuffer(self.layout.model_dump_json().encode(), np.uint8)
        arrays = {name: getattr(self, name).astype(np.float32) for name in _RANGES}
        np.savez_compressed(out, layout=text, **arrays)
        return out.getvalue()


_RANGES = {
    "inflows": (0.0, MOST_FLOW),
    "exit_shares": (0.0, MOST_SHARE + 1e-6),
    "side_flows": (-MOST_FLOW, MOST_FLOW),
    "limits": (0.0, np.inf),
    "discharges": (0.0, MOST_FLOW),
    "flow": (0.0, MOST_FLOW),
    "density": (0.0, 100.0),
}


def read_days(path: Path) -> MeasuredDays:
    """Raises InputError for a file that is missing, damaged or from a newer rampctl."""
    try:
        stamp = path.stat()
        return _read(path, stamp.st_size, stamp.st_mtime_ns)
    except OSError as error:
        raise InputError(
            f"plant.measured.file: {path}: {error.strerror}; it belongs beside the site file, so copy both"
        ) from None


@lru_cache(maxsize=4)
def _read(path: Path, size: int, changed: int) -> MeasuredDays:
    with path.open("rb") as file:
        return unpack_days(file, str(path))


def unpack_days(file: io.BufferedIOBase, source: str) -> MeasuredDays:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(each.file_size for each in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{source}: unpacks to over {MOST_BYTES >> 20} MiB; fit fewer days")
        file.seek(0)
        with np.load(file) as content:
            text = content["layout"].tobytes()
            if _Version.model_validate_json(text).version > FORMAT_VERSION:
                raise InputError(f"{source}: written by a newer rampctl than this; upgrade rampctl")
            days = MeasuredDays(
                DaysLayout.model_validate_json(text), *(content[n].astype(float) for n in _RANGES)
            )
    except InputError:
        raise
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{source}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}; {_MEND}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        ValueError,
        TypeError,
        EOFError,
        MemoryError,
        RuntimeError,
    ):
        raise InputError(f"{source}: not a file of measured days, or a damaged one; {_MEND}") from None
    if misfit := _misfit(days):
        raise InputError(f"{source}: its {misfit} do not fit the rest of the file; {_MEND}")
    return days


class _Version(BaseModel):
    version: int


def _misfit(days: MeasuredDays) -> str | None:
    layout, periods = days.layout, max(days.inflows.shape[1:2] or (0,))
    count, stations = len(layout.names), len(layout.stations_m)
    widths = {"inflows": 1 + len(layout.ramps), "exit_shares": len(layout.exits)}
    for name, (least, most) in _RANGES.items():
        values = getattr(days, name)
        is_in_range = ((values >= least) & (values <= most)).all()
        if not (periods and values.shape == (count, periods, widths.get(name, stations)) and is_in_range):
            return name
    if {len(layout.side_flows_m), len(layout.heads_m)} != {stations}:
        return "positions"
    if any(each >= stations for each in layout.discharges_veh_s):
        return "bottlenecks"
    for jam in layout.jams:
        if (
            jam.day >= count
            or jam.station not in layout.discharges_veh_s
            or not jam.start_s < jam.end_s <= days.duration
        ):
            return "jams"
    return None
